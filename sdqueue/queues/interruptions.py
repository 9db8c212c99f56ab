"""Interrupting a service of `PhaseTypeServers`, when a server leaves or a higher class needs one.

The customers of that service go back to the head of their line. `arrival_order` says whose it is.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdqueue.ctmc.chain import TransitionRule
from sdqueue.ctmc.moves import in_sequence
from sdqueue.expr import ONE, ZERO, Num, equal, greater
from sdqueue.queues.arrival_order import LineInOrder, interruption_order
from sdqueue.queues.service_kinds import ServiceKind
from sdqueue.queues.tagged_service import set_place_in_batch

if TYPE_CHECKING:
    from sdqueue.queues.phase_type_servers import PhaseTypeServers


def interrupt_lowest_service(servers: PhaseTypeServers, drawn: bool) -> list[TransitionRule]:
    """The step that interrupts one service on duty. `drawn` is as in `interruption_order`."""
    on_duty = [kind for kind in servers.kinds if not kind.overtime]
    groups = interruption_order(on_duty, drawn)
    moves = []
    for i, group in enumerate(groups):
        sooner = [kind for other in groups[i + 1 :] for kind in other]
        is_first = TransitionRule(guard=equal(servers.services_under_way(sooner), 0))
        moves += in_sequence([is_first], _interrupt(servers, group))
    return moves


def _interrupt(servers: PhaseTypeServers, kinds: list[ServiceKind]) -> list[TransitionRule]:
    """One service of these kinds, drawn at random, stops. Its customers wait again."""
    chance = 1 / servers.services_under_way(kinds) if servers.shifts.most_on_duty > 1 else ONE
    moves = []
    for kind in kinds:
        stops = [
            TransitionRule(
                guard=greater(count, 0),
                rate=count * chance,
                change=servers.one_service_fewer(kind, count),
            )
            for count in servers.in_phase[kind]
        ]
        moves += in_sequence(stops, back_to_head_of_line(servers, kind))
    return moves


def back_to_head_of_line(servers: PhaseTypeServers, kind: ServiceKind) -> list[TransitionRule]:
    """The step in which the customers of a service of this kind begin to wait again."""
    line = servers.lines[kind.class_index]
    if kind.tagged:
        returns = servers.tagged_line.push_tagged(servers.place_in_batch, kind.customers - 1)
        moves = in_sequence([returns], set_place_in_batch(servers, ZERO))
    else:
        moves = line.push(Num(kind.customers), front=True)
    if isinstance(line, LineInOrder):
        moves = in_sequence(moves, line.after_putting_back(kind))
    return moves
