"""The range of the number present that is likely at each time, within the run and past its end.

While the tagged customer is there, n moves as it does in the queue's own chain. So that chain,
which has one coordinate and is cheap to solve, says which values of n need be worked on.
"""

from collections.abc import Sequence

import numpy as np

from sdqueue.engines.native.waiting_times.long_queues.rates import (
    LongQueue,
    TaggedCustomer,
    likely_range,
)
from sdqueue.expr import Array
from sdqueue.solvers.probabilities import ProbabilityBatch, every_axis
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.transient import TransientSolver

_TIMES_PER_EXTENSION = 200
"""The range is found at this many even times, besides the edges of the rates' pieces."""
_TOLERANCE = 1e-9
_SPARE = 30
"""Values of n added at each end of a range, for the tagged customer and for the times between."""


class LikelyNumbers:
    """The likely range of n, from the first tagged customer's time to `end`.

    Parameters
    ----------
    at_start
        The probability of each number present at that first time.

    Attributes
    ----------
    times
        The times at which the range is known, which rise.
    fastest
        The largest rate out of any value of n so far.
    """

    def __init__(
        self, queue: LongQueue, at_start: Array, tagged_customers: Sequence[TaggedCustomer]
    ) -> None:
        self._queue = queue
        self.fastest = 0.0
        # Half of it is moved up by one, which is where the tagged customer takes the queue.
        self._p = np.convolve(at_start, [0.5, 0.5])
        self.times = np.array([tagged_customers[0].time])
        self._ranges = np.array([likely_range(self._p)])
        self.extend(tagged_customers[-1].time)

        # Where few can join, those who do may find a number that is unlikely in itself.
        for tagged in tagged_customers:
            if len(tagged.ahead):
                known = self._ranges[self.times.searchsorted(tagged.time)]
                known[:] = min(known[0], tagged.ahead[0]), max(known[1], tagged.ahead[-1])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def highest(self) -> int:
        """The highest n that is likely at any time."""
        return self.between(self.times[0], self.end)[1]

    def between(self, early: float, late: float) -> tuple[int, int]:
        """The lowest and the highest n that are likely from one time to another."""
        first = max(self.times.searchsorted(early, "right") - 1, 0)
        ranges = self._ranges[first : self.times.searchsorted(late) + 1]
        lowest = max(ranges[:, 0].min() - _SPARE, 1)
        highest = min(ranges[:, 1].max() + _SPARE, self._queue.room)
        return int(lowest), int(highest)

    def extend(self, end: float) -> None:
        """Find the range up to a later time, with more room if an unlimited queue needs it."""
        if end <= self.end:
            return
        even_times = np.linspace(self.end, end, _TIMES_PER_EXTENSION + 1)
        times = np.union1d(even_times, self._queue.edges(self.end, end))[1:]
        room = self._queue.room
        highest = int(min(len(self._p) - 1, room))
        p, ranges = self._solve(highest, times)
        while highest < room and ranges.max() + _SPARE > highest:
            highest = int(min(2 * highest, room))
            p, ranges = self._solve(highest, times)
        self._p = p
        self.times = np.concatenate([self.times, times])
        self._ranges = np.concatenate([self._ranges, ranges])

    def _solve(self, highest: int, times: Array) -> tuple[Array, Array]:
        """The probabilities of 0 to `highest` at the last of the times, and the range at each."""
        ranges: list[tuple[int, int]] = []

        def visit(batch: ProbabilityBatch) -> None:
            ranges.extend(map(likely_range, batch.joints[every_axis(batch.space)]))

        end = float(times[-1])
        chain = PiecewiseChain(self._queue.birth_death_chain(highest), self.end, end)
        solver = TransientSolver(chain, _TOLERANCE, visit=visit)
        p = np.pad(self._p, (0, highest))[: highest + 1]
        p = solver.run(p, self.end, end, times)
        self.fastest = max(self.fastest, solver.fastest)
        return p, np.array(ranges)
