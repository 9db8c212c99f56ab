"""Classes of customers, each with a line of its own, served highest first.

With pre-emption, an arrival who finds every server busy takes the place of a customer of the lowest
class being served, if that class is lower. The displaced customer goes to the head of their line,
and their service later begins afresh.

Shortest processing time first is modelled as priority, without pre-emption, among bands of service
time.
"""

from dataclasses import replace

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, TransitionRule
from sdqueue.ctmc.moves import in_sequence
from sdqueue.ctmc.place import Place, Section
from sdqueue.ctmc.space import Coordinate
from sdqueue.expr import (
    ONE,
    ZERO,
    Array,
    Expr,
    Num,
    Sym,
    all_of,
    equal,
    greater,
    logical_not,
    maximum,
    sum_of,
)
from sdqueue.queues.inputs import PhaseTypeProcess, StationInputs
from sdqueue.queues.interruptions import interrupt_lowest_service
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.service_kinds import ServiceKind
from sdqueue.queues.station_model import Departure, Tagging
from sdqueue.queues.tagged_service import tagged_joins_line


class Priority(PhaseTypeServers):
    """Servers shared by several classes. A smaller class index means a higher priority."""

    def service_kinds(self) -> list[ServiceKind]:
        return [
            ServiceKind(customer_class.name, class_index, customer_class.service)
            for class_index, customer_class in enumerate(self.rates.classes)
        ]

    def patience_rates(self) -> list[Expr]:
        return [customer_class.patience for customer_class in self.rates.classes]

    def is_next(self, kind: ServiceKind) -> Expr:
        higher_waiting = sum_of(line.length for line in self.lines[: kind.class_index])
        return all_of(super().is_next(kind), equal(higher_waiting, 0))

    def may_wait(self, class_index: int) -> Expr:
        if self.station.discipline != "preemptive_priority":
            return ONE
        lower = [
            kind for kind in self.kinds if kind.class_index > class_index and not kind.overtime
        ]
        return equal(self.services_under_way(lower), 0)

    def initial_services(self, kind: ServiceKind, present: Array, on_duty: float) -> Array:
        # A number present says nothing of the customers' classes, so the queue starts empty.
        return np.zeros_like(present)

    def of_class(self, class_index: int) -> tuple[Expr, Expr, Expr]:
        own = [kind for kind in self.kinds if kind.class_index == class_index]
        busy = self.services_under_way(own)
        waiting = self.lines[class_index].length
        return busy + waiting, waiting, busy

    def _preempt_for(self, class_index: int) -> list[TransitionRule]:
        """The step that frees a server for an arrival of this class, where it has that right."""
        all_busy = equal(self.serving, self.shifts.on_duty)
        preempts = all_of(all_busy, logical_not(self.may_wait(class_index)))
        return [
            TransitionRule(guard=logical_not(preempts)),
            *in_sequence([TransitionRule(guard=preempts)], self.interrupt_lowest()),
        ]

    def join(self, class_index: int, count: Expr = ONE, most: int = 1) -> list[TransitionRule]:
        return in_sequence(self._preempt_for(class_index), super().join(class_index))

    def enter(self, before: int, after: Expr, most: int) -> list[TransitionRule]:
        assert self.tagging
        return in_sequence(
            tagged_joins_line(self, before, after),
            self._preempt_for(self.tagging.class_index),
            self.start_services(),
        )


