"""The event loop. Start reading here.

Each step finds the clock that is due first, moves time on to it, and handles its event. An event
only changes the state and marks the stations that it touched. Those then *settle*: blocked
customers move in, clocks change speed with the number present, and free servers start work.
"""

import math
from collections.abc import Callable

from sdqueue.engines.simulation.kernel.arrivals import (
    arrive,
    keep_appointments,
    next_arrival,
    renege,
    retry,
)
from sdqueue.engines.simulation.kernel.clocks import set_speed
from sdqueue.engines.simulation.kernel.compilation import by_reference, part, source_digest, step
from sdqueue.engines.simulation.kernel.curves import ROUNDING
from sdqueue.engines.simulation.kernel.deadlock import count_deadlock
from sdqueue.engines.simulation.kernel.dispatch import (
    start_on_free_servers,
    start_services,
    supply_work,
    use_fraction_of_server,
)
from sdqueue.engines.simulation.kernel.lines import unsettle
from sdqueue.engines.simulation.kernel.records import (
    NONE,
    Clock,
    Event,
    Shortage,
    Simulation,
    Station,
    Team,
)
from sdqueue.engines.simulation.kernel.replications import (
    begin_replication,
    end_replication,
    follow_up_limit,
)
from sdqueue.engines.simulation.kernel.routing import (
    admit_blocked,
    end_service,
    measure_repetitive_blocking,
)
from sdqueue.engines.simulation.kernel.services import interrupt, lowest_service, staff_changes_now
from sdqueue.engines.simulation.kernel.staff import (
    fail,
    find_next_staff_change,
    is_overcommitted,
    repair,
    update_staff,
)
from sdqueue.engines.simulation.kernel.storage import stop
from sdqueue.engines.simulation.kernel.tallies import find_cell, pass_marks
from sdqueue.solvers.compilation import compiled


def _compiled_entry(digest: str) -> Callable[[Simulation], None]:
    @compiled
    def make_runs(tables: Simulation) -> None:
        """Make the runs that `tables.run` asks for, and add what they measure to the tables."""
        _ = digest  # Numba's cache is keyed by what a function closes over
        sim = by_reference(tables)
        run = sim.run
        while run.finished < run.replications and not run.cancelled:
            begin_replication(sim)
            _handle_events(sim)
            end_replication(sim)
            run.next_replication += run.stride
            run.finished += 1

    return make_runs


make_runs = _compiled_entry(source_digest())


@part
def _handle_events(sim: Simulation) -> None:
    """Run to the end, and then on until those who joined before it have left."""
    run = sim.run
    first_event = run.events
    last_event = NONE
    while run.events < run.most_events and not run.cancelled:
        if not staff_changes_now(sim):
            _settle_stations(sim)
        clock = _first_due(sim)
        tolerance = ROUNDING * (min(clock.due, run.end) + run.time_scale)
        if clock.due - tolerance > run.next_mark:
            pass_marks(sim, min(clock.due - tolerance, run.end))
        if clock.due > run.end:
            if last_event == NONE:
                last_event = run.events + follow_up_limit(sim, run.events - first_event)
                if run.blocks_after_service:
                    count_deadlock(sim)
            if not _goes_on_following(sim, clock, last_event):
                return
            tolerance = ROUNDING * (clock.due + run.time_scale)
        run.now = clock.due
        run.tolerance = tolerance
        run.events += 1
        find_cell(sim)
        _handle(sim, clock)


@part
def _goes_on_following(sim: Simulation, clock: Clock, last_event: int) -> bool:
    run = sim.run
    if run.followed == 0 or run.events >= last_event or run.customers_used > run.most_in_follow_up:
        return False
    if clock.due > run.tabulated_until:
        if not run.can_tabulate_further:
            return False
        stop(sim, Shortage.TIME, NONE)
    return clock.due < math.inf


@part
def _first_due(sim: Simulation) -> Clock:
    """The clocks are in the order in which simultaneous events happen."""
    first = 0
    earliest = math.inf
    tolerance = ROUNDING * sim.run.time_scale
    for index in range(sim.run.clocks):
        due = sim.clocks[index].due
        if due * (1 + ROUNDING) + tolerance < earliest:
            first = index
            earliest = due
    return sim.clocks[first]


@step
def _handle(sim: Simulation, clock: Clock) -> None:
    event = clock.event
    if event == Event.SERVICE_END:
        end_service(sim, clock)
    elif event == Event.ARRIVAL:
        arrive(sim, sim.classes[clock.owner], next_arrival(sim, clock))
    elif event == Event.RENEGING:
        renege(sim, clock)
    elif event == Event.RETRY:
        retry(sim, clock)
    elif event == Event.APPOINTMENT:
        keep_appointments(sim, clock)
    elif event == Event.FAILURE:
        fail(sim, clock)
    elif event == Event.REPAIR:
        repair(sim, clock)
    else:
        _change_staff(sim, clock)


@part
def _change_staff(sim: Simulation, clock: Clock) -> None:
    """The servers come and go when the station settles, after every service that ends now."""
    station = sim.stations[clock.station]
    station.staff_is_stale = True
    unsettle(sim, station)
    clock.due = math.inf
    find_next_staff_change(sim)


@step
def _settle_stations(sim: Simulation) -> None:
    run = sim.run
    while run.first_unsettled != NONE:
        station = sim.stations[run.first_unsettled]
        run.first_unsettled = station.next_unsettled
        _settle(sim, station)
        station.is_unsettled = False


@step
def _settle(sim: Simulation, station: Station) -> None:
    if sim.run.blocks_after_service:
        admit_blocked(sim, station)
    if station.staff_is_stale or station.staff_follows_n:
        station.staff_is_stale = False
        for team in range(station.first_team, station.last_team):
            _update_team(sim, station, sim.teams[team])
    if station.saturated:
        supply_work(sim, station)
    start_services(sim, station)
    if station.has_fractions:
        use_fraction_of_server(sim, station)
    for link in range(station.first_link, station.last_link):
        set_speed(sim, sim.clocks[sim.links[link]])
    if station.repeats_service:
        measure_repetitive_blocking(sim, station)


@part
def _update_team(sim: Simulation, station: Station, team: Team) -> None:
    """Between teams, each who loses a server looks for another before the next is interrupted."""
    update_staff(sim, team)
    may_change_team = station.last_team - station.first_team > 1 and station.most_needs == 1
    while is_overcommitted(sim, team):
        interrupt(sim, lowest_service(sim, team), False)
        if may_change_team:
            start_on_free_servers(sim, station)
