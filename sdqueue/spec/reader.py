"""Reading a document into a Model: the keys at the top of the file, and the order of the rest."""

import re
from dataclasses import replace

from sdqueue import limits
from sdqueue.expr import ZERO
from sdqueue.spec import keys
from sdqueue.spec.distribution_keys import SMALLEST_CV
from sdqueue.spec.document import Document
from sdqueue.spec.model import NETWORK_METHODS, Blocking, Method, Model, Source, Station, Volume
from sdqueue.spec.names import claim_names
from sdqueue.spec.network import SINGLE_QUEUE, read_positions
from sdqueue.spec.scope import Range, Scope
from sdqueue.spec.setting import Setting
from sdqueue.spec.stations import read_station
from sdqueue.spec.timing import read_start_and_horizon
from sdqueue.spec.units import plain_number
from sdqueue.spec.variables import read_variables
from sdqueue.spec.wording import shown
from sdqueue.time_units import TIME_UNITS, TimeUnit

_SMALLEST_TOLERANCE = 1e-15
"""Double precision can do no better."""
_LARGEST_TOLERANCE = 0.1
_LARGEST_SEED = 2**32 - 1
"""The most that every generator of random numbers takes."""
_NOT_WRITABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""Control characters, and the others that XML does not allow."""


def read_model(document: Document, source: Source) -> Model:
    """Check a document and make its Model. The first fault is raised as a ModelError."""
    root = Setting(document, (), source)
    _check_version(root["version"])
    root.check_keys(keys.ModelFile)

    # The names come first, since any other value may be a formula that uses them.
    scope = Scope(root["time_unit"].choice(TimeUnit, "hour", TIME_UNITS))
    taken: dict[str, str] = {}
    parameters = root["parameters"]
    for name in claim_names(parameters, taken, "names with their numbers, such as {peak: 30}"):
        scope.define_parameter(parameters[name])
    scope.variables = claim_names(
        root["variables"], taken, "names with their formulas, such as {wanted: 2 + Lq}"
    )

    if root["start"]:
        scope.start = scope.point_in_time(root["start"])
    dt = _read_length(scope, root["dt"], "positive")
    save_every = _read_length(scope, root["save_every"], "positive")
    stations = _read_stations(scope, root, taken)
    variables = read_variables(scope, root["variables"], stations)
    start, horizon = read_start_and_horizon(scope, root)
    return Model(
        stations=stations,
        name=_read_title(root["name"]),
        time_unit=scope.time_unit,
        start=start,
        horizon=horizon,
        dt=dt,
        save_every=save_every,
        parameters=tuple(scope.parameters.items()),
        variables=variables,
        method=_read_method(root),
        tolerance=_read_tolerance(scope, root["tolerance"]),
        wait_target=_read_length(scope, root["wait_target"], "nonnegative"),
        volume=_read_volume(scope, root["volume"], stations),
        replications=_read_replications(scope, root["replications"]),
        seed=_read_seed(scope, root["seed"]),
        clock=scope.clock,
        first_date=scope.date,
        first_weekday=scope.first_weekday,
        notes=_without_repeats(scope.notes),
        fit_notes=_without_repeats(scope.fit_notes),
        document=document,
        source=source,
    )


def _check_version(setting: Setting) -> None:
    if not setting:
        return
    version = plain_number(setting.text())
    if version is not None and version > keys.VERSION:
        raise setting.error(
            f"the file is of version {version:g}, and this sdqueue reads version {keys.VERSION}. "
            "Upgrade sdqueue."
        )
    if version != keys.VERSION:
        raise setting.error(
            f"{shown(setting.value)} is not a version of the file format. "
            f"Write version: {keys.VERSION}."
        )


def _read_length(scope: Scope, setting: Setting, within: Range) -> float | None:
    return scope.number(setting, "time", within) if setting else None


def _read_stations(scope: Scope, root: Setting, taken: dict[str, str]) -> tuple[Station, ...]:
    section = root["stations"]
    if not section:
        if root["blocking"]:
            raise root["blocking"].error(
                "blocking happens between the stations of a network. "
                "Remove it, or put the queues under stations."
            )
        return (read_station(scope, root, SINGLE_QUEUE, taken),)

    for key in root.value:
        if key in keys.names_in(keys.Queue):
            raise root[key].error(
                f"in a network, {key} belongs to a station. Move it under one of the stations."
            )
    wanted = "stations by name, such as {first: {arrival: ..., service: ...}}"
    claim_names(section, taken, wanted)
    queues = section.mapping_items(wanted)
    for queue in queues:
        queue.check_keys(keys.Station)
    blocking = root["blocking"].choice(Blocking, "repetitive")
    stations = []
    for queue, position in zip(queues, read_positions(scope, queues), strict=True):
        station = read_station(scope, queue, position, taken)
        stations.append(replace(station, blocking=blocking))
    return tuple(stations)


def _read_volume(scope: Scope, setting: Setting, stations: tuple[Station, ...]) -> Volume | None:
    """None if the volume is known, which a cv of zero also says."""
    if not setting:
        return None
    if not isinstance(setting.value, dict):
        raise setting.expected("the spread of the volume, such as {cv: 0.2}")
    setting.check_keys(keys.Volume)
    cv = scope.number(setting.required("cv", "0.2"))
    if cv > limits.VOLUME_CV:
        raise setting["cv"].error(
            f"{cv:g} is past the limit of {limits.VOLUME_CV}. "
            "Give the standard deviation as a share of the mean, such as 0.2 or 20%."
        )

    arrivals = [station.arrival for station in stations if station.arrival]
    arrivals += [item.arrival for station in stations for item in station.classes]
    has_appointments = any(arrival.appointments for arrival in arrivals)
    has_rates = any(arrival.value != ZERO for arrival in arrivals)
    if not arrivals or (has_appointments and not has_rates):
        raise setting.error("volume multiplies arrival rates, and the model has none. Remove it.")
    if has_appointments:
        scope.note(setting, "this multiplies the arrival rates, and leaves the appointments alone.")
    return Volume(cv) if cv >= SMALLEST_CV else None


def _read_replications(scope: Scope, setting: Setting) -> int | None:
    return scope.whole_number(setting, 1, limits.REPLICATIONS) if setting else None


def _read_seed(scope: Scope, setting: Setting) -> int:
    return scope.whole_number(setting, 0, _LARGEST_SEED) if setting else Model.seed


def _read_title(setting: Setting) -> str:
    if not setting:
        return ""
    title = " ".join(setting.text().split())
    character = _NOT_WRITABLE.search(title)
    if character:
        raise setting.error(
            f"the character {character[0]!r} cannot be written to a file. Delete it."
        )
    return title


def _read_method(root: Setting) -> Method:
    method = root["method"].choice(Method, "exact")
    is_for_networks = method in NETWORK_METHODS
    if method != "exact" and not is_for_networks and root["stations"]:
        raise root["method"].error(
            f"{method} is for one queue. For a network use independence, partition or pairwise."
        )
    if is_for_networks and not root["stations"]:
        raise root["method"].error(
            f"{method} approximates a network. Remove it, or put the queues under stations."
        )
    return method


def _read_tolerance(scope: Scope, setting: Setting) -> float:
    if not setting:
        return Model.tolerance
    tolerance = scope.number(setting, within="positive")
    if not _SMALLEST_TOLERANCE <= tolerance <= _LARGEST_TOLERANCE:
        raise setting.error(
            f"{tolerance:g} is outside {_SMALLEST_TOLERANCE:g} to {_LARGEST_TOLERANCE:g}. "
            "The default is 1e-8."
        )
    return tolerance


def _without_repeats(notes: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(notes))