class PriorityByPlace(Priority):
    """Follows a customer, whose class has exponential service, to the end of the stay.

    The customers of a class start in order of arrival, and the latest is the first to return to the
    line. So they keep their order, with those in service in front. The state is then the queue's
    own, and the number of the class who came before the tagged customer (see `ctmc.place`).
    """

    tagged_place: Place

    def __init__(self, rates: StationInputs, truncation_level: int, tagging: Tagging) -> None:
        super().__init__(rates, truncation_level)
        self.tagging = tagging
        self._class_index = tagging.class_index
        self._of_own_class, waiting, served = self.of_class(tagging.class_index)
        self._those_served = Section(first=ZERO, length=served)
        self._those_waiting = Section(first=served, length=waiting)
        place = self.coordinate("place")
        self.tagged_place = Place(place, (self._those_served, self._those_waiting))
        self.tag_waits = greater(place + 1, served)
        self.coordinates += (Coordinate(place.name, ZERO, self._of_own_class - 1),)

        # Each state of the queue now stands for one state for each customer of the class. On
        # average the class has an equal share of the servers. It shares the waiting room equally
        # with the other classes and with the part that is empty.
        classes = len(self.lines)
        servers = min(self.shifts.most_on_duty, truncation_level)
        mean_served = servers / classes
        mean_waiting = (truncation_level - servers) / (classes + 1)
        self.size *= max(mean_served + mean_waiting, 1)

    def services(self) -> list[Departure]:
        return self._split(super().services(), self._those_served, AbsorbingState.REACHED)

    def reneging(self) -> list[Departure]:
        return self._split(super().reneging(), self._those_waiting, AbsorbingState.ABANDONED)

    def _split(
        self, departures: list[Departure], section: Section, if_tagged: AbsorbingState
    ) -> list[Departure]:
        """The departures, with those of the tagged customer's class split by who leaves."""
        split = []
        for departure in departures:
            rules = [departure.rule]
            if departure.class_index == self._class_index:
                rules = self.tagged_place.split(departure.rule, section, if_tagged)
            split += [replace(departure, rule=rule) for rule in rules]
        return split

    def interrupt_lowest(self) -> list[TransitionRule]:
        """As in the queue's own chain. The place says whether the tagged customer was the one."""
        return interrupt_lowest_service(self, drawn=True)

    def enter(self, before: int, after: Expr, most: int) -> list[TransitionRule]:
        is_last = {self.tagged_place.coordinate.name: self._of_own_class - 1}
        return in_sequence(self.join(self._class_index), [TransitionRule(change=is_last)])

    def forget_order(self, simpler: PhaseTypeServers) -> TransitionRule:
        line = simpler.tagged_line
        kind = self.kinds[self._class_index]
        (others_served,) = simpler.in_phase[kind]
        (tagged_served,) = simpler.in_phase[replace(kind, tagged=True)]
        is_served = 1 - self.tag_waits
        change = {
            line.waits.name: self.tag_waits,
            line.others.name: self._those_waiting.length - self.tag_waits,
            tagged_served.name: is_served,
            others_served.name: self._those_served.length - is_served,
        }
        assert isinstance(line.ahead, Sym)  # which is `others`, if those behind are left out
        change[line.ahead.name] = maximum(
            self.tagged_place.coordinate - self._those_served.length, 0
        )
        return TransitionRule(change=change)


def priority_servers(
    rates: StationInputs, truncation_level: int, tagging: Tagging | None = None
) -> Priority:
    """The station model for several classes."""
    if tagging and tagging.later_arrivals == "by place":
        return PriorityByPlace(rates, truncation_level, tagging)
    return Priority(rates, truncation_level, tagging)


class ShortestFirst(Priority):
    """All customers arrive as one class, and fall into a band of service time as they join."""

    def service_kinds(self) -> list[ServiceKind]:
        service_rate = self.rates.classes[0].service.rate
        kinds = []
        for band_index, band in enumerate(self.station.bands):
            process = PhaseTypeProcess(service_rate / band.mean, band.shape)
            kinds.append(ServiceKind(f"band {band_index + 1}", band_index, process))
        return kinds

    def patience_rates(self) -> list[Expr]:
        return [self.rates.classes[0].patience] * len(self.station.bands)

    def join(self, class_index: int, count: Expr = ONE, most: int = 1) -> list[TransitionRule]:
        moves = []
        for band_index, band in enumerate(self.station.bands):
            for move in PhaseTypeServers.join(self, band_index):
                moves.append(replace(move, rate=Num(band.share) * move.rate))
        return moves
