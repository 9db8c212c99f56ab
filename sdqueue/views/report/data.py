"""The numbers and words that the page's scripts work from, as compressed JSON."""

import base64
import json
import math
import re
import zlib
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdqueue import limits
from sdqueue.expr import Array, Expr
from sdqueue.spec.model import Model
from sdqueue.time_units import SECONDS
from sdqueue.views.report.charts import Plot
from sdqueue.views.report.live.model import LiveModel
from sdqueue.views.report.parts import Part
from sdqueue.views.report.sheets import Sheet

_DIGITS = 6
_ROUNDING_NOISE = 1e-13  # a smaller value is written as 0, which compresses better
_CHUNK_BYTES = 2**20
_GZIP_FORMAT = 31  # zlib's `wbits` for a gzip header
_LONGEST_EQUATION = 1500  # characters

# A name in an equation must stand between operators, or "P1" would be found in "P1 stage 2".
_BEFORE_NAME = r"(?:^|(?<=[(-])|(?<=[^\w] )|(?<= if )|(?<= else ))"
_AFTER_NAME = r"(?=$|[),]| [^\w]| if | else )"


class Keep(Protocol):
    """Adds a series with its recipe, and returns the index by which the scripts know it."""

    def __call__(self, values: Array, recipe: Expr | None = None) -> int: ...


def packed(content: bytes) -> str | None:
    """The content as gzip in base 64, or None as soon as it is clear that no page could hold it."""
    compressor = zlib.compressobj(zlib.Z_BEST_COMPRESSION, wbits=_GZIP_FORMAT)
    compressed = b""
    for start in range(0, len(content), _CHUNK_BYTES):
        compressed += compressor.compress(content[start : start + _CHUNK_BYTES])
        if len(compressed) > limits.REPORT_BYTES:
            return None
    return base64.b64encode(compressed + compressor.flush()).decode("ascii")


def clipped(text: str, most: int) -> str:
    """The first `most` characters of a text, with a count of any more."""
    if len(text) <= most:
        return text
    return f"{text[:most]}… ({len(text) - most:,} more characters)"


class _Section(NamedTuple):
    """A sheet as the page has it."""

    markup: str
    content: dict[str, Any]
    """What its scripts need."""
    series: set[int]
    """The indices of the series that it shows."""


class PageData:
    """Collects the series that a page uses, each distinct one once, and writes its JSON.

    The page keeps one in `stride` of the saved times, and the last. Those are its `times`.
    """

    def __init__(self, model: Model, times: Array, stride: int, live: LiveModel | None) -> None:
        self._model = model
        self._live = live
        self._rows = np.union1d(np.arange(0, len(times), stride), len(times) - 1)
        self.times = times[self._rows]
        self._index_of_series: dict[tuple[str, Expr | None], int] = {}
        self._index_of_recipe: dict[Expr, int] = {}
        self._sheets: list[dict[str, Any]] = []
        self._shown: list[set[int]] = [set() for _ in live.variants] if live else [set()]
        """For each variant, the indices of the series that the page shows with it."""

    def add(self, sheets: list[Sheet], render: Callable[[Sheet, str, Keep], str]) -> list[str]:
        """Add the sheets, and return the markup of each.

        `render` gives a sheet's markup, from a name that no other sheet has and a way to keep
        series. The markup of their counterparts is part of the data, and so is compressed.
        """
        stations = {sheet.station for sheet in sheets}

        def section(sheet: Sheet, name: str, keep: Keep) -> _Section:
            kept = set()

            def keep_and_note(values: Array, recipe: Expr | None = None) -> int:
                index = keep(values, recipe)
                kept.add(index)
                return index

            markup = render(sheet, name, keep_and_note)
            return _Section(markup, _sheet_json(sheet, stations, keep_and_note), kept)

        # The first run's series are all kept first, so that the counterparts can share them.
        sections = [section(sheet, str(i), self._keep) for i, sheet in enumerate(sheets)]
        for i, (sheet, first) in enumerate(zip(sheets, sections, strict=True)):
            by_variant = dict.fromkeys(range(len(self._shown)), first)
            counterparts = []
            for other, variants in sheet.counterparts:
                own = section(other, f"{i}-{variants[0]}", self._keep_recipe)
                by_variant |= dict.fromkeys(variants, own)
                counterparts.append({**own.content, "markup": own.markup, "variants": variants})
            for variant, shown in by_variant.items():
                self._shown[variant] |= shown.series
            self._sheets.append({**first.content, "counterparts": counterparts})
        return [first.markup for first in sections]

    def _keep(self, values: Array, recipe: Expr | None = None) -> int:
        kept = values[self._rows]
        kept = np.where(abs(kept) < _ROUNDING_NOISE, 0.0, kept)
        texts = [_json_number(value) for value in kept.tolist()]
        is_constant = len(set(texts)) == 1
        series = texts[0] if is_constant else f"[{','.join(texts)}]"
        key = series, recipe if self._live else None
        index = self._index_of_series.setdefault(key, len(self._index_of_series))
        if recipe is not None:
            self._index_of_recipe[recipe] = index
        return index

    def _keep_recipe(self, values: Array, recipe: Expr | None = None) -> int:
        """Like `_keep`, for a series that is shown only once the page has solved for it."""
        if recipe in self._index_of_recipe:
            return self._index_of_recipe[recipe]
        return self._index_of_series.setdefault(("null", recipe), len(self._index_of_series))

    def json(self, opening_row: int) -> bytes:
        """All that has been added."""
        model = self._model
        content = {
            "times": self.times.tolist(),
            "unit": model.time_unit,
            "unitSeconds": SECONDS[model.time_unit],
            "hasClock": model.clock,
            "firstDate": model.first_date.isoformat() if model.first_date else None,
            "firstWeekday": model.first_weekday,
            "opening": int(np.abs(self._rows - opening_row).argmin()),
            "sheets": self._sheets,
        }
        if self._live:
            recipes = [recipe for _, recipe in self._index_of_series]
            content["model"] = self._live.json(self.times, recipes, self._shown)
        # The series are JSON already, so they are joined to the rest as text.
        series = ",".join(text for text, _ in self._index_of_series)
        rest = json.dumps(content, separators=(",", ":")).removeprefix("{")
        return f'{{"series":[{series}],{rest}'.encode("ascii")


