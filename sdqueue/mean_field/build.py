"""The way in to this package: the mean-field form of a model, by whichever method it names."""

import math
from collections.abc import Mapping
from dataclasses import replace

from sdqueue import limits
from sdqueue.errors import ModelError, TooLarge
from sdqueue.mean_field.model import Home, MeanFieldModel
from sdqueue.mean_field.moments import moment_equations
from sdqueue.mean_field.network_approximations import ASSUMPTIONS, cut_into_parts
from sdqueue.queues.build import build, counted
from sdqueue.queues.surroundings import Surroundings
from sdqueue.spec.model import Model


def build_mean_field(
    model: Model,
    truncation_levels: Mapping[str, int] | None = None,
    limit: float | None = None,
) -> MeanFieldModel:
    """The mean-field form of a model that has variables or an approximate method.

    `truncation_levels` is as for `queues.build.build`. `TooLarge` is raised if there would be more
    than `limit` levels, by default `limits.MEAN_FIELD_STATES`.
    """
    limit = limit or limits.MEAN_FIELD_STATES
    if model.method == "moments":
        return moment_equations(model)
    exact_chain = build(model, truncation_levels, math.inf)
    if model.method == "exact":
        homes = {station.name: Home("", Surroundings()) for station in model.stations}
        mean_field = MeanFieldModel(exact_chain, {"": exact_chain}, exact_chain.measures, homes)
    else:
        mean_field = cut_into_parts(exact_chain)
    if mean_field.size > limit:
        raise _too_large(mean_field, limit)
    return mean_field


def _too_large(mean_field: MeanFieldModel, limit: float) -> TooLarge:
    model = mean_field.model
    how = "with variables" if model.method == "exact" else f"by the {model.method} method"
    size = counted(mean_field.size)
    problem = f"{how} the model has about {size} states, and the limit is {limit:,}."
    advice = remedy(model, mean_field.exact_chain.truncation_levels, limit)
    key = ("stations",) if model.is_network else ()
    return TooLarge(str(model.source.error(key, f"{problem} {advice}")))


def remedy(
    model: Model, truncation_levels: Mapping[str, int], limit: float = limits.MEAN_FIELD_STATES
) -> str:
    """Advice for a model that is too large, naming the other methods that fit in `limit` levels."""
    if not model.is_network:
        return "Reduce capacity (or truncate), servers or phases."
    fitting = []
    for method in ASSUMPTIONS:
        if method == model.method:
            continue
        try:
            size = build_mean_field(replace(model, method=method), truncation_levels, math.inf).size
        except ModelError:  # the method does not take this model
            continue
        if size <= limit:
            fitting.append(f"{method} ({counted(size)} equations)")
    if not fitting:
        return "Reduce the capacities; no other method would fit either."
    choices = " or ".join(fitting)
    return f"Reduce the capacities, or set method to an approximation that fits: {choices}."
