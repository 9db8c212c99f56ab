"""The stationary distribution of a model, for its steady state or for the start of a run.

With constant rates and generator Q, it is the row vector p with p Q = 0 that totals 1. With rates
that repeat, it is the p at the start of a period that the period's end brings back. A period of 0
stands for constant rates throughout. `solvers.stationary` solves for p.

This module chooses the truncation level K of an unlimited queue, by a rule of our own. Far out,
P(N = n) falls about geometrically, by a ratio r for each customer. So the probability at K and
beyond is about P(N = K) / (1 - r), and K is raised until that is negligible. Before a large
chain is solved, `truncation_estimate` is asked whether K will pass the limit on states. For a
mean-field model, `mean_field.size_estimate` is asked as it settles.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sdqueue import limits
from sdqueue.ctmc.space import Space
from sdqueue.engines.native.fluid import highest_equilibrium
from sdqueue.engines.native.mean_field.size_estimate import SizeEstimate
from sdqueue.engines.native.mean_field.steady_state import checked_mean_field, stationary_levels
from sdqueue.engines.native.readings import histogram_of
from sdqueue.engines.native.truncation import (
    TOLERATED,
    allowed_probability,
    first_truncation_levels,
    fits,
    highest,
    is_one_dimensional,
    tail_sums,
    truncation_levels_above,
)
from sdqueue.engines.native.truncation_estimate import TruncationEstimate
from sdqueue.errors import ModelError, TooLarge
from sdqueue.expr import Array
from sdqueue.mean_field.build import remedy
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.mean_field.model import is_mean_field
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.input_checks import check_inputs
from sdqueue.queues.long_run import check_stable, frozen_at, loads
from sdqueue.queues.paper_delay import with_delay
from sdqueue.queues.truncations import truncations
from sdqueue.queues.varying import values_of, with_values
from sdqueue.solvers.probabilities import joint_batch
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.stationary import cycle_start, steady_state
from sdqueue.spec.model import Model

_BIMODAL_NOTE = (
    "This is where the queue settles from its start. From a longer queue it settles elsewhere, "
    "and it takes so long to pass between the two that their shares of the very long run could "
    "not be found."
)
_DISTINCT = 1e-4
"""Limits from two starts are taken to differ if their probabilities differ by this in all."""
_INTEGRATION_NOISE = 1e-13
"""Smaller probabilities from the ODE solver are noise, and would hide how a tail falls."""
_DEVIATIONS = 7
"""Standard deviations of room above the fluid equilibrium, in the first truncation level."""
_STRICTER_IF_CHEAP = 1e-4
"""Shrinks the probability allowed beyond the truncation level, where raising it costs little."""
_FAR_BELOW_ALLOWED = 1e-6
"""This share of the allowed probability at K is negligible however slowly it falls."""
_WINDOWS = 8
"""The ratio r is measured between the last two of this many equal windows of the numbers."""
_GEOMETRIC = 0.1
"""A tail is geometric if log r differs by less than this share from that one window earlier."""
_GROWTH = 2
_GROWTH_IF_GEOMETRIC = 8
"""The most by which K is multiplied at once. Other tails fall faster than r suggests."""
_GROWTH_MARGIN = 1.05
"""K is raised a little further than r suggests, so that one more solve is enough."""
_BARELY_FALLEN = 0.9
_ROUNDS_TO_UNSTABLE = 3
"""A queue is called unstable if P(N = K) has barely fallen so many times that K was raised."""


@dataclass(frozen=True)
class StationaryDistribution:
    """A stationary distribution, with the chain that it belongs to."""

    chain: QueueChain
    p: Array
    """The probabilities of the states that have the staff of the model's start."""
    error: float
    """An estimate of their total error."""
    tails: Mapping[str, Array]
    """For each truncated station, P(N >= n) for each n up to its truncation level."""
    equations: MeanFieldEquations | None = None
    """The equations of a mean-field model. `p` then holds all of their levels."""

    @property
    def at_truncation(self) -> dict[str, float]:
        """For each truncated station, the probability of being at its truncation level."""
        return {name: float(tail[-1]) for name, tail in self.tails.items()}


