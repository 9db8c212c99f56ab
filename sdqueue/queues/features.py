"""The classical mechanisms, as `Mechanism` records for the registry.

Their transitions are in the station models that the records name, and in `arrivals` and `routing`.
The basic ones all combine with one another. Each of the others lists the earlier ones that it
takes.
"""

import math
from collections.abc import Callable

from sdqueue import limits
from sdqueue.expr import Num, Schedule
from sdqueue.queues.batch_service import BatchService
from sdqueue.queues.birth_death import birth_death_station
from sdqueue.queues.inputs import StationInputs
from sdqueue.queues.mechanism import Mechanism, StationModelMaker, refuse
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.priority import ShortestFirst, priority_servers
from sdqueue.queues.separate_lines import SeparateLines, TaggedSeparateLines
from sdqueue.queues.station_model import StationModel, Tagging
from sdqueue.spec.model import EMPTY, ONE_AT_A_TIME, CustomerClass, Method, Model, Process, Station

_BASIC = frozenset(
    {
        "phase-type arrivals",
        "phase-type service",
        "batch arrivals",
        "a staff schedule",
        "infinite servers",
        "shift_end: finish",
        "balking",
        "patience",
        "lifo or siro",
        "batch service",
    }
)

_CHAIN_METHODS: tuple[Method, ...] = ("exact", "independence", "partition", "pairwise")
_EVERY_METHOD: tuple[Method, ...] = (*_CHAIN_METHODS, "moments")
_ALL_BUT_PARTITION = tuple(method for method in _CHAIN_METHODS if method != "partition")
"""Clark's partition needs a station's state to be its number present, changing by one at a time."""


# Which of them a station uses


def _owners(station: Station) -> list[Station | CustomerClass]:
    """The station and its classes, any of which may have arrivals, service or patience."""
    return [station, *station.classes]


def _has_phases(process: Process | None) -> bool:
    return process is not None and process.shape.phases > 1


def _has_phase_type_arrivals(station: Station) -> bool:
    return any(_has_phases(owner.arrival) for owner in _owners(station))


def _has_phase_type_service(station: Station) -> bool:
    return any(_has_phases(owner.service) for owner in _owners(station))


def _has_patience(station: Station) -> bool:
    return any(owner.patience for owner in _owners(station))


def _has_staff_schedule(station: Station) -> bool:
    return isinstance(station.servers, Schedule) and not station.servers.linear


def _has_servers_as_formula(station: Station) -> bool:
    return not isinstance(station.servers, Num) and not _has_staff_schedule(station)


def _has_infinite_servers(station: Station) -> bool:
    return station.servers == Num(math.inf)


def _has_overtime(station: Station) -> bool:
    return station.shift_end == "finish" and not isinstance(station.servers, Num)


# Their station models, where that takes more than naming a class


def _out_of_order(
    rates: StationInputs, truncation_level: int, tagging: Tagging | None
) -> StationModel | None:
    """The order of service matters only to a tagged customer, and only if anyone ever waits."""
    if tagging and not _has_infinite_servers(rates.station):
        return PhaseTypeServers(rates, truncation_level, tagging)
    return None


def _separate_lines(
    rates: StationInputs, truncation_level: int, tagging: Tagging | None
) -> StationModel:
    if tagging:
        return TaggedSeparateLines(rates, truncation_level, tagging)
    return SeparateLines(rates, truncation_level)


# What else their chains cannot hold


def _check_starts_empty(model: Model, station: Station) -> None:
    if station.initial not in ("steady", EMPTY):
        problem = "a number present does not say which class or band each is in. Use 0 or steady."
        refuse(model, station, "initial", problem)


def _check_lines(model: Model, station: Station) -> None:
    if isinstance(station.servers, Num) and not 1 <= station.servers.value <= limits.LINES:
        problem = f"a line for each server needs from 1 to {limits.LINES} servers. Change servers."
        refuse(model, station, "lines", problem)


def _check_roster(model: Model, station: Station) -> None:
    """Where the number on duty is a coordinate, each of its values has states of its own."""
    assert isinstance(station.servers, Schedule)
    in_state = (BATCH_SERVICE, CLASSES, SHORTEST_FIRST, PHASE_TYPE_SERVICE, OVERTIME)
    used = [mechanism.name for mechanism in in_state if mechanism.is_used(station)]
    if used and max(station.servers.values) > limits.ROSTERED:
        problem = f"with {used[0]}, a schedule can have {limits.ROSTERED:,} servers at most."
        refuse(model, station, "servers", problem)


def _check_paper_delay(model: Model, station: Station) -> None:
    assert station.service
    parameters = {name for name, _ in model.parameters}
    if station.servers != Num(1):
        problem = "is for one server. Use erlang: exact for any other number of servers."
    elif station.service.value.symbols - parameters:
        problem = "needs a constant service rate, since a delay's time is fixed. Use erlang: exact."
    elif station.initial == "steady" or model.variables:
        problem = "cannot be combined with initial: steady or variables. Use erlang: exact."
    else:
        return
    refuse(model, station, "erlang", f"erlang: paper {problem}")


# The records


