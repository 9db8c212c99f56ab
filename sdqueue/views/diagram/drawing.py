"""A diagram as the user asks for it. `sdqueue.draw` and the commands start here."""

from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.pysd.user_files import read_structure, run_file
from sdqueue.errors import ModelError
from sdqueue.views.diagram.compose import compose, compose_numbers, has_chain, of_file
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.marginal import has_marginal
from sdqueue.views.diagram.paint import paint, picture
from sdqueue.views.diagram.shading import Shading, shade, shade_file, solve_to
from sdqueue.views.graph import to_graphml


class Drawing:
    """The diagram of a queue model or of a Vensim or XMILE file, as a figure or a file.

    `view` and `station` are as in `compose`. With `at`, a time or "steady", the levels are shaded
    by their values at that moment. `notes` holds what the user should be told beside the picture.
    A single queue that has no chain is drawn by its number present; with `numbers_only`, any is.
    """

    def __init__(
        self,
        source: PreparedModel | Path,
        view: str | None = None,
        station: str | None = None,
        at: float | str | None = None,
        numbers_only: bool = False,
    ) -> None:
        self._source = source
        self._view = view
        self._station = station
        self.notes: tuple[str, ...] = ()
        if isinstance(source, PreparedModel):
            self.diagram, self._shading = _draw_model(source, view, station, at, numbers_only)
            self.notes = source.model.notes
            if source.model.fit_notes and not has_chain(source):  # only a chain uses the fits
                self.notes = source.model.input_notes
        else:
            self.diagram, self._shading = _draw_file(source, view, station, at)
        if self._shading:
            self.notes = self._shading.notes

    @cached_property
    def figure(self) -> Figure:
        return paint(self.diagram.scene, self._shading)

    def file(self, suffix: str) -> bytes:
        """The content of a .png, .svg, .pdf or .graphml file."""
        if suffix.lower() != ".graphml":
            return picture(self.figure, suffix)
        diagram = self.diagram
        if isinstance(self._source, PreparedModel) and has_chain(self._source):
            diagram = compose(self._source, self._view, self._station, "all")
        if not diagram.is_complete:
            self.notes += (
                "The model is large, so the graph has only the levels of its picture and their "
                "neighbours.",
            )
        return to_graphml(diagram.graph)


def _draw_model(
    prepared: PreparedModel,
    view: str | None,
    station: str | None,
    at: float | str | None,
    numbers_only: bool,
) -> tuple[Diagram, Shading | None]:
    model = prepared.model
    draws_chain = station is None and view != "overview" and bool(view or not model.is_network)
    is_single_queue = draws_chain and not model.is_network
    if is_single_queue and (numbers_only or not has_chain(prepared)):
        diagram = compose_numbers(prepared, view)
        return (diagram, None) if at is None else shade(diagram, solve_to(model, at, None))

    diagram = compose(prepared, view, station, "first")
    # Where the levels in view do not show customers coming and going, draw the number present.
    if is_single_queue and has_marginal(model.stations[0]) and not diagram.joins_columns:
        station = ""
        diagram = compose(prepared, view, station)
    if at is None:
        return diagram, None
    moment = solve_to(model, at, "native" if draws_chain else None)
    if not diagram.is_complete:
        diagram = compose(prepared, view, station, moment.time)
    return shade(diagram, moment)


def _draw_file(
    path: Path, view: str | None, station: str | None, at: float | str | None
) -> tuple[Diagram, Shading | None]:
    if station is not None or view not in (None, "flow"):
        wanted = "Choosing a station" if station is not None else f"The view {view}"
        raise ModelError(
            f"{wanted} needs a queue model. Of {path} only the flow diagram can be drawn."
        )
    if at is None:
        return of_file(read_structure(path)), None
    run = run_file(path)
    return shade_file(of_file(run.structure), run, at)
