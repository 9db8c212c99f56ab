"""All that a page needs in order to solve its model, or the reason why it cannot."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sdqueue import limits
from sdqueue.ctmc.symbols import MeasureSym
from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.solution import Solution
from sdqueue.engines.time_step import fastest_exit
from sdqueue.errors import Unsupported
from sdqueue.expr import Array, Expr, Num, Schedule, evaluate, substitute
from sdqueue.mean_field.model import is_mean_field
from sdqueue.queues.measure_table import column_names
from sdqueue.spec import keys
from sdqueue.views.report import charts
from sdqueue.views.report.live.chains import LiveChains
from sdqueue.views.report.live.controls import Control, controls_of
from sdqueue.views.report.live.document import self_contained
from sdqueue.views.report.live.totals import Totals
from sdqueue.views.report.live.trees import Json, tree
from sdqueue.views.report.live.variants import Variant, other_variants

_NO_OTHER_VALUE = "The page has no room for the states of another value."


class LiveModel:
    """A model as its page solves it. Raises Unsupported, with the reason, if a page cannot.

    Attributes
    ----------
    controls
        The inputs, both those that the reader may change and those that are fixed.
    variants
        The chains for each value of the inputs that shape the states. The first run's come first.
    factors
        By the name of each input that is a formula, the symbol of the reader's factor on it.
    """

    def __init__(self, prepared: PreparedModel, solution: Solution, time_count: int) -> None:
        _check_solvable(prepared, solution)
        chain = prepared.chain
        self._model = self_contained(prepared.model, [item for item in chain.inputs if item.key])
        controls = controls_of(self._model, chain)
        first_values = {
            control.symbol: float(evaluate(control.item.value, {}))
            for control in controls
            if control.shapes_states
        }
        first = Variant(chain, controls, first_values)
        if first.queue.size * time_count > limits.PAGE_PROBABILITIES:
            raise Unsupported("it has too many states for so many saved times. Raise save_every")
        if first.compressed_size > limits.PAGE_RULE_BYTES:
            raise Unsupported("its transition rules would take up too much of the page")

        most_states = min(limits.PAGE_STATES, limits.PAGE_PROBABILITIES / time_count)
        self.variants = [first, *other_variants(self._model, first, controls, most_states)]
        self.controls = [self._fixed_if_alone(control) for control in controls]
        self.factors = {
            control.item.name: control.symbol
            for control in controls
            if control.kind == "formula" and control.is_symbolic
        }
        self.totals = Totals(self._model, first.waits)

    def _fixed_if_alone(self, control: Control) -> Control:
        """The control, fixed if it shapes the states and has no value but its first."""
        if control.shapes_states and len(self._values_of(control)) == 1:
            return replace(control, fixed=_NO_OTHER_VALUE)
        return control

    def _values_of(self, control: Control) -> set[float]:
        return {variant.values[control.symbol] for variant in self.variants}

    def json(
        self, times: Array, recipes: Sequence[Expr | None], shown: Sequence[Collection[int]]
    ) -> Json:
        """What the solver calls `model`.

        `recipes` are those of the page's series, and `shown` has for each variant the indices of
        those that the page shows with it.
        """
        columns = {name: MeasureSym.of(name) for name in column_names(self._model)}
        integrands = self.totals.integrands
        figures = [figure for own in self.totals.figures.values() for figure in own]
        variants = []
        for variant, indices in zip(self.variants, shown, strict=True):
            used = [*(recipes[index] for index in indices), *columns.values(), *integrands.values()]
            names = {name for recipe in used if recipe is not None for name in recipe.symbols}
            variants.append({**variant.json(names, self.variants[0]), "shown": sorted(indices)})
        return {
            "times": times.tolist(),
            "variants": variants,
            "target": self._model.wait_target or 0,
            "recipes": [None if recipe is None else tree(recipe) for recipe in recipes],
            "columns": [{"name": name, "recipe": tree(own)} for name, own in columns.items()],
            "integrands": {name: tree(value) for name, value in integrands.items()},
            "waitsInTotals": self.totals.waits,
            "totals": [tree(figure.formula) for figure in figures],
            "barStyle": charts.BAR_STYLE,
            "controls": [self._control_json(own) for own in self.controls if not own.fixed],
            "document": {"version": keys.VERSION, **self._model.document},
        }

    def _control_json(self, control: Control) -> Json:
        item = control.item
        scaling = control.scaling
        return {
            "name": item.name,
            "symbol": control.symbol.name,
            "key": item.key,
            "kind": control.kind,
            "first": tree(item.value if isinstance(item.value, Num | Schedule) else Num(1)),
            "dimension": "parameter" if item.role == "parameter" else item.dimension,
            "whole": control.is_whole,
            "range": self._range_of(control),
            "scale": control.scale,
            "unit": control.unit,
            "text": control.text,
            "valueKey": scaling.value_key if scaling else item.key,
            "otherChanges": scaling.other_changes if scaling else [],
            "stepFormulas": [
                [index, tree(substitute(formula, self._parameters()))]
                for index, formula in control.step_formulas.items()
            ],
        }

    def _range_of(self, control: Control) -> tuple[float, float] | None:
        """The least and the greatest value that the page has states for, if there is any bound."""
        if control.shapes_states:
            return min(self._values_of(control)), max(self._values_of(control))
        return LiveChains.staff_range(control, self.variants[0].queue)

    def _parameters(self) -> dict[str, Expr]:
        """What stands for each parameter on the page: its setting or, if it is fixed, its value."""
        return {
            control.item.name: control.item.value if control.fixed else control.symbol
            for control in self.controls
            if control.item.role == "parameter"
        }


def _check_solvable(prepared: PreparedModel, solution: Solution) -> None:
    model = prepared.model
    if model.method != "exact":
        raise Unsupported(f"it is approximated by the {model.method} method")
    if is_mean_field(model):
        raise Unsupported("it has variables, and the page solves only a plain Markov chain")
    if model.volume:
        raise Unsupported(
            "its volume is uncertain, which takes a run for each volume. For a page of the "
            "expected volume, whose inputs can be changed, add --set volume=null"
        )
    if solution.engine == "simulation":
        raise Unsupported("it was simulated, and the page solves only a Markov chain")
    if prepared.delay_order:
        raise Unsupported("the delays of erlang: paper are no part of a Markov chain")
    if not prepared.has_chain:
        raise Unsupported("it has too many states to be listed")
    chain = prepared.chain
    if chain.size > limits.PAGE_STATES:
        raise Unsupported(
            f"it has about {chain.size:,.0f} states, "
            f"and a page solves {limits.PAGE_STATES:,} at most"
        )
    times = solution.readings.times
    if chain.size * fastest_exit(chain) * (times[-1] - times[0]) > limits.PAGE_WORK:
        raise Unsupported("so many states and events would keep a browser busy for too long")
