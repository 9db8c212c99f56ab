"""A run through time in the native engine.

The row vector p(t) of state probabilities follows the Kolmogorov forward equations

    dp/dt = p(t) Q(t),

where Q(t) is the generator of the queue's chain. `solve_model` builds the chain, has
`solvers.transient` solve the equations, and starts again with a higher truncation level whenever
an unlimited queue outgrows the one that it has. `truncation_estimate` spares it the large attempts
that are sure to fail.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdqueue.ctmc.space import Space
from sdqueue.engines.native.fluid import fluid_peak
from sdqueue.engines.native.initial import HELD_NOTE, start_period, starts_steady
from sdqueue.engines.native.mean_field.size_estimate import SizeEstimate, check_will_fit
from sdqueue.engines.native.mean_field.steady_state import checked_mean_field
from sdqueue.engines.native.mean_field.transient import solve_mean_field, with_steady_start
from sdqueue.engines.native.readings import ChainReadings, truncated_histograms
from sdqueue.engines.native.self_checks import clock_error, clock_notes
from sdqueue.engines.native.stationary import stationary_distribution, stationary_distribution_of
from sdqueue.engines.native.traffic import Traffic
from sdqueue.engines.native.truncation import (
    TruncationMonitor,
    TruncationTooLow,
    allowed_probability,
    any_reached,
    first_truncation_levels,
    fits,
    is_one_dimensional,
    raised_truncation_levels,
    truncation_error,
    truncation_levels_above,
    truncation_notes,
)
from sdqueue.engines.native.truncation_estimate import TruncationEstimate, is_large
from sdqueue.engines.saved_times import saved_times
from sdqueue.engines.solution import Readings, Solution
from sdqueue.engines.volume import mixed_run
from sdqueue.errors import TooLarge
from sdqueue.expr import TIME, Array
from sdqueue.mean_field.build import remedy
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.mean_field.model import is_mean_field, with_levels_held
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.input_checks import check_inputs
from sdqueue.queues.paper_delay import with_delay
from sdqueue.solvers.probabilities import Axes, ProbabilityBatch, Visit
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.transient import TransientSolver
from sdqueue.spec.model import Model

_DEVIATIONS_IF_CHEAP = 14
_DEVIATIONS_IF_COSTLY = 7
"""The first truncation level is this many standard deviations above the fluid model's peak.

