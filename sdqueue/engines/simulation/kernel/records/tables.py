"""All the tables together, the state of a run, and making a table."""

from functools import cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from sdqueue.engines.simulation.kernel.records.kinds import Key
from sdqueue.engines.simulation.kernel.records.measuring import Level, Tally, Visit
from sdqueue.engines.simulation.kernel.records.stations import (
    Customer,
    CustomerClass,
    Skill,
    Station,
    Team,
)
from sdqueue.engines.simulation.kernel.records.timing import (
    Clock,
    Curve,
    Distribution,
    Entry,
    Formula,
    Heap,
    Term,
)


class Stopped(Exception):
    """Raised by the kernel. `Run.shortage` says why."""


class Run:
    """The settings of a simulation, and the part of its state that belongs to no table."""

    stations: int
    classes: int
    teams: int
    clocks: int
    heaps: int
    levels: int
    rows: int
    edges: int
    cells: int
    labels: int
    customer_room: int
    visit_room: int
    """The sizes of the tables."""
    first_staff_clock: int
    last_staff_clock: int
    blocks_after_service: int
    wait_target: float
    time_scale: float
    """The size of the times that were rounded when the model's start was taken from them."""
    end: float
    """The end of the last cell. Later, the run goes on only to follow those who joined earlier."""
    arrivals_end: float
    """After this, arrivals could not affect the customers who are followed."""
    tabulated_until: float
    can_tabulate_further: int
    follows: int
    most_in_follow_up: int
    detail: int
    bins: int
    """The length of a row of a histogram."""
    longest_stay: float
    """The longest time from joining to leaving."""
    seed: Key
    next_replication: int
    stride: int
    replications: int
    """The kernel makes this many runs, numbered from `next_replication` in steps of `stride`."""
    most_events: int
    """A run is cut short once `events` has reached this."""
    finished: int
    cancelled: int
    """Another thread sets this to stop the kernel."""
    now: float
    tolerance: float
    """Times closer than this to `now` are the same time."""
    volume: float
    events: int
    order: int
    customers_used: int
    first_unused: int
    followed: int
    """The customers present who joined within the cells."""
    gave_up_following: int
    first_unsettled: int
    next_staff_change: float
    next_row: int
    next_edge: int
    next_mark: float
    """The earlier of the next saved time and the next edge of a period."""
    cell: int
    visits: int
    deadlocks: int
    phase: int
    """The phase in which the latest phase-type sample ended."""
    shortage: int
    shortage_of: int
    shortage_at: int


Row = TypeVar("Row")


class Table(Protocol[Row]):
    def __getitem__(self, index: int) -> Row: ...
    def __setitem__(self, index: int, value: Row) -> None: ...


class Simulation(NamedTuple):
    """All the tables."""

    run: Run
    stations: Table[Station]
    classes: Table[CustomerClass]
    teams: Table[Team]
    skills: Table[Skill]
    clocks: Table[Clock]
    links: Table[int]
    class_at: Table[int]
    """The class of a customer, at [station * labels + label]."""
    distributions: Table[Distribution]
    values: Table[float]
    cumulative: Table[float]
    formulas: Table[Formula]
    terms: Table[Term]
    curves: Table[Curve]
    piece_times: Table[float]
    piece_values: Table[float]
    piece_slopes: Table[float]
    piece_integrals: Table[float]
    volumes: Table[float]
    """The factor on the arrival rates, for each run."""
    customers: Table[Customer]
    heaps: Table[Heap]
    entries: Table[Entry]
    positions: Table[int]
    """The place of a customer in a heap, at [customer * SLOTS + slot]."""
    levels: Table[Level]
    row_times: Table[float]
    edge_times: Table[float]
    cell_ends: Table[float]
    """Each of these three ends with infinity. The first and the last cell are not measured."""
    cell_windows: Table[int]
    row_changes: Table[float]
    """How much each level has changed since the previous row, at [row * levels + level]."""
    edge_integrals: Table[float]
    """The integral of each level up to each edge, at [edge * levels + level]."""
    tallies: Table[Tally]
    """At [cell * classes + class]."""
    histogram: Table[float]
    least_in_bin: Table[float]
    most_in_bin: Table[float]
    visits: Table[Visit]


@cache
def _row_type(record: type) -> Any:
    kinds = {int: np.int64, float: np.float64, Key: np.uint64}
    return np.dtype([(name, kinds[kind]) for name, kind in record.__annotations__.items()])


def new_table(record: type, length: int) -> Any:
    """A table of zeros whose rows have the fields of this class, with `id` filled in."""
    table = np.zeros(length, _row_type(record)).view(np.recarray)
    if "id" in record.__annotations__:
        table["id"] = np.arange(length)
    return table
