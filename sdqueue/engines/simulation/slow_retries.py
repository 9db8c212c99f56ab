"""Foreseeing the size of a vast orbit, from the same run with slower retries. This method is ours.

An orbit of x customers, each retrying at the rate θ, makes x θ retries in a unit of time. So a run
may need hours to reach the limit on customers, or to show that it will pass the limit on events.

But nearly all those retries fail. The station already serves as many as it can, and so x hardly
depends on θ. A *trial* is the run with retries k times slower. If a customer retries with
probability p, the trial has 1 - k (1 - p) instead, so that the orbit loses customers as fast as
before. It has nearly the same orbit as the run, and about 1 / k of the retries.

That is checked, not assumed. A second trial is slower again by a factor of 4. Together they show in
two ways by how much the first may overstate the orbit and its retries:

- The difference between the two trials. If the error is in proportion to k, that is three times
  the error of the first.
- The further customers who would be served if retries were infinitely fast. Of A attempts, a single
  server with no waiting room serves S, where 1 / S is a straight line in 1 / A. The line through
  the two trials is followed to 1 / A = 0.

The larger of the two is subtracted, and a model is refused only if the rest still passes a limit.
The runs themselves, and so the results, are not touched.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdqueue import limits
from sdqueue.engines.simulation.kernel.events import make_runs
from sdqueue.engines.simulation.kernel.records import Detail, Shortage, Stopped
from sdqueue.engines.simulation.timetable import Timetable
from sdqueue.engines.simulation.workspace import Workspace
from sdqueue.errors import ModelError, TooLarge
from sdqueue.spec.model import Model

_RETRIES_TO_CHECK = 1_000_000
_RETRIES_PER_CUSTOMER_TO_CHECK = 10
"""Trials are made only once a run has this many retries, in all and for each customer."""
_TRIAL_EVENTS = 30_000_000
"""No more trials are begun after so many events. One trial may take half of them."""
_RETRIES_IN_TRIAL = 4
"""A trial is slowed until one who is in the orbit throughout retries this often."""
_SLOWING_RATIO = 4
"""The ratio of k in two trials that are compared."""
_LEAST_SLOWING = 2
_MOST_LOSS = 0.1
"""The largest k (1 - p). A trial also loses this share of those who fail at their first try, which
makes its orbit too small by as much."""
_ROOM = 1.25
"""A trial stops at this multiple of the limit on customers, and a second at its square."""


class _Attempts(NamedTuple):
    """Counts at one station, up to the end of a run."""

    first_tries: float
    retries: float
    served: float

    @property
    def total(self) -> float:
        return self.first_tries + self.retries


class _Trial(NamedTuple):
    time: float
    """How far it got, as the kernel counts time."""
    customers: int
    """The most that it held at once."""
    retries: float
    """Those of the run that it stands for: k times its own."""
    attempts: _Attempts
    is_cut_short: bool


class OrbitCheck:
    """Watches the runs of one experiment, and makes trials of the first that has many retries."""

    def __init__(self, model: Model, timetable: Timetable, workspace: Workspace) -> None:
        self._model = model
        self._timetable = timetable
        self._workspace = workspace
        self._stations = [index for index, item in enumerate(model.stations) if item.retrial]
        self._is_done = False

    def watch(self, sim: Any, runs: int) -> None:
        """Raise TooLarge if so many runs like the one under way in `sim` will pass a limit."""
        begun = int(sim.run.finished) + 1
        if self._is_done or begun > len(sim.volumes) or sim.run.now > sim.run.end:
            return
        for station in self._stations:
            attempts = _attempts(sim, station)
            enough = max(
                _RETRIES_TO_CHECK * begun, _RETRIES_PER_CUSTOMER_TO_CHECK * attempts.first_tries
            )
            if attempts.retries >= enough:
                self._is_done = True
                clock = sim.clocks[sim.stations["retry_clock"][station]]
                retry_rate = self._workspace.formulas.mean_value(clock.rate)
                replication = int(sim.run.next_replication)
                volume = float(sim.volumes[begun - 1])
                trials = Trials(self._model, self._timetable, station, replication, volume)
                trials.check(retry_rate, runs)
                return


class Trials:
    """Trials of one run, with slower retries at one station.

    Parameters
    ----------
    station
        Its index in the model.
    replication, volume
        The number of the run, and its factor on the arrival rates.
    """

    def __init__(
        self, model: Model, timetable: Timetable, station: int, replication: int, volume: float
    ) -> None:
        retrial = model.stations[station].retrial
        assert retrial
        self._retrial = retrial
        self._model = model
        self._timetable = timetable
        self._station = station
        self._replication = replication
        self._volume = volume
        self._events = 0

    def check(self, retry_rate: float, runs: int) -> None:
        """Make trials, each less slowed, until one fits the limits or a refusal is sure.

        `retry_rate` is θ, and `runs` is the number of runs that the limit on events must cover.
        """
        end = float(self._timetable.cell_ends[-1])
        slowing = retry_rate * end / _RETRIES_IN_TRIAL
        if self._retrial.probability < 1:
            slowing = min(slowing, _MOST_LOSS / (1 - self._retrial.probability))
        room = _ROOM * limits.SIMULATED_CUSTOMERS
        while slowing >= _LEAST_SLOWING and self._events < _TRIAL_EVENTS:
            trial = self._make_trial(slowing, end, room)
            if trial is None or _fits(trial.customers, trial.retries * runs):
                return
            # With fewer retries than first tries, the two trials would be too much alike.
            if trial.attempts.retries >= trial.attempts.first_tries:
                slower = self._make_trial(_SLOWING_RATIO * slowing, trial.time, _ROOM * room)
                if slower and not slower.is_cut_short:
                    self._refuse_if_sure(trial, slower, runs)
            slowing = min(slowing / _SLOWING_RATIO, retry_rate * trial.time / _RETRIES_IN_TRIAL)

    def _refuse_if_sure(self, trial: _Trial, slower: _Trial, runs: int) -> None:
        further_served = _most_served(trial.attempts, slower.attempts) - trial.attempts.served
        # The share of the trial's orbit that even infinitely fast retries would leave there.
        sure_share = max(1 - further_served / trial.customers, 0)
        customers = min(sure_share * trial.customers, 2 * trial.customers - slower.customers)
        retries = runs * min(sure_share * trial.retries, 2 * trial.retries - slower.retries)
        if _fits(customers, retries):
            return
        if customers > limits.SIMULATED_CUSTOMERS:
            problem = (
                "the orbit grows until a simulated run would hold more than "
                f"{limits.SIMULATED_CUSTOMERS:,} customers at once, which is the limit. Add "
                "servers, lower the retrial probability, or shorten the horizon."
            )
        else:
            problem = (
                f"the orbit grows until the simulated runs would make {retries:.2g} retries or "
                f"more, and the limit is {limits.SIMULATED_EVENTS:,} events. Add servers, lengthen "
                "the time to retry, shorten the horizon, or lower replications."
            )
        key = self._model.stations[self._station].key
        raise TooLarge(str(self._model.source.error((*key, "retrial"), problem)))

    def _make_trial(self, slowing: float, end: float, room: float) -> _Trial | None:
        """One trial, up to `end` or until it holds `room` customers. None if it cannot be made."""
        workspace = Workspace(self._slowed(slowing), self._timetable, follows=False)
        workspace.make_room_for_orbit(self._station, int(room))
        while True:
            sim, version = workspace.new_tables(Detail.NOTHING, 0)
            sim = sim._replace(volumes=np.array([self._volume]))
            run = sim.run
            run.next_replication = self._replication
            run.replications = 1
            run.end = end
            run.most_events = _TRIAL_EVENTS // 2
            try:
                make_runs(sim)
            except Stopped:
                if run.shortage != Shortage.CUSTOMERS:
                    try:
                        workspace.enlarge(sim, version)
                    except ModelError:  # at a number present that the run itself may never reach
                        return None
                    continue
            self._events += int(run.events)
            attempts = _attempts(sim, self._station)
            is_cut_short = not run.finished or run.events >= run.most_events
            return _Trial(
                time=float(run.now) if is_cut_short else end,
                customers=int(run.customers_used),
                retries=slowing * attempts.retries,
                attempts=attempts,
                is_cut_short=is_cut_short,
            )

    def _slowed(self, slowing: float) -> Model:
        retrial = self._retrial
        delay = replace(retrial.delay, given="rate", value=retrial.delay.rate / slowing)
        probability = 1 - slowing * (1 - retrial.probability)
        slowed = replace(retrial, delay=delay, probability=probability)
        stations = list(self._model.stations)
        stations[self._station] = replace(stations[self._station], retrial=slowed)
        return replace(self._model, stations=tuple(stations))


def _fits(customers: float, events: float) -> bool:
    return customers <= limits.SIMULATED_CUSTOMERS and events <= limits.SIMULATED_EVENTS


def _most_served(faster: _Attempts, slower: _Attempts) -> float:
    """S where 1 / A = 0; infinity if the services keep pace with the attempts."""
    if faster.served <= slower.served:
        return faster.served
    if faster.served * slower.total >= slower.served * faster.total:
        return math.inf
    slope = (1 / slower.served - 1 / faster.served) / (1 / slower.total - 1 / faster.total)
    return 1 / (1 / faster.served - slope / faster.total)


def _attempts(sim: Any, station: int) -> _Attempts:
    """Summed over the runs so far. The last cell, which lies past the end, is left out."""
    by_cell = sim.tallies.reshape(-1, len(sim.classes))
    tallies = by_cell[:-1, sim.classes["station"] == station]
    retries = float(tallies["retried"].sum())
    first_tries = float(tallies["offered"].sum()) - retries
    return _Attempts(first_tries, retries, float(tallies["served"].sum()))
