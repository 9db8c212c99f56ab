"""Fills the templates, and keeps the page within its size by leaving out what matters least."""

import base64
import hashlib
import json
import math
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sdqueue import limits
from sdqueue._version import __version__
from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.solution import Solution
from sdqueue.errors import TooLarge, Unsupported
from sdqueue.expr import Array
from sdqueue.spec.display import key_rows
from sdqueue.spec.model import Model
from sdqueue.stockflow.layout.text import LINE
from sdqueue.time_units import DAY, HOUR, SECONDS, WEEK
from sdqueue.views import palette
from sdqueue.views.report.contents import Contents
from sdqueue.views.report.data import Keep, PageData, clipped, packed
from sdqueue.views.report.live.model import LiveModel
from sdqueue.views.report.live.trees import tree
from sdqueue.views.report.shapes import arc_arrow, pipe_arrow
from sdqueue.views.report.sheets import Sheet
from sdqueue.views.summary import provenance

SOLVER_SCRIPTS = tuple(
    f"solver/{name}.js"
    for name in (
        *("vectors", "expressions", "breaks", "space", "generator", "matrix", "range"),
        *("uniformization", "chain", "tagged", "waits", "readings", "integrals", "truncations"),
        *("variants", "solve", "sample_paths"),
    )
)
"""They are joined into the script of a Web Worker, and use nothing of a browser."""
_SCRIPTS = ("common.js", "timeline.js", "plots.js", "diagram.js", "sheet.js", "page.js")
_LIVE_SCRIPTS = (
    "solver/expressions.js",
    *(
        f"live/{name}.js"
        for name in (
            *("labels", "pasting", "controls", "zoom", "schedule_plot", "schedule"),
            *("saving", "worker_client", "sample_paths", "whatif"),
        )
    ),
)
_STYLES = ("page.css", "figures.css")
_LIVE_STYLES = ("live/live.css",)
_COLOURS = {
    "blue": palette.BLUE,
    "vermilion": palette.VERMILION,
    "green": palette.GREEN,
    "orange": palette.ORANGE,
    "sky": palette.SKY,
    "purple": palette.PURPLE,
    "ink": palette.INK,
    "muted": palette.MUTED,
    "faint": palette.FAINT,
    "paper": palette.PAPER,
    "level": palette.LEVEL,
    "water": palette.SHADES[1],
    "deep": palette.SHADES[-1],
}
"""The variables of the style sheets."""

_KENDALL_NOTATION = re.compile(r"\w\)?/[\w()^\[\]]+/\d")
"""In a title, such as M/M/1/10. Its numbers are those of the first run."""

_MOST_TIMES = 2000
_FEWEST_TIMES = 100  # sheets are left out before the saved times are thinned below this
_SHARE_FOR_DOWNLOADS = 0.3  # of the page's size, which the diagrams and plots leave free
_ROOM_FOR_CUTS = 3000  # bytes, for the sentences on what was left out
_MOST_NOTES = 60
_MOST_KEYS = 40

# The shortest runs that are called a working day and a working week, in seconds.
_SHORTEST_DAY = 2 * HOUR
_SHORTEST_WEEK = 4 * DAY

# In characters.
_LONGEST_NOTE = 1000
_LONGEST_TITLE = 200
_LONGEST_KEY_VALUE = 400
_LONGEST_FILE_STEM = 60


class Download(NamedTuple):
    """A file that the page offers to save."""

    label: str
    suffix: str
    content: bytes
    command: str
    """The subcommand and flag that write this file, should it not fit in the page."""


class Page(NamedTuple):
    """The finished page, and a sentence on each thing that it lacks."""

    html: bytes
    left_out: list[str]


class _Body(NamedTuple):
    """Some sheets as markup, with the data for their scripts."""

    sheets: list[Sheet]
    sections: list[Markup]
    time_count: int
    data: str
    """Empty if it is too large for any page."""

    @property
    def size(self) -> int:
        return sum(len(section.encode()) for section in self.sections) + len(self.data)


