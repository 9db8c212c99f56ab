"""Servers whose work has to be remembered: its phase, its class or the size of its batch.

A phase-type service time starts in phase i with probability alpha_i, passes from phase i to phase j
at rate mu S_ij, and ends from phase i at rate mu s_i, where s_i = -sum_j S_ij (Neuts, 1981).

Servers are alike, so the state does not track each one. It holds the number x_i of services of each
kind that are in phase i, and the length of each waiting line. For each kind of service:

    progress    x_i - 1, x_j + 1          at rate x_i mu S_ij
    an end      x_i - 1                   at rate x_i mu s_i
    a start     x_i + 1, a shorter line   at once, with probability alpha_i

A start takes no time, so it is part of the arrival or the end that made it possible: such an event
is a small move followed by `start_services`.

This module has the transitions, with `interruptions` and `tagged_service`. `service_states` has the
states. Priority, batch service and changes of staff each add to them, in their own modules.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, State, TransitionRule
from sdqueue.ctmc.moves import NO_CHANGE, in_sequence, increment
from sdqueue.ctmc.space import Coordinate
from sdqueue.expr import (
    ONE,
    ZERO,
    Array,
    Expr,
    Num,
    Sym,
    Values,
    all_of,
    equal,
    evaluate,
    greater,
    logical_not,
    maximum,
    sum_of,
)
from sdqueue.queues.arrival_order import LineInOrder
from sdqueue.queues.birth_death import BirthDeathStation
from sdqueue.queues.chain import Label
from sdqueue.queues.inputs import StationInputs
from sdqueue.queues.interruptions import interrupt_lowest_service
from sdqueue.queues.service_kinds import ServiceKind
from sdqueue.queues.service_states import estimate_size, label_state, list_coordinates
from sdqueue.queues.shifts import Shifts
from sdqueue.queues.station_model import Departure, StationModel, Tagging
from sdqueue.queues.tagged_service import (
    from_number_present,
    make_place_in_batch,
    make_tagged_line,
    order_forgotten,
    set_place_in_batch,
    tagged_joins_line,
)
from sdqueue.queues.waiting_line import TaggedWaitingLine, UntrackedLine, WaitingLine


class PhaseTypeServers(StationModel):
    """One class of customers, served singly, with a phase-type service time.

    Attributes
    ----------
    shifts
        The number of servers on duty, and how it changes.
    serving
        The coordinate that counts the busy servers among those on duty.
    lines
        The waiting line of each class, highest first.
    tagged_line
        With `tagging`, the one of those that the tagged customer joins.
    place_in_batch
        The number ahead of the tagged customer in its batch, if that may return to the line.
    kinds
        Every kind of service that the state tells apart.
    in_phase
        For each kind, the coordinates x_i that count its services in each phase.
    available
        The number of servers on duty who are serving or are free to.
    in_service
        The number of customers on a server.
    """

    smallest_batch = 1
    largest_batch = 1
    """The fewest and the most customers in one service."""
    ends_at_service_start = True

    # A subclass that keeps servers from serving sets some of these, and calls `lay_out` again.
    out_of_service: Expr = ZERO
    """Servers on duty who can start no service."""
    held: Expr = ZERO
    """Customers who have been served, and are still on their servers."""
    interrupted: Expr = ZERO
    """Customers who wait ahead of the lines, to go on with a service."""
    tagged_is_interrupted: Expr = ZERO
    added_coordinates: tuple[Coordinate, ...] = ()
    """The coordinates that those expressions are made of."""
    added_size: float = 1
    """About how many times as many states they make."""

    def __init__(
        self, rates: StationInputs, truncation_level: int, tagging: Tagging | None = None
    ) -> None:
        super().__init__(rates, truncation_level, tagging)
        self.shifts = Shifts(self)
        self.staffing = self.shifts.staffing
        self.serving = self.coordinate("serving")
        self.lines = [
            self._make_line(class_index, patience_rate)
            for class_index, patience_rate in enumerate(self.patience_rates())
        ]
        self.place_in_batch = make_place_in_batch(self)
        self.kinds = self._with_tagged_and_overtime(self.service_kinds())
        self.in_phase = {kind: self._make_counts(kind) for kind in self.kinds}
        self.lay_out()

    def lay_out(self) -> None:
        """Work out the numbers of customers and servers, and the ranges of the coordinates."""
        self.available = self.shifts.on_duty
        if self.out_of_service != ZERO:
            self.available = maximum(self.shifts.on_duty - self.out_of_service, 0)
        in_overtime = self.services_under_way(kind for kind in self.kinds if kind.overtime)
        self.busy = self.serving + in_overtime + self.held
        self.in_service = self.busy
        if self.largest_batch > 1:
            self.in_service = self.customers_in_service(self.kinds)
        self.waiting = ZERO if self.station.saturated else self._in_lines() + self.interrupted
        self.present = self.in_service + self.waiting

        self.coordinates = list_coordinates(self)
        self.size = estimate_size(self) * self.added_size
        self._starts = [NO_CHANGE]  # what `start_services` gives for 0, 1, 2, ... services

    # What a subclass may change

    def service_kinds(self) -> list[ServiceKind]:
        """The kinds of service that a free server may start."""
        return [ServiceKind("", 0, self.rates.classes[0].service)]

    def patience_rates(self) -> list[Expr]:
        """The rate at which a waiting customer gives up, for each line, highest class first."""
        return [self.rates.classes[0].patience]

    def is_next(self, kind: ServiceKind) -> Expr:
        """The test that a free server would start this kind of service."""
        return greater(self.lines[kind.class_index].length, 0)

    def may_wait(self, class_index: int) -> Expr:
        """The test that customers of this class wait, given that every server is busy."""
        return ONE

    def initial_services(self, kind: ServiceKind, present: Array, on_duty: float) -> Array:
        """How many services of a kind are under way at the start, for each number present."""
        return np.minimum(present, on_duty)

    def places_to_list(self) -> int:
        """How many places of a `ListedLine` can hold a customer whose order must be known."""
        return int(max(self.truncation_level - self.shifts.fewest_on_duty, 0))

    # The coordinates, and sums of them

    def _make_line(self, class_index: int, patience_rate: Expr) -> WaitingLine:
        if self.station.saturated:
            return UntrackedLine(endless=True)
        length = self.coordinate(f"line {class_index}")
        tagging = self.tagging
        if tagging and class_index == tagging.class_index:
            self.tagged_line = make_tagged_line(self, length, patience_rate, tagging)
            self.tag_waits = equal(self.tagged_line.waits, 1)
            return self.tagged_line
        if tagging and class_index > tagging.class_index and not tagging.track_behind:
            return UntrackedLine(endless=False)
        return WaitingLine(length, patience_rate)

    def _with_tagged_and_overtime(self, kinds: list[ServiceKind]) -> list[ServiceKind]:
        tagging = self.tagging
        if tagging and tagging.until == "leave":
            own_class = [kind for kind in kinds if kind.class_index == tagging.class_index]
            kinds = kinds + [replace(kind, tagged=True) for kind in own_class]
            if isinstance(self.tagged_line, LineInOrder):
                kinds += [replace(kind, later=True) for kind in own_class]
        if self.shifts.most_overtime:
            # Another customer's overtime holds no server on duty, so it may not matter.
            others_matter = not tagging or tagging.track_behind
            tracked = [kind for kind in kinds if kind.tagged or others_matter]
            kinds = kinds + [replace(kind, overtime=True) for kind in tracked]
        return kinds

    def _make_counts(self, kind: ServiceKind) -> list[Sym]:
        phases = range(kind.process.shape.phases)
        return [self.coordinate(kind.coordinate_name(phase)) for phase in phases]

    def counts_of(self, kinds: Iterable[ServiceKind]) -> list[Sym]:
        """The coordinates x_i of all these kinds, in one list."""
        return [count for kind in kinds for count in self.in_phase[kind]]

    def services_under_way(self, kinds: Iterable[ServiceKind]) -> Expr:
        """The number of services of these kinds, in any phase."""
        return sum_of(self.counts_of(kinds))

    def customers_in_service(self, kinds: Iterable[ServiceKind]) -> Expr:
        """The number of customers in services of these kinds."""
        return sum_of(kind.customers * count for kind in kinds for count in self.in_phase[kind])

    def _in_lines(self) -> Expr:
        return sum_of(line.length for line in self.lines)

    # Starting and stopping a service

    def start_services(self, at_most: int = 1) -> list[TransitionRule]:
        """The step in which free servers take waiting customers, for so many services at most."""
        while len(self._starts) <= at_most:
            self._starts.append(self._start_one(further=self._starts[-1]))
        return self._starts[at_most]

    def _start_one(self, further: list[TransitionRule]) -> list[TransitionRule]:
        """Start a service if that is possible, and then take the step `further`."""
        server_is_free = greater(self.available, self.serving)
        enough_wait = greater(self._in_lines(), self.smallest_batch - 1)
        moves = [TransitionRule(guard=logical_not(all_of(server_is_free, enough_wait)))]
        for kind in self.service_kinds():
            is_chosen = [TransitionRule(guard=all_of(server_is_free, self.is_next(kind)))]
            # A batch that is not full has emptied the line.
            afterwards = further if kind.customers == self.largest_batch else NO_CHANGE
            for variant, leave_line in self._ways_out_of_line(kind):
                moves += in_sequence(is_chosen, leave_line, self._first_phase(variant), afterwards)
        return moves

    def _ways_out_of_line(
        self, kind: ServiceKind
    ) -> list[tuple[ServiceKind, list[TransitionRule]]]:
        """Each variant of a service that may start, with the step that takes its customers."""
        line = self.lines[kind.class_index]
        others_leave = line.pop(kind.customers, tagged=False)
        ways = [(kind, others_leave)]
        if isinstance(line, LineInOrder):
            ways = [
                (replace(kind, later=later), in_sequence(line.next_came(later), others_leave))
                for later in (False, True)
            ]
        if isinstance(line, TaggedWaitingLine):
            tagged_leaves = line.pop(kind.customers, tagged=True)
            ways.append(
                (
                    replace(kind, tagged=True),
                    in_sequence(set_place_in_batch(self, line.ahead), tagged_leaves),
                )
            )
        return ways

    def _first_phase(self, kind: ServiceKind) -> list[TransitionRule]:
        if kind not in self.in_phase:  # the tagged customer was followed only until now
            return [TransitionRule(absorbed_in=AbsorbingState.REACHED)]
        moves = []
        for phase, probability in kind.process.starts():
            change = increment(self.in_phase[kind][phase], 1) | increment(self.serving, 1)
            moves.append(TransitionRule(rate=Num(probability), change=change))
        return moves

    def one_service_fewer(self, kind: ServiceKind, count: Sym) -> dict[str, Expr]:
        if kind.overtime:
            return increment(count, -1)
        return increment(count, -1) | increment(self.serving, -1)

    def free_a_server(self) -> list[TransitionRule]:
        """The step before a server goes off duty. If none is idle, a service is interrupted."""
        some_idle = TransitionRule(guard=greater(self.available, self.serving))
        none_idle = TransitionRule(guard=equal(self.available, self.serving))
        return [some_idle, *in_sequence([none_idle], self._free_one_who_is_not_idle())]

    def _free_one_who_is_not_idle(self) -> list[TransitionRule]:
        return self.interrupt_lowest()

    def interrupt_lowest(self) -> list[TransitionRule]:
        """The step that interrupts a service on duty. `arrival_order` says whose."""
        is_drawn: Expr = ONE
        if self.tagging and self.tagging.interruption == "latest":
            line = self.tagged_line
            is_drawn = line.order_is_lost if isinstance(line, LineInOrder) else ZERO
        by_lot = TransitionRule(guard=is_drawn)
        in_order = TransitionRule(guard=logical_not(is_drawn))
        return [
            *in_sequence([by_lot], interrupt_lowest_service(self, drawn=True)),
            *in_sequence([in_order], interrupt_lowest_service(self, drawn=False)),
        ]

    def go_overtime(self) -> list[TransitionRule]:
        """Moves, at rate 1 for each busy server, in which it goes off duty and keeps serving."""
        moves = []
        for kind in self.kinds:
            if kind.overtime:
                continue
            in_overtime = self.in_phase.get(replace(kind, overtime=True))
            for phase, count in enumerate(self.in_phase[kind]):
                change = self.one_service_fewer(kind, count)
                if in_overtime:
                    change |= increment(in_overtime[phase], 1)
                moves.append(TransitionRule(guard=greater(count, 0), rate=count, change=change))
        return moves

    def _start_services_for(self, arrivals: int) -> list[TransitionRule]:
        """Start as many services as so many arrivals can make possible."""
        batches = math.ceil(arrivals / self.smallest_batch)
        return self.start_services(int(min(batches, max(self.shifts.most_on_duty, 1))))

    # What every StationModel offers

    def join(self, class_index: int, count: Expr = ONE, most: int = 1) -> list[TransitionRule]:
        return in_sequence(self.lines[class_index].push(count), self._start_services_for(most))

    def service_ends(self, kind: ServiceKind) -> list[TransitionRule]:
        """The moves, with their rates, in which a service of this kind ends from each phase."""
        return [
            TransitionRule(
                name=f"{kind.title} service".strip(),
                guard=greater(count, 0),
                rate=count * kind.process.finishing(phase) * kind.process.rate,
                change=self.one_service_fewer(kind, count),
                doc="a service ends",
                absorbed_in=AbsorbingState.REACHED if kind.tagged else None,
            )
            for phase, count in enumerate(self.in_phase[kind])
        ]

    def services(self) -> list[Departure]:
        departures = []
        for kind in self.kinds:
            # A server in overtime goes home. Any other takes the next customer.
            afterwards = NO_CHANGE if kind.overtime else self.start_services()
            for rule in in_sequence(self.service_ends(kind), afterwards):
                departures.append(Departure(rule, kind.class_index, kind.customers))
        return departures

    def reneging(self) -> list[Departure]:
        class_names = {kind.class_index: kind.name for kind in self.kinds}
        departures = []
        for class_index, line in enumerate(self.lines):
            name = f"{class_names[class_index]} reneging" if len(self.lines) > 1 else "reneging"
            for move in line.reneging():
                rule = replace(move, name=name, doc="a waiting customer gives up")
                departures.append(Departure(rule, class_index))
        return departures

    def other_rules(self) -> list[TransitionRule]:
        progress = []
        for kind, counts in self.in_phase.items():
            for i, j, relative_rate in kind.process.steps():
                rule = TransitionRule(
                    name="progress",
                    guard=greater(counts[i], 0),
                    rate=counts[i] * relative_rate * kind.process.rate,
                    change=increment(counts[i], -1) | increment(counts[j], 1),
                    doc=f"a service passes from stage {i + 1} to stage {j + 1}",
                )
                progress.append(rule)
        return progress + self.shifts.rules()

    def start(self, grids: Values, on_duty: float) -> Array:
        """Each service draws its first phase from alpha, so the counts x_i are multinomial."""
        from scipy.special import gammaln, xlogy

        present = evaluate(self.present, grids)
        probability = np.ones(present.shape)
        for kind, counts in self.in_phase.items():
            under_way = 0 if kind.overtime else self.initial_services(kind, present, on_duty)
            log_terms = sum(
                xlogy(grids[count.name], alpha) - gammaln(grids[count.name] + 1.0)
                for count, alpha in zip(counts, kind.process.shape.alpha, strict=True)
            )
            multinomial = np.exp(log_terms + gammaln(under_way + 1.0))
            adds_up = evaluate(self.services_under_way([kind]), grids) == under_way
            probability = probability * adds_up * multinomial
        return probability * (evaluate(self.out_of_service, grids) == 0)

    def label(self, state: State) -> Label:
        return label_state(self, state)

    # The tagged customer's arrival

    def enter(self, before: int, after: Expr, most: int) -> list[TransitionRule]:
        return in_sequence(tagged_joins_line(self, before, after), self._start_services_for(most))

    def forget_order(self, simpler: "PhaseTypeServers") -> TransitionRule:
        """The move to the states of a `Tagging` that does not ask who came later."""
        return order_forgotten(self, simpler)

    def from_untagged(self, untagged: StationModel) -> TransitionRule:
        """The queue as a whole may have needed no more than the number present."""
        if not isinstance(untagged, BirthDeathStation):
            return TransitionRule()
        return from_number_present(self, untagged)
