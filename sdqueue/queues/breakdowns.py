"""Breakdowns: each server fails and is mended on its own, whether it is busy or not.

With c servers on duty, of whom b are broken, a failure rate xi and a repair rate eta:

    b -> b + 1   at rate (c - b) xi,
    b -> b - 1   at rate b eta.

So a server works for a share eta / (xi + eta) of the time, its *availability*. All work at first.

The customer of a server that fails goes back to the head of the line, and keeps the work done. With
exponential service there is nothing to remember. Otherwise the state lists the phase in which each
interrupted service stopped, latest first, and these are resumed before any new service starts.

When the staff falls, idle servers leave first, then broken ones, and then busy ones.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from sdqueue import limits
from sdqueue.ctmc.chain import AbsorbingState, State, TransitionRule
from sdqueue.ctmc.moves import in_sequence, increment
from sdqueue.ctmc.ordered_list import OrderedList
from sdqueue.ctmc.space import LARGEST_SIZE, Coordinate
from sdqueue.errors import TooLarge
from sdqueue.expr import TIME, ZERO, Expr, all_of, apply, equal, greater, logical_not
from sdqueue.queues.arrival_order import ListedLine
from sdqueue.queues.chain import Label
from sdqueue.queues.columns import Column
from sdqueue.queues.features import CLASSES, PHASE_TYPE_SERVICE, STAFF_SCHEDULE
from sdqueue.queues.inputs import RateWords, StationInputs
from sdqueue.queues.interruptions import back_to_head_of_line
from sdqueue.queues.mechanism import Mechanism, ValueChange, refuse
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.priority import Priority
from sdqueue.queues.service_kinds import ServiceKind
from sdqueue.queues.station_model import Departure, StationModel, Tagging
from sdqueue.spec.model import Breakdown, Model, Station

_FAILURE = RateWords(
    rate="failure rate",
    mean="mean time to failure",
    rate_doc="Rate at which each working server fails",
    mean_doc="Mean time for which a server works before it fails",
)
_REPAIR = RateWords(
    rate="repair rate",
    mean="mean repair time",
    rate_doc="Rate at which each broken server is mended",
    mean_doc="Mean time to mend a server",
)


class _Progress(NamedTuple):
    """How far an interrupted service had got."""

    kind: ServiceKind
    phase: int


class BreakingServers(PhaseTypeServers):
    """Servers that break down. `broken` counts those that are broken and hold no customer."""

    def __init__(
        self, rates: StationInputs, truncation_level: int, tagging: Tagging | None = None
    ) -> None:
        super().__init__(rates, truncation_level, tagging)
        breakdown = _breakdown_of(self.station)
        self.failure_rate = rates.declare_rate(breakdown.uptime, _FAILURE, ("breakdown",))
        self.repair_rate = rates.declare_rate(breakdown.repair, _REPAIR, ("breakdown", "repair"))
        most_on_duty = int(self.shifts.most_on_duty)
        # Another's failure can put a later customer ahead, who may also have the last free server.
        self.everyone_matters_in_service = most_on_duty > 1

        self.broken = self.coordinate("broken")
        self.out_of_service = self.broken
        self.added_coordinates = (Coordinate(self.broken.name, ZERO, self.shifts.on_duty),)
        self.added_size = most_on_duty + 1
        self._stopped: OrderedList[_Progress] | None = None
        if PHASE_TYPE_SERVICE.is_used(self.station):
            self._stopped = self._list_stopped_services(min(most_on_duty, truncation_level))
        self._order_conditions: tuple[Expr, ...] = ()
        if tagging and isinstance(self.tagged_line, ListedLine):
            self._list_only_those_put_back(self.tagged_line, tagging.class_index)
        self.lay_out()

    def places_to_list(self) -> int:
        """Nobody starts while another of the class has been put back. So of those present, no more
        have started than there have been servers, and the tagged customer is one of them."""
        return int(min(self.shifts.most_on_duty, self.truncation_level)) - 1

    def _list_only_those_put_back(self, line: ListedLine, class_index: int) -> None:
        """Leave out the states in which more than `places_to_list` others would have started."""
        others = [
            kind for kind in self.kinds if kind.class_index == class_index and not kind.tagged
        ]
        line.listed = line.places - self.services_under_way(others)
        none_later = equal(self.services_under_way(kind for kind in others if kind.later), 0)
        self._order_conditions = (apply("or", line.all_ahead_are_listed, none_later),)
        # Few states have so few in service that every place is listed.
        line.orders = max(2 * line.orders // (line.places + 2), 1)

    def _list_stopped_services(self, longest: int) -> OrderedList[_Progress]:
        """Add the coordinates that remember the interrupted services."""
        if longest > limits.ORDERED:
            raise TooLarge(
                f"Up to {longest:,} services can be interrupted by breakdowns, and the order of "
                "their phases makes too many states. Reduce servers."
            )
        possible = [
            _Progress(kind, phase)
            for kind, counts in self.in_phase.items()
            for phase in range(len(counts))
        ]
        stopped = OrderedList(self.coordinate("interrupted"), possible, longest)
        self.interrupted = stopped.length
        self.tagged_is_interrupted = stopped.count(item for item in possible if item.kind.tagged)
        self.added_coordinates += tuple(stopped.coordinates(room=self.broken))
        self.added_size = _ways_with_breakdowns(longest, len(self.in_phase[self.kinds[0]]))
        return stopped

    def conditions(self) -> tuple[Expr, ...]:
        some_idle = greater(self.available, self.serving)
        waits_needlessly = all_of(some_idle, greater(self.interrupted, 0))
        return (*super().conditions(), logical_not(waits_needlessly), *self._order_conditions)

    def measures(self) -> dict[str, Expr]:
        return super().measures() | {"broken": self.broken}

    def other_rules(self) -> list[TransitionRule]:
        fails = TransitionRule(
            name="failure",
            rate=self.failure_rate,
            change=increment(self.broken, 1),
            doc="a server fails",
        )
        idle = self.available - self.serving
        was_idle = TransitionRule(guard=greater(idle, 0), rate=idle)
        is_mended = TransitionRule(
            name="repair",
            guard=greater(self.broken, 0),
            rate=self.broken * self.repair_rate,
            change=increment(self.broken, -1),
            doc="a server is mended",
        )
        return [
            *super().other_rules(),
            *in_sequence([was_idle], [fails]),
            *in_sequence(self._service_stops(), [fails], self.start_services()),
            *in_sequence([is_mended], self.start_services()),
        ]

    def _service_stops(self) -> list[TransitionRule]:
        """Moves, at rate 1 for each service, in which it stops and its customer waits again."""
        moves = []
        for kind, counts in self.in_phase.items():
            for phase, count in enumerate(counts):
                stops = TransitionRule(
                    guard=greater(count, 0), rate=count, change=self.one_service_fewer(kind, count)
                )
                if self._stopped:
                    waits = [TransitionRule(change=self._stopped.prepend(_Progress(kind, phase)))]
                else:
                    waits = back_to_head_of_line(self, kind)
                moves += in_sequence([stops], waits)
        return moves

    def _start_one(self, further: list[TransitionRule]) -> list[TransitionRule]:
        """An interrupted service is resumed, if there is one, before a new one is started."""
        starts = super()._start_one(further)
        stopped = self._stopped
        if not stopped:
            return starts
        server_is_free = greater(self.available, self.serving)
        cannot_resume = logical_not(all_of(server_is_free, greater(stopped.length, 0)))
        moves = in_sequence([TransitionRule(guard=cannot_resume)], starts)
        for progress in stopped.items:
            count = self.in_phase[progress.kind][progress.phase]
            resumes = TransitionRule(
                guard=all_of(server_is_free, stopped.holds(0, progress)),
                change=stopped.remove(0) | increment(count, 1) | increment(self.serving, 1),
            )
            moves += in_sequence([resumes], further)
        return moves

    def _free_one_who_is_not_idle(self) -> list[TransitionRule]:
        is_broken = TransitionRule(guard=greater(self.broken, 0), change=increment(self.broken, -1))
        none_broken = TransitionRule(guard=equal(self.broken, 0))
        return [is_broken, *in_sequence([none_broken], super()._free_one_who_is_not_idle())]

    def reneging(self) -> list[Departure]:
        departures = super().reneging()
        if not self._stopped:
            return departures
        for place in range(self._stopped.longest):
            for progress in self._stopped.items:
                gives_up = TransitionRule(
                    name="reneging",
                    guard=self._stopped.holds(place, progress),
                    rate=self.rates.classes[0].patience,
                    change=self._stopped.remove(place),
                    doc="a waiting customer gives up",
                    absorbed_in=AbsorbingState.ABANDONED if progress.kind.tagged else None,
                )
                departures.append(Departure(gives_up))
        return departures

    def label(self, state: State) -> Label:
        label = super().label(state)
        broken = state[self.broken.name]
        stages = []
        if self._stopped:
            stages = [progress.phase + 1 for progress in self._stopped.read(state)]
        row = (broken, len(stages), *stages)
        if not broken:
            return label.extended("", "", row)
        name = "broken" if self.shifts.most_on_duty == 1 else f"broken {broken}"
        meaning = "1 server broken" if broken == 1 else f"{broken} servers broken"
        if stages:
            name += f" stopped in {' '.join(map(str, stages))}"
            meaning += "".join(f", 1 service interrupted in stage {stage}" for stage in stages)
        return label.extended(name, meaning, row)


class BreakingPriorityServers(BreakingServers, Priority):
    """The same with classes. An interrupted customer goes to the head of their class's line."""