def page(
    prepared: PreparedModel,
    solution: Solution,
    downloads: Sequence[Download],
    notes: Sequence[str],
    left_out: Sequence[str],
) -> Page:
    """The page of a model's solution.

    `notes` say what the numbers approximate, and `left_out` why a file is not among the
    `downloads`. The largest downloads are dropped if the page would pass its limit.
    """
    live = None
    why_not_live = ""
    try:
        live = LiveModel(prepared, solution, min(len(solution.readings.times), _MOST_TIMES))
    except Unsupported as reason:
        why_not_live = f"The inputs of this model cannot be changed on the page: {reason}."
    contents = Contents(prepared, solution, live)
    renderer = _Renderer(solution, notes, contents.opening_row, live, why_not_live)
    body, cuts = renderer.body_that_fits(contents.sheets)
    missing = [*left_out, *dict.fromkeys(contents.left_out), *cuts]
    if live is None:
        missing.append(why_not_live)
    elif live.variants[0].waits_left_out:
        missing.append(
            "Once an input is changed, the page leaves these empty, since it cannot follow a "
            f"customer exactly through this queue: {', '.join(live.variants[0].waits_left_out)}."
        )

    embedded: dict[Download, str] = {}
    for download in downloads:
        content = packed(download.content)
        if content:
            embedded[download] = content
    smallest_first = sorted(embedded, key=lambda download: len(embedded[download]))
    while True:
        dropped = [_too_large(download) for download in downloads if download not in embedded]
        html = renderer.html(body, list(embedded.items()), missing + dropped)
        if len(html) < limits.REPORT_BYTES:
            return Page(html, missing + dropped)
        if not embedded:
            raise TooLarge(
                f"The page would pass the limit of {_megabytes(limits.REPORT_BYTES)}. "
                "Use shorter names."
            )
        del embedded[smallest_first.pop()]


class _Renderer:
    """Renders the templates for one solution, as many times as it takes to fit."""

    def __init__(
        self,
        solution: Solution,
        notes: Sequence[str],
        opening_row: int,
        live: LiveModel | None,
        why_not_live: str,
    ) -> None:
        self._solution = solution
        self._opening_row = opening_row
        self._live = live
        self._why_not_live = why_not_live
        self._notes = [clipped(note, _LONGEST_NOTE) for note in notes[:_MOST_NOTES]]
        if len(notes) > _MOST_NOTES:
            more = len(notes) - _MOST_NOTES
            self._notes.append(f"There are {more:,} more; sdqueue run prints them.")
        self._provenance = provenance(solution)

    def _render(self, template: str, **values: Any) -> str:
        unit = self._solution.model.time_unit
        return _templates().get_template(template).render(unit=unit, live=self._live, **values)

    def body_that_fits(self, sheets: list[Sheet]) -> tuple[_Body, list[str]]:
        """The body, with fewer times and then fewer sheets if need be, and what was cut."""
        frame = len(self.html(_Body([], [], 0, ""), [], [])) + _ROOM_FOR_CUTS
        room = limits.REPORT_BYTES - max(_SHARE_FOR_DOWNLOADS * limits.REPORT_BYTES, frame)
        saved_times = len(self._solution.readings.times)
        stride = math.ceil((saved_times - 1) / _MOST_TIMES)
        count = len(sheets)
        while True:
            body = self._body(sheets[:count], stride)
            if body.data and body.size <= room:
                break
            if body.time_count > 2 * _FEWEST_TIMES:
                stride *= 2
            elif count > 1:
                likely_to_fit = int(count * room / body.size)
                count = max(min(count - 1, likely_to_fit), 1)
            elif body.time_count > 2:
                stride *= 2
            else:
                break

        reason = f"To stay under {_megabytes(limits.REPORT_BYTES)}, the page"
        cuts = []
        if stride > 1:
            cuts.append(
                f"{reason} has one in {stride:,} of the {saved_times:,} saved times, "
                "so a brief peak may not show."
            )
        if count < len(sheets):
            titles = "; ".join(sheet.title for sheet in sheets[count:])
            cuts.append(f"{reason} leaves out: {titles}.")
        return body, cuts

    def _body(self, sheets: list[Sheet], stride: int) -> _Body:
        data = PageData(self._solution.model, self._solution.readings.times, stride, self._live)

        def render(sheet: Sheet, name: str, keep: Keep) -> str:
            return self._render("sheet.html", sheet=sheet, name=name, keep=keep)

        sections = [Markup(section) for section in data.add(sheets, render)]
        content = packed(data.json(self._opening_row))
        return _Body(sheets, sections, len(data.times), content or "")

    def html(
        self, body: _Body, downloads: list[tuple[Download, str]], left_out: list[str]
    ) -> bytes:
        """The page. Each download comes with its packed content."""
        model = self._solution.model
        title = _title(model)
        file_stem = "-".join(re.findall(r"\w+", title.lower()))[:_LONGEST_FILE_STEM]
        scripts = [*_SCRIPTS, *(_LIVE_SCRIPTS if self._live else ()), "main.js"]
        script = static_text(scripts)
        # The page's content security policy lets only the script with this hash run.
        script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        text = self._render(
            "page.html",
            sheets=body.sheets,
            sections=body.sections,
            moments=body.time_count,
            data=body.data,
            title=title,
            is_notation=bool(self._live and _KENDALL_NOTATION.search(title)),
            stem=file_stem or "model",
            keys=_model_keys(model),
            provenance=self._provenance,
            engine="PySD" if self._solution.engine == "pysd" else self._solution.engine,
            method=model.method,
            notes=self._notes,
            left_out=left_out,
            files=downloads,
            colours=_COLOURS,
            styles=static_text([*_STYLES, *(_LIVE_STYLES if self._live else ())]),
            solver=static_text([*SOLVER_SCRIPTS, "solver/worker.js"]) if self._live else "",
            why_not_live=self._why_not_live,
            is_network=model.is_network,
            sample_path_noun=_sample_path_noun(model, self._solution.readings.times),
            script=script,
            script_hash=Markup(script_hash),
            version=__version__,
        )
        return text.encode("utf-8", "replace")


