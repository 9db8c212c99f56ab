"""The quantiles and totals, which the readings of a chain and of a mean-field model share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol, cast

import numpy as np

from sdqueue.engines.native.customer_averages import SolveAt, average_over_customers
from sdqueue.engines.native.totals import RunTotals
from sdqueue.engines.quantiles import Cohort, CohortVisit, gathered, quantile_over_run
from sdqueue.engines.solution import Readings, Until
from sdqueue.errors import ModelError
from sdqueue.expr import Array
from sdqueue.queues.chain import QueueChain

_MOST_MOMENTS = 1500
"""The most times of joining from which customers are followed, for a quantile of a whole run."""


class Waits(Protocol):
    """The waits of a single queue: `ChainWaits` or `FeedbackWaits`."""

    def quantile(self, share: float, prefix: str, until: Until, notes: list[str]) -> Array:
        """The time that this share of those who join at each saved time do not exceed."""

    def scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        """Show a visitor the customers who join at each saved time."""

    def weighted_cohorts(self, prefix: str, until: Until, weights: Array) -> list[Cohort]:
        """The customers of all the saved times, where each time has one of the `weights`."""


class QuantileReadings(ABC):
    """Supplies the part of `CohortReadings` that is about quantiles, and the totals."""

    chain: QueueChain
    times: Array
    notes: list[str]
    _solve_at: SolveAt | None
    _by_euler: bool

    @abstractmethod
    def waits_of(self, prefix: str) -> Waits:
        """The waits. Raises ModelError unless there is a column Wq with this prefix."""

    def totals(self) -> RunTotals:
        """The totals, whose quadrature over the customers serves the quantiles too."""
        return self._totals

    @cached_property
    def _totals(self) -> RunTotals:
        return RunTotals(self.chain.model, cast(Readings, self), self._solve_at, self._by_euler)

    def quantile_notes(self, prefix: str, until: Until) -> list[str]:
        """What must be said of these quantiles, such as that they are approximate."""
        return []

    def _add_notes(self, prefix: str, until: Until) -> None:
        for note in self.quantile_notes(prefix, until):
            if note not in self.notes:
                self.notes.append(note)

    def wait_quantile(self, share: float, prefix: str, until: Until = "start") -> Array:
        self._add_notes(prefix, until)
        return self.waits_of(prefix).quantile(share, prefix, until, self.notes)

    def overall_quantile(self, share: float, prefix: str, until: Until = "start") -> float:
        if len(self.times) == 1:
            return float(self.wait_quantile(share, prefix, until)[0])
        all_cohorts = partial(self.all_cohorts, prefix, until)
        model = self.chain.model
        return quantile_over_run(all_cohorts, model, self.times, share, prefix, self.notes)

    def scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        self._add_notes(prefix, until)
        self.waits_of(prefix).scan_cohorts(prefix, until, visit)

    def all_cohorts(self, prefix: str, until: Until, wait: float | None) -> list[Cohort]:
        self._add_notes(prefix, until)
        waits = self.waits_of(prefix)
        if len(self.times) == 1:
            return list(gathered(partial(waits.scan_cohorts, prefix, until))[0])
        rule = self.totals().over_customers
        if rule is None or self._solve_at is None:
            return []
        if wait is not None:
            model = replace(self.chain.model, wait_target=wait)
            start, end = float(self.times[0]), float(self.times[-1])
            rule = average_over_customers(model, start, end, self._solve_at, [prefix + "P_wait"])
        times, weights = rule.times, rule.weights
        if len(times) > _MOST_MOMENTS:
            times, weights = self._thinned(times, weights, prefix)

        # A run begins at its first saved time, so that one is added, with no weight.
        at_nodes = self.saved_at(np.append(self.times[0], times))
        return at_nodes.waits_of(prefix).weighted_cohorts(prefix, until, np.append(0, weights))

    def saved_at(self, times: Array) -> "QuantileReadings":
        """The same run, solved again for other times. The first of those is its start."""
        assert self._solve_at
        return cast(QuantileReadings, self._solve_at(times))

    def _thinned(self, times: Array, weights: Array, prefix: str) -> tuple[Array, Array]:
        """A rule with fewer times, each of which stands for an equal share of the customers."""
        assert self._solve_at
        name = prefix + "admitted_rate"
        rates = self._solve_at(np.append(self.times[0], times)).columns([name])[name][1:]
        joined = np.cumsum(rates * weights)
        if joined[-1] == 0:
            return times[:0], weights[:0]
        each = joined[-1] / _MOST_MOMENTS
        middles = each * (np.arange(_MOST_MOMENTS) + 0.5)
        chosen, counts = np.unique(np.searchsorted(joined, middles), return_counts=True)
        self.notes.append(
            f"The percentiles of all who join are those of {_MOST_MOMENTS:,} customers, spread "
            "evenly among them in order of arrival."
        )
        return times[chosen], counts * each / rates[chosen]


def check_has_wait(names: list[str], prefix: str) -> None:
    """Refuse to find quantiles of a wait that is not among these columns."""
    if prefix + "Wq" not in names:
        raise ModelError(
            f"There is no column {prefix}Wq here, so there are no quantiles of that wait."
        )
