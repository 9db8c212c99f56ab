"""The measures of many similar plans, solving only the periods in which they differ.

The method is ours. The forward and backward halves of each period (see `period_solver`) are cached
apart. The effect of changing one period's staff dies away, so a vector at a period's edge that
nearly equals one seen before is replaced by it. Everything beyond that edge is then found in the
caches.

A cycle is solved again and again from an empty start, until it ends in the state that it began in.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import compress, count
from operator import ne

import numpy as np

from sdqueue.expr import Array
from sdqueue.queues.measure_table import prefix_of, without_prefix
from sdqueue.studies.staffing.evaluation import measures_from_sums
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.period_solver import Forward, PeriodSolver
from sdqueue.studies.staffing.problem import Problem

_SAME = 2e-7
"""Two vectors that differ by less than this, relative to their norm, are taken to be equal."""
_SAME_IN_A_CYCLE = 2e-5
"""Looser, for the search alone. In a cycle, a change is followed until it has died away."""
_CACHED_NUMBERS = 20_000_000
"""About how many numbers the caches of one kind may hold, over all kinds of day."""
_FEWEST_CACHED_PERIODS = 4
_ROUNDING = 1e-9
_SETTLING_FACTOR = 30
"""A cycle is given this many times its `warm_up_cycles` to settle."""


@dataclass(frozen=True, eq=False)
class _EdgeVector:
    """State probabilities, or expected waits by state, at the edge of a period.

    It is equal only to itself, which makes it a cheap key for a cache.
    """

    vector: Array
    servers: int
    """The number of servers whose states the vector is over."""


class _KnownVectors:
    """The vectors that have been seen at one place, with one number of servers.

    They are sorted by a weighted sum w·v, with |w·v| ≤ ‖v‖. If two vectors are within ε of each
    other then so are their sums, and so only a short run of the list has to be compared.
    """

    def __init__(self, norm: float, tolerance: float) -> None:
        self._norm = norm
        self._tolerance = tolerance
        self._sums: list[float] = []
        self._vectors: list[_EdgeVector] = []

    def known_or_new(self, vector: Array, servers: int) -> _EdgeVector:
        """A vector seen before that nearly equals `vector`, or else a new one."""
        allowed = self._tolerance * np.linalg.norm(vector, self._norm)
        weighted_sum = float(_sorting_weights(len(vector), self._norm) @ vector)
        first = bisect(self._sums, weighted_sum - allowed)
        last = bisect(self._sums, weighted_sum + allowed)
        for earlier in self._vectors[max(first - 1, 0) : last]:
            if np.linalg.norm(earlier.vector - vector, self._norm) <= allowed:
                return earlier
        position = bisect(self._sums, weighted_sum)
        self._sums.insert(position, weighted_sum)
        self._vectors.insert(position, _EdgeVector(vector, servers))
        return self._vectors[position]


@lru_cache
def _sorting_weights(size: int, norm: float) -> Array:
    """Weights w with |w·v| ≤ ‖v‖ for every v, in the 1-norm or else the maximum norm."""
    if norm == 1:
        # Equal weights would give every distribution the same sum. Any in [-1, 1] that vary serve.
        return np.cos(np.sqrt(np.arange(size)))
    return np.full(size, 1 / size)


_WaitsByClass = tuple[_EdgeVector, ...]
"""For each class, the expected remaining wait from each state."""


@dataclass(frozen=True, eq=False)
class PeriodSums:
    """One period's sums on one kind of day, as `measures_from_sums` takes them."""

    sums: dict[str, float]
    end: _EdgeVector


@dataclass(frozen=True, eq=False)
class _Pass:
    """One plan's way through the periods."""

    start: _EdgeVector
    staff_ahead: Staff
    waits_at_ends: list[_WaitsByClass]
    sums: list[PeriodSums]
    """Those of the first periods, as far as they have been asked for."""


