"""The inputs that a page's reader may change, and why the others are fixed.

A chain's rates name the inputs. So an input can take any value if nothing else was made from it.
That is found by trial: the model is read again with another value, and must come out the same in
all else. A whole number that fails the trial *shapes the states*, and gets a chain for each of its
values (see `variants`). A new mechanism therefore needs nothing here.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal

from sdqueue.ctmc.chain import Input
from sdqueue.ctmc.symbols import coordinates_in
from sdqueue.errors import ModelError
from sdqueue.expr import ONE, TIME, Expr, Num, Schedule, Sym, to_text
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.varying import has_fractional_staff, with_values
from sdqueue.spec.loading import load
from sdqueue.spec.model import Model
from sdqueue.views.quantities import unit_for
from sdqueue.views.report.live.document import as_written, is_total_of_teams, written_at
from sdqueue.views.report.live.scaled_means import Scaling, scaling_of
from sdqueue.views.report.live.step_formulas import follows_its_formulas, step_formulas

Kind = Literal["number", "schedule", "formula"]

_TRIAL_FACTORS = (1.25, 0.75)
"""The second is tried if the first takes the input out of its range."""
_SHAPED_THE_MODEL = "The states, a distribution or another input were made from this value."


@dataclass(frozen=True, eq=False)
class Control:
    """One input on the page. The setting of a formula is a factor on it."""

    item: Input
    symbol: Sym
    """Stands for the reader's setting in the trees that the page is given."""
    kind: Kind
    fixed: str
    """Why it cannot be changed; empty if it can."""
    shapes_states: bool
    """Whether each of its values needs a chain of its own."""
    is_whole: bool
    unit: str
    scale: float
    """The factor from the model's units to `unit`."""
    text: str
    """Its first value, in words."""

    scaling: Scaling | None
    step_formulas: Mapping[int, Expr]
    """For a schedule, the steps that follow the parameters."""

    @property
    def is_symbolic(self) -> bool:
        """Whether its `symbol` stands in the chain, so that it can take any value."""
        return not (self.fixed or self.shapes_states)

    def live_value(self, value: Expr) -> Expr:
        """What takes the place of the input's `value` in a chain."""
        if not self.is_symbolic:
            return value
        return self.symbol * value if self.kind == "formula" else self.symbol


def controls_of(model: Model, chain: QueueChain) -> list[Control]:
    """A control for each input that the user wrote. `model` is self-contained (see `document`)."""
    written = [item for item in chain.inputs if item.key and not is_total_of_teams(model, item)]
    counting_servers = set()
    for item in filter(_is_staff, written):
        counting_servers.update(_parameters_in(model, item))
        for formula in step_formulas(model, item).values():
            counting_servers.update(formula.symbols)
    controls = []
    for index, item in enumerate(written):
        unit, scale = _unit_of(model, item)
        is_staff = _is_staff(item) or (item.role == "parameter" and item.name in counting_servers)
        scaling = scaling_of(model, item.key) if isinstance(item.value, Num) else None
        fixed = _why_it_has_no_setting(model, item)
        shapes_model = not (fixed or scaling or _can_take_any_value(model, chain, item))
        shapes_states = shapes_model and _is_count(item)
        if shapes_model and not shapes_states:
            fixed = _SHAPED_THE_MODEL
        control = Control(
            item=item,
            symbol=Sym(f"#{index}"),
            kind=_kind_of(item.value),
            fixed=fixed,
            shapes_states=shapes_states,
            is_whole=shapes_states or (is_staff and not has_fractional_staff(model)),
            unit=unit,
            scale=scale,
            text=_text_of(model, item, scale),
            scaling=scaling,
            step_formulas=step_formulas(model, item),
        )
        controls.append(control)
    return controls


def _is_count(item: Input) -> bool:
    is_whole_number = isinstance(item.value, Num) and float(item.value.value).is_integer()
    return is_whole_number and item.dimension == "number"


def _parameters_in(model: Model, item: Input) -> list[str]:
    """The parameters in an input's formula, even if the chain has put a number in its place."""
    names = set(item.value.symbols)
    for station in model.stations:
        if item.key == (*station.key, "servers"):
            names |= station.servers.symbols
        for team in station.teams:
            if item.key == (*station.key, "teams", team.name, "servers"):
                names |= team.servers.symbols
    return sorted(names & dict(model.parameters).keys())


def _is_staff(item: Input) -> bool:
    return item.key[-1] == "servers" and item.role != "parameter"


def _is_staff_by_state(item: Input, parameter: Input) -> bool:
    """Whether an input is a number of servers that follows both the state and a parameter."""
    uses_both = parameter.name in item.value.symbols and bool(coordinates_in(item.value))
    return uses_both and bool(item.key) and _is_staff(item)


