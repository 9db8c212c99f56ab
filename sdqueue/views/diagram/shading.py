"""The values of a diagram's levels at one moment, by which `paint` shades them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from sdqueue import limits
from sdqueue.engines.choose import find_steady_state, run_prepared
from sdqueue.engines.prepared import PreparedModel
from sdqueue.engines.pysd.user_files import FileRun
from sdqueue.engines.solution import Solution
from sdqueue.errors import ModelError
from sdqueue.spec.model import Model
from sdqueue.spec.units import clock_time, duration, plain_number
from sdqueue.views.diagram.diagram import Diagram
from sdqueue.views.diagram.places import levels_of, places_of
from sdqueue.views.diagram.window import likeliest_block
from sdqueue.views.file_run import remarks
from sdqueue.views.summary import moment

_TIME_TOLERANCE = 1e-12  # relative; converting a time's unit may round it just out of the run
_SHORT_RUN = 1 / 1024  # of a time unit, or of the horizon if that is shorter


class Quantity(Enum):
    """What the colours of the levels mean, in the words of the picture's key."""

    PROBABILITY = "Probability"
    MEAN_NUMBER = "Mean number present, L"


class Shading(NamedTuple):
    """What is added to a diagram to show one moment."""

    values: Mapping[str, float]
    """Written in the levels."""
    coloured: frozenset[str]
    """The levels that share one scale of colour. The others have units of their own."""
    quantity: Quantity
    when: str
    """The moment in words, for the title."""
    captions: tuple[str, ...]
    notes: tuple[str, ...]
    """Those of the model and its solution."""


class Moment(NamedTuple):
    """A solution, and the row of it that is the moment to shade at."""

    solution: Solution
    row: int
    time: float
    """In the steady state, a time after every change of staff."""
    when: str
    """The moment in words."""


def solve_to(model: Model, at: float | str, engine: str | None = "native") -> Moment:
    """Solve a model up to the time `at`, which need not be a saved time, or for "steady".

    With no engine, the native engine or the simulation is chosen.
    """
    text = str(at).strip()
    if text.lower() == "steady":
        return _steady_state(model, engine)
    return _solve_until(model, text, engine)


def shade(diagram: Diagram, at: Moment) -> tuple[Diagram, Shading]:
    """A diagram's shading, and the diagram again, perhaps moved to where the probability is."""
    model = at.solution.model
    levels = levels_of(diagram.graph)
    series = diagram.read(levels, at.solution)
    values = {name: float(series[name][at.row]) for name in series}
    notes = (*at.solution.model_notes, *at.solution.notes)
    when = at.when
    if model.method != "exact":
        when += f", approximated by the {model.method} method"
    if at.solution.engine == "simulation":
        when += ", simulated"
    if diagram.view == "overview":
        return diagram, Shading(values, frozenset(levels), Quantity.MEAN_NUMBER, when, (), notes)
    return _shade_states(diagram, values, when, notes)


def shade_file(diagram: Diagram, run: FileRun, at: float | str) -> tuple[Diagram, Shading]:
    """As `shade`, for a user's file, from its nearest saved row. The title has that row's time."""
    time = plain_number(str(at).strip())
    times = run.table["time"].to_numpy()
    if time is None or not times[0] <= time <= times[-1]:
        raise ModelError(
            f"The time to shade at is a number from {times[0]:g} to {times[-1]:g} here, not {at!r}."
        )
    row = run.table.iloc[int(np.argmin(abs(times - time)))]
    values = row.iloc[1:].to_dict()
    return _shade_states(diagram, values, f"at time {row.iloc[0]:.6g}", remarks(run))


def _shade_states(
    diagram: Diagram, values: Mapping[str, float], when: str, notes: tuple[str, ...]
) -> tuple[Diagram, Shading]:
    places = {name: place for name, place in places_of(diagram.graph).items() if name in values}

    def probability_in(names: list[str]) -> float:
        return sum(values[name] for name in names if name in places)

    captions: tuple[str, ...] = ()
    has_one_grid = len({place.grid for place in places.values()}) == 1
    if has_one_grid and not set(diagram.names).issuperset(places):
        if diagram.is_complete:
            block = likeliest_block(places, values)
            if probability_in(diagram.names) < probability_in(block) / 2:
                diagram = diagram.showing(block)
        in_view = probability_in(diagram.names)
        captions = (f"The levels shown hold {in_view:.1%} of the probability.",)
    return diagram, Shading(values, frozenset(places), Quantity.PROBABILITY, when, captions, notes)


def _steady_state(model: Model, engine: str | None) -> Moment:
    found = find_steady_state(model, engine)
    if found.period:
        raise ModelError(
            "The rates repeat, so the steady state is a cycle and not one picture. "
            "Give a time instead."
        )
    return Moment(found.solution, 0, limits.MAGNITUDE, "in the steady state")


def _read_time(model: Model, text: str) -> tuple[Model, float]:
    """The time that a text gives, and the model, set to show clock times if the text is one."""
    time = plain_number(text)
    if time is not None:
        return model, time
    time = clock_time(text, model.time_unit)
    if time is not None:
        return replace(model, clock=True), time
    try:
        return model, duration(text, model.time_unit)
    except ModelError:
        raise ModelError(
            f"{text!r} is not a time to shade at. Give a number, a clock time such as 10:30, "
            "a time with its unit such as '90 min', or steady."
        ) from None


def _solve_until(model: Model, text: str, engine: str | None) -> Moment:
    model, time = _read_time(model, text)
    start = model.start
    end = math.inf if model.horizon is None else start + model.horizon
    slack = _TIME_TOLERANCE * max(abs(start), abs(time))
    if not (math.isfinite(time) and start - slack <= time <= end + slack):
        span = f"starts at {moment(model, start)}"
        if end < math.inf:
            span += f" and ends at {moment(model, end)}"
        raise ModelError(
            f"The run {span}, so it cannot be shaded at {text}. Choose a time within it."
        )
    if time > start + slack:
        length = time - start
        row = -1
    else:  # a run cannot have no length, so the start is the first row of a short one
        length = min(model.horizon or 1.0, 1.0) * _SHORT_RUN
        row = 0
    prepared = PreparedModel(replace(model, horizon=length, save_every=length, dt=None))
    solution = run_prepared(prepared, engine, use_pysd=False)
    if model.clock:
        when = moment(model, time)
    else:
        unit = model.time_unit if time == 1 else f"{model.time_unit}s"
        when = f"t = {time:.6g} {unit}"
    return Moment(solution, row, time, f"at {when}")
