"""How each number on a page follows from the probabilities, so that the page can work it out again.

A *recipe* is an expression in the time, the chain's inputs, its measures (as `MeasureSym`s), and
means over the states. A level is the mean of a test for its state, and a flow is its own equation
with the recipes of the levels in it. A series with no recipe is left empty once anything changes.

Each of the page's `variants` says what the names in a recipe stand for in its own chain.
"""

import re
from collections.abc import Iterable, Mapping

from sdqueue.ctmc.symbols import MeasureSym, coordinates_in
from sdqueue.expr import (
    ONE,
    TIME,
    Expr,
    Op,
    Schedule,
    Sym,
    all_of,
    apply,
    equal,
    substitute,
    sum_of,
)
from sdqueue.queues.chain import QueueChain
from sdqueue.spec.model import Station
from sdqueue.stockflow.model import TIME_STEP, Auxiliary, Constant, Flow
from sdqueue.stockflow.names import canonical, plain
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.places import neighbours
from sdqueue.views.diagram.values import flow_terms

_INPUT_IN_ONE_STATE = re.compile(r"(?P<input>.+) at [\d ]+")
"""How a written model names an input that depends on the state: "arrival rate at 3"."""


def mean(value: Expr) -> Expr:
    """The mean of an expression over the states."""
    return Op("mean", (value,)) if value.symbols else value


def quantile_symbol(station: str, share: float) -> MeasureSym:
    """Stands for a quantile of the number present, which the page's solver works out."""
    return MeasureSym.of(f"{station}.quantile {share}")


def _present_symbol(station: str) -> MeasureSym:
    """Stands for the number at a station, in each state."""
    return MeasureSym.of(f"{station}.number present")


def _rate_symbol(station: str, kind: str) -> MeasureSym:
    """Stands for the rate of one kind of flow at a station, in each state."""
    return MeasureSym.of(f"{station}.rate of {kind}")


def is_rate_of_a_flow(name: str) -> bool:
    return name.startswith(MeasureSym.of("").name) and ".rate of " in name


def state_definitions(chain: QueueChain) -> dict[str, Expr]:
    """By name, what those two kinds of symbol are in the coordinates of a chain."""
    definitions = {}
    for station in chain.model.stations:
        definitions[_present_symbol(station.name).name] = chain.present[station.name]
        for kind, terms in flow_terms(chain, station.name).items():
            definitions[_rate_symbol(station.name, kind).name] = sum_of(rate for rate, _ in terms)
    return definitions


def probability_between(station: str, first: int, last: int | None) -> Expr:
    """The probability that the number present is in a range, which may have no last number."""
    present = _present_symbol(station)
    tests = [apply(">=", present, first)]
    if last is not None:
        tests.append(apply("<=", present, last))
    return mean(all_of(*tests))


def capacity(chain: QueueChain, station: Station) -> Expr | None:
    """The recipe for `Series.capacity`; None if a service rate depends on the number present."""
    at = station.prefix
    servers: Expr = MeasureSym.of(at + "servers")
    working = servers
    if station.teams:
        working = sum_of(
            Sym(f"{station.name} {team.name} speed".strip())
            * MeasureSym.of(f"{at}{team.name}.servers")
            for team in station.teams
        )
    if station.breakdown:
        working = apply("if", servers, working * (1 - MeasureSym.of(at + "broken") / servers), 0)

    def service_rate(class_name: str) -> Sym:
        return Sym(" ".join(filter(None, [station.name, class_name, "service rate"])))

    rates = [service_rate(item.name) for item in station.classes] or [service_rate("")]
    if any(coordinates_in(chain.resolve(rate)) for rate in rates):
        return None
    mean_time = 1 / rates[0]
    if station.classes:
        arriving = [MeasureSym.of(f"{at}{item.name}.arrival_rate") for item in station.classes]
        weights = [apply("if", sum_of(arriving), own, 1) for own in arriving]
        by_class = zip(station.classes, weights, rates, strict=True)
        work = sum_of(weight * item.needs / rate for item, weight, rate in by_class)
        mean_time = work / sum_of(weights)
    largest_batch = station.service_batch[1] if station.service_batch else 1
    return working * largest_batch / mean_time


class DiagramRecipes:
    """The recipes of a diagram's variables.

    `station` is as in `compose`. `factors` has, by an input's name, the reader's factor on it.
    """

    def __init__(
        self, diagram: Diagram, chain: QueueChain, station: str | None, factors: Mapping[str, Sym]
    ) -> None:
        self._factors = {plain(name): factor for name, factor in factors.items()}
        self._diagram = diagram
        self._chain = chain
        self._station = station
        self._inputs = {plain(item.name): item.name for item in chain.inputs}
        self._measures = {
            canonical(measure.name.replace(".", " ")): measure.name for measure in chain.measures
        }
        self._known: dict[str, Expr | None] = {TIME.name: TIME, TIME_STEP.name: ONE}

    def of(self, name: str) -> Expr | None:
        if name not in self._known:
            if self._diagram.view == "overview":
                measure = self._diagram.graph.nodes[name].get("result")
                self._known[name] = MeasureSym.of(measure) if measure else None
            elif self._station is None:
                self._known[name] = self._of_written_variable(name)
            else:
                self._known[name] = self._of_number_present(name, self._station)
        return self._known[name]

    def _of_written_variable(self, name: str) -> Expr | None:
        state = self._diagram.state_of(name)
        if state is not None:
            return mean(all_of(*[equal(Sym(own), value) for own, value in state.items()]))
        assert self._diagram.stock_flow
        element = self._diagram.stock_flow.elements.get(name)
        if isinstance(element, Auxiliary) and element.measure:
            measure = self._measures.get(canonical(name))
            return MeasureSym.of(measure) if measure else None
        if isinstance(element, Constant | Auxiliary) and name in self._inputs:
            symbol = Sym(self._inputs[name])
            if not coordinates_in(self._chain.resolve(symbol)):
                return symbol
        if isinstance(element, Constant) and name == f"one {self._chain.model.time_unit}":
            return ONE  # it only gives a formula its units
        if not isinstance(element, Flow | Auxiliary) or isinstance(element.equation, Schedule):
            return None
        used = {symbol: self.of(symbol) for symbol in element.equation.symbols}
        known = {symbol: recipe for symbol, recipe in used.items() if recipe is not None}
        if len(known) < len(used):
            return None
        in_one_state = _INPUT_IN_ONE_STATE.fullmatch(name)
        factor = self._factors.get(in_one_state["input"], ONE) if in_one_state else ONE
        return factor * substitute(element.equation, known)

    def _of_number_present(self, name: str, station: str) -> Expr | None:
        graph = self._diagram.graph
        data = graph.nodes[name]
        if "column" in data:
            return probability_between(station, data["column"], data["column"])
        if "family" not in data:
            return None
        source = neighbours(graph, name, "pipe").before[0]
        is_in_source = equal(_present_symbol(station), graph.nodes[source]["column"])
        return mean(_rate_symbol(station, data["family"]) * is_in_source)


def sum_if_known(recipes: Iterable[Expr | None]) -> Expr | None:
    """The sum of some recipes, or None if any is missing."""
    listed = list(recipes)
    known = [recipe for recipe in listed if recipe is not None]
    return sum_of(known) if len(known) == len(listed) else None
