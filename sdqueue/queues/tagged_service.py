"""The tagged customer at `PhaseTypeServers`: its line, its place in a batch, and its arrival."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from sdqueue.ctmc.chain import TransitionRule
from sdqueue.ctmc.moves import NO_CHANGE, in_sequence, increment
from sdqueue.expr import ZERO, Expr, Sym, minimum, sum_of
from sdqueue.queues.arrival_order import LineInOrder, ListedLine, RandomLine, StackedLine
from sdqueue.queues.birth_death import BirthDeathStation
from sdqueue.queues.station_model import Tagging
from sdqueue.queues.waiting_line import TaggedWaitingLine

if TYPE_CHECKING:
    from sdqueue.queues.phase_type_servers import PhaseTypeServers


def make_tagged_line(
    servers: PhaseTypeServers, length: Sym, patience_rate: Expr, tagging: Tagging
) -> TaggedWaitingLine:
    """The tagged customer's line, which keeps as much of the order as `tagging` asks for."""
    discipline = servers.station.discipline
    if not (tagging.track_behind and tagging.interruption == "latest"):
        return TaggedWaitingLine(length, patience_rate, discipline, tagging.track_behind)
    if tagging.later_arrivals == "listed":
        return ListedLine(length, patience_rate, discipline, servers.places_to_list())
    if discipline == "siro" and servers.largest_batch == 1:
        return RandomLine(length, patience_rate)
    if discipline == "lifo" and servers.largest_batch == 1:
        until_lost = tagging.later_arrivals == "counted until lost"
        return StackedLine(length, patience_rate, until_lost)
    return LineInOrder(length, patience_rate, discipline)


def make_place_in_batch(servers: PhaseTypeServers) -> Expr:
    """The coordinate `place_in_batch`, or zero if the tagged customer's batch cannot return."""
    station = servers.station
    follows_service = servers.tagging and servers.tagging.until == "leave"
    may_return = follows_service and servers.staffing and station.shift_end == "preempt"
    if may_return and servers.largest_batch > 1 and station.discipline != "siro":
        return servers.coordinate("place in batch")
    return ZERO


def set_place_in_batch(servers: PhaseTypeServers, place: Expr) -> list[TransitionRule]:
    """The step that records the tagged customer's place in a batch, if the state has it."""
    if isinstance(servers.place_in_batch, Sym):
        return [TransitionRule(change={servers.place_in_batch.name: place})]
    return NO_CHANGE


def tagged_joins_line(servers: PhaseTypeServers, before: int, after: Expr) -> list[TransitionRule]:
    """The tagged customer joins, with `before` of the same batch ahead and `after` behind."""
    line = servers.tagged_line
    new_counts = servers.counts_of(kind for kind in servers.kinds if kind.tagged or kind.later)
    if isinstance(line, LineInOrder):
        new_counts += line.order_coordinates
    from_zero: dict[str, Expr] = {count.name: ZERO for count in new_counts}
    others_join = TransitionRule(change=from_zero | increment(line.others, before))
    ahead = ZERO if servers.station.discipline == "lifo" else line.others
    tagged_joins = [line.push_tagged(ahead)]
    return in_sequence(
        [others_join], set_place_in_batch(servers, ZERO), tagged_joins, line.push(after)
    )


def order_forgotten(servers: PhaseTypeServers, simpler: PhaseTypeServers) -> TransitionRule:
    """The move to the states of `simpler`, in which later services count as earlier ones."""
    change: dict[str, Expr] = {}
    for kind, counts in servers.in_phase.items():
        if kind.later:
            (earlier,) = servers.in_phase[replace(kind, later=False)]  # which has no phases
            change |= increment(earlier, sum_of(counts))
    line = simpler.tagged_line
    if line.ahead is line.others:  # it leaves out those behind
        change[line.others.name] = servers.tagged_line.ahead
    return TransitionRule(change=change)


def from_number_present(servers: PhaseTypeServers, untagged: BirthDeathStation) -> TransitionRule:
    """The move from a state that has only the number present to the same state of `servers`."""
    present = untagged.present
    serving = minimum(present, servers.station.servers)
    only_phase = servers.in_phase[servers.kinds[0]][0]
    change = {
        servers.serving.name: serving,
        only_phase.name: serving,
        servers.tagged_line.others.name: present - serving,
    }
    for on_duty in servers.staffing:
        change[on_duty] = servers.station.servers
    return TransitionRule(change=change)
