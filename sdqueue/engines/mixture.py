"""The measures over all kinds of day, from the measures of each kind (see `queues.volume`).

With w_k the share of day k, and m_k a measure on that day:

    a mean over the states, such as L       sum of w_k m_k
    var                                     sum of w_k (var_k + (L_k - L)^2)
    a wait, or a service level              sum of w_k r_k m_k / sum of w_k r_k

Here r_k is the rate at which customers join, so that busy days count for more. Utilization is
weighted in the same way by the servers on duty.
"""

import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from sdqueue.engines.quantiles import (
    Cohort,
    CohortVisit,
    gathered,
    quantile_over_run,
    quantiles_by_time,
)
from sdqueue.engines.solution import CohortReadings, Readings, Until
from sdqueue.expr import Array
from sdqueue.queues.measure_table import is_wait, prefix_of, without_prefix
from sdqueue.queues.observers import Observer
from sdqueue.queues.totals import LazyTotals
from sdqueue.queues.volume import Day
from sdqueue.spec.model import Model

_NUMBER = re.compile(r"\d[\d.,]*(?:e[-+]?\d+)?")


def mixed_measure(
    days: Sequence[Day], figures: Sequence[Mapping[str, Array] | Mapping[str, float]], name: str
) -> Array:
    """One measure over all days, from each day's `figures`, at one time or at many.

    The figures must include the measure's companion: L for var, the servers for utilization, and
    the admitted rate for a wait.
    """
    weights = np.array([day.weight for day in days])
    values = np.array([of_day[name] for of_day in figures], dtype=float)
    companion_name = _companion(name, figures[0].keys())
    if companion_name is None:
        return np.asarray(weights @ values)
    companion = np.array([of_day[companion_name] for of_day in figures], dtype=float)
    if without_prefix(name) == "var":
        return np.asarray(weights @ (values + (companion - weights @ companion) ** 2))

    # Where there is nobody to count, a customer is imagined, who comes in proportion to the volume.
    counts = companion.T
    in_proportion = [day.factor if is_wait(name) else 1.0 for day in days]
    can_be_counted = counts.any(axis=-1) & np.isfinite(counts).all(axis=-1)
    shares = weights * np.where(can_be_counted[..., None], counts, in_proportion)
    weighted = np.where(shares > 0, shares * values.T, 0)  # a day with no share may have NaN
    return np.asarray(weighted.sum(axis=-1) / shares.sum(axis=-1))


def _companion(name: str, known: Collection[str]) -> str | None:
    """The other measure that is needed to mix this one, if there is one among those `known`."""
    prefix = prefix_of(name)
    candidates = []
    if without_prefix(name) == "var":
        candidates = [prefix + "L"]
    elif without_prefix(name) == "utilization":
        # A class has no servers of its own, and uses those of its station.
        candidates = [prefix + "servers", prefix_of(prefix[:-1]) + "servers"]
    elif is_wait(name):
        candidates = [prefix + "admitted_rate"]
    return next((candidate for candidate in candidates if candidate in known), None)


def mixed_notes(days: Sequence[Day], notes_by_day: Sequence[Sequence[str]]) -> list[str]:
    """The days' notes without repeats. One that does not hold on every day says where it does.

    Of notes that differ only in their numbers, that of the commonest day is kept.
    """
    kept: dict[str, str] = {}
    commonest_first = sorted(zip(days, notes_by_day, strict=True), key=lambda pair: -pair[0].weight)
    for day, notes in commonest_first:
        for note in notes:
            wording = _NUMBER.sub("", note)
            if all(note in others for others in notes_by_day):
                kept.setdefault(note, note)
            else:
                kept.setdefault(wording, on_a_day(day, note))
    return list(kept.values())


def on_a_day(day: Day, message: str) -> str:
    """A note or an error's message, with the kind of day that it is about."""
    return f"{message} (This is on a day with {day.factor:.3g} times the expected volume.)"


