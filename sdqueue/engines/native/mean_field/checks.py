"""Checks that are made while a mean-field model runs, in the native engine and in PySD alike."""

from collections.abc import Callable, Sequence

import numpy as np

from sdqueue import limits
from sdqueue.ctmc.chain import Input
from sdqueue.engines.native.readings import histogram_of
from sdqueue.engines.native.truncation import TruncationMonitor, allowed_probability
from sdqueue.errors import ModelError, TooLarge
from sdqueue.expr import ONE, Array, Expr, apply, greater
from sdqueue.mean_field.equations import MeanFieldEquations
from sdqueue.queues.input_checks import word_of
from sdqueue.solvers.probabilities import joint_batch

_SLACK_IN_TOLERANCES = 100
"""How far past 0 or 1 the solver's own error may take an input, before the model is blamed."""
_LARGEST_FINITE = 1e300
_MOST_VARIABLES_SHOWN = 8


class ValueChecker:
    """Checks the user's variables, and the inputs that depend on them, at every step.

    Other inputs are checked before the run, but these have no values until it gets there.
    `slots` says what to read from the equations: the variables first, and then the inputs.
    """

    def __init__(self, equations: MeanFieldEquations) -> None:
        self._model = equations.model
        self._variables = [variable.name for variable in self._model.variables]
        # An input that depends on the state has a value for each state, and is listed as often.
        self._inputs: list[Input] = []
        input_values = []
        for item in equations.mean_field.exact_chain.inputs:
            if item.key and not item.value.symbols.isdisjoint(self._variables):
                values = _values_where_used(equations, item)
                input_values.append(values)
                self._inputs += [item] * values.size
        variable_values = [equations.value(name) for name in self._variables]
        self.slots = equations.side_by_side([*variable_values, *input_values])

        slack = _SLACK_IN_TOLERANCES * self._model.tolerance
        lowest = [-limits.MAGNITUDE] * len(self._variables)
        highest = [limits.MAGNITUDE] * len(self._variables)
        for item in self._inputs:
            lowest.append(-slack)
            highest.append(1 + slack if item.dimension == "probability" else _LARGEST_FINITE)
        self._lowest = np.array(lowest)
        self._highest = np.array(highest)

    def check(self, time: float, values: Array) -> None:
        """Raise ModelError for the first of the values in `slots` that is out of range."""
        in_range = (values >= self._lowest) & (values <= self._highest)
        if in_range.all():
            return
        index = int(np.argmin(in_range))
        if index < len(self._variables):
            raise self._variable_error(time, values, index)
        raise self._input_error(time, values, index)

    def _variable_error(self, time: float, values: Array, index: int) -> ModelError:
        problem = "has no value" if np.isnan(values[index]) else "grows without bound"
        return self._model.source.error(
            ("variables", self._variables[index]),
            f"this {problem} by t = {time:.6g}. Look for a division by zero, a root or log of a "
            "negative number, or feedback that nothing limits.",
        )

    def _input_error(self, time: float, values: Array, index: int) -> ModelError:
        item = self._inputs[index - len(self._variables)]
        value = values[index]
        if np.isfinite(value):
            problem = f"is negative ({value:.3g})" if value < 0 else f"is above 1 ({value:.3g})"
            is_probability = item.dimension == "probability"
            remedy = "Use min(1, max(0, ...))." if is_probability else "Use max(0, ...)."
        else:
            problem = "is not a finite number"
            remedy = "Change it so that it has a value there."
        causes = " and ".join(
            f"{name} = {values[i]:.6g}"
            for i, name in enumerate(self._variables)
            if name in item.value.symbols
        )
        return self._model.source.error(
            item.key, f"this {problem} by t = {time:.6g}, when {causes}. {remedy}"
        )

    def stall_error(self, time: float, values: Array) -> ModelError:
        """The error to raise when the solver can make no headway past this time."""
        self.check(time, values)
        if not self._variables:
            return TooLarge(
                "The rates are too fast for so long a run. "
                "Shorten the horizon, or lower the capacities."
            )
        shown = self._variables[:_MOST_VARIABLES_SHOWN]
        state = ", ".join(f"{name} = {values[i]:.6g}" for i, name in enumerate(shown))
        return self._model.source.error(
            ("variables",),
            f"the equations cannot be followed past t = {time:.6g}, when {state}. Either "
            "something grows without bound or loses its value there, or a test such as Lq > 3 "
            "switches back and forth without end; "
            "put a ramp such as min(1, max(0, Lq - 3)) in its place.",
        )


def _values_where_used(equations: MeanFieldEquations, item: Input) -> Array:
    """An input's value in each state, with a harmless 1 in the states that never use it.

    Nobody is served in an empty system and nobody joins a full one, so a formula in n may have
    any value there.
    """
    chain = equations.mean_field.exact_chain
    station = item.key[1] if item.key[0] == "stations" else ""
    present = chain.present[station]
    is_used: Expr = ONE
    if item.value.symbols & present.symbols:
        if word_of(item) in ("service", "patience"):
            is_used = greater(present, 0)
        elif word_of(item) == "balking":
            is_used = greater(chain.most_present[station], present)
    home = equations.mean_field.homes.get(station)
    return equations.trace(apply("if", is_used, item.value, 1), home.part if home else None)


class TruncationMonitors:
    """A TruncationMonitor for each part of the model that is home to a truncated station.

    `visit` raises TruncationTooLow for the stations that are named in `automatic`. `can_raise` is
    as for `TruncationMonitor`.
    """

    def __init__(
        self,
        equations: MeanFieldEquations,
        automatic: Sequence[str] = (),
        can_raise: Callable[[str], bool] | None = None,
    ) -> None:
        mean_field = equations.mean_field
        allowed = allowed_probability(mean_field.model, len(automatic))
        self._equations = equations
        self._integral = np.zeros(equations.size)
        self._monitors: dict[str, TruncationMonitor] = {}
        for part_name, part in mean_field.parts.items():
            histograms = {
                station: histogram_of(part, station, "present")
                for station in part.truncation_levels
                if mean_field.homes[station][0] == part_name
            }
            if histograms:
                automatic_here = [station for station in automatic if station in histograms]
                self._monitors[part_name] = TruncationMonitor(
                    histograms, automatic_here, allowed, can_raise
                )

    def add_to_integral(self, length: float, levels: Array) -> None:
        """Count this length of time as spent at these levels. It is cheap enough for every step."""
        if self._monitors:
            self._integral += length * levels[: len(self._integral)]

    def visit(self, levels: Array, fastest_exit: float) -> None:
        """Bring the bounds up to date, with the latest levels and the time counted since."""
        any_time = np.zeros(1)  # the number present does not depend on it
        for part_name, monitor in self._monitors.items():
            space = self._equations.mean_field.parts[part_name].space
            span = self._equations.spans[part_name]
            integral = joint_batch(any_time, space, self._integral[None, span], integral=True)
            monitor.visit(integral, fastest_exit)
            monitor.visit(joint_batch(any_time, space, levels[None, span]), fastest_exit)
        self._integral[:] = 0

    def reached(self) -> dict[str, float]:
        """For each truncated station, the bound on having reached its truncation level."""
        bounds: dict[str, float] = {}
        for monitor in self._monitors.values():
            bounds |= monitor.reached()
        stations = self._equations.mean_field.exact_chain.truncation_levels
        return {station: bounds[station] for station in stations}

    def least_truncation_levels(self) -> dict[str, int]:
        """The lowest automatic truncation levels that would have done."""
        least: dict[str, int] = {}
        for monitor in self._monitors.values():
            least |= monitor.least_truncation_levels()
        return least
