"""Making runs on several cores, and keeping their sums.

Run i belongs to *group* i mod G, and only each group's sums are kept. The groups are independent,
so their spread gives the margins (see `measures`). One thread adds up a group's runs in their
order, so the results do not depend on the number of cores.
"""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from sdqueue import limits, progress
from sdqueue.engines.simulation.customer_bound import check_customer_bound
from sdqueue.engines.simulation.kernel.events import make_runs
from sdqueue.engines.simulation.kernel.records import Detail, Event, Stopped, Tally
from sdqueue.engines.simulation.pace import Pace
from sdqueue.engines.simulation.slow_retries import OrbitCheck
from sdqueue.engines.simulation.timetable import Timetable
from sdqueue.engines.simulation.workspace import Workspace
from sdqueue.errors import TooLarge
from sdqueue.expr import Array
from sdqueue.spec.model import Model

GROUPS = 32
"""Enough for a margin to be known to about an eighth of itself."""
_FEWEST_GROUPS = 4
_SAVED_NUMBERS = 40_000_000
"""With very many saved times there are fewer groups, so as to keep no more numbers than this."""
_MOST_RUNS_IN_CALL = 65_536
_MOST_THREADS = 16
_SECONDS_BETWEEN_REPORTS = 0.1
_EVENTS_TO_BEGIN = 10
"""Beginning a run is as much work as this many events."""
_CLOCKS_PER_EVENT = 40
"""Looking through this many clocks is as much work as one event."""
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
TALLY_FIELDS = list(Tally.__annotations__)

