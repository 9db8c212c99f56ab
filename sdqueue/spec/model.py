"""What the user wrote, checked, as frozen records.

A `Model` holds one `Station`, or several if it is a network. A station's arrivals, service and
patience are each a `Process`. Every time and rate is in the model's time unit. `reader.py` builds
these records, and every engine and view reads them.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sdqueue.distributions import fitting
from sdqueue.distributions.bands import Band
from sdqueue.distributions.families import AlwaysPhaseType, Distribution, Exponential
from sdqueue.distributions.phase_type import EXPONENTIAL, PhaseType
from sdqueue.distributions.tabulated import tabulate
from sdqueue.errors import ModelError
from sdqueue.expr import ONE, Expr
from sdqueue.spec.display import model_html, model_text
from sdqueue.time_units import SECONDS as SECONDS
from sdqueue.time_units import TimeUnit

Key = tuple[str, ...]
"""A place in the model file, such as ("stations", "first", "service")."""

CountDistribution = tuple[tuple[int, float], ...]
"""The distribution of a number of customers, as (number, probability) pairs in rising order."""

Discipline = Literal["fifo", "lifo", "siro", "priority", "preemptive_priority", "spt"]
Method = Literal["exact", "independence", "partition", "pairwise", "moments"]
NETWORK_METHODS: tuple[Method, ...] = ("independence", "partition", "pairwise")
"""The approximations that cut a network into parts. Any other is for one queue."""
Blocking = Literal["repetitive", "after_service"]

EMPTY: CountDistribution = ((0, 1.0),)
ONE_AT_A_TIME: CountDistribution = ((1, 1.0),)


@dataclass(frozen=True)
class Appointments:
    """Arrivals at given times."""

    times: tuple[float, ...]
    """Values of `t`, in rising order. A time that is booked twice stands twice."""
    no_show: float = 0.0
    """The probability that an appointment is not kept."""


@dataclass(frozen=True)
class Process:
    """Arrivals, service or patience: how fast it goes, and how its times are distributed.

    The distribution is held twice, both times with a mean of one. `true_distribution` is what the
    user asked for. `shape` is the phase-type distribution that a Markov chain uses for it.
    """

    given: Literal["rate", "mean"]
    """Which of the two `value` is."""
    value: Expr
    """A schedule, or a formula in `n`, `t`, parameters and variables that holds no schedule."""
    shape: PhaseType = EXPONENTIAL
    distribution: str = "exponential"
    """The name that the user wrote."""
    true_distribution: Distribution = field(default_factory=Exponential)
    appointments: Appointments | None = None
    """For arrivals at given times. The rate is then zero, since nobody comes between them."""

    @property
    def rate(self) -> Expr:
        return self.value if self.given == "rate" else 1 / self.value

    @property
    def mean(self) -> Expr:
        return self.value if self.given == "mean" else 1 / self.value

    @property
    def fit_is_exact(self) -> bool:
        """Whether `shape` is the true distribution itself. Finding out may take milliseconds."""
        if isinstance(self.true_distribution, AlwaysPhaseType):
            return True
        return fitting.is_exact(tabulate(self.true_distribution), self.shape)

    @property
    def fit_matches_variance(self) -> bool:
        """Whether `shape` has the true variance. It always has the true mean."""
        return fitting.matches_variance(self.true_distribution.cv**2, self.shape)


@dataclass(frozen=True)
class CustomerClass:
    """One class of customers at one station. In a network, the name follows the customer."""

    name: str
    arrival: Process
    """Its rate is zero if all the customers of the class come from other stations."""
    service: Process
    patience: Process | None = None
    needs: int = 1
    """The number of servers that one customer holds. With teams, they are all of one team."""
    arrival_batch: CountDistribution = ONE_AT_A_TIME
    """The number of customers in one arrival."""
    service_batch: tuple[int, int] | None = None
    """The least and the most customers in one service, who are all of this class."""


@dataclass(frozen=True)
class Team:
    """Servers who have the same skills and the same speed."""

    name: str
    servers: Expr
    skills: tuple[str, ...] = ()
    """The names of the classes that it serves, first choice first. Empty only without classes."""
    speed: float = 1.0
    """The factor on every service rate."""


@dataclass(frozen=True)
class Breakdown:
    """How each server fails and is mended, on its own and whether it is busy or not."""

    uptime: Process
    """The time from the end of one repair to the next failure."""
    repair: Process


@dataclass(frozen=True)
class Volume:
    """A gamma factor of mean one on all outside arrival rates, drawn once for a run."""

    cv: float
    """Its standard deviation, which is above zero."""


@dataclass(frozen=True)
class Lines:
    """A separate waiting line for each server."""

    choose: Literal["shortest", "random"]
    """The line that an arrival joins."""
    jockey: int | None = None
    """A customer moves from the longest line to the shortest when they differ by this many."""


@dataclass(frozen=True)
class Retrial:
    """How customers who are turned away, or give up, try again."""

    delay: Process
    """The exponential time before a customer tries again."""
    probability: float = 1.0
    """The probability of trying again, after each failure."""
    truncate: int | None = None
    """The truncation level of the orbit, or None to have it chosen automatically."""


@dataclass(frozen=True)
class Station:
    """One queue with its servers. A model that is not a network has a single station, named ""."""

    name: str = ""
    arrival: Process | None = None
    """None with classes, with a saturated source, or if all customers come from other stations."""
    service: Process | None = None
    """None only with classes."""
    saturated: bool = False
    """Whether work is always waiting."""
    servers: Expr = ONE
    """Num(inf) for `servers: inf`. With teams, the sum of theirs."""
    capacity: int | None = None
    """Places in service plus waiting, or None if they are unlimited."""
    truncate: int | None = None
    """The truncation level of an unlimited queue, or None to have it chosen automatically."""
    population: int | None = None
    """The size of a finite calling population."""
    balking: Expr | None = None
    """The probability that an arrival who finds `n` present goes away."""
    patience: Process | None = None
    """The time after which a waiting customer reneges."""
    initial: CountDistribution | Literal["steady"] = EMPTY
    """The number present at the start."""
    arrival_batch: CountDistribution = ONE_AT_A_TIME
    """The number of customers in one arrival."""
    service_batch: tuple[int, int] | None = None
    """The least and the most customers in one service."""
    shift_end: Literal["preempt", "finish"] = "preempt"
    """What happens to a service whose server goes off duty."""
    erlang: Literal["exact", "paper"] | None = None
    """How Erlang service is modelled. None, if the user has not chosen, means exact."""
    discipline: Discipline = "fifo"
    classes: tuple[CustomerClass, ...] = ()
    """Highest priority first. A station without classes serves all who reach it alike."""
    bands: tuple[Band, ...] = ()
    """With `discipline: spt` and no classes, the bands of service time, shortest first."""
    lines: Lines | None = None
    retrial: Retrial | None = None
    teams: tuple[Team, ...] = ()
    """In the order in which an arrival tries them."""
    breakdown: Breakdown | None = None
    blocking: Blocking = "repetitive"
    """What a served customer does when the next station is full. All stations have the same."""
    route: tuple[tuple[str, float], ...] = ()
    """(station, share) pairs that say where served customers go. The rest leave."""

    @property
    def key(self) -> Key:
        """The place of the station's keys in the model file."""
        return ("stations", self.name) if self.name else ()

    @property
    def prefix(self) -> str:
        """What the names of the station's columns begin with: "triage.", or "" for one queue."""
        return f"{self.name}." if self.name else ""