It is set higher where that adds few states, since spare states then cost less than a restart.
"""
_LOSS_SHARE = 0.1
"""A large chain may lose to its unlikely states this share of what may reach a truncation level."""


def solve_model(model: Model, times: Array | None = None) -> Solution:
    """Solve a model, raising the truncation level of each unlimited queue as far as it takes.

    The solution is saved at `times`, by default the model's own saved times.
    """
    if times is None:
        times = saved_times(model)
    if model.volume is None:
        return _solve_known_volume(model, times, {})

    # The days come busiest first, so the truncation levels that held one will hold the next.
    held_the_last: dict[str, int] = {}

    def solve_day(day: Model) -> Solution:
        solution = _solve_known_volume(day, times, held_the_last)
        held_the_last.update(solution.least_truncation_levels)
        return solution

    return mixed_run(model, solve_day)


def _solve_known_volume(model: Model, times: Array, lowest_to_try: Mapping[str, int]) -> Solution:
    """`lowest_to_try` has truncation levels below which none need be tried."""
    truncation_levels = _truncation_levels_at_start(model)
    # They are filed by station, and the station of a single queue is named "".
    peak = fluid_peak(model, float(times[0]), float(times[-1])) if truncation_levels else 0
    queue_grows = "" in truncation_levels and peak > truncation_levels[""]
    deviations = _DEVIATIONS_IF_CHEAP if is_one_dimensional(model) else _DEVIATIONS_IF_COSTLY
    truncation_levels = truncation_levels_above(truncation_levels, peak, deviations)
    if truncation_levels and not is_one_dimensional(model) and not is_mean_field(model):
        for name, sure in Traffic(model, float(times[-1] - times[0])).sure_levels().items():
            queue_grows |= sure > truncation_levels[name]
            truncation_levels[name] = max(truncation_levels[name], sure)
    for name in truncation_levels:
        truncation_levels[name] = max(truncation_levels[name], lowest_to_try.get(name, 0))
    # Truncation levels that held a busier day need no estimate.
    estimate = None if lowest_to_try else TruncationEstimate(model, times[0], times[-1])
    size_estimate = SizeEstimate(model, float(times[-1] - times[0]))
    while True:
        try:
            if is_mean_field(model):
                return _attempt_mean_field(model, truncation_levels, times, size_estimate)
            return _attempt_chain(model, truncation_levels, times, estimate)
        except TruncationTooLow as too_low:
            truncation_levels = raised_truncation_levels(model, truncation_levels, too_low.stations)
            queue_grows = True
        except TooLarge as error:
            if not queue_grows and not size_estimate.has_refused:
                raise
            raise TooLarge(
                f"{error} The unlimited queue grows that large within the horizon."
            ) from None


def _truncation_levels_at_start(model: Model) -> dict[str, int]:
    """Automatic truncation levels that hold the queue as it starts."""
    truncation_levels = first_truncation_levels(model)
    if truncation_levels and starts_steady(model):
        held = with_levels_held(model)
        needed = stationary_distribution(held, start_period(held)).chain.truncation_levels
        return {name: needed[name] for name in truncation_levels}
    return truncation_levels


def _attempt_mean_field(
    model: Model, truncation_levels: Mapping[str, int], times: Array, estimate: SizeEstimate
) -> Solution:
    """One attempt with these automatic truncation levels. May raise TruncationTooLow."""
    length = float(times[-1] - times[0])
    mean_field = with_steady_start(checked_mean_field(model, truncation_levels, length))
    if truncation_levels:
        check_will_fit(mean_field, times)
    equations = MeanFieldEquations(mean_field)

    @cache
    def can_raise(*names: str) -> bool:
        return fits(model, raised_truncation_levels(model, truncation_levels, names))

    try:
        return solve_mean_field(
            equations, equations.start(), times, list(truncation_levels), can_raise
        )
    except TruncationTooLow as failure:
        estimate.check(equations)
        raise _with_room_to_raise(failure, can_raise) from None


def _attempt_chain(
    model: Model,
    truncation_levels: Mapping[str, int],
    times: Array,
    estimate: TruncationEstimate | None,
) -> Solution:
    """One attempt with these automatic truncation levels. May raise TruncationTooLow."""
    start, end = float(times[0]), float(times[-1])
    automatic = list(truncation_levels)
    chain = with_delay(build(model, truncation_levels, network_remedy=remedy))
    check_inputs(chain, start, end)
    if estimate and (too_low := estimate.too_low(chain)):
        raise TruncationTooLow(too_low)

    @cache
    def can_raise(*names: str) -> bool:
        if not is_large(chain):
            return True
        return fits(model, raised_truncation_levels(model, truncation_levels, names))

    try:
        return solve_chain(with_start(chain), times, automatic, can_raise)
    except TruncationTooLow as failure:
        if estimate:
            estimate.wasted += chain.size * failure.steps
        raise _with_room_to_raise(failure, can_raise) from None


def _with_room_to_raise(
    failure: TruncationTooLow, can_raise: Callable[..., bool]
) -> TruncationTooLow:
    """The failure, with only its first station if the limit on states will not let all be raised.

    There may still be room to raise one, and the others will then be at the limit.
    """
    return failure if can_raise(*failure.stations) else TruncationTooLow(failure.stations[:1])


def with_start(chain: QueueChain) -> QueueChain:
    """The chain, starting from its stationary distribution if the model says `initial: steady`."""
    model = chain.model
    if not starts_steady(model):
        return chain
    period = start_period(model)
    stationary = stationary_distribution_of(chain, period)
    piecewise_chain = PiecewiseChain(chain, model.start, model.start)
    first_space = piecewise_chain.space(piecewise_chain.regime(model.start))

    def start(space: Space) -> Array:
        # The space that is asked for may have the states of later numbers on duty too.
        p = np.zeros_like(chain.start(space), dtype=float)
        p[space.index_of(first_space)] = stationary.p
        return p

    notes = stationary.chain.notes
    if not period and any(TIME.name in item.value.symbols for item in chain.inputs):
        notes += (HELD_NOTE,)
    return replace(chain, start=start, notes=notes)


def solve_chain(
    chain: QueueChain,
    times: Array,
    automatic: Sequence[str] = (),
    can_raise: Callable[[str], bool] | None = None,
) -> Solution:
    """Solve a chain from the first of `times` to the last, and save it at each.

    Raises TruncationTooLow if too much probability reaches the truncation level of one of the
    stations named in `automatic`. `can_raise` is as for `TruncationMonitor`.
    """
    model = chain.model
    start, end = float(times[0]), float(times[-1])
    piecewise_chain = PiecewiseChain(chain, start, end)
    p_at_start = chain.start(piecewise_chain.space(piecewise_chain.regime(start)))

    def new_solver(visit: Visit, integrals: bool, marginals: Sequence[Axes]) -> TransientSolver:
        return TransientSolver(
            piecewise_chain,
            model.tolerance,
            visit=visit,
            integrals=integrals,
            marginals=marginals,
            task="Solving",
            allowed_loss=_LOSS_SHARE * allowed_probability(model),
        )

    def replay(saves: Array, visit: Visit, integrals: bool, marginals: Sequence[Axes]) -> None:
        new_solver(visit, integrals, marginals).run(p_at_start, start, float(saves[-1]), saves)

    def solve_at(other_times: Array) -> Readings:
        return ChainReadings(chain, other_times, partial(replay, other_times), on_demand=True)

    readings = ChainReadings(chain, times, partial(replay, times), solve_at)
    allowed = allowed_probability(model, len(automatic))
    monitor = TruncationMonitor(truncated_histograms(chain), automatic, allowed, can_raise)

    def visit(batch: ProbabilityBatch) -> None:
        if chain.truncation_levels:
            monitor.visit(batch, solver.fastest)
        # A small run is cheap to solve again, so its totals can wait until they are wanted.
        if not (batch.integral and readings.is_kept):
            readings.visit(batch)

    needs_integrals = bool(chain.truncation_levels) or not readings.is_kept
    solver = new_solver(visit, needs_integrals, readings.marginals)
    solver.run(p_at_start, start, end, times)

    # What was lost to the unlikely states may have gone on to reach a truncation level.
    reached = {name: bound + solver.lost for name, bound in monitor.reached().items()}
    notes = chain.notes + truncation_notes(model, chain.truncation_levels, reached)
    if solver.error > model.tolerance:
        notes += (
            f"Rounding over so many steps could add up to {solver.error:.1g}, "
            "which is more than the tolerance.",
        )
    rates_vary = any(TIME.name in item.value.symbols for item in chain.inputs)
    from_clock = clock_error(times, solver.fastest, rates_vary)
    notes += clock_notes(model, from_clock)
    error = solver.error + from_clock + truncation_error(reached, automatic)
    return Solution(
        model=model,
        engine="native",
        readings=readings,
        find_error=lambda: error,
        error_is_bound=solver.bounded and not from_clock and not starts_steady(model),
        notes=notes,
        truncated=any_reached(reached),
        truncation_levels=chain.truncation_levels,
        least_truncation_levels=monitor.least_truncation_levels(),
    )