class MixedReadings:
    """The `Readings` of a model with an uncertain volume, from those of each of its `days`."""

    def __init__(self, model: Model, days: Sequence[Day], by_day: Sequence[Readings]) -> None:
        self.model = model
        self.days = days
        self.by_day = by_day
        self.times = by_day[0].times
        self.notes: list[str] = []
        self.gather_notes()

    def gather_notes(self) -> None:
        """Bring `notes` up to date with what has been asked of the days."""
        for note in mixed_notes(self.days, [readings.notes for readings in self.by_day]):
            if note not in self.notes:
                self.notes.append(note)

    @property
    def names(self) -> list[str]:
        return self.by_day[0].names

    def columns(self, names: Sequence[str]) -> dict[str, Array]:
        companions = [_companion(name, self.names) for name in names]
        needed = list(dict.fromkeys([*names, *filter(None, companions)]))
        figures = [readings.columns(needed) for readings in self.by_day]
        self.gather_notes()
        return {name: mixed_measure(self.days, figures, name) for name in names}

    def averages(self, length: float) -> dict[str, float]:
        figures = [readings.averages(length) for readings in self.by_day]
        return {name: float(mixed_measure(self.days, figures, name)) for name in figures[0]}

    def totals(self) -> Mapping[str, float]:
        return _MixedTotals(self)

    def distribution(self, station: str, observer: Observer) -> Array:
        by_day = [readings.distribution(station, observer) for readings in self.by_day]
        total = np.zeros((len(self.times), max(rows.shape[1] for rows in by_day)))
        for day, rows in zip(self.days, by_day, strict=True):
            total[:, : rows.shape[1]] += day.weight * rows
        return total

    def wait_quantile(self, share: float, prefix: str, until: Until = "start") -> Array:
        scan = partial(self._scan_cohorts, prefix, until)
        return quantiles_by_time(scan, self.times, share, prefix, self.notes)

    def overall_quantile(self, share: float, prefix: str, until: Until = "start") -> float:
        all_cohorts = partial(self._all_cohorts, prefix, until)
        return quantile_over_run(all_cohorts, self.model, self.times, share, prefix, self.notes)

    def _all_cohorts(self, prefix: str, until: Until, wait: float | None) -> list[Cohort]:
        cohorts: list[Cohort] = []
        for day, readings in self._days_with_cohorts():
            cohorts += _weighted(readings.all_cohorts(prefix, until, wait), day)
        self.gather_notes()
        return cohorts

    def _scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        by_time: list[list[Cohort]] = [[] for _ in self.times]
        for day, readings in self._days_with_cohorts():
            of_day = gathered(partial(readings.scan_cohorts, prefix, until))
            for of_all_days, cohorts in zip(by_time, of_day, strict=True):
                of_all_days += _weighted(cohorts, day)
        self.gather_notes()
        for of_all_days in by_time:
            visit(of_all_days)

    def _days_with_cohorts(self) -> Iterator[tuple[Day, CohortReadings]]:
        # Only the engines that solve a chain are mixed, and all their readings have cohorts.
        return zip(self.days, cast(Sequence[CohortReadings], self.by_day), strict=True)


def _weighted(cohorts: Sequence[Cohort], day: Day) -> list[Cohort]:
    """A day's customers as part of all. Imagined ones come in proportion to the volume."""
    return [
        cohort._replace(
            rate=cohort.rate * day.weight,
            virtual_weight=cohort.virtual_weight * day.weight * day.factor,
        )
        for cohort in cohorts
    ]


class _MixedTotals(LazyTotals):
    """The totals over all days. Those that are waits are not found until they are asked for."""

    def __init__(self, mixed: MixedReadings) -> None:
        length = float(mixed.times[-1] - mixed.times[0])
        self._mixed = mixed
        super().__init__(mixed.model, mixed.averages(length), length)
        self._by_day = [
            ChainMap(readings.averages(length), cast(dict[str, float], readings.totals()))
            for readings in mixed.by_day
        ]
        mixed.gather_notes()

    def _wait(self, name: str) -> float:
        value = float(mixed_measure(self._mixed.days, self._by_day, name))
        self._mixed.gather_notes()
        return value