@dataclass(frozen=True)
class Variable:
    """An auxiliary or a level of the system-dynamics model that surrounds the queue."""

    name: str
    value: Expr
    """The formula of an auxiliary, or the net rate of change of a level."""
    initial: Expr | None = None
    """The value of a level at the start, and None for an auxiliary."""


@dataclass(frozen=True)
class Source:
    """Where a model came from, so that a fault found at any later stage can point into the file."""

    name: str = ""
    """The name of the file, or "" for a model that was made in Python."""
    folder: Path = Path()
    """The folder that the paths of tables are relative to."""
    lines: Mapping[Key, int] = field(default_factory=dict)
    """The line of each key. Zero marks an overridden key, which is on no line."""
    files: tuple[Path, ...] = ()
    """The model file and every table that it names. No output may replace one of them."""

    def error(self, key: Key, problem: str) -> ModelError:
        """A ModelError that opens with the file, the line and the key, as far as they are known."""
        where = []
        if self.name:
            where.append(self.name)
        line = self._line_of(key)
        if line:
            where.append(f"line {line}")
        dotted_key = ".".join(key)
        if dotted_key:
            where.append(dotted_key)
        if not where:
            return ModelError(problem[:1].upper() + problem[1:])
        return ModelError(f"{', '.join(where)}: {problem}")

    def _line_of(self, key: Key) -> int | None:
        """The line of the key, or else that of the nearest key that encloses it."""
        while key:
            if key in self.lines:
                return self.lines[key]
            key = key[:-1]
        return None


