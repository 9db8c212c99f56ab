"""The Kolmogorov forward equations of the states in a state-transition diagram, in its letters.

With P_i the probability of state i, and q_ij the rate from state i to state j,

    dP_i/dt = Σ_j q_ji P_j − (Σ_j q_ij) P_i.

The first sum is the inflows of the level P_i, and the second is its outflows.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sdqueue.expr import Array, Expr, Sym, apply
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.places import neighbours, places_of
from sdqueue.views.diagram.rate_labels import RateLabels

_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)")
_LOOSE_OPERATOR = re.compile(r" (\+|−|/|if|and|or|[<>=!]=?) ")


class Term(NamedTuple):
    """One term on the right of an equation, as text."""

    sign: str
    rate: str
    state: str
    """The subscript of the probability that the rate multiplies. If empty, `rate` names a flow."""
    general: Expr | None = None
    """The rate for any number of servers, if it depends on that."""


class ForwardEquation(NamedTuple):
    """The equation of one level."""

    level: str
    state: str
    """The subscript of its probability."""
    terms: list[Term]
    net: Array | None
    """The right-hand side at the saved times, if all its flows are known."""
    inflows: list[str]
    outflows: list[str]


def forward_equations(diagram: Diagram, values: Mapping[str, Array]) -> list[ForwardEquation]:
    """The equation of each state that a diagram shows. `values` are of its levels and flows."""
    graph = diagram.graph
    letters = _letters(diagram)
    places = places_of(graph.subgraph(node.name for node in diagram.scene.view.nodes))

    def position(level: str) -> tuple[str, int, int]:
        return places[level].grid, places[level].column, places[level].row

    equations = []
    for level in sorted(places, key=position):
        inflows, outflows = neighbours(graph, level, "pipe")
        terms = _terms(diagram, letters, "+", inflows) + _terms(diagram, letters, "−", outflows)
        net = None
        if all(name in values for name in (level, *inflows, *outflows)):
            zeros = 0 * values[level]
            total_in = sum((values[name] for name in inflows), zeros)
            total_out = sum((values[name] for name in outflows), zeros)
            net = total_in - total_out
        equations.append(ForwardEquation(level, _subscript(level), terms, net, inflows, outflows))
    return equations


def general_rates(diagram: Diagram) -> dict[str, Expr]:
    """By an arrow's name, its rate for any number of servers, if it depends on that."""
    letters = _letters(diagram)
    found = {}
    for transition in diagram.scene.transitions:
        if all(flow in diagram.rates for flow in transition.flows):
            rate = apply("+", *[diagram.rates[flow] for flow in transition.flows])
            general = letters.with_servers_named(rate)
            if general is not None:
                found[" + ".join(transition.flows)] = general
    return found


def _letters(diagram: Diagram) -> RateLabels:
    """The same letters as are on the diagram's arrows."""
    constants = {
        name: float(data["equation"])
        for name, data in diagram.graph.nodes(data=True)
        if data["kind"] == "constant"
    }
    rates = []
    for transition in diagram.scene.transitions:
        rates += [diagram.rates[flow] for flow in transition.flows if flow in diagram.rates]
    return RateLabels(rates, constants)


def _terms(diagram: Diagram, letters: RateLabels, sign: str, flows: list[str]) -> list[Term]:
    """A term for the flows from each source state, and then one for each flow that has no rate."""
    rates_by_source: dict[str, list[Expr]] = defaultdict(list)
    named_flows = []
    for flow in flows:
        rate = diagram.rates.get(flow, Sym(flow))
        if rate == Sym(flow):
            named_flows.append(Term(sign, flow, ""))
        else:
            source = neighbours(diagram.graph, flow, "pipe").before[0]
            rates_by_source[source].append(rate)
    products = []
    for source, rates in rates_by_source.items():
        rate = apply("+", *rates)
        text = _as_factor(letters.text(rate))
        products.append(Term(sign, text, _subscript(source), letters.with_servers_named(rate)))
    return products + named_flows


def _subscript(level: str) -> str:
    """A level's name without its P: "3 stage 2" of "P3 stage 2", and "first 3" of "first P3"."""
    return re.sub(r"\bP(?=\d)", "", level, count=1)


def _as_factor(text: str) -> str:
    """A formula in brackets, unless it already binds as tightly as a product."""
    outside_brackets = text
    while _INNERMOST_BRACKETS.search(outside_brackets):
        outside_brackets = _INNERMOST_BRACKETS.sub("", outside_brackets)
    return f"({text})" if _LOOSE_OPERATOR.search(outside_brackets) else text
