"""What `compose` gives: a graph that is ready to be laid out, and to be shaded by a solution."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import networkx as nx

from sdqueue.engines.solution import Solution
from sdqueue.expr import Array, Expr
from sdqueue.queues.chain import QueueChain
from sdqueue.stockflow.model import StockFlowModel
from sdqueue.views.diagram.places import neighbours, places_of
from sdqueue.views.diagram.scene import Scene
from sdqueue.views.diagram.window import choose_window

ViewName = Literal["flow", "states", "overview"]


def _no_values(names: list[str], solution: Solution) -> Mapping[str, Array]:
    return {}


@dataclass(frozen=True, eq=False)
class Diagram:
    """A graph, with the means to lay it out as a scene and to read its values from a solution."""

    view: ViewName
    graph: nx.MultiDiGraph
    """Holds every part of the scene, under the same name, with its full equation."""
    lay_out: Callable[..., Scene] = field(repr=False)
    """Takes the levels to show, or nothing for the usual ones, and a `view` other than its own."""
    read: Callable[[list[str], Solution], Mapping[str, Array]] = field(
        repr=False, default=_no_values
    )
    """Gives the named variables at the saved times of a solution, as far as it can."""
    rates: Mapping[str, Expr] = field(repr=False, default_factory=dict)
    """For each transition, its flow divided by its source's probability."""
    is_complete: bool = True
    """False if the graph has only the levels shown and their neighbours."""
    stock_flow: StockFlowModel | None = field(repr=False, default=None)
    """The model that is drawn, if this is the diagram of one."""
    chain: QueueChain | None = field(repr=False, default=None)
    """The chain whose states are that model's first levels, in order."""

    usual_levels: Collection[str] | None = None
    """The levels to show, if the graph has too few of the others to choose among them."""

    @cached_property
    def _level_numbers(self) -> dict[str, int]:
        levels = self.stock_flow.levels if self.stock_flow else ()
        return {level.name: index for index, level in enumerate(levels)}

    def state_of(self, name: str) -> dict[str, int] | None:
        """The coordinates of a level that is a state of `chain`; None for any other variable."""
        index = self._level_numbers.get(name)
        if self.chain is None or index is None or index >= self.chain.space.size:
            return None
        return self.chain.space.state(index)

    @cached_property
    def scene(self) -> Scene:
        return self.lay_out()

    def showing(self, levels: Collection[str]) -> "Diagram":
        """The same diagram with a block of other levels in view. It must be complete."""
        return replace(self, lay_out=partial(self.lay_out, levels))

    def as_states(self) -> "Diagram":
        """The state-transition diagram of the same levels. It must not be an overview."""
        return replace(self, view="states", lay_out=partial(self.lay_out, view="states"))

    def usual_states(self) -> list[str]:
        """The states that are shown unless others are asked for. It lays nothing out."""
        return list(choose_window(places_of(self.graph), self.usual_levels).cells)

    @property
    def names(self) -> list[str]:
        """The variables that the scene shows."""
        names = [part.name for part in self.scene.view.parts.values() if part.name]
        for transition in self.scene.transitions:
            names += transition.flows
        return list(dict.fromkeys(names))

    @property
    def joins_columns(self) -> bool:
        """False if flows are shown, but none of them changes the number present.

        That happens with many stages, when the flows that do are all out of view.
        """
        nodes = self.graph.nodes
        flows = [name for name in self.names if nodes[name]["kind"] == "flow"]
        if self.view == "overview" or not flows:
            return True
        for flow in flows:
            sources, targets = neighbours(self.graph, flow, "pipe")
            columns = {nodes[end].get("column") for end in (*sources, *targets)}
            if len(columns) > 1 or columns == {None}:
                return True
        return False

    def values(self, solution: Solution) -> dict[str, Array]:
        """Each of `names` at the saved times of a solution of the same model.

        One that the solution cannot give is left out. In an overview, a station's value is its L.
        """
        found = self.read(self.names, solution)
        return {name: found[name] for name in self.names if name in found}
