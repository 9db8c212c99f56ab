"""The graph to draw for a model of any size, or for a Vensim or XMILE file that a user brings.

`compose` and `of_file` are the way into this package. Each gives a `Diagram`.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import networkx as nx

from sdqueue import limits, stockflow
from sdqueue.engines.native.mean_field.transient import with_steady_start
from sdqueue.engines.native.transient import with_start
from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.solution import Solution
from sdqueue.errors import ModelError, TooLarge
from sdqueue.expr import Array
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.model import is_mean_field, user_levels
from sdqueue.queues.truncations import automatic_truncations, room_at, truncations
from sdqueue.spec.model import Model, Station
from sdqueue.spec.wording import suggestion
from sdqueue.stockflow.mean_field import mean_field_stock_flow
from sdqueue.stockflow.model import StockFlowModel, Timing
from sdqueue.stockflow.outline import Outline, outline
from sdqueue.views.diagram import two_levels, values
from sdqueue.views.diagram.diagram import Diagram, ViewName
from sdqueue.views.diagram.excerpt import Excerpt, excerpt
from sdqueue.views.diagram.flows import flow_scene
from sdqueue.views.diagram.marginal import has_marginal, marginal
from sdqueue.views.diagram.overview import overview
from sdqueue.views.diagram.places import (
    has_two_moments,
    levels_of,
    recognise_states,
    without_totals,
)
from sdqueue.views.diagram.scene import Scene
from sdqueue.views.diagram.states import state_scene
from sdqueue.views.graph import to_graph

StaffChoice = Literal["all", "first"] | float
"""Which levels to draw when each number of servers on duty has levels of its own: all of them,
those of the first number on duty, or those of the number on duty at this time."""

_PAPER_TRUNCATION = 200  # Roy and Mohapatra's, for an unlimited queue
_TINY_TIME_STEP = 2.0**-100


def compose(
    prepared: PreparedModel,
    view: str | None = None,
    station: str | None = None,
    staff: StaffChoice = "all",
    *,
    any_servers: bool = False,
    most_levels: int | None = None,
    few_links: bool = False,
) -> Diagram:
    """The diagram of a queue model.

    Parameters
    ----------
    prepared
        The model.
    view
        "flow", "states" or "overview". The default is the flow diagram or, for a network with no
        station chosen, the overview.
    station
        The station whose number present is drawn, with one level for each number. A single queue
        is the station "". With None, the levels are those of the stock-and-flow model.
    staff
        See `StaffChoice`.
    any_servers
        Whether a station's diagram has the flows that any other number of servers would have.
    most_levels
        A model with more levels is drawn from an excerpt. The default is the limit on levels.
    few_links
        As in `FlowLinks`.
    """
    model = prepared.model
    default_view = "overview" if model.is_network and station is None else "flow"
    chosen = _checked_view(view or default_view)
    if chosen == "overview":
        if station is not None:
            raise ModelError(
                "The overview shows every station. For one station, choose the view flow or states."
            )
        return _of_overview(model)
    if not model.has_state_probabilities and chosen == "states" and station is None:
        station = ""  # it has no states of its own, so those of its closure are drawn
    prepared = _with_horizon(prepared)
    if station is None:
        return _of_levels(prepared, chosen, staff, most_levels or limits.LEVELS, few_links)
    return _of_station(prepared, chosen, station, any_servers)


def compose_numbers(prepared: PreparedModel, view: str | None = None) -> Diagram:
    """A diagram of a single queue that needs no chain: of its number present, or its overview."""
    if has_marginal(prepared.model.stations[0]):
        return compose(prepared, view, station="")
    return compose(prepared, "overview")


def has_chain(prepared: PreparedModel) -> bool:
    """Whether the levels of the model's own chain can be drawn."""
    return _with_horizon(prepared).has_chain


def whole_graph(prepared: PreparedModel) -> nx.MultiDiGraph:
    """The graph of the stock-and-flow model. Raises TooLarge past the limit on its levels."""
    stock_flow = _with_horizon(prepared).with_timing(_any_timing(prepared.model))
    return to_graph(outline(stock_flow))


