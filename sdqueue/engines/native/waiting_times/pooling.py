"""All who join within a run as one cohort, so that a quantile over the run takes few solves.

A quadrature rule gives the time t_i the weight w_i. If no rate changes from t_i to t_i + x, the
number who join then and wait longer than x is a linear function of p(t_i), and it is the same
function for every such time between two changes. So one customer stands for them all: the one who
finds the queue in the mixture

    sum of w_i p(t_i) / sum of w_i.

Only those who may still be there at the next change are followed one by one.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from sdqueue.engines.native.waiting_times.entry import Scan
from sdqueue.engines.quantiles import Cohort, error_bound_of, survival_of
from sdqueue.expr import Array
from sdqueue.expr.pieces import piece_edges
from sdqueue.expr.switches import is_stepwise, with_steps
from sdqueue.queues.varying import values_written_out
from sdqueue.solvers.probabilities import ProbabilityBatch, every_axis, joint_batch
from sdqueue.spec.model import Model

CohortsIn = Callable[[ProbabilityBatch], Sequence[Cohort]]
"""Gives the cohort of each class, from the queue's probabilities at one time."""

_ROUNDING = 1e-12
"""A wait that ends this near a change, relative to the clock, may be reached by it."""


def single_times(batch: ProbabilityBatch) -> list[ProbabilityBatch]:
    """A copy of a batch, as a batch for each of its times."""
    rows = batch.joints[every_axis(batch.space)]
    return [
        joint_batch(np.array([time]), batch.space, row[None].copy())
        for time, row in zip(batch.times, rows, strict=True)
    ]


class Pool:
    """Those who join at the times of a scan, each of which has one of the `weights`."""

    def __init__(self, model: Model, scan: Scan, weights: Array, cohorts_in: CohortsIn) -> None:
        self._values = values_written_out(model)
        self._weights = weights
        self._cohorts_in = cohorts_in
        self._found: list[ProbabilityBatch] = []
        scan(lambda batch: self._found.extend(single_times(batch)))
        self._times = np.array([batch.times[0] for batch in self._found])
        self._cohorts_of = cache(self._merged)

    def cohort(self) -> Cohort:
        """Them all. Its rate is their number."""
        cohorts = self._cohorts(0.0)
        customers = sum(cohort.rate for cohort in cohorts)
        pooled = Cohort(customers, virtual_weight=0.0, survival=self._survival)
        if any(cohort.error_bound for cohort in cohorts):
            return pooled._replace(error_bound=self._error_bound)
        return pooled

    def _error_bound(self, wait: float) -> float:
        return error_bound_of(self._cohorts(wait), wait)

    def _survival(self, waits: Array) -> Array:
        return survival_of(self._cohorts(float(waits[-1])))(waits)

    def _cohorts(self, wait: float) -> list[Cohort]:
        """The fewest cohorts that stand for them all, as far as this wait."""
        changes = self._changes(wait)
        ends = self._times + wait
        steps = changes.searchsorted(self._times, "right")
        meets_a_change = changes.searchsorted(ends + _ROUNDING * np.abs(ends), "right") > steps

        groups: dict[object, list[int]] = {}
        for i in np.flatnonzero(self._weights).tolist():
            alike = i if meets_a_change[i] else (steps[i], self._found[i].space)
            groups.setdefault(alike, []).append(i)
        return [cohort for group in groups.values() for cohort in self._cohorts_of(tuple(group))]

    def _changes(self, wait: float) -> Array:
        """The times at which a rate changes. If one does so smoothly, each time of joining is."""
        start = float(self._times[0])
        end = 2 * (float(self._times[-1]) + wait) - start
        if all(is_stepwise(with_steps(value, start, end)) for value in self._values):
            return piece_edges(self._values, start, end)
        return self._times

    def _merged(self, group: tuple[int, ...]) -> list[Cohort]:
        """For each class, one cohort that stands for those who join at these of the times."""
        weights = self._weights[list(group)]
        first = self._found[group[0]]
        rows = np.concatenate([self._found[i].joints[every_axis(first.space)] for i in group])
        mixture = joint_batch(first.times, first.space, (weights @ rows / weights.sum())[None])
        return [
            cohort._replace(rate=cohort.rate * weights.sum(), virtual_weight=0.0)
            for cohort in self._cohorts_in(mixture)
        ]