class IncrementalSums:
    """Gives the sums of each period for one kind of day, reusing the work for earlier plans.

    Parameters
    ----------
    waits
        The columns of waiting to work out, such as "service_level" and "gold.Wq".
    days
        The number of kinds of day that share the memory.
    same
        The tolerance for taking two vectors to be equal, as `_SAME` is.

    Attributes
    ----------
    has_settled
        Whether the cycle of the latest plan came to repeat itself.
    """

    def __init__(
        self,
        problem: Problem,
        solver: PeriodSolver,
        waits: Sequence[str],
        days: int,
        same: float = _SAME,
    ) -> None:
        self.has_settled = True
        self._latest: _Pass | None = None
        self._problem = problem
        self._periods = problem.periods
        self._solver = solver
        self._waits = waits
        self._needs_mean_waits = "Wq" in map(without_prefix, waits)
        # With an uncertain volume the cycle is not run until it settles: busy days may never do so.
        self._runs_until_settled = problem.model.volume is None
        self._cycles = problem.warm_up_cycles
        if self._runs_until_settled:
            self._cycles *= _SETTLING_FACTOR

        longest_limit = max(problem.goal.within.values(), default=0.0)
        last_deadlines = self._periods.edges[1:] + longest_limit * (1 - _ROUNDING)
        self._first_irrelevant = np.searchsorted(problem.edges_ahead, last_deadlines).tolist()
        """For each period, the first whose staff cannot affect its service level."""

        # Results with a row for each node are large, so only the most recent are kept.
        nodes_per_period = len(self._periods.nodes) / len(self._periods)
        numbers_per_result = days * nodes_per_period * (1 + solver.tagged_states)
        results_kept = max(int(_CACHED_NUMBERS / numbers_per_result), _FEWEST_CACHED_PERIODS)
        keep_recent = lru_cache(results_kept)
        self._forward = keep_recent(self._solve_forward)
        self._backward = keep_recent(self._solve_backward)
        self._in_time = keep_recent(self._solve_in_time)

        # These results are small, and all are kept.
        self._initial_state = cache(self._solve_initial_state)
        self._final_waits = cache(self._solve_final_waits)
        self._end_state = cache(self._solve_end_state)
        self._start_waits = cache(self._solve_start_waits)
        self._period_sums = cache(self._solve_period_sums)
        self._states: dict[object, _KnownVectors] = defaultdict(lambda: _KnownVectors(1, same))
        self._mean_waits: dict[object, _KnownVectors] = defaultdict(
            lambda: _KnownVectors(np.inf, same)
        )

    def sums(self, staff: Staff, from_empty: bool = False) -> Iterator[PeriodSums]:
        """The sums of each period in turn, worked out only when they are asked for.

        With `from_empty`, a cycle is measured the first time round.
        """
        state = self._initial_state(staff[0]) if from_empty else self._state_at_start(staff)
        waits_at_ends = self._waits_at_ends(staff)
        ahead = self._problem.staff_ahead(staff)
        sums = self._unchanged_sums(state, ahead, waits_at_ends)
        self._latest = _Pass(state, ahead, waits_at_ends, sums)
        yield from sums
        if sums:
            state = sums[-1].end
        for period in range(len(sums), len(staff)):
            staff_ahead = ahead[period : self._first_irrelevant[period]]
            found = self._period_sums(period, state, staff_ahead, waits_at_ends[period])
            sums.append(found)
            yield found
            state = found.end

    def _unchanged_sums(
        self, start: _EdgeVector, staff_ahead: Staff, waits_at_ends: list[_WaitsByClass]
    ) -> list[PeriodSums]:
        """The sums of the first periods, for as long as they are those of the latest plan.

        They are in the caches too, but with hundreds of periods it is slow to look each one up.
        """
        latest = self._latest
        if latest is None or latest.start is not start:
            return []
        first_change = _first_difference(staff_ahead, latest.staff_ahead)
        unchanged = bisect(self._first_irrelevant, first_change)
        if self._needs_mean_waits:
            unchanged = min(unchanged, _first_difference(waits_at_ends, latest.waits_at_ends))
        return latest.sums[:unchanged]

    def _solve_period_sums(
        self, period: int, state: _EdgeVector, staff_ahead: Staff, waits_at_end: _WaitsByClass
    ) -> PeriodSums:
        """`staff_ahead` begins with the period's own servers."""
        end, forward = self._forward(period, state, staff_ahead[0])
        sums = dict(forward.integrals)
        prefixes = self._problem.class_prefixes or [""]
        for name in self._waits:
            prefix = prefix_of(name)
            classes = [prefixes.index(prefix)] if prefix else range(len(prefixes))
            sums[prefix + "admitted_rate"] = sum(forward.joined[index] for index in classes)
            sums[name] = 0.0
            for index in classes:
                if without_prefix(name) == "Wq":
                    _, at_nodes = self._backward(period, staff_ahead[0], waits_at_end)
                    outcomes = at_nodes[index]
                else:
                    limit = self._problem.goal.within[name]
                    # The earlier nodes depend on this period's staff alone, so plans share them.
                    earlier = self._in_time(period, staff_ahead[:1], index, limit, past_end=False)
                    later = self._in_time(period, staff_ahead, index, limit, past_end=True)
                    outcomes = np.append(earlier, later)
                entries = forward.entries[without_prefix(name)][index]
                sums[name] += float(np.einsum("i,i", entries.ravel(), outcomes.ravel()))
        return PeriodSums(sums, end)

    # Forwards: who joins, and in what state

    def _solve_initial_state(self, servers: int) -> _EdgeVector:
        return _EdgeVector(self._solver.initial(servers), servers)

    def _state_at_start(self, staff: Staff) -> _EdgeVector:
        """The initial state or, in a cycle, the state that it comes back to."""
        state = self._initial_state(staff[0])
        self.has_settled = True
        for _ in range(self._cycles):
            at_start = state
            for period, servers in enumerate(staff):
                state = self._end_state(period, state, servers)
            if state is at_start:
                return state
        if self._problem.repeats and self._runs_until_settled:
            self.has_settled = False
        return state

    def _solve_end_state(self, period: int, state: _EdgeVector, servers: int) -> _EdgeVector:
        end, _ = self._forward(period, state, servers)
        return end

    def _solve_forward(
        self, period: int, state: _EdgeVector, servers: int
    ) -> tuple[_EdgeVector, Forward]:
        forward = self._solver.forward(period, state.vector, state.servers, servers)
        return self._states[period, servers].known_or_new(forward.end, servers), forward

    # Backwards: what becomes of those who join

    def _solve_in_time(
        self, period: int, staff_ahead: Staff, class_index: int, limit: float, past_end: bool
    ) -> Array:
        """outcome[t, i] for a service level.

        It covers the nodes whose deadline is past the period's end if `past_end`, else the others.
        """
        nodes = self._periods.nodes[self._periods.node_slice(period)]
        is_past_end = nodes + limit > self._periods.edges[period + 1]
        times = nodes[is_past_end == past_end]
        if not len(times):
            return np.empty(0)
        return self._solver.in_time(period, staff_ahead, times, class_index, limit)

    def _waits_at_ends(self, staff: Staff) -> list[_WaitsByClass]:
        """The expected remaining waits at the end of each period; empty unless Wq is wanted."""
        if not self._needs_mean_waits:
            return [()] * len(staff)
        repeats = self._problem.repeats
        waits = self._final_waits(max(*staff, 1) if repeats else staff[-1])
        # A run that ends takes one pass. A cycle takes passes until its waits repeat.
        for _ in range(_SETTLING_FACTOR * self._problem.warm_up_cycles + 1):
            latest_first = []
            for period in reversed(range(len(staff))):
                latest_first.append(waits)
                waits = self._start_waits(period, staff[period], waits)
            if waits == latest_first[0]:
                break
        return latest_first[::-1]

    def _solve_final_waits(self, servers: int) -> _WaitsByClass:
        return tuple(_EdgeVector(waits, servers) for waits in self._solver.final_waits(servers))

    def _solve_start_waits(
        self, period: int, servers: int, waits_at_end: _WaitsByClass
    ) -> _WaitsByClass:
        at_start, _ = self._backward(period, servers, waits_at_end)
        return at_start

    def _solve_backward(
        self, period: int, servers: int, waits_at_end: _WaitsByClass
    ) -> tuple[_WaitsByClass, list[Array]]:
        """The expected remaining waits at the period's start, and at its nodes."""
        vectors = [waits.vector for waits in waits_at_end]
        backward = self._solver.backward(period, servers, waits_at_end[0].servers, vectors)
        at_start = tuple(
            self._mean_waits[period, class_index, servers].known_or_new(waits, servers)
            for class_index, waits in enumerate(backward.at_start)
        )
        return at_start, backward.at_nodes