@cache
def _templates() -> Environment:
    """It is kept, since the templates take as long to compile as a small page does to write."""
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(LINE=LINE, arc_arrow=arc_arrow, pipe_arrow=pipe_arrow)
    templates.filters["tree"] = lambda expr: json.dumps(tree(expr))
    return templates


def _title(model: Model) -> str:
    title = model.name or str(model.document.get("queue") or Path(model.source.name).stem)
    if not title:
        return "Network" if model.is_network else "Queue"
    return clipped(title, _LONGEST_TITLE)


def _sample_path_noun(model: Model, times: Array) -> str:
    """The reader's word for one sample path, which is as long as the run."""
    seconds = round((times[-1] - times[0]) * SECONDS[model.time_unit])
    if _SHORTEST_DAY <= seconds <= DAY:
        return "day"
    return "week" if _SHORTEST_WEEK <= seconds <= WEEK else "sample path"


def _model_keys(model: Model) -> list[tuple[str, str]]:
    """The first keys of the model's file, with their values."""
    keys = list(key_rows(model.document))
    rows = [(key, clipped(value, _LONGEST_KEY_VALUE)) for key, value in keys[:_MOST_KEYS]]
    if len(keys) > _MOST_KEYS:
        rows.append(("…", f"and {len(keys) - _MOST_KEYS:,} more"))
    return rows


def static_text(names: Sequence[str]) -> Markup:
    """Some of the files in static/, one after another."""
    folder = files(__package__) / "static"
    return Markup("\n".join((folder / name).read_text("utf-8") for name in names))


def _megabytes(size: int) -> str:
    return f"{size / 1e6:.3g} MB"


def _too_large(download: Download) -> str:
    return (
        f"The {download.suffix} file has {_megabytes(len(download.content))}, and even compressed "
        f"it would take the page past {_megabytes(limits.REPORT_BYTES)}. "
        f"To get it: sdqueue {download.command} model{download.suffix}"
    )