def _ways_with_breakdowns(servers: int, phases: int) -> float:
    """By what factor breakdowns multiply the states of servers who all have work.

    With b broken, the others share the phases in C(c - b + k - 1, c - b) ways, and there are up to
    b interrupted services, in order.
    """
    ways = 0
    lists = 0
    for broken in range(servers + 1):
        lists += phases**broken
        ways += lists * math.comb(servers - broken + phases - 1, servers - broken)
    return min(ways, LARGEST_SIZE) / math.comb(servers + phases - 1, servers)


def _station_model(
    rates: StationInputs, truncation_level: int, tagging: Tagging | None
) -> StationModel:
    if rates.station.classes:
        return BreakingPriorityServers(rates, truncation_level, tagging)
    return BreakingServers(rates, truncation_level, tagging)


def _breakdown_of(station: Station) -> Breakdown:
    assert station.breakdown
    return station.breakdown


def _with_values(station: Station, change: ValueChange) -> Station:
    breakdown = _breakdown_of(station)
    uptime = replace(breakdown.uptime, value=change(breakdown.uptime.value))
    repair = replace(breakdown.repair, value=change(breakdown.repair.value))
    return replace(station, breakdown=replace(breakdown, uptime=uptime, repair=repair))


def _check(model: Model, station: Station) -> None:
    breakdown = _breakdown_of(station)
    if breakdown.uptime.shape.phases > 1 or breakdown.repair.shape.phases > 1:
        problem = "a Markov chain needs exponential times to failure and of repair."
        refuse(model, station, "breakdown", f"{problem} Use the simulation engine.")
    if station.discipline == "preemptive_priority":
        problem = "breakdown cannot be combined with preemptive_priority. Use priority."
        refuse(model, station, "breakdown", problem)
    for other in (CLASSES, STAFF_SCHEDULE):
        if other.is_used(station) and PHASE_TYPE_SERVICE.is_used(station):
            problem = f"breakdown cannot be combined with both {other.name} and phase-type service."
            refuse(model, station, "breakdown", f"{problem} Leave one out.")


