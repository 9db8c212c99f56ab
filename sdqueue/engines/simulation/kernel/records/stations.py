"""The rows that describe the stations, with their customers and servers."""

from sdqueue.engines.simulation.kernel.records.kinds import Key


class Customer:
    """One customer. A spare record also serves as a batch, a server or a stream of arrivals."""

    id: int
    key: Key
    state: int
    label: int
    """The name of its class, as a number. It stays the same all through a network."""
    customer_class: int
    """Its class at the present station."""
    order: int
    """Counts up with each customer who joins a station."""
    joined: float
    started: float
    """When service first started, or infinity."""
    cell: int
    """The cell in which it joined."""
    work: float
    """The service that it still needs, in mean service times."""
    phase: int
    """The phase in which a phase-type service will end."""
    line: int
    """The heap in which it waits."""
    next: int
    """The next member of its batch, or the next unused record."""
    holder: int
    """The record that holds its servers: its batch, or else itself."""
    # The rest describe a holder.
    first_member: int
    members: int
    skill: int
    held: int
    """The working servers on duty that it holds. Others may be in overtime."""


class CustomerClass:
    """One class at one station. A station without classes has one."""

    id: int
    station: int
    label: int
    needs: int
    arrival_batch: int
    """The distribution of the size of a batch, or NONE."""
    least_batch: int
    most_batch: int
    """The fewest and the most customers in a service."""
    arrival_clock: int
    service_clock: int
    patience_clock: int
    line: int
    """The heap of those who wait. With a line for each server, each skill has its own instead."""
    first_appointment: int
    last_appointment: int
    next_appointment: int
    """Indexes of `values`. The last is one past the end."""
    no_show: float
    key: Key
    present_level: int
    """NONE at a station without classes."""
    waiting_level: int
    busy_level: int


class Skill:
    """One class as one team serves it."""

    id: int
    team: int
    customer_class: int
    line: int
    holders: int
    """The heap of the services under way. It is kept only where one may have to be picked."""
    latest_first: int
    """Whether the latest arrival is interrupted first, rather than one drawn at random."""
    in_use: int
    """The servers that those services hold."""


class Team:
    """Servers who are alike. A station without teams has one, or one for each separate line."""

    id: int
    station: int
    staff: int
    """The formula of the number of servers."""
    speed: float
    first_skill: int
    last_skill: int
    """One past its real skills. This extra row has the servers who hold a blocked customer."""
    staff_clock: int
    failure_clock: int
    repair_clock: int
    scheduled: float
    on_duty: int
    """The whole part of `scheduled`, including those who are broken."""
    broken: int
    in_use: int
    servers_level: int
    busy_level: int
    broken_level: int


class Station:
    id: int
    capacity: int
    discipline: int
    saturated: int
    finishes_shift: int
    members: int
    """The size of a population whose members are timed one by one, or 0."""
    initial: int
    """The distribution of the number present at the start."""
    balking: int
    """The formula, or NONE."""
    first_class: int
    last_class: int
    first_team: int
    last_team: int
    most_needs: int
    separate_lines: int
    joins_shortest: int
    jockey: int
    """0 for no jockeying."""
    retry_clock: int
    retry_probability: float
    route: int
    """The distribution of the next station, in which NONE is the way out; or NONE."""
    repeats_service: int
    """Whether a full station can make this one repeat a service."""
    first_link: int
    last_link: int
    """In `links`: its clocks that depend on n."""
    first_source: int
    last_source: int
    """In `links`: the stations that repeat a service when this one is full."""
    blocked_queue: int
    """The heap of those who are held at other stations until there is room here."""
    staff_follows_n: int
    staff_is_stale: int
    has_fractions: int
    keeps_holders: int
    """Whether a service under way may have to be picked, to be interrupted or finished."""
    is_plain: int
    """Whether an arrival who finds a free server and nobody waiting can always start at once."""
    present: int
    waiting: int
    most_present: int
    key: Key
    """For the draws that belong to no customer."""
    is_unsettled: int
    next_unsettled: int
    partly_served: int
    """The waiting customer who has a fraction of a server, or NONE."""
    fraction: float
    is_stuck: int
    deadlocks: int
    first_bin: int
    """Where its numbers begin in a row of a histogram."""
    present_level: int
    full_level: int
    blocked_level: int
    orbit_level: int
