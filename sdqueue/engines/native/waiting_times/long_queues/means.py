"""Wq and W in a long queue, from the backward equation on a grid.

As in `absorption`, the mean time m(t, a, n) and the probability r(t, a, n) that the wait is
unfinished are solved back from a far time, at which m = 0 and r = 1:

    -m' = 1 + Q m,        -r' = Q r.

The number who leave during a wait has a standard deviation of about sqrt(a), which smooths m over
as many values of a. So few values need be kept:

- a has *nodes*. They are the whole numbers up to the most servers, and then lie s sqrt(a) apart,
  where s is the grid's *spacing*. The m at a - 1 is read from the parabola through the node a and
  the two below it. Where the nodes are whole numbers, that is exact.
- n has every value in its likely range, since the servers may jump from one to the next.
- Time takes implicit steps, which also grow with s. A step of length h has two stages, with
  g = 1 - 1 / sqrt(2) (the L-stable method of Alexander, 1977):

      y = m + g h (1 + Q y),        new m = m + (1 - g) / g (y - m) + g h (1 + Q new m).

  With constant rates m does not change, and -Q m = 1 is solved in place of the steps.

s is halved until the result stops changing, or the next grid would cost too much. Where m is
smooth, the error goes as s^2, and so is a third of the last change. But if few come later, m keeps
a kink where the servers jump. There the error goes as s^(2/3), and is 1.7 times the last change.
So twice the last change is given as the error.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sdqueue import limits, progress
from sdqueue.engines.native.waiting_times.columns import MOST_UNFINISHED
from sdqueue.engines.native.waiting_times.long_queues.likely import LikelyNumbers
from sdqueue.engines.native.waiting_times.long_queues.mean_kernel import solve_in_place
from sdqueue.engines.native.waiting_times.long_queues.rates import (
    LongQueue,
    TaggedCustomer,
    just_after,
)
from sdqueue.engines.solution import Until
from sdqueue.errors import TooLarge
from sdqueue.expr import Array

_STAGE = 1 - math.sqrt(0.5)
"""g."""
_FIRST_SPACING = 2.0
_MOST_HALVINGS = 10
_ERROR_PER_CHANGE = 2
_ACCURACY = 1e-3
_ACCURACY_IF_CONSTANT = 1e-7
"""The error to aim for, as a share of the longest mean wait."""
_MOST_WORK_TO_REFINE = 6e8
"""No grid is tried after the first two, if it has more points over all its steps."""
_MOST_NUMBERS_HELD = 20_000_000
_STEPS_IN_LONGEST_WAIT = 40
"""On the first grid."""
_NODES_ABOVE = 2
"""The nodes that are kept above the highest likely n, so that a parabola can reach it."""
_FOR_EVER = 1e30
"""A step so long that it gives the solution of -Q m = 1."""

_GONE = MOST_UNFINISHED / 100
"""The mean of r over the likely n, below which the far time is far enough."""
_SHARE_OF_RUN = 1 / 16
_MOST_DOUBLINGS = 20
_MOST_STEPS_AHEAD = 3e6
_MOST_GROWTH = 20
"""The far time is pushed out no further after so many doublings, or so many steps of the queue's
own chain, or once the queue has grown by this factor."""


class MeanTimes(NamedTuple):
    """The mean time of each tagged customer, and the estimated error of the worst."""

    values: Array
    """NaN where nobody could join, or where the wait may be unfinished."""
    error: float


class _FarTime(NamedTuple):
    """The time from which the backward equation is solved."""

    time: float
    longest_wait: float
    """About the longest, among the waits that end. It sets the length of the steps."""
    is_far_enough: bool
    """Whether one who joins last is gone by then."""


class _Field(NamedTuple):
    """m or r at one time, with a row for each node, and a column for each n from `lowest` on."""

    values: Array
    lowest: int


def mean_times(
    queue: LongQueue,
    likely: LikelyNumbers,
    tagged_customers: Sequence[TaggedCustomer],
    until: Until,
) -> MeanTimes:
    """Wq, or with "leave" W, on grids that are refined until the error is small."""
    times = [tagged.time for tagged in tagged_customers]
    far = _far_time(queue, likely, times[-1], until)

    def grid_after(halvings: int) -> _Grid:
        return _Grid(queue, likely, times, far, until, halvings)

    if far.is_far_enough:  # those who came earlier are ahead, and so are gone too
        is_finished = np.full(len(times), True)
    else:
        is_finished = grid_after(1).unfinished(tagged_customers) < MOST_UNFINISHED
    is_finished &= [len(tagged.ahead) > 0 for tagged in tagged_customers]
    if not is_finished.any():
        return MeanTimes(np.full(len(times), np.nan), 0.0)

    grid_after(1).check_size()
    accuracy = max(_ACCURACY_IF_CONSTANT if queue.is_constant else _ACCURACY, queue.tolerance)
    values = grid_after(0).means(tagged_customers)
    error = math.inf
    for halvings in range(1, _MOST_HALVINGS + 1):
        grid = grid_after(halvings)
        if halvings > 1 and not grid.is_affordable(_MOST_WORK_TO_REFINE):
            break
        coarser, values = values, grid.means(tagged_customers)
        error = _ERROR_PER_CHANGE * float(np.abs(values - coarser)[is_finished].max())
        if error <= accuracy * values[is_finished].max():
            break
    return MeanTimes(np.where(is_finished, np.maximum(values, 0), np.nan), error)


def _far_time(queue: LongQueue, likely: LikelyNumbers, time: float, until: Until) -> _FarTime:
    """Seek a time by which one who joins at `time` is gone, whatever the likely n."""
    lowest, highest = likely.between(time, time)
    ahead = np.arange(lowest - 1, highest)
    last = TaggedCustomer(
        time, ahead, np.full(len(ahead), 1 / len(ahead)), rate=1, virtual_weight=1
    )
    rates = queue.rates(time, lowest, highest)
    fastest = float(rates.leaving(rates.present).max())
    if_nobody_leaves = _SHARE_OF_RUN * (time - likely.times[0]) or 1.0
    first_margin = highest / fastest if fastest else if_nobody_leaves
    margin = first_margin
    most_present = _MOST_GROWTH * likely.highest
    for _ in range(_MOST_DOUBLINGS):
        far = _FarTime(time + margin, margin, is_far_enough=True)
        likely.extend(far.time)
        (unfinished,) = _Grid(queue, likely, [time], far, until, 0).unfinished([last])
        if unfinished < _GONE:
            return far
        if likely.fastest * margin > _MOST_STEPS_AHEAD or likely.highest > most_present:
            break
        margin *= 2
    return _FarTime(far.time, first_margin, is_far_enough=False)


class _Grid:
    """The nodes and the time steps, after the first spacing has been halved so many times."""

    def __init__(
        self,
        queue: LongQueue,
        likely: LikelyNumbers,
        times: Sequence[float],
        far: _FarTime,
        until: Until,
        halvings: int,
    ) -> None:
        self._queue = queue
        self._likely = likely
        self._ends_at_start = until == "start"
        edges = np.union1d(times, queue.edges(times[0], far.time))
        self._whole_range = likely.between(times[0], far.time)

        counts = np.ceil(_STEPS_IN_LONGEST_WAIT * np.diff(edges) / far.longest_wait).astype(int)
        counts[-1] = min(counts[-1], _STEPS_IN_LONGEST_WAIT)  # the far time may be very far
        counts *= 2**halvings  # even the shortest gap, so that the change shows all of the error
        steps_before = np.concatenate([[0], np.cumsum(counts)])
        self._times = np.interp(np.arange(steps_before[-1] + 1), steps_before, edges)

        spacing = _FIRST_SPACING / 2**halvings
        self._nodes = _nodes(self._most_busy(edges), self._whole_range[1], spacing)
        self._weights = _parabola_weights(self._nodes, np.arange(len(self._nodes)), self._nodes - 1)

    def _most_busy(self, edges: Array) -> int:
        """The most servers that are likely to be at work."""
        most = 0
        for early, late in pairwise(edges[[0, -1]] if self._queue.is_constant else edges):
            rates = self._queue.rates((early + late) / 2, *self._likely.between(early, late))
            busy = int(np.minimum(rates.servers, rates.present).max())
            most = max(most, busy)
        return most

    def _shape(self, lowest: int, highest: int) -> tuple[int, int]:
        nodes = min(int(self._nodes.searchsorted(highest)) + _NODES_ABOVE, len(self._nodes))
        return nodes, highest - lowest + 1

    def is_affordable(self, most_work: float) -> bool:
        """Whether `means` takes no more than this work, and fits in memory."""
        if self._queue.is_constant:
            ranges = [self._whole_range]
        else:
            ranges = [self._likely.between(early, late) for early, late in pairwise(self._times)]
        points = [math.prod(self._shape(*numbers)) for numbers in ranges]
        return sum(points) <= most_work and max(points) <= _MOST_NUMBERS_HELD

    def check_size(self) -> None:
        if not self.is_affordable(limits.LONG_QUEUE_GRID):
            raise TooLarge(
                f"following customers through so long a queue and run passes the limit of "
                f"{limits.LONG_QUEUE_GRID:,} points; --engine simulation would do"
            )

    def unfinished(self, tagged_customers: Sequence[TaggedCustomer]) -> Array:
        """For each tagged customer, r. It may come out just below zero, so its size is taken."""
        self.check_size()
        return np.abs(self._solve_back(tagged_customers, at_far_time=1.0, source=0.0))

    def means(self, tagged_customers: Sequence[TaggedCustomer]) -> Array:
        """For each tagged customer, m."""
        if not self._queue.is_constant:
            return self._solve_back(tagged_customers, at_far_time=0.0, source=1.0)
        values = np.ones(self._shape(*self._whole_range))
        self._solve(values, self._times[0], self._whole_range, _FOR_EVER)
        field = _Field(values, self._whole_range[0])
        return np.array([self._expected(tagged, field) for tagged in tagged_customers])

    def _solve_back(
        self, tagged_customers: Sequence[TaggedCustomer], at_far_time: float, source: float
    ) -> Array:
        tagged_at = {tagged.time: tagged for tagged in tagged_customers}
        found = {}
        field = _Field(np.full((1, 1), at_far_time), lowest=1)
        for done, (late, early) in enumerate(pairwise(self._times[::-1].tolist())):
            if early < late:  # rounding can leave a very short step no length
                field = self._step(field, early, late, source)
            if early in tagged_at:
                found[early] = self._expected(tagged_at[early], field)
            progress.report("Following customers", done / len(self._times))
        return np.array([found[tagged.time] for tagged in tagged_customers])

    def _step(self, later: _Field, early: float, late: float, source: float) -> _Field:
        """Take one step back in time."""
        numbers = self._likely.between(early, late)
        lowest, highest = numbers
        rows, _ = self._shape(lowest, highest)
        # A point that was not likely before takes the value of the nearest that was.
        values = later.values.take(np.arange(rows), axis=0, mode="clip")
        values = values.take(np.arange(lowest, highest + 1) - later.lowest, axis=1, mode="clip")

        stage = _STAGE * (late - early)
        first_stage = values / stage + source
        self._solve(first_stage, late - stage, numbers, stage)
        values += (1 - _STAGE) / _STAGE * (first_stage - values)
        values = values / stage + source
        self._solve(values, just_after(early), numbers, stage)
        return _Field(values, lowest)

    def _solve(self, values: Array, time: float, numbers: tuple[int, int], step: float) -> None:
        rates = self._queue.rates(time, *numbers)
        solve_in_place(values, self._nodes, self._weights, rates, step, self._ends_at_start)

    def _expected(self, tagged: TaggedCustomer, field: _Field) -> float:
        """The mean of a field over the states (a, a + 1) in which the tagged customer may start."""
        rows, columns = field.values.shape
        node = np.minimum(self._nodes.searchsorted(tagged.ahead), rows - 1)
        weights = _parabola_weights(self._nodes, node, tagged.ahead)
        three_nodes = np.maximum(node[:, None] - np.arange(3), 0)
        column = np.clip(tagged.ahead + 1 - field.lowest, 0, columns - 1)
        by_state = (weights * field.values[three_nodes, column[:, None]]).sum(axis=1)
        return float(tagged.probabilities @ by_state)


def _nodes(most_busy: int, highest: int, spacing: float) -> Array:
    """The values of a, from 0 to past `highest`."""
    nodes = [float(a) for a in range(most_busy + 3)]  # no parabola is to span the start of service
    while nodes[-_NODES_ABOVE] < highest:
        gap = spacing * math.sqrt(nodes[-1] - most_busy)
        nodes.append(nodes[-1] + max(gap, 1))
    return np.array(nodes)


def _parabola_weights(nodes: Array, node: Array, at: Array) -> Array:
    """Lagrange's weights for each point of `at`: of its `node`, and of the two nodes below that."""
    with_two_below = np.concatenate([[-2.0, -1.0], nodes])
    x0, x1, x2 = with_two_below[node + 2], with_two_below[node + 1], with_two_below[node]
    return np.column_stack(
        [
            (at - x1) * (at - x2) / ((x0 - x1) * (x0 - x2)),
            (at - x0) * (at - x2) / ((x1 - x0) * (x1 - x2)),
            (at - x0) * (at - x1) / ((x2 - x0) * (x2 - x1)),
        ]
    )