def _bottlenecks(station: Station) -> list[Station]:
    """Servers who never fail, but are fewer by the availability, if that is constant."""
    breakdown = _breakdown_of(station)
    uptime = breakdown.uptime
    repair = breakdown.repair
    symbols = uptime.value.symbols | repair.value.symbols | station.servers.symbols
    if TIME.name in symbols or repair.rate == ZERO:
        return []
    availability = 1 / (1 + uptime.rate / repair.rate)
    return [replace(station, servers=availability * station.servers, breakdown=None)]


BREAKDOWNS = Mechanism(
    name="breakdown",
    key="breakdown",
    is_used=lambda station: station.breakdown is not None,
    combines_with=frozenset(
        {
            "phase-type arrivals",
            "phase-type service",
            "batch arrivals",
            "a staff schedule",
            "balking",
            "patience",
            "stations",
            "population",
            "saturated arrivals",
            "classes",
            "retrial",
        }
    ),
    methods=("exact", "independence", "pairwise"),
    takes_variables=True,
    check=_check,
    bottlenecks=_bottlenecks,
    with_values=_with_values,
    letters={"failure rate": "ξ", "repair rate": "η"},
    columns=(
        Column(
            "broken",
            "number",
            "Mean number of servers under repair.",
            "mean number of servers under repair",
        ),
    ),
    station_model=_station_model,
    to_reduce=("servers",),
)
