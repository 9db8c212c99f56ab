"""Quantiles of the wait, or of the time in the system, among customers of several kinds.

A *cohort* is the customers of one class who join at one time, on one kind of day. If cohort i has
the share w_i of all the customers, and the survival function S_i, then

    S(x) = P(time > x) = sum over i of w_i S_i(x).

The quantile for a share q is the least x with S(x) <= 1 - q. Each value of S_i takes a solution of
Kolmogorov's forward equation, and S can jump when a shift starts. One solution gives S_i on a whole
grid at little more cost, so we bracket the quantile and refine a grid, in place of a root finder.

Where S_i is approximate, its cohort has a bound e_i(x) on the error. The x that is found is then
the true quantile for a share within sum of w_i e_i(x) of q. A note gives that range.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sdqueue.errors import ModelError
from sdqueue.expr import TIME, Array
from sdqueue.spec.model import Model

_GRID_POINTS = 40
_REFINEMENTS = 3
"""These narrow the bracket about 60,000 times, after which S is all but a straight line in it."""
_FIRST_GUESS = 0.01
"""The first trial time, as a share of the length of the run."""
_WIDENING = 4
"""The factor by which a trial time grows until it passes the quantile."""
_MOST_WIDENINGS = 12
_NARROWEST_CELL = 1e-4
"""The grid is refined further while a cell is more than this share of the quantile."""
_MOST_REFINEMENTS = 10
_TAIL_ERROR = 1e-3
"""A quantile of a whole run stands if the tail beyond it is right to this share."""
_CORRECTIONS = (0.01, 0.1, 1, 100)
"""Otherwise a bracket is sought this far from it, as a share of it."""
MOST_UNKNOWN = 1e-6
"""No quantile is given if what becomes of more than this share of the customers is not known."""
_PERCENT_STEP = 0.01
"""A range of shares is shown as percentages, rounded outward to a multiple of this."""


class Cohort(NamedTuple):
    """The customers of one class who join at one time."""

    rate: float
    """How many join per time unit."""
    virtual_weight: float
    """Takes the place of the rate at a time when nobody arrives. Zero if nobody could join."""
    survival: Callable[[Array], Array]
    """P(time > x) for each x of a rising array; NaN where that is not known."""
    error_bound: Callable[[float], float] | None = None
    """For one x, the most by which `survival` can be out there. None if it is exact."""


CohortVisit = Callable[[Sequence[Cohort]], None]
"""Takes the cohorts of one saved time."""
CohortScan = Callable[[CohortVisit], None]
"""Calls a visitor for each saved time, in order."""


def check_share(share: float) -> None:
    """Refuse a share for which there is no quantile."""
    if not 0 < share < 1:
        raise ModelError(f"A quantile needs a share between 0 and 1, such as 0.9, not {share!r}.")


def gathered(scan: CohortScan) -> list[Sequence[Cohort]]:
    """The cohorts of each saved time."""
    by_time: list[Sequence[Cohort]] = []
    scan(by_time.append)
    return by_time


def weighted_cohorts(scan: CohortScan, weights: Array) -> list[Cohort]:
    """The cohorts of all the saved times, each with its rate multiplied by its time's weight."""
    return [
        cohort._replace(rate=cohort.rate * weight, virtual_weight=0.0)
        for weight, cohorts in zip(weights, gathered(scan), strict=True)
        for cohort in cohorts
    ]


def quantiles_by_time(
    scan: CohortScan, times: Array, share: float, prefix: str, notes: list[str]
) -> Array:
    """The time that `share` of those who join at each saved time do not exceed.

    If it is approximate, `notes` receives the size of the error, for the class with this `prefix`.
    """
    found: list[float] = []
    bounds: list[float] = []
    guess = _first_guess(times)

    def visit(cohorts: Sequence[Cohort]) -> None:
        nonlocal guess
        found.append(_quantile_of(cohorts, share, guess))
        if found[-1] > 0:
            guess = found[-1]
            if is_approximate(cohorts):
                bounds.append(error_bound_of(cohorts, found[-1]))

    scan(visit)
    if bounds:
        note = _note_on_size("At each time", share, prefix, max(bounds))
        if len(bounds) > 1:
            typical = _range(share, float(np.median(bounds)))
            note += f" At half the times, it lies between those for {typical}."
        _add_once(note, notes)
    return np.array(found)


def quantile_over_run(
    all_cohorts: Callable[[float | None], Sequence[Cohort]],
    model: Model,
    times: Array,
    share: float,
    prefix: str,
    notes: list[str],
) -> float:
    """The time that `share` of all who join within a run do not exceed.

    `all_cohorts` is as in `CohortReadings`, and `prefix` and `notes` as in `quantiles_by_time`.
    """
    all_cohorts = lru_cache(maxsize=2)(all_cohorts)
    needs_bound = is_approximate(all_cohorts(None))
    found = _corrected_for_shifts(all_cohorts, model, times, share)
    if needs_bound and found > 0:
        bound = error_bound_of(all_cohorts(found), found)
        _add_once(_note_on_size("For all who join", share, prefix, bound), notes)
    return found