def _classical(
    name: str,
    key: str,
    is_used: Callable[[Station], bool],
    combines_with: frozenset[str] = _BASIC,
    *,
    methods: tuple[Method, ...] = _CHAIN_METHODS,
    station_model: StationModelMaker | None = None,
    check: Callable[[Model, Station], None] | None = None,
    to_reduce: tuple[str, ...] = (),
    instead: str = "",
) -> Mechanism:
    """A mechanism that takes variables and, unless it says otherwise, any method but moments."""
    return Mechanism(
        name,
        key,
        is_used,
        combines_with,
        methods,
        takes_variables=True,
        station_model=station_model,
        check=check,
        to_reduce=to_reduce,
        instead=instead,
    )


PHASE_TYPE_ARRIVALS = _classical(
    "phase-type arrivals",
    "arrival",
    _has_phase_type_arrivals,
    methods=_ALL_BUT_PARTITION,
    to_reduce=("phases", "servers"),
)
PHASE_TYPE_SERVICE = _classical(
    "phase-type service",
    "service",
    _has_phase_type_service,
    methods=_ALL_BUT_PARTITION,
    station_model=PhaseTypeServers,
    to_reduce=("phases", "servers"),
)
BATCH_ARRIVALS = _classical(
    "batch arrivals",
    "arrival",
    lambda station: any(owner.arrival_batch != ONE_AT_A_TIME for owner in _owners(station)),
    methods=_ALL_BUT_PARTITION,
)
STAFF_SCHEDULE = _classical(
    "a staff schedule", "servers", _has_staff_schedule, methods=_EVERY_METHOD, check=_check_roster
)
INFINITE_SERVERS = _classical(
    "infinite servers", "servers", _has_infinite_servers, methods=_EVERY_METHOD
)
OVERTIME = _classical(
    "shift_end: finish",
    "shift_end",
    _has_overtime,
    methods=_ALL_BUT_PARTITION,
    station_model=PhaseTypeServers,
    to_reduce=("the changes of staff",),
)
BALKING = _classical(
    "balking", "balking", lambda station: station.balking is not None, methods=_EVERY_METHOD
)
PATIENCE = _classical("patience", "patience", _has_patience, methods=_EVERY_METHOD)
LIFO_OR_SIRO = _classical(
    "lifo or siro",
    "discipline",
    lambda station: station.discipline in ("lifo", "siro"),
    station_model=_out_of_order,
)
BATCH_SERVICE = _classical(
    "batch service",
    "service",
    lambda station: any(owner.service_batch not in (None, (1, 1)) for owner in _owners(station)),
    station_model=BatchService,
    to_reduce=("the range of batch sizes",),
)
STATIONS = _classical(
    "stations", "route", lambda station: bool(station.name), _BASIC - {"batch service"}
)
POPULATION = _classical(
    "population",
    "population",
    lambda station: station.population is not None,
    _BASIC - {"phase-type arrivals", "batch arrivals"},
)
SATURATED_ARRIVALS = _classical(
    "saturated arrivals",
    "arrival",
    lambda station: station.saturated,
    frozenset(
        {
            "phase-type arrivals",
            "phase-type service",
            "batch arrivals",
            "a staff schedule",
            "lifo or siro",
            "stations",
        }
    ),
    station_model=PhaseTypeServers,
)
SHORTEST_FIRST = _classical(
    "discipline: spt",
    "discipline",
    lambda station: station.discipline == "spt",
    (_BASIC - {"batch arrivals", "batch service"}) | {"stations", "population"},
    methods=_ALL_BUT_PARTITION,
    station_model=ShortestFirst,
    check=_check_starts_empty,
    to_reduce=("bands",),
)
CLASSES = _classical(
    "classes",
    "classes",
    lambda station: bool(station.classes),
    _BASIC - {"batch arrivals", "batch service", "lifo or siro"},
    station_model=priority_servers,
    check=_check_starts_empty,
    to_reduce=("the number of classes",),
)
SERVERS_AS_FORMULA = _classical(
    "servers as a formula",
    "servers",
    _has_servers_as_formula,
    frozenset(
        {"phase-type arrivals", "batch arrivals", "balking", "patience", "stations", "population"}
    ),
    instead="Give servers as a number or as steps.",
    methods=_EVERY_METHOD,
)
SEPARATE_LINES = _classical(
    "lines",
    "lines",
    lambda station: station.lines is not None,
    frozenset({"phase-type arrivals", "balking", "patience", "stations", "population"}),
    methods=_ALL_BUT_PARTITION,
    station_model=_separate_lines,
    check=_check_lines,
    to_reduce=("servers",),
)
PAPER_DELAY = _classical(
    "erlang: paper",
    "erlang",
    lambda station: station.erlang == "paper" and _has_phases(station.service),
    frozenset({"phase-type service", "balking", "population"}),
    station_model=birth_death_station,  # `paper_delay` then puts the delay into its service flows
    check=_check_paper_delay,
    instead="Use erlang: exact, which has no such limit.",
)

CLASSICAL = (
    PHASE_TYPE_ARRIVALS,
    PHASE_TYPE_SERVICE,
    BATCH_ARRIVALS,
    STAFF_SCHEDULE,
    INFINITE_SERVERS,
    OVERTIME,
    BALKING,
    PATIENCE,
    LIFO_OR_SIRO,
    BATCH_SERVICE,
    STATIONS,
    POPULATION,
    SATURATED_ARRIVALS,
    SHORTEST_FIRST,
    CLASSES,
    SERVERS_AS_FORMULA,
    SEPARATE_LINES,
    PAPER_DELAY,
)
