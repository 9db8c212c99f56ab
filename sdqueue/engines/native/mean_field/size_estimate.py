"""Whether the unlimited queues of a mean-field model will outgrow the limit on states.

Once its attempts have become slow, any such model is judged by random paths (see `stand_ins`).

Paths must take every event, and a queue may need many millions to pass the limit. But it then flows
almost like a fluid. So a large run is first judged by the method of moments if it is one queue that
the method takes, and by its traffic if it is a network without variables.

No result depends on either estimate.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from sdqueue import limits
from sdqueue.engines.native.mean_field.transient import solve_mean_field
from sdqueue.engines.native.traffic import Traffic
from sdqueue.engines.native.truncation import fits, highest, states_with
from sdqueue.engines.native.truncation_estimate import next_to_try
from sdqueue.errors import ModelError
from sdqueue.expr import Array
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.mean_field.model import MeanFieldModel
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.spec.model import Model

_LARGE_SHARE = 0.01
"""A model is large from this share of the limit on states. A smaller one is quicker to solve."""
_SURE_SHARE = 0.9
"""An estimate is lowered to this share, since it is made by another method than the model's."""

# The work of evaluating the equations once, in the units of `TapedChain.work_of_step`.
_WORK_PER_INSTRUCTION = 15
_WORK_PER_EVALUATION = 5e4

_MUCH_WASTED = 1e9
"""The model is first sampled when its failed attempts have had this work, which is about 0.5 s."""
_WORTH_SAMPLING_AGAIN = 4
"""It is sampled again whenever their work has grown by this factor."""
_WORK_FOR_PATHS = 2
"""Each set of paths may have this many times their work. So the time that a model which fits loses
to sampling stays in proportion to the time that it takes anyway."""
_NEAR_SHARE = 0.05
_STILL_GROWING = 1.25
"""Paths to a steady state never end, and spend all their work. So they are sampled again only if
the estimate is over _NEAR_SHARE of the limit on states, and has grown by _STILL_GROWING."""


class SizeEstimate:
    """Follows the attempts at one model, and refuses it once paths show that they are in vain.

    An *attempt* solves the model with some truncation levels, which may prove too low. `length` is
    that of the run. With `is_steady` it is the period of the steady state, or 0 for constant rates.

    Attributes
    ----------
    has_refused
        Whether `check` has raised TooLarge.
    """

    def __init__(self, model: Model, length: float, is_steady: bool = False) -> None:
        self._model = model
        self._length = length
        self._is_steady = is_steady
        self._work_by_size: dict[int, float] = {}
        self._next_sample_at = _MUCH_WASTED
        self._estimated_states = 0.0
        self.has_refused = False

    def check(self, attempt: MeanFieldEquations) -> None:
        """Take note of an attempt whose truncation levels are too low. May raise TooLarge."""
        work_of_evaluation = _WORK_PER_EVALUATION + _WORK_PER_INSTRUCTION * attempt.length
        self._work_by_size[attempt.size] = attempt.tracer.tape.runs * work_of_evaluation
        wasted = sum(self._work_by_size.values())
        if wasted < self._next_sample_at:
            return
        states = self._sample(attempt.mean_field, _WORK_FOR_PATHS * wasted)
        is_near = states > _NEAR_SHARE * limits.MEAN_FIELD_STATES
        has_grown = states > _STILL_GROWING * self._estimated_states
        self._estimated_states = states
        self._next_sample_at = _WORTH_SAMPLING_AGAIN * wasted
        if self._is_steady and not (is_near and has_grown):
            self._next_sample_at = math.inf

    def _sample(self, attempt: MeanFieldModel, work: float) -> float:
        """The states of the first estimate that fits. If none does, TooLarge is raised."""
        # Most runs never come here, and should not wait for these kernels to be imported.
        from sdqueue.engines.native.mean_field.stand_ins import StandIns

        model = self._model
        in_force = attempt.exact_chain.truncation_levels
        truncation_levels = {
            item.name: in_force[item.name] for item in automatic_truncations(model)
        }

        def needed(least: Mapping[str, int]) -> dict[str, int]:
            return next_to_try(model, truncation_levels, least, self._is_steady)

        def passes_limit(least: Mapping[str, int]) -> bool:
            return not fits(model, needed(least))

        stand_ins = StandIns(attempt, self._length, self._is_steady, work, passes_limit)
        for least in stand_ins.estimates():
            if not passes_limit(least):
                return states_with(model, needed(least))
        self.has_refused = True
        return build_mean_field(model, needed(least)).size  # which raises the refusal


def check_will_fit(mean_field: MeanFieldModel, times: Array) -> None:
    """Raise TooLarge if a large model's queues will surely need more states than the limit."""
    if mean_field.size < _LARGE_SHARE * limits.MEAN_FIELD_STATES:
        return
    model = mean_field.model
    in_force = mean_field.exact_chain.truncation_levels
    longest = _longest_queues(model, times)
    least = {name: int(_SURE_SHARE * longest[name]) for name in in_force if name in longest}
    if any(least[name] > in_force[name] for name in least):
        build_mean_field(model, highest(in_force, least))


def _longest_queues(model: Model, times: Array) -> dict[str, float]:
    """For some of the stations, a number present that the run is sure to reach."""
    if not model.variables:
        return dict(Traffic(model, float(times[-1] - times[0])).sure_levels())
    if model.is_network:
        return {}
    try:
        equations = MeanFieldEquations(build_mean_field(replace(model, method="moments")))
        solution = solve_mean_field(equations, equations.start(), times)
    except ModelError:  # the method does not take this model
        return {}
    return {"": float(solution.readings.columns(["L"])["L"].max())}
