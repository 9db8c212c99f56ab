"""Waiting times in a queue whose rates depend on variables that follow the queue's own means.

One customer does not move those means. So, to a tagged customer, the variables are given functions
of time, and the queue is an ordinary one whose rates follow schedules. A wait can last beyond the
horizon, so the variables are solved past it, until the last customer has all but surely left.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sdqueue.engines.native.waiting_times.chain_waits import ChainWaits
from sdqueue.engines.native.waiting_times.columns import MOST_UNFINISHED
from sdqueue.engines.native.waiting_times.entry import (
    EntryDistribution,
    by_regime,
    checked_tagged_chain,
)
from sdqueue.engines.native.waiting_times.fractional_servers import fractional_survival
from sdqueue.engines.native.waiting_times.tagged_chain import TaggedChain, class_prefixes
from sdqueue.engines.quantiles import Cohort, CohortVisit, weighted_cohorts
from sdqueue.engines.solution import Until
from sdqueue.errors import TooLarge
from sdqueue.expr import ONE, TIME, Array, Expr, evaluate, substitute
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.varying import has_fractional_staff, variables_used, with_values
from sdqueue.solvers.probabilities import ProbabilityBatch, Visit
from sdqueue.solvers.transient import TransientSolver

Trajectories = Callable[[float], tuple[Mapping[str, Expr], float]]
"""Given a time, returns the variables as schedules up to it, and the time that they do reach."""

_MOST_EXTENSIONS = 6
"""Attempts to solve the variables far enough past the horizon."""
_EXTENSION_FACTOR = 3
"""Each attempt goes this many times as far past the horizon as the one before."""


class _ScheduledQueue(NamedTuple):
    """The queue with a schedule in the place of each variable."""

    chain: QueueChain
    known_until: float
    """The end of the schedules; infinity if every customer has left by then."""


class FeedbackWaits:
    """The waiting times of a solved model that has variables.

    Parameters
    ----------
    chain
        The queue's chain, whose rates name the variables.
    times, rows
        The saved times, and the state probabilities with a row for each.
    trajectories
        Solves the variables past the horizon.
    notes
        Receives the reason for any value that is left empty.
    """

    def __init__(
        self,
        chain: QueueChain,
        times: Array,
        rows: Array,
        trajectories: Trajectories,
        notes: list[str],
    ) -> None:
        self._queue = chain
        self._times = times
        self._rows = rows
        self._trajectories = trajectories
        self._notes = notes
        self._fractional = has_fractional_staff(chain.model)

    def columns(self, names: Sequence[str]) -> dict[str, Array]:
        """Compute the measures behind these column names, as `wait_columns` does."""
        measures = {_measure_of(name) for name in names}
        found = self._waits.columns(measures, self._notes)
        return {
            name: self._as_far_as_known(_measure_of(name), values) for name, values in found.items()
        }

    def quantile(self, share: float, prefix: str, until: Until, notes: list[str]) -> Array:
        """Compute a quantile at each saved time, as `ChainWaits.quantile` does."""
        waits = self._waits.quantile(share, prefix, until, notes)
        return np.where(self._times + waits > self._scheduled.known_until, np.nan, waits)

    def scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        """Show a visitor the customers who join at each saved time."""
        times_left = iter(self._scheduled.known_until - self._times)

        def visit_as_far_as_known(cohorts: Sequence[Cohort]) -> None:
            time_left = next(times_left)
            visit(
                [
                    cohort._replace(survival=partial(_survival_within, time_left, cohort))
                    for cohort in cohorts
                ]
            )

        self._waits.scan_cohorts(prefix, until, visit_as_far_as_known)

    def weighted_cohorts(self, prefix: str, until: Until, weights: Array) -> list[Cohort]:
        """The customers of all the saved times, where each time has one of the `weights`."""
        return weighted_cohorts(partial(self.scan_cohorts, prefix, until), weights)

    @cached_property
    def _waits(self) -> ChainWaits:
        return ChainWaits(self._scheduled.chain, self._times, self._scan, self._fractional)

    @cached_property
    def _scheduled(self) -> _ScheduledQueue:
        if not variables_used(self._queue.model):
            return _ScheduledQueue(self._with_schedules({}), np.inf)
        times = self._times
        last_row = len(times) - 1
        # Every solve of one run asks for the same trajectories, whatever its own last time.
        model = self._queue.model
        end = max(float(times[-1]), model.start + (model.horizon or 0))
        margin = (end - float(times[0])) / 2 or 1.0
        for _ in range(_MOST_EXTENSIONS):
            wanted = end + margin
            schedules, reached = self._trajectories(wanted)
            chain = self._with_schedules(schedules)
            if reached == np.inf or not self._may_outlast(chain, last_row, "leave", reached):
                return _ScheduledQueue(chain, np.inf)
            if reached < wanted:  # the variables can be solved no further
                break
            margin *= _EXTENSION_FACTOR
        return _ScheduledQueue(chain, reached)

    def _with_schedules(self, schedules: Mapping[str, Expr]) -> QueueChain:
        without_variables = replace(self._queue.model, variables=())
        model = with_values(without_variables, lambda expr: substitute(expr, schedules))
        return build(model, self._queue.truncation_levels)

    def _scan(self, visit: Visit) -> None:
        for batch in by_regime(self._times, self._scheduled.chain, self._rows):
            visit(batch)

    def _may_outlast(self, chain: QueueChain, row: int, until: Until, end: float) -> bool:
        """Whether one who joins at this row's time may have yet to start, or to leave, at `end`."""
        time = float(self._times[row])
        (batch,) = by_regime(self._times[row : row + 1], chain, self._rows[row : row + 1])
        if self._fractional:
            try:
                survival = fractional_survival(chain, time, lambda visit: visit(batch), until, end)
            except TooLarge:  # the waits will be left out in any case
                return False
            return survival > MOST_UNFINISHED
        for class_index in range(len(class_prefixes(chain.model.stations[0]))):
            tagged = _longest_tagged_chain(chain, class_index)
            if tagged and _survival(tagged, batch, until, end) > MOST_UNFINISHED:
                return True
        return False

    def _as_far_as_known(self, measure: str, values: Array) -> Array:
        """Blank the values that depend on the variables beyond the end of their schedules."""
        chain, known_until = self._scheduled
        if measure == "P_wait" or known_until == np.inf:
            return values
        until: Until = "leave" if measure == "W" else "start"

        def is_unknown(row: int) -> bool:
            return self._may_outlast(chain, row, until, known_until)

        first_unknown = bisect_left(range(len(values)), True, key=is_unknown)
        unknown = np.arange(len(values)) >= first_unknown
        if measure == "service_level":
            deadlines = self._times + (self._queue.model.wait_target or 0)
            unknown &= deadlines > known_until
        if not unknown.any():
            return values
        self._notes.append(
            f"{measure} is left empty from t = {self._times[unknown][0]:.6g}: those customers may "
            f"still be there at t = {known_until:.6g}, and the variables could be followed no "
            "further."
        )
        return np.where(unknown, np.nan, values)


