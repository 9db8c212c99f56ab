"""A mean-field model in the form that random paths can follow.

Its rates are written out in the state, the time t, some means m over the states, and the user's
levels y. Every auxiliary is replaced by its formula, and so is a measure that is a formula in other
measures.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import odeint

from sdqueue.ctmc.symbols import MeasureSym, coordinates_in
from sdqueue.expr import TIME, Array, Expr, Num, Sym, evaluate, substitute
from sdqueue.mean_field.model import MeanFieldModel, user_levels
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.varying import upstream, variables_used

_LEVEL_TOLERANCE = 1e-5


class FeedbackEquations:
    """The rules, means and levels of a model whose method is exact or independence.

    The other methods have parts that share a station, or levels of their own.

    Attributes
    ----------
    chain
        The rules of all the parts, as one chain.
    means
        For the symbol of each of m, the expression whose mean it is.
    level_rates
        For each of y, its rate of change. Levels that do not act on the queue are left out.
    first_levels
        The values of y at the start.
    biased
        For each of m, whether the user's variables depend on it. `sampled_feedback` biases those.
    symbols
        Those of m, and then those of y.
    """

    def __init__(self, mean_field: MeanFieldModel) -> None:
        model = mean_field.model
        self._exact_chain = mean_field.exact_chain
        self._parameters = dict(model.parameters)
        self._measures = {measure.name: measure for measure in mean_field.measures}
        self._formulas = {item.name: item.value for item in model.variables}
        self._levels = user_levels(model)
        self._meaning = cache(self._find_meaning)
        self.means: dict[str, Expr] = {}

        rules = []
        for part in mean_field.parts.values():
            for rule in part.rules:
                rules.append(replace(rule, rate=self._written_out(part.resolve(rule.rate))))
        self.chain = replace(mean_field.exact_chain, rules=tuple(rules))

        acting = upstream(model, variables_used(model))
        formulas = {
            name: self._written_out(formula)
            for name, formula in self._formulas.items()
            if name in acting
        }
        self.level_rates = {name: formulas[name] for name in self._levels if name in acting}
        self.first_levels = np.array(
            [evaluate(self._levels[name].initial, self._parameters) for name in self.level_rates]
        )
        seen = {symbol for formula in formulas.values() for symbol in formula.symbols}
        self.biased = np.array([symbol in seen for symbol in self.means], bool)
        self.symbols = [*self.means, *self.level_rates]

    def _written_out(self, expr: Expr) -> Expr:
        """The expression in terms of the coordinates, t, m and y alone."""
        names = sorted(expr.symbols - coordinates_in(expr) - TIME.symbols)
        return substitute(expr, {name: self._meaning(name) for name in names})

    def _find_meaning(self, name: str) -> Expr:
        """What stands for a name in `_written_out`. A mean that is new is added to `means`."""
        if name in self._parameters:
            return Num(self._parameters[name])
        if name in self._levels:
            return Sym(name)
        if name in self._formulas:
            return self._written_out(self._formulas[name])
        # A user's formula names a measure plainly, and a chain names it by its MeasureSym.
        measure = self._measures[MeasureSym(name).measure]
        value = self._written_out(self._exact_chain.resolve(measure.value))
        if not coordinates_in(value):
            return value
        symbol = MeasureSym.of(measure.name)
        self.means[symbol.name] = value
        return symbol

    def chain_with(self, values: Mapping[str, Expr]) -> QueueChain:
        """The chain with these values for m and y, so that it has no feedback."""
        rules = [replace(rule, rate=substitute(rule.rate, values)) for rule in self.chain.rules]
        return replace(self.chain, rules=tuple(rules))

    def levels_after(self, levels: Array, means: Array, times: Array, lengths: Array) -> Array:
        """The levels after each of some lengths of time, if the means hold; NaN if that fails.

        The result has a row for each length. The levels' rates are averaged over `times`.
        """
        if not self.level_rates:
            return np.zeros((len(lengths), 0))
        values = {TIME.name: times, **dict(zip(self.means, means, strict=True))}

        def slopes(levels: Array, _: float) -> list[float]:
            values.update(zip(self.level_rates, levels, strict=True))
            rates = [evaluate(rate, values) for rate in self.level_rates.values()]
            return [float(rate.sum() / rate.size) for rate in rates]

        with warnings.catch_warnings(record=True) as failures:
            warnings.simplefilter("always")
            rows = odeint(slopes, levels, np.append(0, lengths), rtol=_LEVEL_TOLERANCE)[1:]
        return np.full_like(rows, np.nan) if failures else np.asarray(rows)