@dataclass(frozen=True)
class Model:
    """A checked description of a queue or a network of queues.

    Make one with `sdqueue.load` or `sdqueue.queue`. A model is frozen, and two that mean the same
    are equal. To change one, pass it to `load` with overrides.

    Attributes
    ----------
    name : str
        The title of plots and written files. It may be empty.
    time_unit : str
        "second", "minute", "hour", "day" or "week": the unit of every time and rate in the model.
    start : float
        The time at which a run starts.
    horizon : float or None
        The length of a run. A steady state needs none.
    notes : tuple of str
        What was read from tables, and how close each fitted distribution is. Results repeat them.

    Examples
    --------
    >>> model = sdqueue.queue("M/M/2", arrival_rate=8, service_rate=5, horizon="90 min")
    >>> model.time_unit, model.start, model.horizon, model.notes
    ('hour', 0.0, 1.5, ())
    >>> sdqueue.load(model, {"horizon": 1.5}) == model
    True
    """

    stations: tuple[Station, ...]
    name: str = ""
    time_unit: TimeUnit = "hour"
    start: float = 0.0
    horizon: float | None = None
    dt: float | None = None
    """The time step of the stock-and-flow model, or None to have it chosen automatically."""
    save_every: float | None = None
    """The time between rows of results, or None to have it chosen automatically."""
    clock: bool = False
    """Whether `t` counts from a midnight, so that times are best shown as clock times."""
    first_date: datetime.date | None = field(default=None, compare=False, repr=False)
    """The date at `t` = 0, if a table has dates."""
    first_weekday: int | None = field(default=None, compare=False, repr=False)
    """The weekday at `t` = 0, from 0 for Monday, if a table has dates or weekdays."""
    parameters: tuple[tuple[str, float], ...] = ()
    """(name, value) pairs."""
    variables: tuple[Variable, ...] = ()
    """In an order in which they can be worked out."""
    method: Method = "exact"
    """`exact`, or the approximation by which the model is solved."""
    tolerance: float = 1e-8
    """The error that the native engine may make in the probabilities."""
    wait_target: float | None = None
    """The time limit in `service_level`."""
    volume: Volume | None = None
    """How uncertain the volume of arrivals is, or None if it is known."""
    replications: int | None = None
    """The number of simulated runs, or None to have it chosen automatically."""
    seed: int = 1
    """Where the simulation's random numbers start."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    fit_notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """Those of `notes` that describe phase-type fits, or bands of service time."""
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The keys as the user gave them, for overriding and saving."""
    source: Source = field(default_factory=Source, compare=False, repr=False)

    @property
    def is_network(self) -> bool:
        return bool(self.stations[0].name)

    @property
    def has_state_probabilities(self) -> bool:
        """Whether the method has a level for each state, and not just a mean and a variance."""
        return self.method != "moments"

    @property
    def input_notes(self) -> tuple[str, ...]:
        """Those of `notes` that say how the input was read. They hold even where no fit is used."""
        return tuple(note for note in self.notes if note not in self.fit_notes)

    def _repr_html_(self) -> str:
        return model_html(self.name or "Model", self.document, self.notes)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(model_text(self.name or "Model", self.document))
