"""The levels at which a mean-field model settles.

Equations that are not linear may have several fixed points, some of them unstable. So the model is
run until it settles, and the point that is found is the one that its own start leads to.

It is run in rounds: of one period if the rates repeat, and otherwise each twice as long as the
last. If a round changes the levels by d, and the changes shrink by a ratio r, then about
d / (1 - r) is still to come. The search ends when that is within the tolerance. This rule is ours.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sdqueue import progress
from sdqueue.engines.native.mean_field.integrator import MeanFieldIntegrator
from sdqueue.errors import ModelError
from sdqueue.expr import Array
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.mean_field.model import MeanFieldModel
from sdqueue.queues.input_checks import check_inputs
from sdqueue.queues.varying import upstream, variables_used
from sdqueue.spec.model import Model

_MOST_STEPS = 40_000
_MOST_DOUBLINGS = 45
"""The search gives up after so many steps of the solver, or so many doublings of a round."""
_ROUNDS_TO_DRIFTING = 8
_NOT_SHRINKING = 1 - 1e-6
"""A level is drifting if, so many rounds in a row, it changes by this share of its last change."""
_EVENTS_IN_FIRST_ROUND = 10
"""The first round lasts this many mean times of the fastest transition."""
_INSTANT = 1e-6
"""A run this short, beside the time of its start, shows how fast the fastest transition is."""
_FAR_WITHIN_TOLERANCE = 1e-3
"""A change under this share of the tolerance ends the search, however slowly it shrinks."""
_LARGEST_RATIO = 0.99
"""Keeps the estimate d / (1 - r) finite when the changes are only noise."""
_TINY = 1e-300
"""Stands for a change of zero, which could be neither divided by nor given a logarithm."""


def checked_mean_field(
    model: Model, truncation_levels: Mapping[str, int], length: float
) -> MeanFieldModel:
    """The mean-field model, with its inputs checked for a run of this length.

    Inputs that depend on variables are checked later, as it runs.
    """
    mean_field = build_mean_field(model, truncation_levels)
    for part in mean_field.parts.values() or [mean_field.exact_chain]:
        check_inputs(part, model.start, model.start + length)
    return mean_field


class Drifting(ModelError):
    """The queue has settled, but the levels in `names` keep changing: a running total, say."""

    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


def stationary_levels(
    equations: MeanFieldEquations, period: float, visit: Callable[[Array], None] | None = None
) -> tuple[Array, float]:
    """The levels that a period brings back, or that constant rates lead to if `period` is 0.

    The second result is an estimate of their error. Raises ModelError if they do not settle, and
    in particular Drifting if only levels that do not act on the queue are at fault.

    `visit` is shown the levels after each round.
    """
    model = equations.model
    tolerance = model.tolerance
    step_tolerance = tolerance / 10
    integrator = MeanFieldIntegrator(equations, step_tolerance)
    levels = equations.start()
    # The levels are the probabilities, and then the other stocks.
    first_stock = equations.probabilities
    stocks = np.array([*equations.level_rates], str)
    acting = upstream(model, variables_used(model))
    acts_on_queue = np.array([name in acting for name in stocks], bool)

    if period:
        length = period
        shares_looked_at = np.array([0, 1])
    else:
        length = _first_length(integrator, levels)
        # Looking inside a round too tells a fixed point from a cycle that happens to fit it.
        shares_looked_at = np.array([0, 1 / math.e, 1])

    last_change = math.inf
    last_stock_changes = np.full(len(stocks), np.inf)
    ratio = 1.0
    rounds_drifting = np.zeros(len(stocks))
    for _ in range(_MOST_STEPS if period else _MOST_DOUBLINGS):
        rows = integrator.integrate(levels, model.start + length * shares_looked_at).rows
        changes = np.abs(rows - levels).max(axis=0)
        levels = rows[-1]
        if visit:
            visit(levels)
        stock_changes = changes[first_stock:]
        relative_changes = stock_changes / np.maximum(np.abs(levels[first_stock:]), 1)
        probability_change = float(changes[:first_stock].sum()) / max(len(equations.spans), 1)
        queue_change = max(probability_change, relative_changes[acts_on_queue].max(initial=0))
        change = max(queue_change, relative_changes.max(initial=0))

        # One period may change little by chance, so the ratio may only halve from one to the next.
        least_ratio = ratio / 2 if period else 0
        ratio = max(change / last_change, least_ratio)
        is_first_round = last_change == math.inf
        if not is_first_round and change < max(_FAR_WITHIN_TOLERANCE, 1 - ratio) * tolerance:
            error = change / (1 - min(ratio, _LARGEST_RATIO))
            return levels, max(error, step_tolerance)

        queue_has_settled = queue_change < tolerance
        is_moving = relative_changes > tolerance
        is_not_slowing = stock_changes > _NOT_SHRINKING * last_stock_changes
        drifts = queue_has_settled & is_moving & is_not_slowing
        rounds_drifting = np.where(drifts, rounds_drifting + 1, 0)
        drifting = stocks[rounds_drifting >= _ROUNDS_TO_DRIFTING].tolist()
        if drifting or integrator.steps > _MOST_STEPS:
            break

        last_stock_changes = stock_changes
        last_change = max(change, _TINY)
        if not period:
            length *= 2
        share_of_digits = math.log(last_change) / math.log(tolerance)
        progress.report("Finding the steady state", min(max(share_of_digits, 0), 1))

    moving = stocks[is_moving].tolist()
    failure = _no_steady_state(model, moving)
    if queue_has_settled and moving:
        raise Drifting(str(failure), drifting or moving)
    raise failure


def _first_length(integrator: MeanFieldIntegrator, levels: Array) -> float:
    """The length of the first round under constant rates."""
    start = integrator.equations.model.start
    integrator.integrate(levels, start + np.array([0, _INSTANT * max(abs(start), 1)]))
    return _EVENTS_IN_FIRST_ROUND / (integrator.fastest or 1)


def _no_steady_state(model: Model, moving: Sequence[str]) -> ModelError:
    if not moving:
        subject = "the probabilities keep"
    elif len(moving) == 1:
        subject = f"{moving[0]} keeps"
    else:
        subject = f"{' and '.join(moving)} keep"
    return model.source.error(
        ("variables",) if model.variables else ("method",),
        f"no steady state was found: {subject} changing, however long the model was run. It may "
        "swing or grow for ever, or settle too slowly. Run it for a horizon instead.",
    )
