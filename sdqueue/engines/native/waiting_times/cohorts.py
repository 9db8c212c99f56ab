"""Step 6: the whole distribution of the wait, from which `engines.quantiles` finds quantiles.

A customer who joins at t starts with the entry distribution a(t). Kolmogorov's forward equation
carries it on, and its sum over the transient states at t + x is the survival function

    S(x) = P(wait > x).

Where the chain for W does not keep the order of arrival, `bounds` says how far out S can be.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sdqueue.engines.native.waiting_times.absorption import ChainType
from sdqueue.engines.native.waiting_times.bounds import UntilFirstDraw
from sdqueue.engines.native.waiting_times.chain_sizes import TaggedChains
from sdqueue.engines.native.waiting_times.entry import EntryDistribution, Joining, Scan
from sdqueue.engines.native.waiting_times.pooling import CohortsIn, Pool, single_times
from sdqueue.engines.native.waiting_times.tagged_chain import (
    WITH_TRUNCATED,
    TaggedChain,
    approximation_in,
    class_prefixes,
)
from sdqueue.engines.quantiles import MOST_UNKNOWN, Cohort, CohortVisit
from sdqueue.engines.solution import Until
from sdqueue.expr import Array
from sdqueue.queues.chain import QueueChain
from sdqueue.solvers.probabilities import ProbabilityBatch
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.transient import TransientSolver

_WORTHWHILE_FALL = 0.9
"""A larger chain has helped if it cuts the truncated probability to under this share of it."""


def scan_cohorts(
    chain: QueueChain, times: Array, scan: Scan, prefix: str, until: Until, visit: CohortVisit
) -> None:
    """Show a visitor the customers who join at each saved time, with a cohort for each class.

    `prefix` names a class, as in "urgent.", or is empty for all customers.
    """
    tagged_chains = TaggedChains(chain, scan, MOST_UNKNOWN)
    cohorts_in = _following(tagged_chains, times, prefix, until)

    def visit_batch(batch: ProbabilityBatch) -> None:
        for found in single_times(batch):
            visit(cohorts_in(found))

    tagged_chains.scan(visit_batch)


def pooled_cohort(
    chain: QueueChain, times: Array, scan: Scan, prefix: str, until: Until, weights: Array
) -> Cohort:
    """The customers of all the saved times together, where each time has one of the `weights`."""
    tagged_chains = TaggedChains(chain, scan, MOST_UNKNOWN)
    cohorts_in = _following(tagged_chains, times, prefix, until)
    return Pool(chain.model, tagged_chains.scan, weights, cohorts_in).cohort()


def _following(tagged_chains: TaggedChains, times: Array, prefix: str, until: Until) -> CohortsIn:
    prefixes = class_prefixes(tagged_chains.queue.model.stations[0])
    followers = [
        _Follower(tagged_chains, times, class_index, until)
        for class_index, class_prefix in enumerate(prefixes)
        if prefix in ("", class_prefix)
    ]
    return lambda found: [follower.cohort(found) for follower in followers]


class _FollowedChain:
    """A tagged chain of one size, prepared as far ahead as customers have been followed."""

    def __init__(
        self, tagged: TaggedChain, times: Array, chain_type: ChainType = PiecewiseChain
    ) -> None:
        self._start = float(times[0])
        end = float(times[-1]) + 1
        self.entry_distribution = EntryDistribution(tagged, self._start, end, WITH_TRUNCATED)
        self._chain_type = chain_type
        self._prepared_until = -math.inf
        self._piecewise_chain: PiecewiseChain

    def follow(self, joining: Joining, waits: Array) -> tuple[Array, float]:
        """S at each of the `waits`, and the probability of TRUNCATED at the last."""
        if waits[-1] == 0:
            return np.full(len(waits), joining.distribution.sum()), 0.0
        chain = self.entry_distribution.tagged.chain
        grid = joining.time + np.concatenate([[0.0], waits])
        if grid[-1] > self._prepared_until:
            self._prepared_until = 2 * grid[-1] - self._start
            self._piecewise_chain = self._chain_type(
                chain, self._start, self._prepared_until, WITH_TRUNCATED
            )
        totals: list[Array] = []

        def add_up(batch: ProbabilityBatch) -> None:
            totals.extend(rows.sum(axis=1) for rows in batch.joints.values())

        solver = TransientSolver(self._piecewise_chain, chain.model.tolerance, visit=add_up)
        at_end = solver.run(joining.distribution, grid[0], grid[-1], grid)
        return np.concatenate(totals)[1:], float(at_end[-1])


def _meets_draw(until_first_draw: _FollowedChain, found: ProbabilityBatch, wait: float) -> float:
    """The probability that one who joins at the time of a batch meets a draw within `wait`."""
    joining = next(until_first_draw.entry_distribution.joinings(found))
    _, ended = until_first_draw.follow(joining, np.array([wait]))
    return ended


class _Follower:
    """Follows the customers of one class, in a larger tagged chain where the queue outgrows one."""

    def __init__(self, chains: TaggedChains, times: Array, class_index: int, until: Until) -> None:
        self._times = times
        self._larger_chains = chains.in_order_of_size(class_index, until)
        self._chains: list[_FollowedChain] = []
        self._size_that_served = 0
        self._has_size(0)
        self._until_first_draw = None
        if until == "leave" and approximation_in(chains.queue, class_index):
            never_guessing = next(chains.in_order_of_size(class_index, "leave within bounds"))
            self._until_first_draw = _FollowedChain(never_guessing, times, UntilFirstDraw)

    def _has_size(self, size: int) -> bool:
        """Whether there is a chain at this place in the order of size. It is built if need be."""
        if size == len(self._chains):
            tagged = next(self._larger_chains, None)
            if tagged is None:
                return False
            self._chains.append(_FollowedChain(tagged, self._times))
        return True

    def cohort(self, found: ProbabilityBatch) -> Cohort:
        """Those who join at the one time of this batch of the queue's probabilities."""

        @cache
        def joining_in(size: int) -> Joining:
            return next(self._chains[size].entry_distribution.joinings(found))

        joining = joining_in(self._size_that_served)
        cohort = Cohort(joining.rate, joining.virtual_weight, partial(self._survival, joining_in))
        if self._until_first_draw:
            return cohort._replace(error_bound=partial(_meets_draw, self._until_first_draw, found))
        return cohort

    def _survival(self, joining_in: Callable[[int], Joining], waits: Array) -> Array:
        size = self._size_that_served
        truncated_before = math.inf
        while self._has_size(size):
            survival, truncated = self._chains[size].follow(joining_in(size), waits)
            if truncated <= MOST_UNKNOWN:
                self._size_that_served = size
                return survival
            if truncated > _WORTHWHILE_FALL * truncated_before:
                break
            if not self._chains[size].entry_distribution.tagged.is_confined:
                truncated_before = truncated
            size += 1
        return np.full(len(waits), np.nan)
