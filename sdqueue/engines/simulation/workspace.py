"""The memory in which the kernel works, and making it larger when a run needs more.

How many customers will be present is not known beforehand. The kernel stops when a table is full,
and its runs are then made again with a larger one. No result depends on the sizes.
"""

import math
import threading
from typing import Any

import numpy as np

from sdqueue import limits
from sdqueue.engines.simulation.formulas import MOST_SPANS, Curves, Formulas
from sdqueue.engines.simulation.kernel import records
from sdqueue.engines.simulation.kernel.records import (
    SLOTS,
    Detail,
    Event,
    Shortage,
    Simulation,
    new_table,
)
from sdqueue.engines.simulation.kernel.tallies import SERIES
from sdqueue.engines.simulation.layout import Layout
from sdqueue.engines.simulation.timetable import Timetable
from sdqueue.engines.simulation.traits import arrivals_end
from sdqueue.errors import TooLarge
from sdqueue.spec.model import Model

_FIRST_CUSTOMERS = 1024
_FIRST_HEAP = 512
_FIRST_CURVES = 16
_FIRST_SPANS = 2
_GROWTH = 4
_SHARE_FOR_FOLLOW_UP = 0.9
"""Past the end, customers are followed no further once this share of the limit is present."""
_CHANGED_BY_RUNS = ("stations", "classes", "teams", "skills", "clocks", "heaps", "curves")