Collect = Callable[[int, Any], None]
"""Takes a group, and the kernel's tables after some of its runs."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Experiment:
    """The runs of one model so far.

    Attributes
    ----------
    runs
        The number of runs in each group. Every array below has the groups as its first axis.
    row_changes
        By saved time and level: the sums of the changes since the previous saved time.
    edge_integrals
        By edge of a period and level: the sums of the integrals up to there.
    tallies
        By cell, class and field of `records.Tally`.
    most_present, deadlocks
        By station: the largest number present, and the runs that ended with it in a deadlock.
    """

    def __init__(
        self, model: Model, timetable: Timetable, follows: bool, groups: int = GROUPS
    ) -> None:
        self.model = model
        self.timetable = timetable
        self.workspace = Workspace(model, timetable, follows)
        self.layout = self.workspace.layout
        self._check_length()
        self.orbit_check = OrbitCheck(model, timetable, self.workspace)
        levels = self.layout.level_count
        groups = self._affordable(groups, len(timetable.times) * levels)
        classes = len(self.layout.tables["classes"])
        self.runs = np.zeros(groups, int)
        self.row_changes = np.zeros((groups, len(timetable.times), levels))
        self.edge_integrals = np.zeros((groups, len(timetable.edges), levels))
        self.tallies = np.zeros((groups, len(timetable.cell_ends) + 1, classes, len(TALLY_FIELDS)))
        self.most_present = np.zeros((groups, len(model.stations)), int)
        self.deadlocks = np.zeros((groups, len(model.stations)), int)
        self.deadlocked_runs = np.zeros(groups, int)
        self.longest_stay = np.zeros(groups)
        self._events = np.zeros(groups, int)

    def _affordable(self, groups: int, numbers: int) -> int:
        if _FEWEST_GROUPS * numbers > limits.SAVED_PROBABILITIES:
            raise TooLarge(
                f"{len(self.timetable.times):,} saved times are too many to simulate for this "
                "model. Raise save_every."
            )
        return max(min(groups, _SAVED_NUMBERS // numbers), _FEWEST_GROUPS)

    def expected_arrivals(self) -> float:
        """The arrivals from outside in one run, judged by their rates when the system is empty."""
        tables = self.layout.tables
        clocks = tables["clocks"]
        length = float(self.timetable.cell_ends[-1])
        arrivals = 0.0
        for formula in clocks["rate"][clocks["event"] == Event.ARRIVAL]:
            arrivals += length * self.workspace.formulas.mean_value(formula)
        return arrivals

    def _check_length(self) -> None:
        """Refuse at once a run with far too many arrivals, or with too many present."""
        arrivals = self.expected_arrivals()
        if arrivals > limits.SIMULATED_ARRIVALS:
            problem = (
                f"one simulated run would have about {arrivals:.2g} arrivals, and the limit is "
                f"{limits.SIMULATED_ARRIVALS:,}. Shorten the horizon, or use --engine native."
            )
            raise TooLarge(str(self.model.source.error(("horizon",), problem)))
        start, end = self.timetable.start, float(self.timetable.edges[-1])
        check_customer_bound(self.model, start, end, arrivals)

    @property
    def replications(self) -> int:
        return int(self.runs.sum())

    @property
    def work(self) -> float:
        """What the runs have cost, in events. Unlike a time, it is the same on every machine."""
        per_event = 1 + len(self.layout.tables["clocks"]) / _CLOCKS_PER_EVENT
        return per_event * float(self._events.sum() + _EVENTS_TO_BEGIN * self.replications)

    def run_until(self, replications: int) -> None:
        """Make more runs, until there are this many."""
        numbers = range(self.replications, replications)
        _Round(self, Detail.NOTHING, 0, self._add_sums).run(numbers)

    def run_again(self, detail: Detail, bins: int, collect: Collect) -> None:
        """Make the same runs again, to record a detail. Calls of `collect` never overlap."""
        _Round(self, detail, bins, collect).run(range(self.replications))

    def with_timetable(self, timetable: Timetable) -> "Experiment":
        """The same runs, ready to be made again for a detail at other times. It has no sums."""
        other = Experiment(self.model, timetable, follows=True, groups=len(self.runs))
        other.runs = self.runs
        other.longest_stay = self.longest_stay
        return other

    def _add_sums(self, group: int, sim: Any) -> None:
        self.runs[group] += sim.run.finished
        self.row_changes[group] += sim.row_changes.reshape(self.row_changes.shape[1:])
        self.edge_integrals[group] += sim.edge_integrals.reshape(self.edge_integrals.shape[1:])
        tallies = np.frombuffer(sim.tallies, float)
        self.tallies[group] += tallies.reshape(self.tallies.shape[1:])
        most_present = sim.stations["most_present"]
        self.most_present[group] = np.maximum(self.most_present[group], most_present)
        self.deadlocks[group] += sim.stations["deadlocks"]
        self.deadlocked_runs[group] += sim.run.deadlocks
        self.longest_stay[group] = max(self.longest_stay[group], sim.run.longest_stay)
        self._events[group] += sim.run.events

    @property
    def first_bins(self) -> Array:
        """Where each station's numbers begin in a row of a histogram, and then the row's length."""
        return np.append(0, np.cumsum(self.most_present.max(axis=0) + 1))

    def volumes(self, numbers: range) -> Array:
        """The factor on the arrival rates in each of these runs, which are of one group.

        The quantiles of a group's factors begin at a random point, and go round in steps of the
        golden ratio. So they cover the distribution more evenly than independent draws would, while
        each is still exactly gamma, and the groups are still independent.
        """
        if self.model.volume is None:
            return np.ones(len(numbers))
        from scipy.special import gammaincinv

        places, groups = np.divmod(np.array(numbers), len(self.runs))
        first = np.random.default_rng([self.model.seed, groups[0]]).random()
        variance = self.model.volume.cv**2
        return variance * gammaincinv(1 / variance, (first + _GOLDEN_RATIO * places) % 1)


class _Round:
    """One round of runs, shared among threads. The kernel does not hold Python's lock."""

    def __init__(self, experiment: Experiment, detail: Detail, bins: int, collect: Collect) -> None:
        self._experiment = experiment
        self._detail = detail
        self._bins = bins
        self._collect = collect
        self._first_bins = experiment.first_bins[:-1]
        self._longest_stay = float(experiment.longest_stay.max())
        self._lock = threading.Lock()
        self._under_way: dict[int, Any] = {}
        self._paces: dict[int, Pace] = {}
        self._finished = 0
        self._is_cancelled = False

    def run(self, numbers: range) -> None:
        """Make the runs with these numbers. This thread only waits, and so can be interrupted."""
        if not getattr(make_runs, "signatures", True):
            tables, _ = self._experiment.workspace.new_tables(Detail.NOTHING, 0)
            progress.report("Preparing the simulation", 0.0)
            make_runs(tables)  # makes no runs, but compiles the kernel or loads it
        groups = len(self._experiment.runs)
        by_group = [numbers[offset::groups] for offset in range(min(groups, len(numbers)))]
        with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
            try:
                pending = {pool.submit(self._run_group, of_group) for of_group in by_group}
                while pending:
                    done, pending = wait(pending, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    if pending:
                        self._check_limits(len(numbers))
                        progress.report("Simulating", self._runs_done() / len(numbers))
            finally:
                self._cancel()

    def _check_limits(self, runs: int) -> None:
        """Raise TooLarge if the runs under way show that so many will pass a limit."""
        runs = max(runs, self._experiment.model.replications or 0)
        with self._lock:
            for pace in self._paces.values():
                pace.check(runs)
            under_way = list(self._under_way.values())
        if self._detail == Detail.NOTHING:  # the others repeat runs that have been made
            for sim in under_way:
                self._experiment.orbit_check.watch(sim, runs)

    def _runs_done(self) -> float:
        with self._lock:
            runs = [sim.run for sim in self._under_way.values()]
            return self._finished + sum(run.finished + min(run.now / run.end, 1) for run in runs)

    def _cancel(self) -> None:
        with self._lock:
            self._is_cancelled = True
            for sim in self._under_way.values():
                sim.run.cancelled = True

    def _run_group(self, numbers: range) -> None:
        workspace = self._experiment.workspace
        group = numbers[0] % numbers.step
        while numbers and not self._is_cancelled:
            part = numbers[:_MOST_RUNS_IN_CALL]
            sim, version = workspace.new_tables(self._detail, self._bins)
            sim = self._set_up(sim, part)
            with self._lock:
                sim.run.cancelled = self._is_cancelled
                self._under_way[group] = sim
                self._paces[group] = Pace(sim.run)
            try:
                make_runs(sim)
            except Stopped:
                workspace.enlarge(sim, version)
                continue
            with self._lock:
                del self._under_way[group]
                del self._paces[group]
                if not self._is_cancelled:
                    self._finished += len(part)
                    self._collect(group, sim)
            numbers = numbers[len(part) :]

    def _set_up(self, sim: Any, numbers: range) -> Any:
        sim.run.next_replication = numbers.start
        sim.run.stride = numbers.step
        sim.run.replications = len(numbers)
        sim.run.longest_stay = self._longest_stay
        sim.stations["first_bin"] = self._first_bins
        return sim._replace(volumes=self._experiment.volumes(numbers))