def _keep_if_any(keep: Keep, values: Array | None, recipe: Expr | None = None) -> int | None:
    return None if values is None else keep(values, recipe)


def _sheet_json(sheet: Sheet, stations: Collection[str], keep: Keep) -> dict[str, Any]:
    plots = [_plot_json(plot, keep) for plot in sheet.plots]
    parts = [_part_json(part, sheet, stations, keep) for part in sheet.parts.values()]
    bars = None
    if sheet.bars:
        series = [keep(column) for column in sheet.bars.columns]
        bars = {"edges": sheet.bars.edges, "series": series, "remarks": sheet.bars.remarks}
    return {
        "station": sheet.station,
        "parts": parts,
        "plots": plots,
        "bars": bars,
        "follows": _keep_if_any(keep, sheet.follows, sheet.follows_recipe),
    }


def _plot_json(plot: Plot, keep: Keep) -> dict[str, Any]:
    lines = [
        {
            "series": keep(line.values, line.recipe),
            "style": line.style,
            "steps": line.steps,
            "margin": _keep_if_any(keep, line.margin),
        }
        for line in plot.lines
    ]
    band = None
    if plot.band:
        band = list(map(keep, (plot.band.low, plot.band.high), plot.band.recipes))
    return {"lines": lines, "band": band, "least": plot.least}


def _part_json(part: Part, sheet: Sheet, stations: Collection[str], keep: Keep) -> dict[str, Any]:
    opens_a_sheet = sheet.is_overview and part.name in stations
    return {
        "name": part.name,
        "kind": part.kind,
        "sentence": part.sentence,
        "units": part.units,
        "equation": _equation_pieces(part, sheet.parts),
        "series": _keep_if_any(keep, part.values, part.recipe),
        "scale": part.scale,
        "present": part.present,
        "state": part.state,
        "hides": part.hides,
        "opens": part.name if opens_a_sheet else "",
    }


def _json_number(value: float) -> str:
    return f"{value:.{_DIGITS}g}" if math.isfinite(value) else "null"


def _equation_pieces(part: Part, selectable: Collection[str]) -> list[str]:
    """A part's equation, split into plain text and the names of other parts, by turns."""
    text = clipped(part.equation, _LONGEST_EQUATION)
    names = [name for name in part.uses if name in selectable]
    if not names:
        return [text]
    names.sort(key=len, reverse=True)
    any_name = "|".join(re.escape(name) for name in names)
    return re.split(f"{_BEFORE_NAME}({any_name}){_AFTER_NAME}", text)