def stationary_distribution(model: Model, period: float) -> StationaryDistribution:
    """The stationary distribution of a model, with truncation levels that are high enough.

    With a period of 0, the rates are held as they are at the start. Raises ModelError if the
    queue is unstable.
    """
    held = model if period else with_values(model, lambda expr: frozen_at(expr, model.start))
    check_stable(held, period)
    surely_stable = _surely_stable(held, period)
    allowed = allowed_probability(model)
    if is_one_dimensional(model) and not period:
        allowed *= _STRICTER_IF_CHEAP
    equilibrium = highest_equilibrium(held, period)
    truncation_levels = truncation_levels_above(
        first_truncation_levels(model), equilibrium, _DEVIATIONS
    )
    truncation_levels = _in_whole_batches(model, truncation_levels)
    estimate = _estimate_for(held, period)
    size_estimate = SizeEstimate(held, period, is_steady=True) if estimate else None

    previous: dict[str, float] = {}  # P(N = K) for the K that was tried last
    rounds_piled_up = 0
    while True:
        try:
            if is_mean_field(model):
                stationary = _of_mean_field(held, truncation_levels, period, size_estimate)
            else:
                chain = with_delay(build(model, truncation_levels, network_remedy=remedy))
                if estimate and estimate.too_low(chain):
                    # This refuses the model, if even the low estimate has too many states.
                    build(model, highest(truncation_levels, estimate.least), network_remedy=remedy)
                stationary = stationary_distribution_of(chain, period)
        except TooLarge as error:
            has_estimate = bool(estimate and estimate.least)
            was_foreseen = bool(size_estimate and size_estimate.has_refused)
            if not (previous or has_estimate or was_foreseen):
                raise
            problem = "In the steady state the queue gets too long for the limit on states."
            if rounds_piled_up:
                problem = (
                    "The queue appears to be unstable, as at a load above 1. If it is stable, "
                    "it gets too long for the limit on states."
                )
            raise TooLarge(f"{problem} {error}") from None

        needed = {
            name: _truncation_level_needed(stationary.tails[name], allowed)
            for name in truncation_levels
        }
        needed = _in_whole_batches(model, needed)
        if needed == truncation_levels:
            return stationary
        has_estimate = bool(estimate and estimate.least)
        is_at_limit = (has_estimate or is_mean_field(model)) and not fits(model, needed)
        most_at_truncation = max(stationary.at_truncation[name] for name in truncation_levels)
        if is_at_limit and most_at_truncation <= TOLERATED:
            return stationary
        if is_at_limit and estimate:
            # What is needed was only extrapolated, and the estimate is known to fit.
            estimated = _in_whole_batches(model, highest(truncation_levels, estimate.least))
            if estimated != truncation_levels:
                needed = estimated

        latest = stationary.at_truncation
        piled_up = [
            name
            for name in truncation_levels
            if name not in surely_stable
            and needed[name] > truncation_levels[name]
            and latest[name] > _BARELY_FALLEN * previous.get(name, math.inf)
        ]
        rounds_piled_up = rounds_piled_up + 1 if piled_up else 0
        if rounds_piled_up == _ROUNDS_TO_UNSTABLE:
            name = piled_up[0]
            raise _unstable(model, name, truncation_levels[name], latest[name])
        truncation_levels = needed
        previous = latest


def _estimate_for(model: Model, period: float) -> TruncationEstimate | None:
    """None for a run shorter than its cycle, which need not hold the cycle's longest queue."""
    if period > (model.horizon or 0):
        return None
    length = period or limits.MAGNITUDE
    return TruncationEstimate(model, model.start, model.start + length, is_steady=True)


def _surely_stable(model: Model, period: float) -> set[str]:
    """The stations whose load `check_stable` has checked, or whose customers give up."""
    stable = {station.name for station in model.stations if station.patience}
    if not model.stations[0].classes:
        stable.update(loads(model, period))
    return stable


def _unstable(model: Model, name: str, truncation_level: int, probability: float) -> ModelError:
    truncation = truncations(model)[name]
    noun = "queue" if truncation.is_station else truncation.noun
    return model.source.error(
        truncation.key,
        f"the {noun} appears to be unstable: however high its truncation level is set "
        f"(now {truncation_level:,}), it is there {probability:.0%} of the time, "
        "as at a load above 1. "
        f"{truncation.remedy}",
    )


def _truncation_level_needed(tail: Array, allowed: float) -> int:
    """The truncation level to use, given P(N >= n) up to the present one."""
    truncation_level = len(tail) - 1
    at_truncation = float(tail[-1])
    if at_truncation <= allowed * _FAR_BELOW_ALLOWED:
        return truncation_level
    width = truncation_level // _WINDOWS
    edges = truncation_level - 1 - width * np.arange(4)
    last_window, window_before, window_before_that = np.diff(tail[edges])
    if not 0 < last_window < window_before:
        return _GROWTH * truncation_level
    ratio = (last_window / window_before) ** (1 / width)
    beyond = at_truncation / (1 - ratio)
    if beyond <= allowed:
        return truncation_level
    extra = math.ceil(_GROWTH_MARGIN * math.log(allowed / beyond) / math.log(ratio)) + 2
    is_geometric = window_before < window_before_that and math.isclose(
        math.log(last_window / window_before),
        math.log(window_before / window_before_that),
        rel_tol=_GEOMETRIC,
    )
    growth = _GROWTH_IF_GEOMETRIC if is_geometric else _GROWTH
    return min(truncation_level + extra, growth * truncation_level)


