"""Who loses a server, when the staff falls or a higher class pre-empts.

The lowest class in service goes first. Within it, the latest arrival goes first, and a batch counts
as arriving when it is formed. That rule leaves the queue's own chain as it is only if the services
of a class are all alike. With phases, or with batches of several sizes, they are not, and the chain
does not hold their order. One of them is then drawn at random.

Among services that are alike, the order matters only to a tagged customer, and only this much of
it: which of the others came *later*. Their services are a `ServiceKind` of their own. The tagged
customer's line must then say, of each customer who is taken from it, whether that one came later.

    line          for                     what it holds, besides its length and the number ahead
    LineInOrder   fifo, batches           nothing: those who start after the tagged one came later
    RandomLine    siro                    how many in it came later
    StackedLine   lifo                    how many in it came later, who all stand in front
    ListedLine    lifo, breakdowns        for each place, whether its customer came later

Under priority a class never leaves its order of arrival, and `priority.PriorityByPlace` needs only
the tagged customer's place in it.

A customer who is put back at the head of the line may stand in front of one who came later under
lifo, or of one who came earlier after a breakdown. In time any of the 2^q orders of q customers can
arise. Each leads to other customers being in service at the next fall in staff, so no count can
stand for them. That is why `ListedLine` is needed, and why it suits only short lines.
"""

from collections.abc import Iterable
from itertools import groupby

from sdqueue.ctmc.chain import TransitionRule
from sdqueue.ctmc.moves import NO_CHANGE, in_sequence, increment
from sdqueue.ctmc.space import Coordinate
from sdqueue.ctmc.symbols import CoordinateSym
from sdqueue.expr import (
    ONE,
    ZERO,
    Expr,
    Num,
    Operand,
    Sym,
    apply,
    equal,
    greater,
    logical_not,
    maximum,
    minimum,
)
from sdqueue.queues.service_kinds import ServiceKind
from sdqueue.queues.waiting_line import TaggedWaitingLine
from sdqueue.spec.model import Discipline

_MOST_DIGITS = 64
"""An estimate of the number of orders stops at so many binary digits, far past any limit."""


def interruption_order(kinds: Iterable[ServiceKind], drawn: bool) -> list[list[ServiceKind]]:
    """The kinds of service in groups. One is drawn from the last group that has any under way.

    With `drawn`, the tagged customer is in one group with the earlier arrivals of its class.
    """

    def rank(kind: ServiceKind) -> tuple[int, bool, bool]:
        return kind.class_index, kind.later, kind.tagged and not drawn

    return [list(group) for _, group in groupby(sorted(kinds, key=rank), key=rank)]


class LineInOrder(TaggedWaitingLine):
    """The line of a tagged customer whom nobody of its class overtakes for a server."""

    is_in_order = True
    """Whether no later arrival is served while the tagged customer waits."""
    order_coordinates: tuple[Sym, ...] = ()
    """What it holds of the order of arrival. Each is 0 while all the others came earlier."""
    order_is_lost: Expr = ZERO
    """The test that it no longer knows who came later."""
    orders = 1
    """About how many orders of arrival it tells apart, in a line of a given length."""

    def __init__(self, others: Sym, patience_rate: Expr, discipline: Discipline) -> None:
        super().__init__(others, patience_rate, discipline, track_behind=True)

    def next_came(self, later: bool) -> list[TransitionRule]:
        """The step before another customer is taken, if that one came later, or if earlier."""
        return [TransitionRule(guard=equal(self.waits, 0 if later else 1))]

    def after_putting_back(self, kind: ServiceKind) -> list[TransitionRule]:
        """The step that follows when the customer of such a service returns to the line."""
        return NO_CHANGE


class RandomLine(LineInOrder):
    """The line under siro. Of the others in it, `later` came after the tagged customer."""

    is_in_order = False

    def __init__(self, others: Sym, patience_rate: Expr) -> None:
        super().__init__(others, patience_rate, "siro")
        self.later = CoordinateSym(others.name).companion("later")
        self.order_coordinates = (self.later,)

    def coordinates(self, room: Expr) -> list[Coordinate]:
        return [*super().coordinates(room), Coordinate(self.later.name, ZERO, self.others)]

    def push(self, count: Expr, front: bool = False) -> list[TransitionRule]:
        moves = super().push(count, front)
        if front:
            return moves
        return in_sequence(moves, [TransitionRule(change=increment(self.later, count))])

    def after_putting_back(self, kind: ServiceKind) -> list[TransitionRule]:
        return [TransitionRule(change=increment(self.later, int(kind.later)))]

    def next_came(self, later: bool) -> list[TransitionRule]:
        alike = self.later if later else self.others - self.later
        change = increment(self.later, -int(later))
        return [TransitionRule(guard=greater(alike, 0), rate=alike / self.others, change=change)]

    def reneging(self) -> list[TransitionRule]:
        tagged, _, another = super().reneging()  # nobody is ahead
        return [tagged, *in_sequence(self.next_came(True) + self.next_came(False), [another])]