def _first_difference(one: Sequence[object], other: Sequence[object]) -> int:
    """The first index at which two sequences differ, or else their length."""
    # These iterators loop in C. A search calls this for every plan that it tries.
    differs = map(ne, one, other)
    differences = compress(count(), differs)
    return next(differences, len(one))


class IncrementalShortfalls:
    """Gives the shortfalls of plans, over kinds of day that have these `weights`."""

    def __init__(
        self, problem: Problem, solvers: Sequence[PeriodSolver], weights: Sequence[float]
    ) -> None:
        self._goal = problem.goal
        targets = problem.goal.targets
        waits = [name for name in targets if without_prefix(name) in ("service_level", "Wq")]
        same = _SAME_IN_A_CYCLE if problem.repeats else _SAME
        self._days = [
            IncrementalSums(problem, solver, waits, len(solvers), same) for solver in solvers
        ]
        self._day_weights = weights
        self._shortfall = cache(self._find_shortfall)

    def shortfalls(self, staff: Staff, from_empty: bool = False) -> Iterator[float]:
        """The shortfall of each period in turn, worked out only when it is asked for."""
        sums_by_day = [day.sums(staff, from_empty) for day in self._days]
        return map(self._shortfall, *sums_by_day)

    def _find_shortfall(self, *by_day: PeriodSums) -> float:
        weighted = list(zip(self._day_weights, by_day, strict=True))
        sums = {
            name: np.float64(sum(weight * day.sums[name] for weight, day in weighted))
            for name in by_day[0].sums
        }
        return float(self._goal.shortfall(measures_from_sums(sums)))
