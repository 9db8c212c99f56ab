"""A run through time of a model with variables or an approximate method, in the native engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sdqueue import limits
from sdqueue.engines.native.initial import HELD_NOTE, start_period, starts_steady
from sdqueue.engines.native.mean_field.checks import TruncationMonitors
from sdqueue.engines.native.mean_field.integrator import MeanFieldIntegrator
from sdqueue.engines.native.mean_field.readings import MeanFieldReadings
from sdqueue.engines.native.mean_field.steady_state import stationary_levels
from sdqueue.engines.native.mean_field.trajectories import trajectories_of
from sdqueue.engines.native.self_checks import clock_error, clock_notes
from sdqueue.engines.native.truncation import (
    TruncationTooLow,
    any_reached,
    raised_truncation_levels,
    truncation_error,
    truncation_notes,
)
from sdqueue.engines.native.waiting_times.with_feedback import Trajectories
from sdqueue.engines.solution import Readings, Solution
from sdqueue.expr import TIME, Array, Expr
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.mean_field.model import MeanFieldModel, user_levels, with_levels_held
from sdqueue.queues.long_run import frozen_at
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.queues.varying import values_of, with_values

_CHECK_IS_TIGHTER_BY = 30
"""The error is estimated by solving again, to a tolerance that is this many times tighter."""
_LEAST_ERROR_DIVISOR = 100
"""Two solutions may agree by chance, so no error under the tolerance over this is claimed."""
_GROWTH_PAST_HORIZON = 4
"""Past the horizon, a truncation level may grow to this many times the run's highest."""
_LEAST_TRUNCATION_LEVEL_GROWN = 100
"""For that purpose, the run's highest truncation level is counted as at least this."""
_MOST_STATES_GROWN = limits.MEAN_FIELD_STATES / 20
"""A larger model is not enlarged just for the waits of its last customers."""

_LEVELS_HELD_NOTE = "initial: steady settles the queue with each level held at its initial value."


def with_steady_start(mean_field: MeanFieldModel) -> MeanFieldModel:
    """The model, starting from the queue's steady state if it says `initial: steady`.

    The user's own levels keep their initial values.
    """
    model = mean_field.model
    if not starts_steady(model):
        return mean_field
    chain = mean_field.exact_chain
    notes = chain.notes
    held = with_levels_held(model)
    period = start_period(held)
    if not period:
        if any(TIME.name in value.symbols for value in values_of(held)):
            notes += (HELD_NOTE,)
        held = with_values(held, lambda expr: frozen_at(expr, model.start))
    if user_levels(model):
        notes += (_LEVELS_HELD_NOTE,)
    equations = MeanFieldEquations(build_mean_field(held, chain.truncation_levels))
    levels, _ = stationary_levels(equations, period)
    started = mean_field.starting_at(np.maximum(levels, 0))
    return replace(started, exact_chain=replace(chain, notes=notes))


def solve_mean_field(
    equations: MeanFieldEquations,
    levels: Array,
    times: Array,
    automatic: Sequence[str] = (),
    can_raise: Callable[[str], bool] | None = None,
    trajectories: Trajectories | None = None,
) -> Solution:
    """Solve the equations from the first of `times` to the last, and save the levels at each.

    Parameters
    ----------
    levels
        The values of the stocks (the state probabilities among them) at the first time.
    automatic
        The stations for which too low a truncation level raises TruncationTooLow.
    can_raise
        As for `TruncationMonitor`.
    trajectories
        Gives the variables through time, for the waits. By default they are solved for from the
        model's own start.
    """
    model = equations.model
    chain = equations.mean_field.exact_chain
    monitors = TruncationMonitors(equations, automatic, can_raise)
    integrator = MeanFieldIntegrator(equations, model.tolerance, monitors)
    integration = integrator.integrate(levels, times, "Solving")
    reached = monitors.reached()
    # Every solve at other times meets the same variables, so they are solved for only once.
    trajectories = cache(trajectories or trajectories_from(equations))

    def solve_at(other_times: Array) -> Readings:
        return solve_mean_field(equations, levels, other_times, trajectories=trajectories).readings

    readings = MeanFieldReadings(
        equations,
        times,
        integration.rows,
        integration.integrals,
        trajectories,
        solve_at,
    )

    rates_vary = any(TIME.name in value.symbols for value in values_of(model))
    from_clock = clock_error(times, integrator.fastest, rates_vary)
    notes = chain.notes + truncation_notes(model, chain.truncation_levels, reached)

    def find_error() -> float:
        tighter = MeanFieldIntegrator(equations, model.tolerance / _CHECK_IS_TIGHTER_BY)
        gaps = np.abs(tighter.integrate(levels, times, "Checking").rows - integration.rows)
        # The moments method has no parts, so its error is that of its levels.
        spans = list(equations.spans.values()) or [slice(equations.probabilities)]
        largest = max(float(gaps[:, span].sum(axis=1).max()) for span in spans)
        least_claimed = model.tolerance / _LEAST_ERROR_DIVISOR
        return max(largest, least_claimed) + from_clock + truncation_error(reached, automatic)

    return Solution(
        model=model,
        engine="native",
        readings=readings,
        find_error=find_error,
        notes=notes + clock_notes(model, from_clock),
        truncated=any_reached(reached),
        truncation_levels=chain.truncation_levels,
        least_truncation_levels=monitors.least_truncation_levels(),
    )


def trajectories_from(equations: MeanFieldEquations) -> Trajectories:
    """A function that solves for the variables from the model's start up to a given time.

    The last customers wait past the horizon, where an unlimited queue may need a higher
    truncation level than the run did. The function raises it, within limits.
    """
    model = equations.model
    automatic = [truncation.name for truncation in automatic_truncations(model)]
    in_the_run = equations.mean_field.exact_chain.truncation_levels.values()
    highest_truncation_level = _GROWTH_PAST_HORIZON * max(
        [_LEAST_TRUNCATION_LEVEL_GROWN, *in_the_run]
    )

    def trajectories(end: float) -> tuple[Mapping[str, Expr], float]:
        nonlocal equations
        while True:
            truncation_levels = equations.mean_field.exact_chain.truncation_levels
            may_grow = (
                max(truncation_levels.values(), default=0) < highest_truncation_level
                and equations.mean_field.size < _MOST_STATES_GROWN
            )
            monitors = TruncationMonitors(equations, automatic)
            integrator = MeanFieldIntegrator(equations, model.tolerance, monitors)
            try:
                return trajectories_of(integrator, equations.start(), model.start, end, may_grow)
            except TruncationTooLow as too_low:
                raised = raised_truncation_levels(model, truncation_levels, too_low.stations)
                enlarged = build_mean_field(model, raised)
                equations = MeanFieldEquations(with_steady_start(enlarged))

    return trajectories