def _note_on_size(opening: str, share: float, prefix: str, bound: float) -> str:
    for_class = f" in the class {prefix.removesuffix('.')}" if prefix else ""
    return (
        f"{opening}, the percentile of W for {100 * share:.10g}%{for_class} lies between the true "
        f"ones for {_range(share, bound)}."
    )


def _range(share: float, bound: float) -> str:
    margin = max(math.ceil(100 * bound / _PERCENT_STEP), 1) * _PERCENT_STEP
    lowest = max(100 * share - margin, 0)
    highest = min(100 * share + margin, 100)
    return f"{lowest:.10g}% and {highest:.10g}%"


def _add_once(note: str, notes: list[str]) -> None:
    if note not in notes:
        notes.append(note)


def _corrected_for_shifts(
    all_cohorts: Callable[[float | None], Sequence[Cohort]],
    model: Model,
    times: Array,
    share: float,
) -> float:
    """The quantile over a run, by a quadrature that suits it.

    When a shift starts, those who joined less than x before it stop waiting, and so S_i(x) jumps
    with the time of joining. Only a quadrature that was made for that x is accurate there. So under
    a roster the first answer is checked with its own quadrature, and corrected if need be.
    """
    from scipy.optimize import brentq

    found = _quantile_of(all_cohorts(None), share, _first_guess(times))
    staff_varies = TIME.name in model.stations[0].servers.symbols
    if len(times) == 1 or not staff_varies or not found > 0:
        return found
    tail = 1 - share

    @cache
    def excess(wait: float) -> float:
        """By what share the tail beyond this wait is too large; zero if it is near enough."""
        error = float(survival_of(all_cohorts(wait))(np.array([wait]))[0] / tail - 1)
        return 0.0 if abs(error) <= _TAIL_ERROR else error

    if not abs(excess(found)) > 0:
        return found
    direction = math.copysign(1, excess(found))
    for step in _CORRECTIONS:
        other = found * (1 + step) ** direction
        if excess(other) * direction <= 0:
            return float(brentq(excess, found, other, xtol=_NARROWEST_CELL * found))
    return math.nan


def _first_guess(times: Array) -> float:
    """A time to try first, for a run with these saved times."""
    return float(times[-1] - times[0]) * _FIRST_GUESS or 1.0


def _quantile_of(cohorts: Sequence[Cohort], share: float, guess: float) -> float:
    """The time that `share` of all these customers do not exceed.

    The search starts from `guess`. The result is NaN if nobody can join, or if too many may never
    be served.
    """
    check_share(share)
    survival = survival_of(cohorts)
    tail = 1 - share
    if survival(np.zeros(1))[0] <= tail:
        return 0.0
    low = 0.0
    high = guess
    for _ in range(_MOST_WIDENINGS):
        # An unknown value ends the bracket too, since the quantile may lie before it.
        if not survival(np.array([high]))[0] > tail:
            return _refined(survival, tail, low, high)
        low = high
        high *= _WIDENING
    return math.nan


def _weights_of(cohorts: Sequence[Cohort]) -> Array:
    rates = np.array([cohort.rate for cohort in cohorts])
    return rates if rates.any() else np.array([cohort.virtual_weight for cohort in cohorts])


def is_approximate(cohorts: Sequence[Cohort]) -> bool:
    """Whether any of these cohorts has an error to bound."""
    return any(cohort.error_bound for cohort in cohorts)


def error_bound_of(cohorts: Sequence[Cohort], wait: float) -> float:
    """The most by which S(wait) can be out, for all these customers together."""
    weights = _weights_of(cohorts)
    bound = 0.0
    for cohort, weight in zip(cohorts, weights, strict=True):
        if cohort.error_bound and weight > 0:
            bound += weight / weights.sum() * cohort.error_bound(wait)
    return bound


def survival_of(cohorts: Sequence[Cohort]) -> Callable[[Array], Array]:
    """S, for all these customers together. It is NaN if there are none."""
    weights = _weights_of(cohorts)
    if not weights.any():
        return lambda grid: np.full(len(grid), np.nan)
    present = [cohort for cohort, weight in zip(cohorts, weights, strict=True) if weight > 0]
    shares = weights[weights > 0] / weights.sum()

    def survival(grid: Array) -> Array:
        by_cohort = np.array([cohort.survival(grid) for cohort in present])
        is_unknown = shares @ np.isnan(by_cohort) > MOST_UNKNOWN
        return np.where(is_unknown, np.nan, shares @ np.nan_to_num(by_cohort, nan=1.0))

    return survival


def _refined(survival: Callable[[Array], Array], tail: float, low: float, high: float) -> float:
    """Narrow a bracket, and interpolate in a straight line within what is left."""
    for refinement in range(1, _MOST_REFINEMENTS + 1):
        grid = np.linspace(low, high, _GRID_POINTS)
        values = survival(grid)
        if np.isnan(values[0]):
            return math.nan
        after = int(np.clip(np.count_nonzero(values > tail), 1, _GRID_POINTS - 1))
        low, high = grid[after - 1], grid[after]
        if refinement >= _REFINEMENTS and high - low <= _NARROWEST_CELL * high:
            break
    fall = np.maximum(values[after - 1] - values[after], np.finfo(float).tiny)
    fraction = min(max(values[after - 1] - tail, 0), fall) / fall
    return float(low + (high - low) * fraction)