def of_file(structure: Outline) -> Diagram:
    """The flow diagram of a Vensim or XMILE file."""
    graph = to_graph(structure)
    recognise_states(graph)
    drawn = without_totals(graph)
    captions: tuple[str, ...] = ()
    if has_two_moments(levels_of(graph)):
        drawn = two_levels.without_closure(two_levels.without_reports(drawn))
        captions = (two_levels.CAPTION, two_levels.REPORTS_CAPTION)

    def lay_out(shown: Collection[str] | None = None) -> Scene:
        scene = flow_scene(drawn, structure.name, shown)
        return replace(scene, captions=scene.captions + captions)

    return Diagram("flow", graph, lay_out)


def _checked_view(name: str) -> ViewName:
    for known in get_args(ViewName):
        if name == known:
            return known
    raise ModelError(f"The view is flow, states or overview, not {name!r}.")


def _title(model: Model) -> str:
    if model.name:
        return model.name
    return "Network" if model.is_network else str(model.document.get("queue", "Queue"))


def _with_horizon(prepared: PreparedModel) -> PreparedModel:
    """The model, made drawable if it has no horizon.

    Only the choice of a truncation level needs a horizon, so without one the paper's is used.
    """
    model = prepared.model
    if model.horizon is not None:
        return prepared
    to_truncate = [item.station for item in automatic_truncations(model) if item.is_station]
    stations = tuple(
        replace(station, truncate=_PAPER_TRUNCATION) if station in to_truncate else station
        for station in model.stations
    )
    return PreparedModel(replace(model, horizon=1.0, stations=stations))


def _any_timing(model: Model) -> Timing:
    """A timing for a model that is only drawn, since finding a good time step is slow.

    The step is so short that no delay is refused as being shorter.
    """
    return Timing(model.start, model.start, _TINY_TIME_STEP, 1.0, model.time_unit)


def _of_overview(model: Model) -> Diagram:
    graph = overview(model)

    def read(names: list[str], solution: Solution) -> Mapping[str, Array]:
        return values.of_overview(graph, solution)

    captions = tuple(
        f"{place.title} is not drawn. Customers who come from it count among the arrivals."
        for place in truncations(model).values()
        if not place.is_station
    )

    def lay_out(shown: Collection[str] | None = None) -> Scene:
        scene = flow_scene(graph, _title(model), shown)
        return replace(scene, captions=scene.captions + captions)

    return Diagram("overview", graph, lay_out, read)


def _of_levels(
    prepared: PreparedModel, view: ViewName, staff: StaffChoice, most_levels: int, few_links: bool
) -> Diagram:
    """The diagram of the stock-and-flow model, or of an excerpt from it."""
    model = prepared.model
    captions = _approximation_captions(prepared)
    too_many_levels = prepared.levels > most_levels
    if too_many_levels and model.method != "exact":
        raise TooLarge(
            f"The model has {prepared.levels:,} levels by the {model.method} method, and the limit "
            f"for drawing them all is {limits.LEVELS:,}. Choose one station, or the overview."
        )
    one_number_on_duty = staff != "all" and prepared.chain.staffing and not is_mean_field(model)
    is_complete = not (too_many_levels or one_number_on_duty)
    if is_complete:
        chains = prepared.parts
        stock_flow = prepared.with_timing(_any_timing(model))
        usual_levels = None
    else:
        time = None if isinstance(staff, str) else staff
        part, stock_flow = _excerpt(prepared, time)
        chains = [part.chain]
        usual_levels = [stock_flow.levels[index].name for index in part.shown]
        captions += part.captions

    graph = to_graph(outline(stock_flow))
    state_count = prepared.levels - len(user_levels(model))
    if not model.has_state_probabilities:
        graph = two_levels.without_closure(graph)
        captions += (two_levels.CAPTION,)
        state_count = 0
    if not is_complete:
        for _, data in graph.nodes(data=True):
            if data.get("measure"):
                data["equation"] = "worked out from all the levels"
    rates = {flow.name: flow.rate for flow in stock_flow.flows if flow.rate is not None}

    def lay_out(shown: Collection[str] | None = usual_levels, view: ViewName = view) -> Scene:
        if view == "flow":
            scene = flow_scene(graph, _title(model), shown, state_count, few_links)
        else:
            constants = {constant.name: constant.value for constant in stock_flow.constants}
            scene = state_scene(graph, _title(model), rates, constants, shown, state_count)
        return replace(scene, captions=scene.captions + captions)

    read = partial(values.of_model, stock_flow, chains)
    chain = chains[0] if chains else None
    return Diagram(view, graph, lay_out, read, rates, is_complete, stock_flow, chain, usual_levels)