class StackedLine(LineInOrder):
    """The line under lifo, taking the first `later` of the others to be the later arrivals.

    While the tagged customer waits, those are just the ones ahead. That is true until the tagged
    customer or an earlier one is put back, and so it serves for the first fall in staff.

    With `until_lost`, a further coordinate records that this has happened. From then on nobody
    counts as later, and the customer to interrupt is drawn.
    """

    is_in_order = False

    def __init__(self, others: Sym, patience_rate: Expr, until_lost: bool) -> None:
        super().__init__(others, patience_rate, "lifo")
        self.later = CoordinateSym(others.name).companion("later")
        self.order_coordinates = (self.later,)
        if until_lost:
            self.order_is_lost = CoordinateSym(others.name).companion("order lost")
            self.order_coordinates += (self.order_is_lost,)

    def coordinates(self, room: Expr) -> list[Coordinate]:
        most_later = apply("if", self.waits, self.ahead, self.others)
        later = Coordinate(self.later.name, self.ahead, most_later)
        return [*super().coordinates(room), later]

    @property
    def dimensions(self) -> int:
        return 2

    def push(self, count: Expr, front: bool = False) -> list[TransitionRule]:
        more_later = TransitionRule(change=increment(self.later, count))
        return in_sequence(super().push(count, front), [more_later])

    def after_putting_back(self, kind: ServiceKind) -> list[TransitionRule]:
        change = {self.later.name: ZERO} if kind.tagged else {}
        if not kind.later and isinstance(self.order_is_lost, Sym):
            change[self.order_is_lost.name] = ONE
        return [TransitionRule(change=change)]

    def next_came(self, later: bool) -> list[TransitionRule]:
        came_later = greater(self.later * (1 - self.order_is_lost), 0)
        guard = came_later if later else logical_not(came_later)
        return [TransitionRule(guard=guard, change={self.later.name: maximum(self.later - 1, 0)})]

    def reneging(self) -> list[TransitionRule]:
        tagged, *_ = super().reneging()
        one_fewer = self._change_by(Num(-1), -1 * self.waits) | increment(self.later, -1)
        return [
            tagged,
            self._one_gives_up(ZERO, self.later, one_fewer),
            self._one_gives_up(self.later, self.others - self.later, increment(self.others, -1)),
        ]


class ListedLine(LineInOrder):
    """The line under lifo or with breakdowns, with the order of arrival of its first `places`.

    The coordinate `marks` is a number whose binary digit i says whether the customer in place i is
    marked. Places count from 0 at the head, and leave out the tagged customer.

    - Under lifo, the later arrivals are marked.
    - Otherwise those out of order are: later ones ahead of the tagged customer, and earlier ones
      who are not ahead. They have all been put back, so they stand in the first few places.

    `listed` is the number of places that can have a mark. The servers may lower it.
    """

    is_in_order = False

    def __init__(
        self, others: Sym, patience_rate: Expr, discipline: Discipline, places: int
    ) -> None:
        super().__init__(others, patience_rate, discipline)
        self.marks = CoordinateSym(others.name).companion("marks")
        self.order_coordinates = (self.marks,)
        self.places = places
        self.listed: Expr = Num(places)
        self.orders = 2 ** min(places + 1, _MOST_DIGITS)

    def coordinates(self, room: Expr) -> list[Coordinate]:
        digits = minimum(self.others, self.listed) * self.all_ahead_are_listed
        marks = Coordinate(self.marks.name, ZERO, _power_of_two(digits) - 1)
        return [*super().coordinates(room), marks]

    @property
    def dimensions(self) -> int:
        return 2

    @property
    def all_ahead_are_listed(self) -> Expr:
        """A test that fails only before the tagged customer's service has first started."""
        return logical_not(greater(self.ahead, self.listed))

    def _mark_for(self, later: bool) -> Expr:
        """The mark of another customer at the head of the line."""
        if self.discipline == "lifo":
            return Num(int(later))
        return self.waits if later else 1 - self.waits

    def push(self, count: Expr, front: bool = False) -> list[TransitionRule]:
        moves = super().push(count, front)
        if front or self.discipline != "lifo":
            return moves
        ones_in_front = (self.marks + 1) * _power_of_two(count) - 1
        return in_sequence(moves, [TransitionRule(change={self.marks.name: ones_in_front})])

    def after_putting_back(self, kind: ServiceKind) -> list[TransitionRule]:
        if kind.tagged:
            return NO_CHANGE
        marks = 2 * self.marks + self._mark_for(kind.later)
        return [TransitionRule(change={self.marks.name: marks})]

    def next_came(self, later: bool) -> list[TransitionRule]:
        has_that_mark = equal(apply("mod", self.marks, 2), self._mark_for(later))
        return [TransitionRule(guard=has_that_mark, change=self._without_place(0))]

    def reneging(self) -> list[TransitionRule]:
        tagged, *_ = super().reneging()
        moves = [tagged]
        for place in range(self.places):
            change = self._change_by(Num(-1), -1 * greater(self.ahead, place))
            change |= self._without_place(place)
            moves.append(self._one_gives_up(Num(place), greater(self.others, place), change))

        first_behind = maximum(self.ahead, self.places)
        unlisted_ahead = first_behind - self.places
        one_fewer_ahead = self._change_by(Num(-1), Num(-1))
        unlisted_behind = maximum(self.others - first_behind, 0)
        return [
            *moves,
            self._one_gives_up(Num(self.places), unlisted_ahead, one_fewer_ahead),
            self._one_gives_up(first_behind, unlisted_behind, increment(self.others, -1)),
        ]

    def _without_place(self, place: int) -> dict[str, Expr]:
        """The change that strikes out one digit of `marks`."""
        in_front = apply("mod", self.marks, 2**place) if place else ZERO
        behind = apply("floor", self.marks / 2 ** (place + 1))
        return {self.marks.name: in_front + behind * 2**place}


def _power_of_two(exponent: Operand) -> Expr:
    return apply("^", 2, exponent)