def _survival_within(time_left: float, cohort: Cohort, waits: Array) -> Array:
    """A cohort's survival function, which is not known past the end of the schedules."""
    return np.where(waits > time_left, np.nan, cohort.survival(waits))


def _measure_of(column_name: str) -> str:
    """The name without its class: "Wq" for "urgent.Wq"."""
    return column_name.rpartition(".")[2]


def _longest_tagged_chain(chain: QueueChain, class_index: int) -> TaggedChain | None:
    """The tagged chain that follows the customer furthest, of those small enough to solve."""
    for until in ("leave", "start"):
        with suppress(TooLarge):
            return checked_tagged_chain(chain, class_index, until)
    return None


def _survival(tagged: TaggedChain, batch: ProbabilityBatch, until: Until, end: float) -> float:
    """The probability that one who joins at the batch's time has not started, or left, by `end`."""
    time = float(batch.times[0])
    entry_distribution = EntryDistribution(tagged, time, end + 1, ())
    piecewise_chain = entry_distribution.piecewise_chain
    (joining,) = entry_distribution.joinings(batch)
    solver = TransientSolver(piecewise_chain, MOST_UNFINISHED / 10)
    p = solver.run(joining.distribution, time, max(end, time))

    space = piecewise_chain.space(piecewise_chain.regime(end))
    counted = tagged.chain.resolve(tagged.waits if until == "start" else ONE)
    return float(p @ space.flatten(evaluate(counted, {**space.grids, TIME.name: end})))
