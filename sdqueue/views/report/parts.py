"""The parts of a diagram that a reader can select, each with its equation and its values."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sdqueue.expr import Array, Expr
from sdqueue.stockflow.clock import DIMENSIONLESS
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.places import neighbours
from sdqueue.views.report.live.recipes import sum_if_known

_NO_UNITS = "dimensionless"


class Part(NamedTuple):
    """Something that can be selected: a variable, an arrow of several flows, or an ellipsis."""

    name: str
    kind: str
    sentence: str
    """What it means."""
    units: str
    equation: str
    uses: tuple[str, ...]
    """The names in its equation."""
    values: Array | None
    """At the saved times, if the solution can give them."""
    scale: str = ""
    """Parts that are drawn to one scale share this: "probability" or "customers"."""
    present: int | None = None
    """For a state, the number present, which is the bar of the bar chart that it counts towards."""
    recipe: Expr | None = None
    """How the page works it out for other settings (see `live.recipes`)."""
    state: Mapping[str, int] | None = None
    """For a level that is one state of the chain, its coordinates."""
    hides: tuple[int, int | None] | None = None
    """For an ellipsis, the first number present that it stands for, and any last."""


def names_used_by(diagram: Diagram, name: str) -> list[str]:
    """The variables in a variable's equation. A measure, which sums every level, lists none."""
    graph = diagram.graph
    if graph.nodes[name].get("measure"):
        return []
    used = list(graph.predecessors(name))
    if graph.nodes[name]["kind"] == "level":
        used += neighbours(graph, name, "pipe").after
    return [other for other in dict.fromkeys(used) if graph.nodes[other]["kind"] != "cloud"]


def variable_parts(
    diagram: Diagram,
    values: Mapping[str, Array],
    names: list[str],
    recipe_of: Callable[[str], Expr | None],
) -> dict[str, Part]:
    """A part for each of the named variables about which there is anything to say."""
    parts = {}
    for name in names:
        data = diagram.graph.nodes[name]
        if not (data["doc"] or data["equation"] or name in values):
            continue
        if diagram.view == "overview":
            scale = "customers"
        elif "column" in data or "family" in data:  # a state, or a flow between states
            scale = "probability"
        else:
            scale = ""
        parts[name] = Part(
            name=name,
            kind=data["kind"],
            sentence=data["doc"],
            units=_NO_UNITS if data["units"] == DIMENSIONLESS else data["units"],
            equation=data["equation"],
            uses=tuple(names_used_by(diagram, name)),
            values=values.get(name),
            scale=scale,
            present=data.get("column"),
            recipe=recipe_of(name) if name in values else None,
            state=diagram.state_of(name),
        )
    return parts


def sum_of_flows(flows: list[Part]) -> Part:
    """One part for the flows that share an arrow of the state-transition diagram."""
    names = tuple(flow.name for flow in flows)
    known = [flow.values for flow in flows if flow.values is not None]
    return flows[0]._replace(
        name=" + ".join(names),
        kind="flows",
        sentence=" ".join(dict.fromkeys(flow.sentence for flow in flows)),
        equation=" + ".join(names),
        uses=names,
        values=sum(known[1:], known[0]) if len(known) == len(flows) else None,
        recipe=sum_if_known(flow.recipe for flow in flows),
    )


def hidden_levels(first: int, last: int | None, distribution: Array) -> Part:
    """The part for an ellipsis that stands for the numbers present from `first` to `last`.

    In an unlimited queue there may be no last.
    """
    if last is None:
        return Part(
            name=f"P{first} and above, not drawn",
            kind="levels",
            sentence=f"Probability that the number present is {first:,} or more.",
            units=_NO_UNITS,
            equation=f"P{first} + P{first + 1} + …",
            uses=(f"P{first}",),
            values=distribution[:, first:].sum(axis=1),
            hides=(first, None),
        )
    if first == last:
        ends = [f"P{first}"]
        numbers = f"{first:,}"
    else:
        ends = [f"P{first}", f"P{last}"]
        numbers = f"from {first:,} to {last:,}"
    plus = " + … + " if last > first + 1 else " + "
    return Part(
        name=f"{' to '.join(ends)}, not drawn",
        kind="levels",
        sentence=f"Probability that the number present is {numbers}.",
        units=_NO_UNITS,
        equation=plus.join(ends),
        uses=tuple(ends),
        values=distribution[:, first : last + 1].sum(axis=1),
        hides=(first, last),
    )
