"""What every engine returns: a `Solution`, whose measures are read through `Readings`.

To add an engine, write a class that satisfies `Readings` and a function that returns it inside a
`Solution`, and list that function in `engines.registry.ENGINES`. Nothing here assumes a Markov
chain. The views and the studies take a `Solution`; `Result` gives one to the user in pandas.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NoReturn, Protocol

import numpy as np

from sdqueue.engines.quantiles import Cohort, CohortVisit
from sdqueue.expr import Array
from sdqueue.queues.observers import Observer
from sdqueue.spec.model import Model

Engine = Literal["pysd", "native", "simulation"]
"""The name of an engine, as the user types it."""

Until = Literal["start", "leave"]
"""How far a customer is followed: until service starts, or until leaving the system."""


class Readings(Protocol):
    """The measures of a run, as NumPy arrays with one row for each saved time.

    An engine may work a measure out only when it is asked for. A measure of one station or class
    has that name as a prefix, as in "triage.L".
    """

    times: Array
    """The saved times, in the model's time unit and in increasing order."""
    notes: list[str]
    """Remarks on the measures that were asked for so far, such as a wait that was left out."""

    @property
    def names(self) -> list[str]:
        """The columns that this run has, in the order in which they are shown."""

    def columns(self, names: Sequence[str]) -> dict[str, Array]:
        """These columns, each of shape (times,). Asking for several at once may be cheaper."""

    def averages(self, length: float) -> dict[str, float]:
        """The time average of each column that is not a wait, over a run of this length."""

    def totals(self) -> Mapping[str, float]:
        """The figures for the whole run, such as the number of customers served."""

    def distribution(self, station: str, observer: Observer) -> Array:
        """The weight of each number of customers at a station, of shape (times, numbers).

        For the number present or waiting the weights are probabilities. For the number that an
        arrival finds or a departure leaves, they are the rates of such arrivals or departures.
        A single queue is the station "".
        """

    def wait_quantile(self, share: float, prefix: str, until: Until = "start") -> Array:
        """The time that this share of those who join at each saved time do not exceed.

        `prefix` is "" for all customers, or a class's name and a dot. The time is the wait or, with
        `until="leave"`, the time in the system. Either one ends when a customer gives up.
        """

    def overall_quantile(self, share: float, prefix: str, until: Until = "start") -> float:
        """The same, of all who join within the run, or at its one time if it is a steady state."""


class CohortReadings(Readings, Protocol):
    """The readings of a solved chain, which has the whole distribution of each customer's wait."""

    def scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        """Show a visitor the customers who join at each saved time."""

    def all_cohorts(self, prefix: str, until: Until, wait: float | None) -> list[Cohort]:
        """All who join within the run. Each cohort's rate is the number that it stands for.

        With `wait`, the times of joining are chosen to suit the share who wait longer than that.
        """


class Margins(Protocol):
    """The half-widths of the 95% confidence intervals of a simulation's figures.

    A margin is NaN where its figure is, or where there are too few runs to estimate it.
    """

    @property
    def replications(self) -> int:
        """The number of independent runs behind the figures."""

    def columns(self, names: Sequence[str]) -> dict[str, Array]:
        """The margins of these columns of the `Readings`, each of shape (times,)."""

    def totals(self) -> Mapping[str, float]:
        """The margin of each of the totals of the `Readings`."""

    def wait_quantile(self, share: float, prefix: str, until: Until = "start") -> Array:
        """The margin of that quantile of the `Readings`, at each saved time."""

    def overall_quantile(self, share: float, prefix: str, until: Until = "start") -> float:
        """The margin of that quantile of the `Readings`."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A finished run: its measures, and how far they can be trusted."""

    model: Model
    engine: Engine
    readings: Readings
    find_error: Callable[[], float]
    """Works out `error`. It is put off until wanted, because it may solve the model again."""
    error_is_bound: bool = False
    """Whether `error` is a bound, and not just an estimate."""
    notes: tuple[str, ...] = ()
    """What the engine approximated or left out."""
    truncated: float = 0.0
    """A bound on the probability that an unlimited queue reached its truncation level."""
    truncation_levels: Mapping[str, int] = field(default_factory=dict)
    """The most customers that the states hold, for each station that is unlimited in truth."""
    least_truncation_levels: Mapping[str, int] = field(default_factory=dict)
    """For each truncation level that the native engine chose, the lowest that would have done."""
    dt: float | None = None
    """The time step, in an engine that takes fixed steps."""
    settled_at: float | None = None
    """When Roy and Mohapatra's steady-state rule is first met, in a run by PySD."""
    margins: Margins | None = None
    """The sampling error of each figure. None unless the run was simulated."""

    @cached_property
    def error(self) -> float:
        """How far off the figures are, at the worst saved time.

        Native: the total error of the probabilities. PySD: the error in L. Simulation: the margin
        of L.
        """
        return self.find_error()

    @property
    def model_notes(self) -> tuple[str, ...]:
        """The model's notes that apply. A simulation uses no fits, so it has none about them."""
        return self.model.input_notes if self.engine == "simulation" else self.model.notes

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The notes of the model, the engine and the measures read so far, without repeats."""
        notes = [*self.model_notes, *self.notes, *self.readings.notes]
        if self.model.is_network and self.model.wait_target is not None:
            notes.append(
                "wait_target is not used here: a network's results have no service_level. "
                "In a network, only staff uses it."
            )
        return tuple(dict.fromkeys(map(str, notes)))  # some have types of their own

    def column_margin(self, name: str) -> Array:
        """The margin of a column at each saved time. It is zero if the run was not simulated."""
        if self.margins is None:
            return np.zeros(len(self.readings.times))
        return self.margins.columns([name])[name]

    def total_margin(self, name: str) -> float:
        """The margin of one of the totals. It is zero if the run was not simulated."""
        return 0.0 if self.margins is None else self.margins.totals()[name]

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A result cannot be pickled, since it works its measures out when they are asked for. "
            "Pickle result.table, result.states or result.totals instead, "
            "or dict(result) of a steady state."
        )

    def __deepcopy__(self, memo: object) -> Solution:
        # A solution never changes, and the default way of copying goes through `__reduce__`.
        return self


@dataclass(frozen=True)
class SteadySolution:
    """The long-run measures, and the solution that they were taken from."""

    values: dict[str, float]
    """The measures by column name."""
    solution: Solution
    """A solution with one saved time or, if the rates repeat, one period of the cycle."""
    period: float
    """The length of the cycle; 0 for constant rates."""
    notes: tuple[str, ...] = ()
    """Remarks on the long run, besides the notes of `solution`."""
    margins: Mapping[str, float] | None = None
    """The half-width of the 95% interval of each value. None unless they were simulated."""


def mean_number_columns(model: Model) -> list[str]:
    """The name of the column L of each station. Errors of Euler's method are judged by these."""
    return [station.prefix + "L" for station in model.stations]
