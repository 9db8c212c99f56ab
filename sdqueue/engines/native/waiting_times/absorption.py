"""Step 3: the mean time to absorption from each state of the tagged customer's chain.

With Q(t) the generator over the transient states, the mean time m(t) obeys Kolmogorov's backward
equation. So does r(t), the probability that the wait is *unfinished*: that it never ends, or that
the queue passes its truncation level first, so that the chain cannot say when it ends.

    -m'(t) = 1 + Q(t) m(t),        -r'(t) = Q(t) r(t).

Both are solved backward from a *far time*, at or after the end of the run. There are two ways to
find their values there.

- If the rates have stopped changing by then, the derivatives are zero, and m solves the linear
  system -Q m = 1. Where factorising Q is costly, we first try running the equations back under
  those rates until nobody is still there.
- If not, the far time is pushed out until nobody who joins within the run is still there, so that
  the values there do not matter. We set m = 0 and r = 1, and r then shows if they did matter.

In the code, Q and every vector have one more state at the end: the absorbing state TRUNCATED, where
r = 1. Where r is not negligible, m is not the mean wait, and `columns` leaves the result empty.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState
from sdqueue.engines.native.waiting_times.tagged_chain import WITH_TRUNCATED
from sdqueue.expr import Array, schedules
from sdqueue.expr.switches import is_tabled
from sdqueue.queues.chain import QueueChain
from sdqueue.solvers import implicit
from sdqueue.solvers.probabilities import ProbabilityBatch, every_axis
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.stationary import factorise
from sdqueue.solvers.transient import TransientSolver

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_NUMBERS_HELD = 10_000_000
"""States times saved times in one block of results, which bounds the memory used."""
_SHORTEST_BLOCK = 8
"""Saved times in a block, at least. Shorter blocks would need too many checkpoints."""
_MOST_WORK = 3e10
"""States times steps of uniformization spent in looking for the far time."""
_MOST_DOUBLINGS = 30
"""How often the distance from the end of the run to the far time may be doubled."""
MOST_RUN_LENGTHS_AHEAD = 2
"""Rates that become constant any later after the run are not worth solving back from."""
_MOST_FACTORING_SECONDS = 20
"""The linear system is not solved if its estimated cost is higher."""
_QUICK_FACTORING_SECONDS = 0.5
"""If it is lower than this, running the equations is not tried first."""
_WORK_PER_SECOND = 3e8
"""About how many states times steps of uniformization cost as much as a second of factorising."""
_FIRST_STEPS = 100
"""The mean number of steps in the first such run."""
_RUN_GROWTH = 0.25
"""Each further run adds this share to the time covered so far."""
_ROUNDING = 1e-13
"""A row of Q that sums to less than this share of its diagonal is taken to sum to zero."""


ChainType = Callable[[QueueChain, float, float, tuple[AbsorbingState, ...]], PiecewiseChain]
"""`PiecewiseChain`, or something that makes one of its subclasses from the same arguments."""


class TimeToAbsorption(NamedTuple):
    """The vectors m and r at one time, with an element for each state."""

    mean: Array
    unfinished: Array | None
    """The probability that the wait is unfinished; None if that cannot happen."""


class Checkpoint(NamedTuple):
    """A time from which the backward pass can be taken up again."""

    time: float
    values: TimeToAbsorption


class AbsorptionTimes:
    """The time to absorption in a tagged customer's chain, at each of the saved `times`.

    The equations are solved backward, but callers ask for the times in rising order, and the
    results for all times may not fit in memory. So the times are cut into blocks. A first pass
    leaves a checkpoint at the start of each block, and a block is solved again when it is needed.

    Parameters
    ----------
    chain_type
        Says how values cross a change of staff. `bounds` and `solvers.place_chain` have others.
    far
        A time after the last saved one with its values, if they are known already.

    Attributes
    ----------
    far_time
        The time from which the backward equation is solved.
    """

    def __init__(
        self,
        chain: QueueChain,
        times: Array,
        chain_type: ChainType = PiecewiseChain,
        far: Checkpoint | None = None,
    ) -> None:
        self._chain_type = chain_type
        self._tolerance = chain.model.tolerance
        self._times = times
        first, last = float(times[0]), float(times[-1])

        constant_from = _constant_from(chain, first)
        if far:
            self.far_time, far_values = far
            self._piecewise_chain = chain_type(chain, first, self.far_time + 1, WITH_TRUNCATED)
        elif constant_from <= last + MOST_RUN_LENGTHS_AHEAD * (last - first):
            self.far_time = max(constant_from, last)
            self._piecewise_chain = chain_type(chain, first, self.far_time + 1, WITH_TRUNCATED)
            far_values = self._under_constant_rates(self.far_time)
        else:
            far_values = self._push_far_time_out(chain, first, last)

        self._same_at_all_times = constant_from <= first
        self._far_values = far_values
        self._block_length = max(_NUMBERS_HELD // len(far_values.mean), _SHORTEST_BLOCK)
        # Checkpoints are filed by the index of their saved time. The far time follows the last.
        self._checkpoints = {len(times): Checkpoint(self.far_time, far_values)}
        self._means: dict[float, Array] = {}
        self._unfinished: dict[float, Array] = {}
        self._watched: Callable[[float], Array] | None = None
        self._sizes: dict[float, int] = {}

    def watch(self, states_at: Callable[[float], Array]) -> None:
        """Say which states' values are needed at each saved time. The others may then be 0.

        That saves memory, and lets one series of uniformization serve many saved times.
        """
        self._watched = states_at
        most_states = max(len(states_at(time)) for time in self._times.tolist())
        self._block_length = max(_NUMBERS_HELD // max(most_states, 1), _SHORTEST_BLOCK)

    def at(self, time: float) -> TimeToAbsorption:
        """Return m and r at one of the saved times."""
        if self._same_at_all_times:
            return self._far_values
        if time not in self._means:
            length = self._block_length
            block_start = int(np.searchsorted(self._times, time)) // length * length
            for later_start in reversed(range(block_start + length, len(self._times), length)):
                if later_start not in self._checkpoints:
                    self._solve_block(later_start, keep=False)
            self._solve_block(block_start, keep=True)
        mean = self._in_full(self._means[time], time)
        if time not in self._unfinished:
            return TimeToAbsorption(mean, None)
        return TimeToAbsorption(mean, self._in_full(self._unfinished[time], time))

    def _in_full(self, held: Array, time: float) -> Array:
        """A vector over all the states, from the values that were held for a saved time."""
        if self._watched is None:
            return held
        vector = np.zeros(self._sizes[time])
        vector[self._watched(time)] = held
        return vector

    def _under_constant_rates(self, time: float) -> TimeToAbsorption:
        """Solve for m and r under the rates that hold from `time` on."""
        piecewise_chain = self._piecewise_chain
        generator = piecewise_chain.generator(piecewise_chain.regime(time), backward=True)
        matrix = generator.matrix(generator.slot_values(np.array([time]))[0])
        bandwidth = implicit.bandwidth(matrix[:-1, :-1])  # TRUNCATED would link distant states
        seconds = implicit.factoring_seconds(generator.size, bandwidth)
        fastest = float(-matrix.diagonal().min())
        if seconds > _QUICK_FACTORING_SECONDS and fastest > 0:
            most_steps = min(seconds * _WORK_PER_SECOND, _MOST_WORK) / generator.size
            values, all_gone = self._by_running(time, generator.size, fastest, most_steps)
            if all_gone or seconds > _MOST_FACTORING_SECONDS:
                return values

        can_finish = _states_that_can_finish(matrix)
        mean = np.zeros(generator.size)
        unfinished = np.ones(generator.size)
        unfinished[can_finish] = 0
        if len(can_finish):
            # The LU factors of -Q, which serve for both m and r.
            factors = factorise(matrix[can_finish][:, can_finish].tocsc(), 0.0)
            mean[can_finish] = factors.solve(np.ones(len(can_finish)))
            rate_into_dead_ends = (matrix @ unfinished)[can_finish]
            unfinished[can_finish] = factors.solve(rate_into_dead_ends)

        if self._can_be_truncated() or unfinished[:-1].any():
            return TimeToAbsorption(mean, unfinished)
        return TimeToAbsorption(mean, None)

    def _can_be_truncated(self) -> bool:
        rules = self._piecewise_chain.chain.rules
        return any(rule.absorbed_in == AbsorbingState.TRUNCATED for rule in rules)

    def _by_running(
        self, time: float, size: int, fastest: float, most_steps: float
    ) -> tuple[TimeToAbsorption, bool]:
        """Run m and r back under constant rates, and say whether that was for long enough."""
        tolerance = self._tolerance / 100
        solver = TransientSolver(self._piecewise_chain, tolerance)
        still_there = np.append(np.ones(size - 1), 0)
        span = _FIRST_STEPS / fastest
        length = 0.0
        all_gone = False
        while not all_gone and length * fastest < most_steps:
            still_there = solver.run(still_there, time + span, time)
            all_gone = still_there.max() < self._tolerance / 10
            length += span
            span = max(span, length * _RUN_GROWTH)

        with_source = TransientSolver(self._piecewise_chain, tolerance, source=1.0)
        mean = with_source.run(np.zeros(size), time + length, time)
        mean[-1] = 0
        if all_gone and not self._can_be_truncated():
            return TimeToAbsorption(mean, None), True
        return TimeToAbsorption(mean, solver.run(np.ones(size), time + length, time)), all_gone

    def _push_far_time_out(self, chain: QueueChain, first: float, last: float) -> TimeToAbsorption:
        """Set a far time by which a customer who joins at `last` has gone, and give m and r."""
        margin = (last - first) / 16 or 1.0  # most waits are short beside the run
        shorter: PiecewiseChain | None = None
        for _ in range(_MOST_DOUBLINGS):
            self.far_time = last + margin
            piecewise_chain = self._chain_type(chain, first, self.far_time, WITH_TRUNCATED)
            if shorter:
                piecewise_chain.reuse(shorter)
            size = piecewise_chain.space(piecewise_chain.regime(self.far_time)).size + 1
            is_transient = np.ones(size)
            is_transient[-1] = 0
            solver = TransientSolver(piecewise_chain, self._tolerance / 100)
            still_there = solver.run(is_transient, self.far_time, last).max()
            work = solver.fastest * margin * size
            if still_there < self._tolerance / 10 or work > _MOST_WORK:
                break
            margin *= 2
            shorter = piecewise_chain
        self._piecewise_chain = piecewise_chain
        return TimeToAbsorption(np.zeros(size), np.ones(size))

    def _solve_block(self, block_start: int, keep: bool) -> None:
        """Solve back from the checkpoint after a block, and leave a checkpoint at its start.

        With `keep`, the values at the block's saved times replace those that were held.
        """
        block_end = min(block_start + self._block_length, len(self._times))
        later = self._checkpoints[block_end]
        start = float(self._times[block_start])
        saves = self._times[block_start:block_end][::-1] if keep else self._times[:0]

        def solve_back(vector: Array, source: float, held: dict[float, Array]) -> Array:
            def hold(batch: ProbabilityBatch) -> None:
                rows = batch.joints[every_axis(batch.space)]
                for time, row in zip(batch.times.tolist(), rows, strict=True):
                    held[time] = row[self._watched(time)] if self._watched else row
                    self._sizes[time] = len(row)

            solver = TransientSolver(
                self._piecewise_chain, self._tolerance, source, hold, watched=self._watched
            )
            return solver.run(vector, later.time, start, saves)

        self._means = {}
        self._unfinished = {}
        mean = solve_back(later.values.mean, 1.0, self._means)
        unfinished = None
        if later.values.unfinished is not None:
            unfinished = solve_back(later.values.unfinished, 0.0, self._unfinished)
        self._checkpoints[block_start] = Checkpoint(start, TimeToAbsorption(mean, unfinished))


def _constant_from(chain: QueueChain, start: float) -> float:
    """The time after which no rate or number on duty changes; infinity if none is known."""
    exprs = [rule.rate for rule in chain.rules] + list(chain.staffing.values())
    rates = [chain.resolve(expr) for expr in exprs]
    tables = [table for rate in rates for table in schedules(rate)]
    if not all(map(is_tabled, rates)) or any(table.period for table in tables):
        return np.inf
    return max((table.times[-1] for table in tables), default=start)


def _states_that_can_finish(matrix: "csc_array") -> Array:
    """The indices of the states from which the wait can end, given the generator Q."""
    from scipy.sparse import bmat, csr_array
    from scipy.sparse.csgraph import breadth_first_order

    # Add a node for the end of the wait, and search from it along the transitions reversed.
    size = matrix.shape[0]
    ends_directly = matrix @ np.ones(size) < _ROUNDING * matrix.diagonal()
    from_the_end = csr_array(ends_directly[None, :].astype(float))
    reversed_graph = bmat([[matrix.T, csr_array((size, 1))], [from_the_end, None]], format="csr")
    found = breadth_first_order(abs(reversed_graph), size, return_predecessors=False)
    return np.sort(found[1:])