class Workspace:
    """Makes the tables for each call of the kernel. Several threads may use it at once.

    Parameters
    ----------
    follows
        Whether those who are present at the end are followed until they leave.
    """

    def __init__(self, model: Model, timetable: Timetable, follows: bool) -> None:
        self._model = model
        self._timetable = timetable
        self._follows = follows
        self._lock = threading.Lock()
        self._curves = Curves(model, timetable)
        self._customers = min(_FIRST_CUSTOMERS, limits.SIMULATED_CUSTOMERS)
        self._visits = _FIRST_CUSTOMERS
        self._most_curves = _FIRST_CURVES
        self._spans = _FIRST_SPANS if follows else 1
        self._lay_out()
        self._heap_rooms = np.full(len(self.layout.tables["heaps"]), _FIRST_HEAP)
        self._version = 0

    def _lay_out(self) -> None:
        self.formulas = Formulas(
            self._curves, self._timetable, self._customers, self._most_curves, self._spans
        )
        self.layout = Layout(self._model, self._timetable, self.formulas)
        self._settings = self._run_settings()

    def make_room_for_orbit(self, station: int, customers: int) -> None:
        """Make room at once for so many customers, all of whom may be in one station's orbit."""
        self._customers = customers
        self._lay_out()
        self._heap_rooms[self.layout.tables["stations"]["retry_clock"][station]] = customers

    def new_tables(self, detail: Detail, bins: int) -> tuple[Any, int]:
        """Fresh tables, and a number that `enlarge` needs. `bins` is a histogram's width."""
        with self._lock:
            tables = dict(self.layout.tables)
            for name in _CHANGED_BY_RUNS:
                tables[name] = tables[name].copy()
            heaps = tables["heaps"]
            heaps["room"] = self._heap_rooms
            heaps["first"] = np.cumsum(self._heap_rooms) - self._heap_rooms
            visits = self._visits if detail == Detail.VISITS else 0
            tables |= {
                "volumes": np.ones(0),
                "customers": new_table(records.Customer, self._customers),
                "entries": new_table(records.Entry, int(self._heap_rooms.sum())),
                "positions": np.zeros(self._customers * SLOTS, np.int64),
                "levels": new_table(records.Level, self.layout.level_count),
                "visits": new_table(records.Visit, visits),
                **self._measuring_tables(detail, bins),
            }
            run = self._settings.copy()[0]
            run.detail = detail
            run.bins = bins
            run.visit_room = visits
            return Simulation(run=run, **tables), self._version

    def _measuring_tables(self, detail: Detail, bins: int) -> dict[str, Any]:
        timetable = self._timetable
        levels = self.layout.level_count
        cells = len(timetable.window_of_cell)
        # The extra row takes the changes that come after the last saved time.
        rows = len(timetable.times) + 1 if detail == Detail.NUMBERS else len(timetable.windows)
        if detail != Detail.WAITS:
            rows *= SERIES
        return {
            "row_times": np.append(timetable.elapsed(timetable.times), math.inf),
            "edge_times": np.append(timetable.elapsed(timetable.edges), math.inf),
            "cell_ends": np.append(timetable.cell_ends, math.inf),
            "cell_windows": timetable.window_of_cell,
            "row_changes": np.zeros(len(timetable.times) * levels),
            "edge_integrals": np.zeros(len(timetable.edges) * levels),
            "tallies": new_table(records.Tally, cells * len(self.layout.tables["classes"])),
            "histogram": np.zeros(rows * bins),
            "least_in_bin": np.full(bins, math.inf),
            "most_in_bin": np.zeros(bins),
        }

    def _run_settings(self) -> Any:
        """A table with one `Run`, which holds what is the same for every call of the kernel."""
        tables = self.layout.tables
        model = self._model
        timetable = self._timetable
        end = float(timetable.cell_ends[-1])
        origin = timetable.start - timetable.warm_up
        events = tables["clocks"]["event"]
        tabulated_until = math.inf
        if not self.formulas.is_complete:
            tabulated_until = self._curves.span_end(self._spans) - origin
        settings: dict[str, Any] = {
            name: len(tables[name]) for name in ("stations", "classes", "teams", "clocks", "heaps")
        }
        settings |= {
            "rows": len(timetable.times),
            "edges": len(timetable.edges),
            "cells": len(timetable.window_of_cell),
            "levels": self.layout.level_count,
            "seed": np.random.SeedSequence(model.seed).generate_state(1, np.uint64)[0],
            "labels": len(self.layout.labels),
            "customer_room": self._customers,
            "first_staff_clock": np.searchsorted(events, Event.STAFF_CHANGE, side="left"),
            "last_staff_clock": np.searchsorted(events, Event.STAFF_CHANGE, side="right"),
            "blocks_after_service": model.stations[0].blocking == "after_service",
            "wait_target": model.wait_target or 0.0,
            "time_scale": abs(timetable.start),
            "end": end,
            "arrivals_end": max(arrivals_end(model, origin + end) - origin, end),
            "tabulated_until": tabulated_until,
            "can_tabulate_further": self._spans < MOST_SPANS,
            "follows": self._follows,
            "most_events": np.iinfo(np.int64).max,
            "most_in_follow_up": _SHARE_FOR_FOLLOW_UP * limits.SIMULATED_CUSTOMERS,
        }
        run = new_table(records.Run, 1)
        for name, value in settings.items():
            run[name] = value
        return run

    def enlarge(self, stopped: Any, version: int) -> None:
        """Supply what a run stopped for, unless another thread has enlarged the tables since."""
        with self._lock:
            if version != self._version:
                return
            self._version += 1
            run = stopped.run
            match run.shortage:
                case Shortage.HEAP:
                    self._heap_rooms[run.shortage_of] *= _GROWTH
                case Shortage.VISITS:
                    self._visits *= _GROWTH
                    self._check_visits(run)
                case Shortage.CUSTOMERS:
                    self._check_customers(stopped)
                    self._customers = min(self._customers * _GROWTH, limits.SIMULATED_CUSTOMERS)
                    self._lay_out()
                case Shortage.NUMBERS_PRESENT:
                    self._most_curves *= 2
                    self._lay_out()
                case Shortage.TIME:
                    self._spans += 1
                    self._lay_out()
                case Shortage.VALID_VALUE:
                    self.formulas.refuse(int(run.shortage_of), int(run.shortage_at))

    def _check_visits(self, run: Any) -> None:
        if run.visits >= limits.LOGGED_CUSTOMERS:
            raise TooLarge(
                f"The log would have more than {limits.LOGGED_CUSTOMERS:,} rows, which is the "
                "limit. Shorten the horizon."
            )
        self._visits = min(self._visits, limits.LOGGED_CUSTOMERS)

    def _check_customers(self, stopped: Any) -> None:
        if self._customers < limits.SIMULATED_CUSTOMERS:
            return
        station = self._model.stations[int(np.argmax(stopped.stations["present"]))]
        time = stopped.run.now + self._timetable.start - self._timetable.warm_up
        problem = (
            f"by t = {time:.6g} a simulated run holds more than {limits.SIMULATED_CUSTOMERS:,} "
            "customers at once, which is the limit. If the queue grows without end, add servers, "
            "set capacity or patience, or shorten the horizon."
        )
        if any(item.retrial for item in self._model.stations):
            problem += " Those in the orbit count too, and a lower retrial probability thins them."
        if any(item.breakdown for item in self._model.stations):
            problem += " Each server that can break down counts as a customer."
        raise TooLarge(str(self._model.source.error(station.key, problem)))
