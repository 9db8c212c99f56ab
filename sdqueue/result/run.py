"""A run through time.

Most examples here use an M/M/1/2 queue with arrival rate 1 and service rate 2. By time 7 it is
close to its steady state, where the probabilities of 0, 1 and 2 customers are 4/7, 2/7 and 1/7.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sdqueue.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sdqueue.engines.solution import Engine, Solution
    from sdqueue.expr import Array
    from sdqueue.spec.model import Model


class Result:
    """A run through time, as `run` returns it.

    `result["L"]` is one measure, `table` is all of them, and `states` has the probability of each
    number present. Series and DataFrames are indexed by time. Costly measures are worked out when
    first asked for, and a large run is solved again for them, so `select` several at once.

    Attributes
    ----------
    model : Model
        The model that was run.
    engine : str
        The engine that ran it: "pysd", "native" or "simulation".
    method : str
        The model's `method`: "exact", or the name of an approximation.
    dt : float or None
        PySD's time step. None for the other engines.
    error_is_bound : bool
        Whether `error` is a bound, and not just an estimate.
    truncated : float
        A bound on the probability that an unlimited queue reached its truncation level.
    settled_at : float or None
        With PySD, the start of the first step that changes P0 by at most one part in 1e8, which is
        Roy and Mohapatra's rule for a steady state. None if there is no such step.

    Examples
    --------
    >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
    >>> result = sdqueue.run(model, engine="native")
    >>> result.engine, result.method, result.dt, result.truncated
    ('native', 'exact', None, 0.0)
    >>> print(f"{result['L'].loc[7]:.3f}")
    0.571
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._readings = solution.readings
        self.model: Model = solution.model
        self.engine: Engine = solution.engine
        self.method = solution.model.method
        self.dt: float | None = solution.dt
        self.error_is_bound: bool = solution.error_is_bound
        self.truncated = float(solution.truncated)
        self.settled_at: float | None = solution.settled_at

    @property
    def error(self) -> float:
        """How far off the numerical solution is.

        For the native engine it is the largest total error of the state probabilities. For PySD it
        is the largest error in L that Euler's method makes. For the simulation it is the largest
        margin of L.

        Examples
        --------
        >>> sdqueue.run("mm1k", engine="native").error < 1e-6
        True
        """
        return self._solution.error

    @property
    def notes(self) -> tuple[str, ...]:
        """What was fitted, approximated, read or left out. It grows as measures are asked for.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1", arrival_rate=1, service_rate=2, horizon=7, truncate=3)
        >>> sdqueue.run(model, engine="native").notes
        ('The queue is truncated at 3, ...',)
        """
        return self._solution.all_notes

    @property
    def columns(self) -> list[str]:
        """The names of the measures, after "time".

        Examples
        --------
        >>> sdqueue.run("mm1k", engine="native").columns
        ['time', 'L', 'var', 'Lq', ..., 'Wq', 'W']
        """
        return ["time", *self._readings.names]

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self._readings.times, name="time")

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> pd.Series:
        """One measure through time.

        Parameters
        ----------
        name : str
            One of `columns`, or the probability of a number present, such as "P3".

        Returns
        -------
        pandas.Series
            A copy of the values. An unknown name raises KeyError.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> print(f"{sdqueue.run(model, engine='native')['P2'].loc[7]:.3f}")
        0.143
        """
        if name == "time":
            return self._index.to_series()
        if name in self._readings.names:
            values = self._readings.columns([name])[name]
            return pd.Series(values, self._index, name=name, copy=True)
        # `states` can be costly, so it is not worked out for a name that cannot be in it.
        may_be_a_state = str(name).rpartition(".")[2][1:].isdigit()
        if may_be_a_state and name in self.states:
            return self.states[name]
        raise KeyError(self._unknown_column_message(name))

    def _unknown_column_message(self, name: object) -> str:
        sentences = [f"No column {name!r}."]
        for similar in difflib.get_close_matches(str(name), self.columns, n=1):
            sentences.append(f"Did you mean {similar!r}?")
        if str(name).endswith("service_level"):
            sentences.append("Set wait_target to get it.")
        else:
            sentences.append(f"There are {', '.join(self.columns)}.")
        return " ".join(sentences)

    def select(self, names: str | Sequence[str]) -> pd.DataFrame:
        """Some of the measures, without working out the rest.

        Parameters
        ----------
        names : str or list of str
            Any names that `result[name]` takes.

        Returns
        -------
        pandas.DataFrame
            A column for each name, in the order given.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> sdqueue.run(model, engine="native").select(["L", "Wq"]).loc[7].round(3).to_dict()
        {'L': 0.571, 'Wq': 0.167}
        """
        names = [names] if isinstance(names, str) else list(names)
        measures = set(self._readings.names)
        values = {name: self[name].to_numpy() for name in names if name not in measures}
        values |= self._readings.columns([name for name in names if name in measures])
        return pd.DataFrame({name: values[name] for name in names}, self._index)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every measure, as a DataFrame indexed by time.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> table = sdqueue.run(model, engine="native").table
        >>> print(f"{table.loc[7, 'utilization']:.3f}")
        0.429
        """
        return self.select(self._readings.names)

    @cached_property
    def totals(self) -> dict[str, float]:
        """Figures for the whole run: the customers offered, served, lost and reneged, and means.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> round(sdqueue.run(model, engine="native").totals["offered"], 3)
        7.0
        """
        return dict(self._readings.totals())

    @cached_property
    def margins(self) -> pd.DataFrame | None:
        """The half-widths of a simulation's 95% confidence intervals, shaped like `table`.

        The other engines do not sample, and give None.

        Examples
        --------
        >>> sdqueue.run("mm1k", engine="native").margins is None
        True
        """
        margins = self._solution.margins
        if margins is None:
            return None
        names = self._readings.names
        return pd.DataFrame(margins.columns(names), self._index, names)

    @cached_property
    def total_margins(self) -> dict[str, float] | None:
        """The half-widths of a simulation's 95% confidence intervals, shaped like `totals`.

        The other engines do not sample, and give None.

        Examples
        --------
        >>> sdqueue.run("mm1k", engine="native").total_margins is None
        True
        """
        margins = self._solution.margins
        return None if margins is None else dict(margins.totals())

    @cached_property
    def states(self) -> pd.DataFrame:
        """The probability of each number present, in columns P0, P1, ...

        In a network each station has its own, such as "triage.P0".

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> sdqueue.run(model, engine="native").states.loc[7].round(3).to_dict()
        {'P0': 0.571, 'P1': 0.286, 'P2': 0.143}
        """
        return self._by_number(lambda station: self._readings.distribution(station, "present"))

    def _by_number(self, probabilities_at: Callable[[str], Array]) -> pd.DataFrame:
        """Columns P0, P1, ... for each station, from its array of shape (times, numbers)."""
        frames = []
        for station in self.model.stations:
            if station.saturated and station.name:
                continue  # its queue never ends, so it has no number present
            rows = probabilities_at(station.name)
            names = [f"{station.prefix}P{n}" for n in range(rows.shape[1])]
            frames.append(pd.DataFrame(rows, self._index, names))
        return pd.concat(frames, axis=1) if frames else pd.DataFrame(index=self._index)

    def seen_by(self, who: Literal["arrivals", "departures"]) -> pd.DataFrame:
        """The distribution of the number present, as arriving or departing customers see it.

        Parameters
        ----------
        who : {"arrivals", "departures"}
            Whether to count those whom an arrival finds, admitted or not, or those whom a
            departure leaves behind.

        Returns
        -------
        pandas.DataFrame
            Shaped like `states`. At a time when nobody arrives, its row is that of `states`. At a
            time when nobody departs, its row is NaN.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> sdqueue.run(model, engine="native").seen_by("departures").loc[7].round(3).to_dict()
        {'P0': 0.667, 'P1': 0.333, 'P2': 0.0}
        """
        if who not in ("arrivals", "departures"):
            raise ModelError(f"seen_by takes 'arrivals' or 'departures', not {who!r}.")
        return self._by_number(partial(self._probabilities_seen_by, who))

    def _probabilities_seen_by(self, who: str, station: str) -> Array:
        weights = self._readings.distribution(station, "found" if who == "arrivals" else "left")
        nobody = weights.sum(axis=1) <= 0
        if who == "departures":
            weights[nobody] = np.nan
        elif nobody.any():
            weights[nobody] = self._readings.distribution(station, "present")[nobody]
        return weights / weights.sum(axis=1, keepdims=True)

    def tail(self, k: int, station: str = "") -> pd.Series:
        """The probability that more than k customers are waiting.

        Parameters
        ----------
        k : int
            A number of customers in the queue, not counting those in service.
        station : str, optional
            The name of the station, in a network.

        Returns
        -------
        pandas.Series
            The probability at each time.

        Examples
        --------
        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> print(f"{sdqueue.run(model, engine='native').tail(0).loc[7]:.3f}")
        0.143
        """
        names = [item.name for item in self.model.stations]
        if station not in names:
            raise ModelError(f"tail needs one of the stations {names}, not {station!r}.")
        waiting = self._readings.distribution(station, "waiting")
        first_counted = max(int(np.floor(k)) + 1, 0)
        return pd.Series(waiting[:, first_counted:].sum(axis=1), self._index, name=f"P(Lq > {k})")

    def wait_quantile(
        self, share: float, of: str = "", *, until: Literal["start", "leave"] = "start"
    ) -> pd.Series:
        """The wait in the queue that a given share of those who join do not exceed.

        Parameters
        ----------
        share : float
            Between 0 and 1. For the 95th percentile, it is 0.95.
        of : str, optional
            The name of a class of customers. By default all are counted.
        until : {"start", "leave"}, optional
            With "leave", the time in the system takes the place of the wait.

        Returns
        -------
        pandas.Series
            The wait of those who join at each time, in the model's time unit.

        Examples
        --------
        One in three of those who join here must wait, for an exponential time of mean 1/2.

        >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7)
        >>> waits = sdqueue.run(model, engine="native").wait_quantile(0.9)
        >>> print(f"{waits.loc[7]:.2f}")  # log(10 / 3) / 2
        0.60
        """
        if until not in ("start", "leave"):
            raise ModelError(f"until is 'start' or 'leave', not {until!r}.")
        values = self._readings.wait_quantile(share, f"{of}." if of else "", until)
        measure = "Wq" if until == "start" else "W"
        return pd.Series(values, self._index, name=f"{measure} {100 * share:g}%")

    def plot(self, *panels: str, target: float | None = None) -> Figure:
        """Plot the run through time.

        Parameters
        ----------
        *panels : str
            Each is "states" (a heat map of the probabilities), "demand" (against capacity) or any
            column, such as "L" or "Wq". With none, the figure is an overview.
        target : float, optional
            The share that the service level should reach, such as 0.8.

        Returns
        -------
        matplotlib.figure.Figure
            The panels, on one time axis. Save it with its `savefig`.

        Examples
        --------
        >>> figure = sdqueue.run("mm1k", engine="native").plot("L")
        >>> figure.savefig("length.svg")
        """
        from sdqueue.views.plots import plot

        return plot(self._solution, panels, target)

    def __repr__(self) -> str:
        from sdqueue.views.summary import run_summary

        return run_summary(self._solution)

    def _repr_html_(self) -> str:
        from sdqueue.views.summary import run_html

        return run_html(self._solution)
