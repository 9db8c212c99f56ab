"""What the tagged customer's chain must remember, for each kind of queue.

The chain is small if it can leave out those behind the customer. They matter to the wait if they
can change a rate, or the room for those who overtake. They can matter to the time in the system in
one more way: by holding servers when a service has to be interrupted (see `queues.arrival_order`).

- If the customer to interrupt is drawn at random, each of them makes the draw less likely.
- If it is the latest arrival, they go first, and usually that is as if they were not there. The
  exception is priority without pre-emption, below the highest class. A server that they hold is
  not taken by a higher class, and so may shield the tagged customer from a fall in staff.

Under lifo or siro, or with breakdowns, a later arrival can pass the tagged customer. The line must
then keep something of the order of arrival. Where that takes too many states, the chain keeps what
it can, and `bounds` proves how far out W can be.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

from sdqueue.expr import Num, Schedule
from sdqueue.queues.birth_death import BirthDeathStation
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.registry import features
from sdqueue.queues.station_choice import station_model_for
from sdqueue.queues.station_model import StationModel, Tagging
from sdqueue.spec.model import ONE_AT_A_TIME, Station

HowFar = Literal["join", "start", "leave", "leave within bounds"]
"""How far the customer is followed: only into the queue, until service starts, or until leaving.

With "leave within bounds", the chain never guesses who came last. Where it does not know, it draws.
"""

_MOST_STATES_FOR_ORDER = 500_000
"""A larger chain is not made to keep the order of arrival in the line."""
_MOST_STATES_FOR_STACK = 100_000
"""The same for a list of the line under lifo, where counts come close at far less cost."""

_DRAWN = "the customer to interrupt is drawn at random, and is not always the latest arrival"
_ORDER_LOST = "the order of arrival in the line is not kept from one fall in staff to the next"


class Choice(NamedTuple):
    """The states to follow a customer by."""

    tagging: Tagging
    approximation: str = ""
    """A clause that says what they get wrong, if anything."""
    after_last_fall: Tagging | None = None
    """Fewer states, which serve once no service can be interrupted for a fall in staff."""


def choose_tagging(untagged: StationModel, class_index: int, until: HowFar) -> Choice:
    """The fewest states that follow a customer of this class through a station."""
    station = untagged.station
    track_behind = _those_behind_delay_the_start(untagged)
    if until == "join":
        if isinstance(untagged, BirthDeathStation) and _is_plain_line(station):
            track_behind = False
        return Choice(Tagging(class_index, "start", track_behind, "drawn"))
    if until == "start":  # whoever is interrupted goes ahead of all who have not yet started
        return Choice(Tagging(class_index, "start", track_behind, "drawn"))

    track_behind = track_behind or untagged.everyone_matters_in_service
    plain = Tagging(class_index, "leave", track_behind, "drawn")
    if not _interruptions_need_a_choice(station, class_index):
        return Choice(plain)
    if not isinstance(_station_model(untagged, plain), PhaseTypeServers):
        return Choice(replace(plain, interruption="latest"))
    choice = _choice_for_interruptions(untagged, plain)
    if until == "leave within bounds" and choice.approximation == _ORDER_LOST:
        choice = Choice(replace(choice.tagging, later_arrivals="counted until lost"))
    only_at_falls = station.discipline != "preemptive_priority"
    if choice.tagging != plain and only_at_falls and _falls_in_staff(station) < math.inf:
        return choice._replace(after_last_fall=plain)
    return choice


def _choice_for_interruptions(untagged: StationModel, plain: Tagging) -> Choice:
    """The states for the time in the system, where one of several services may be interrupted."""
    station = untagged.station
    drawn = replace(plain, track_behind=True)
    service = (station.classes[plain.class_index] if station.classes else station).service
    batch_sizes = set(station.service_batch or (1,))
    if station.bands or (service and service.shape.phases > 1) or len(batch_sizes) > 1:
        return Choice(drawn)  # which is the rule where services are not all alike

    counted = replace(drawn, interruption="latest")
    listed = replace(counted, later_arrivals="listed")

    def fits(tagging: Tagging, most_states: int) -> bool:
        return _station_model(untagged, tagging).size <= most_states

    if station.breakdown:
        return Choice(listed) if fits(listed, _MOST_STATES_FOR_ORDER) else Choice(drawn, _DRAWN)
    if station.discipline == "priority" and plain.class_index > 0:
        return Choice(replace(counted, later_arrivals="by place"))
    if station.discipline not in ("lifo", "siro") or batch_sizes != {1}:
        return Choice(replace(plain, interruption="latest"))
    if not fits(counted, _MOST_STATES_FOR_ORDER):
        return Choice(drawn, _DRAWN)
    if station.discipline == "siro" or _falls_in_staff(station) == 1:
        return Choice(counted)
    if fits(listed, _MOST_STATES_FOR_STACK):
        return Choice(listed)
    return Choice(counted, _ORDER_LOST)


def _station_model(untagged: StationModel, tagging: Tagging) -> StationModel:
    return station_model_for(untagged.rates, untagged.truncation_level, tagging)


def _is_plain_line(station: Station) -> bool:
    return station.discipline == "fifo" and station.arrival_batch == ONE_AT_A_TIME


def _interruptions_need_a_choice(station: Station, class_index: int) -> bool:
    """Whether a customer of this class may be one of several whose service could be interrupted."""
    servers = station.servers
    if servers == Num(1) or (isinstance(servers, Schedule) and max(servers.values) <= 1):
        return False
    if "infinite servers" in features(station):
        return False
    by_priority = station.discipline == "preemptive_priority" and class_index > 0
    return by_priority or (station.shift_end == "preempt" and _falls_in_staff(station) > 0)


def _falls_in_staff(station: Station) -> float:
    """How often a schedule of servers falls, which for one that repeats is without end."""
    roster = station.servers
    if not isinstance(roster, Schedule):
        return 0
    if roster.period and len(set(roster.values)) > 1:
        return math.inf
    return sum(after < before for before, after in pairwise(roster.values))


def last_fall(station: Station) -> float:
    """The time at which a schedule of servers, which does not repeat, falls for the last time."""
    roster = station.servers
    assert isinstance(roster, Schedule)
    steps = zip(roster.times[1:], pairwise(roster.values), strict=True)
    return max(time for time, (before, after) in steps if after < before)


def _those_behind_delay_the_start(untagged: StationModel) -> bool:
    """Whether the customers behind the tagged one can affect it even before its service starts."""
    station = untagged.station
    used = set(features(station))
    if untagged.everyone_matters or _service_depends_on_number_present(station):
        return True
    if "batch service" in used or (station.lines and station.lines.jockey):
        return True
    if station.lines or "infinite servers" in used:
        return False
    if station.discipline == "siro":
        return True
    others_overtake = station.discipline != "fifo"
    if others_overtake and _joining_depends_on_number_present(station):
        return True
    # One who leaves from behind may be sent in again by an extension.
    return others_overtake and bool(untagged.extensions)


def _service_depends_on_number_present(station: Station) -> bool:
    """Whether the number of servers, a service, a patience or a breakdown is a formula in n."""
    processes = [station.service, station.patience]
    if station.breakdown:
        processes += [station.breakdown.uptime, station.breakdown.repair]
    for customer_class in station.classes:
        processes += [customer_class.service, customer_class.patience]
    formulas = [station.servers] + [process.value for process in processes if process]
    return any("n" in formula.symbols for formula in formulas)


def _joining_depends_on_number_present(station: Station) -> bool:
    if station.capacity or station.population or station.balking:
        return True
    processes = [station.arrival] + [customer_class.arrival for customer_class in station.classes]
    return any("n" in process.value.symbols for process in processes if process)
