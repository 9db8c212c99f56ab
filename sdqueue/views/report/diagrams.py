"""The diagrams of a sheet: which levels they show, and the parts that a reader can select."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.solution import Solution
from sdqueue.expr import Array, Expr, Num, Sym, all_of, apply, equal, evaluate
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.truncations import truncations
from sdqueue.spec.model import Station
from sdqueue.stockflow.model import Place
from sdqueue.views.diagram.compose import StaffChoice, compose
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.marginal import has_marginal
from sdqueue.views.diagram.places import neighbours, places_of
from sdqueue.views.diagram.scene import Scene
from sdqueue.views.report.kolmogorov import forward_equations, general_rates
from sdqueue.views.report.live.recipes import DiagramRecipes, probability_between
from sdqueue.views.report.parts import hidden_levels, names_used_by, sum_of_flows, variable_parts
from sdqueue.views.report.sheets import Sheet, Window
from sdqueue.views.report.windows import (
    hidden_ranges,
    other_blocks,
    range_label,
    rows_by_staff,
    whole_columns,
    without_last_column,
)

_MOST_NUMBERS_ON_DUTY = 4
_MOST_FURTHER_PIPES = 120  # in the further windows of all stations, since laying out takes time
_VALUE_IN_CAPTION = re.compile(r" \([-+.e\d]+\)(?=[;.])|, and its levels are cut off at [\d,]*\d")
_LEVEL_COUNT_IN_CAPTION = re.compile(r" of [\d,]+(?= levels are shown)")
_EQUATION_DEPTH = 2  # how far a reader can follow the names in equations, away from the diagram


class Effort(NamedTuple):
    """How much is drawn for a sheet, since laying out takes time."""

    further_windows: int = 6
    most_levels: int | None = None
    few_links: bool = False
    """These two are as in `compose`."""


class Live(NamedTuple):
    """What the recipes of a diagram are written for, on a page that can solve its model again."""

    chain: QueueChain
    factors: Mapping[str, Sym]


class _Diagrams(NamedTuple):
    """The two diagrams of one window."""

    flows: Diagram
    states: Diagram


class SheetDiagrams:
    """Adds the diagrams of one solution to sheets. `opening_row` is the saved time first shown."""

    def __init__(
        self,
        prepared: PreparedModel,
        solution: Solution,
        opening_row: int,
        live: Live | None,
        effort: Effort,
    ) -> None:
        self._prepared = prepared
        self._solution = solution
        self._opening_row = opening_row
        self._live = live
        self._effort = effort

    def _compose(self, station: str | None, staff: StaffChoice = "all") -> _Diagrams:
        flows = compose(
            self._prepared,
            "flow",
            station,
            staff,
            any_servers=self._live is not None,
            most_levels=self._effort.most_levels,
            few_links=self._effort.few_links,
        )
        return _Diagrams(flows, flows.as_states())

    def add_overview(self, sheet: Sheet) -> None:
        diagram = compose(self._prepared, "overview")
        sheet.is_overview = True
        sheet.windows.append(Window("", diagram.scene))
        values = diagram.values(self._solution)
        sheet.parts = variable_parts(diagram, values, diagram.names, self._recipes(diagram, None))

    def _recipes(self, diagram: Diagram, station: str | None) -> Callable[[str], Expr | None]:
        if self._live is None:
            return lambda name: None
        return DiagramRecipes(diagram, self._live.chain, station, self._live.factors).of

    def add_numbers(self, sheet: Sheet, station: Station, distribution: Array | None) -> None:
        """Add diagrams that need no states: of a station's number present, or else the overview."""
        if has_marginal(station):
            self.add_levels(sheet, station.name, distribution)
        else:
            self.add_overview(sheet)

    def add_levels(self, sheet: Sheet, station: str | None, distribution: Array | None) -> None:
        """Add the usual window, and others where the probability goes.

        `station` is as in `compose`. `distribution` is that of the number present, if it is known.
        """
        prepared = self._prepared
        if station is None and prepared.chain.staffing and prepared.model.method == "exact":
            self._add_window_for_each_staff(sheet, distribution)
            return
        flows, states = self._compose(station)
        windows = [self._usual_window(sheet, flows, states)]
        if flows.is_complete and distribution is not None and self._effort.further_windows:
            for block in self._further_blocks(sheet, windows[0].flows, distribution):
                windows.append(_Diagrams(flows.showing(block), states.showing(block)))
        self._add_windows(sheet, windows, station, distribution)

    def _is_unlimited(self, sheet: Sheet) -> bool:
        return sheet.station in truncations(self._prepared.model)

    def _usual_window(self, sheet: Sheet, flows: Diagram, states: Diagram) -> _Diagrams:
        """The first few levels and the last. An unlimited queue has no last worth seeing."""
        places = places_of(flows.graph)
        shown = flows.usual_states()
        block = without_last_column(places, shown)
        if not self._is_unlimited(sheet):
            block = shown
        if flows.is_complete and not _shows_a_departure(flows, block):
            block = whole_columns(places, without_last_column(places, shown)) or block
        if block == shown:
            return _Diagrams(flows, states)
        return _Diagrams(flows.showing(block), states.showing(block))

    def _further_blocks(self, sheet: Sheet, flows: Diagram, distribution: Array) -> list[list[str]]:
        places = places_of(flows.graph)
        if self._live and self._is_unlimited(sheet):
            # The last levels lack the flows that take the page's larger chain beyond them.
            last = max(place.column for place in places.values())
            places = {name: place for name, place in places.items() if place.column < last}
        pipes_per_window = len(flows.scene.view.pipes) * len(self._prepared.model.stations)
        count = min(self._effort.further_windows, _MOST_FURTHER_PIPES // max(pipes_per_window, 1))
        shown = [name for name in flows.names if name in places]
        return other_blocks(
            places, shown, distribution, count, lambda names: flows.read(names, self._solution)
        )

    def _add_window_for_each_staff(self, sheet: Sheet, distribution: Array | None) -> None:
        """For a model in which each number of servers on duty has levels of its own."""
        prepared = self._prepared
        times = self._solution.readings.times
        count = min(_MOST_NUMBERS_ON_DUTY, 1 + self._effort.further_windows)
        drawn = rows_by_staff(prepared.chain, times, count)
        # Any other number on duty gets one more window, which has the number present.
        station = prepared.model.stations[0]
        is_complete = sum(map(len, drawn.values())) == len(times) and not self._live
        has_others = not (is_complete or prepared.model.is_network) and has_marginal(station)
        window_of_others = len(drawn) if has_others else math.nan
        sheet.follows = np.full(len(times), float(window_of_others))
        sheet.follows_recipe = Num(window_of_others)
        for numbers, rows in drawn.items():
            sheet.follows[rows] = len(sheet.windows)
            are_on_duty = all_of(*map(equal, prepared.chain.staffing.values(), numbers))
            sheet.follows_recipe = apply(
                "if", are_on_duty, len(sheet.windows), sheet.follows_recipe
            )
            label = " and ".join(f"{number:g}" for number in numbers) + " on duty"
            window = self._usual_window(sheet, *self._compose(None, staff=float(times[rows[0]])))
            self._add_windows(sheet, [window], None, distribution)
            sheet.windows[-1] = sheet.windows[-1]._replace(label=label)
        if has_others:
            window = self._usual_window(sheet, *self._compose(station.name))
            self._add_windows(sheet, [window], station.name, distribution)
            sheet.windows[-1] = sheet.windows[-1]._replace(label="any number on duty", weight=0)

    def _add_windows(
        self,
        sheet: Sheet,
        windows: list[_Diagrams],
        station: str | None,
        distribution: Array | None,
    ) -> None:
        """Add windows that are all of one graph, and their parts."""
        diagram = windows[0].flows
        places = places_of(diagram.graph)
        names = _selectable_names(windows, places)
        values = diagram.read(names, self._solution)
        sheet.parts |= variable_parts(diagram, values, names, self._recipes(diagram, station))
        for diagrams in windows:
            self._add_window(sheet, diagrams, places, values, distribution)

    def _add_window(
        self,
        sheet: Sheet,
        diagrams: _Diagrams,
        places: Mapping[str, Place],
        values: Mapping[str, Array],
        distribution: Array | None,
    ) -> None:
        scenes = [diagrams.flows.scene, diagrams.states.scene]
        for transition in diagrams.states.scene.transitions:
            if len(transition.flows) > 1:
                part = sum_of_flows([sheet.parts[name] for name in transition.flows])
                sheet.parts[part.name] = part
        levels = [name for name in diagrams.flows.names if name in places]
        columns = [places[name].column for name in levels]
        probabilities = [values[name] for name in levels if name in values]
        if distribution is not None and _are_whole_columns(probabilities, columns, distribution):
            scenes = [self._with_ellipses_named(sheet, own, places, distribution) for own in scenes]
        if self._live:
            is_truncated = bool(truncations(self._prepared.model))
            scenes = [_without_values_in_captions(scene, is_truncated) for scene in scenes]
            sheet.cut_off.update(name for name in levels if self._is_cut_off(diagrams.flows, name))
        window = Window(
            label=range_label(columns),
            flows=scenes[0],
            states=scenes[1],
            equations=forward_equations(diagrams.states, values),
            weight=sum(float(probability[self._opening_row]) for probability in probabilities),
            general_rates=general_rates(diagrams.states) if self._live else {},
        )
        sheet.windows.append(window)

    def _is_cut_off(self, diagram: Diagram, level: str) -> bool:
        chain = self._prepared.chain
        state = diagram.state_of(level)
        truncation_levels = chain.truncation_levels.items()
        if state is None:
            number = diagram.graph.nodes[level]["column"]
            return any(number == highest for _, highest in truncation_levels)
        return any(
            evaluate(chain.present[place], state) == highest for place, highest in truncation_levels
        )

    def _with_ellipses_named(
        self, sheet: Sheet, scene: Scene, places: Mapping[str, Place], distribution: Array
    ) -> Scene:
        """The scene with its ellipses named, each after a part that is added to the sheet."""
        most_present = distribution.shape[1] - 1
        names = {}
        for key, first, last in hidden_ranges(scene, places, most_present):
            end = None if last == most_present and self._is_unlimited(sheet) else last
            part = hidden_levels(first, end, distribution)
            part = part._replace(recipe=probability_between(sheet.station, first, end))
            sheet.parts[part.name] = part
            names[key] = part.name
        nodes = [replace(node, name=names.get(node.key, node.name)) for node in scene.view.nodes]
        return replace(scene, view=replace(scene.view, nodes=tuple(nodes)))


def _shows_a_departure(diagram: Diagram, levels: list[str]) -> bool:
    """Whether some flow leads from one of these levels to a level with fewer present."""
    graph = diagram.graph
    for level in levels:
        for flow in neighbours(graph, level, "pipe").after:
            for target in neighbours(graph, flow, "pipe").after:
                if graph.nodes[target].get("column", math.inf) < graph.nodes[level]["column"]:
                    return True
    return False


def _without_values_in_captions(scene: Scene, is_truncated: bool) -> Scene:
    """The scene without what the reader's settings would outdate: inputs and truncation levels."""
    captions = [_VALUE_IN_CAPTION.sub("", caption) for caption in scene.captions]
    if is_truncated:
        captions = [_LEVEL_COUNT_IN_CAPTION.sub("", caption) for caption in captions]
    return replace(scene, captions=tuple(captions))


def _selectable_names(windows: list[_Diagrams], places: Mapping[str, Place]) -> list[str]:
    """The variables that are drawn, and those that their equations lead to."""
    diagram = windows[0].flows
    drawn = []
    for flows, states in windows:
        drawn += flows.names + states.names
    names = dict.fromkeys(drawn)  # a set that keeps its order
    for _ in range(_EQUATION_DEPTH):
        for name in list(names):
            names |= dict.fromkeys(names_used_by(diagram, name))
    if diagram.is_complete:
        return list(names)
    # In an excerpt, a state that is not drawn lacks some of its flows.
    return [name for name in names if name not in places or name in drawn]


def _are_whole_columns(probabilities: list[Array], columns: list[int], distribution: Array) -> bool:
    """Whether each level in these columns holds all the probability of its number present."""
    if len(probabilities) != len(columns) or max(columns) >= distribution.shape[1]:
        return False
    return np.allclose(np.transpose(probabilities), distribution[:, columns], rtol=1e-9, atol=1e-12)