def _kind_of(value: Expr) -> Kind:
    if isinstance(value, Num):
        return "number"
    return "schedule" if isinstance(value, Schedule) else "formula"


def _unit_of(model: Model, item: Input) -> tuple[str, float]:
    if item.dimension == "rate":
        return f"per {model.time_unit}", 1.0
    if item.dimension != "time":
        return "", 1.0
    typical = 1.0
    if isinstance(item.value, Num):
        typical = item.value.value
    elif isinstance(item.value, Schedule):
        typical = max(item.value.values)
    unit, scale = unit_for(model, typical)
    return f"{unit}s", scale


def _text_of(model: Model, item: Input, scale: float) -> str:
    if isinstance(item.value, Num) and not _parameters_in(model, item):
        return f"{scale * item.value.value:.6g}"
    if isinstance(item.value, Schedule):
        return f"{scale * min(item.value.values):.6g} to {scale * max(item.value.values):.6g}"
    return str(written_at(model.document, item.key) or to_text(item.value))


def _why_it_has_no_setting(model: Model, item: Input) -> str:
    """A sentence for a formula that takes no factor; otherwise empty."""
    varies = TIME.name in item.value.symbols or bool(coordinates_in(item.value))
    if varies and item.dimension != "number":
        return ""
    parameters = _parameters_in(model, item)
    if parameters:
        return f"It follows {', '.join(parameters)}."
    return "It is a formula." if _kind_of(item.value) == "formula" else ""


def _can_take_any_value(model: Model, chain: QueueChain, item: Input) -> bool:
    """Whether nothing else was made from an input's value."""
    if item.role == "fixed":
        return False
    if item.role == "parameter" and any(_is_staff_by_state(own, item) for own in chain.inputs):
        return False  # a tagged customer's chain has such servers as numbers
    for value in _trial_values(model, item):
        try:
            other = load(model, {".".join(item.key): value})
            return _is_same_but_for(item, model, chain, other)
        except ModelError:
            continue
    return False


def _trial_values(model: Model, item: Input) -> Iterator[Any]:
    """Other values for an input, as a model file would have them."""
    value = item.value
    for factor in _TRIAL_FACTORS:
        if isinstance(value, Num):
            yield as_written(Num(_other_number(value.value, factor)))
        elif isinstance(value, Schedule):
            first = _other_number(value.values[0], factor)
            yield as_written(replace(value, values=(first, *value.values[1:])))
        else:
            yield f"{factor} * ({written_at(model.document, item.key)})"


def _other_number(number: float, factor: float) -> float:
    """A whole number stays whole, since it may be a count."""
    if float(number).is_integer():
        return number + math.copysign(1, factor - 1)
    return number * factor


def _is_same_but_for(item: Input, model: Model, chain: QueueChain, other: Model) -> bool:
    """Whether the `other` model, in which an input was changed, has the same chain."""
    other_chain = build(other, chain.truncation_levels, limit=math.inf)
    if _without_values(other, item) != _without_values(model, item):
        return False
    if len(other_chain.inputs) != len(chain.inputs):
        return False
    for first, changed in zip(chain.inputs, other_chain.inputs, strict=True):
        if first.key == item.key or first == changed:
            continue
        if not isinstance(first.value, Schedule):
            return False
        formulas = step_formulas(model, first)
        if not follows_its_formulas(first.value, changed.value, formulas, other):
            return False
    if _moves_a_roster(item, model, chain):
        return True  # its rules name the range of the roster, which `chains` widens
    return other_chain.rules == chain.rules and other_chain.measures == chain.measures


def _moves_a_roster(item: Input, model: Model, chain: QueueChain) -> bool:
    """Whether an input is a roster that is part of the state, or a parameter in one."""
    rosters = [own for own in chain.inputs if Sym(own.name) in chain.staffing.values()]
    for roster in rosters:
        formulas = step_formulas(model, roster).values()
        if roster == item or any(item.name in formula.symbols for formula in formulas):
            return True
    return False


def _without_values(model: Model, item: Input) -> Model:
    """The model without its values that may vary, and without the plain number of this input."""
    blank = replace(with_values(model, lambda _: ONE), parameters=(), clock=False)
    if item.role == "parameter":
        return blank
    return replace(blank, stations=_without_field(blank.stations, item.key[-1]))


def _without_field(record: Any, name: str) -> Any:
    """Nested records as plain tuples, in which every field of this name is left out."""
    if isinstance(record, tuple):
        return tuple(_without_field(part, name) for part in record)
    if not is_dataclass(record) or isinstance(record, Expr):
        return record
    kept = [field.name for field in fields(record) if field.compare and field.name != name]
    return tuple(_without_field(getattr(record, own), name) for own in kept)


def is_same_run(model: Model, other: Model) -> bool:
    """Whether two models have the same times, target and so on, whatever their stations are."""
    return replace(other, stations=model.stations, parameters=model.parameters) == model