def _excerpt(prepared: PreparedModel, time: float | None) -> tuple[Excerpt, StockFlowModel]:
    """An excerpt from the model's chain, and the stock-and-flow model of that excerpt."""
    model = prepared.model
    if not is_mean_field(model):
        part = excerpt(with_start(prepared.chain), time)
        return part, stockflow.build(part.chain, _any_timing(model))
    mean_field = with_steady_start(build_mean_field(model, prepared.chain.truncation_levels))
    part = excerpt(mean_field.parts[""], time)
    reduced = replace(mean_field, exact_chain=part.chain, parts={"": part.chain})
    return part, mean_field_stock_flow(reduced, _any_timing(model))


def _approximation_captions(prepared: PreparedModel) -> tuple[str, ...]:
    """A sentence for each way in which the levels differ from the queue that was described."""
    model = prepared.model
    captions = [
        f"{truncations(model)[name].title} is unlimited, and its levels are cut off at {level:,}."
        for name, level in prepared.chain.truncation_levels.items()
    ]
    if prepared.delay_order:
        captions.append(
            "Roy & Mohapatra's construction as printed, with delays of order "
            f"{prepared.delay_order}. It is not exact."
        )
    if model.method != "exact":
        captions.append(f"These are the levels of the {model.method} method, an approximation.")
    return tuple(captions)


def _station_to_draw(model: Model, name: str) -> Station:
    stations = {station.name: station for station in model.stations}
    if name and not model.is_network:
        raise ModelError(
            f"The model is a single queue, so it has no station {name!r}. Leave the station out."
        )
    if name not in stations:
        raise ModelError(
            f"There is no station {name!r}.{suggestion(name, stations)} "
            f"The stations are {', '.join(stations)}."
        )
    if stations[name].saturated:
        raise ModelError(
            f"Work is always waiting at {name}, so its number has no levels. "
            "Choose another station."
        )
    return stations[name]


def _of_station(prepared: PreparedModel, view: ViewName, name: str, any_servers: bool) -> Diagram:
    """The diagram of the number present at one station."""
    model = prepared.model
    station = _station_to_draw(model, name)
    if name:
        title = f"{_title(model)}: the number at {name}"
        summed_over = "the states of the other stations"
    else:
        title = f"{_title(model)}: the number present"
        summed_over = "many states, too many to draw"
    caption = f"Each level sums over {summed_over}, and each rate is an average over them."
    most_present = room_at(model, station)
    if not model.has_state_probabilities:
        caption = f"These are the probabilities that the {model.method} method assumes."
        most_present = prepared.native.readings.distribution(name, "present").shape[1] - 1
    elif most_present is None:
        most_present = station.truncate or prepared.truncation_levels[name]
        caption += f" The queue is unlimited, and its levels are cut off at {most_present:,}."
    level_count = most_present + 1
    graph, usual_levels, rates = marginal(model, station, most_present, any_servers)

    def lay_out(shown: Collection[str] | None = usual_levels, view: ViewName = view) -> Scene:
        if view == "flow":
            scene = flow_scene(graph, title, shown, level_count)
        else:
            scene = state_scene(graph, title, rates, {}, shown, level_count)
        return replace(scene, captions=(*scene.captions, caption))

    read = partial(values.of_station, graph, name)
    is_complete = len(levels_of(graph)) == level_count
    return Diagram(view, graph, lay_out, read, rates, is_complete, usual_levels=usual_levels)