def _in_whole_batches(model: Model, truncation_levels: Mapping[str, int]) -> dict[str, int]:
    """The truncation levels, raised so that they split no batch.

    If all customers come and go in pairs, an odd one is never served. So the truncation must not
    make one, by admitting half of a pair.
    """
    station = model.stations[0]
    if not truncation_levels or not station.service_batch or station.patience:
        return dict(truncation_levels)
    smallest, largest = station.service_batch
    if smallest != largest:
        return dict(truncation_levels)
    step = math.gcd(largest, *[size for size, _ in station.arrival_batch])
    remainders = {0}
    if station.initial != "steady":
        remainders = {number % step for number, _ in station.initial}
    if len(remainders) > 1:
        raise model.source.error(
            ("initial",),
            f"customers come and go in {step}s, so these starts have different steady states. "
            "Give one.",
        )
    remainder = remainders.pop()
    return {
        name: truncation_level + (remainder - truncation_level) % step
        for name, truncation_level in truncation_levels.items()
    }


def stationary_distribution_of(chain: QueueChain, period: float) -> StationaryDistribution:
    """The stationary distribution of a chain, with the truncation levels that it has.

    With a period of 0, the rates are held as they are at the start.
    """
    model = chain.model
    start = model.start
    held = chain
    if not period:
        inputs = [replace(item, value=frozen_at(item.value, start)) for item in chain.inputs]
        held = replace(chain, inputs=tuple(inputs))
    check_inputs(held, start, start + period)
    piecewise_chain = PiecewiseChain(held, start, start + 2 * period)
    space = piecewise_chain.space(piecewise_chain.regime(start))

    def limit_from(first: Array) -> tuple[Array, float, bool]:
        """The limit, its error, and whether it came from solving p Q = 0 directly."""
        if period:
            limit, error = cycle_start(piecewise_chain, first, start, period, model.tolerance)
            return limit, error, False
        return steady_state(piecewise_chain, first, model.tolerance)

    p, error, solved_directly = limit_from(chain.start(space))
    if not solved_directly and _may_be_bimodal(model):
        # Running the chain can miss a far peak that takes an age to reach.
        from_uniform, _, _ = limit_from(np.full(space.size, 1 / space.size))
        if np.abs(from_uniform - p).sum() > max(_DISTINCT, 100 * model.tolerance):
            chain = replace(chain, notes=(*chain.notes, _BIMODAL_NOTE))
    tails = {name: _tail(chain, name, space, p) for name in chain.truncation_levels}
    return StationaryDistribution(chain, p, error, tails)


def _may_be_bimodal(model: Model) -> bool:
    """Whether a rate depends on the number present, which two peaks need.

    Balking does not count, since it does not fall as the queue grows.
    """
    stations = tuple(replace(station, balking=None) for station in model.stations)
    return any("n" in value.symbols for value in values_of(replace(model, stations=stations)))


def _of_mean_field(
    model: Model, truncation_levels: Mapping[str, int], period: float, estimate: SizeEstimate | None
) -> StationaryDistribution:
    equations = MeanFieldEquations(checked_mean_field(model, truncation_levels, period))

    def check_size(levels: Array) -> None:
        # Even a small attempt can take long to settle, so it is not left until it has.
        tails = _tails_of_mean_field(equations, levels)
        allowed = allowed_probability(model)
        if estimate and any(tails[name][-1] > allowed for name in truncation_levels):
            estimate.check(equations)

    levels, error = stationary_levels(equations, period, check_size if truncation_levels else None)
    tails = _tails_of_mean_field(equations, levels)
    return StationaryDistribution(equations.mean_field.exact_chain, levels, error, tails, equations)


def _tails_of_mean_field(equations: MeanFieldEquations, levels: Array) -> dict[str, Array]:
    mean_field = equations.mean_field
    tails = {}
    for station in mean_field.exact_chain.truncation_levels:
        part_name = mean_field.homes[station][0]
        part = mean_field.parts[part_name]
        p = levels[equations.spans[part_name]]
        tails[station] = _tail(part, station, part.space, np.where(p > _INTEGRATION_NOISE, p, 0))
    return tails


def _tail(chain: QueueChain, station: str, space: Space, p: Array) -> Array:
    """P(N >= n) at a station, where `p` gives the probabilities of the states of `space`."""
    batch = joint_batch(np.array([chain.model.start]), space, p[None])
    (by_number,) = histogram_of(chain, station, "present").of(batch)
    return tail_sums(by_number)
