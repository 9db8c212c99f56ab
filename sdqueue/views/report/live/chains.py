"""The chains that a page solves, with the reader's settings in place of the inputs.

They are larger than the first run needed, so that the sliders have room to move. An unlimited queue
is cut off higher up, and where the staff is part of the state, there are states for a few more and
a few fewer servers than the roster has.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdqueue import limits
from sdqueue.ctmc.chain import Chain, Input, TransitionRule
from sdqueue.ctmc.symbols import coordinates_in
from sdqueue.engines.native.initial import start_period, starts_steady
from sdqueue.engines.native.waiting_times.columns import FOLLOWED_UNTIL
from sdqueue.engines.native.waiting_times.tagged_chain import (
    approximation_in,
    class_prefixes,
    tagged_chain,
)
from sdqueue.engines.native.waiting_times.tagging import HowFar
from sdqueue.errors import ModelError
from sdqueue.expr import TIME, Expr, Schedule, Sym, apply, evaluate, factors, rewrite
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.measure_table import column_names
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.queues.varying import has_fractional_staff
from sdqueue.spec.model import Key, Model, Station
from sdqueue.spec.servers import total_servers
from sdqueue.views.report.live.controls import Control
from sdqueue.views.report.live.trees import Json, Resolve, chain_json, rule_json, tree

_QUICK_STATES = 1_500
"""Headroom is added freely up to so many states, which a browser solves at once."""
_HEADROOMS = (4.0, 3.0, 2.0, 1.5)
"""Factors on an automatic truncation level. The first that leaves the chain quick is taken."""
_LEAST_HEADROOM = 1.25
"""The factor if none does."""
_LEAST_TRUNCATION = 40
"""A lower truncation level is enlarged as if it were this: light traffic can grow a lot."""
_SPARE_SERVERS = (2, 1, 0)
"""How far beyond its own range a roster may go, if it shapes the states. The first that fits."""
_FEWEST_MORE_SERVERS = 4
"""Any other slider for servers reaches twice the first number, and at least so many more.

The tagged chains are made for that range, so static/live/controls.js must have the same number.
"""


class _Enlargement(NamedTuple):
    """Each automatic truncation level K becomes factor * max(K, least), if the states then fit."""

    factor: float
    least: int
    most_states: int


def _enlargements() -> list[_Enlargement]:
    """Those to try, the most generous first."""
    return [
        _Enlargement(_HEADROOMS[0], _LEAST_TRUNCATION, _QUICK_STATES),
        *(_Enlargement(factor, 0, _QUICK_STATES) for factor in _HEADROOMS),
        _Enlargement(_LEAST_HEADROOM, 0, limits.PAGE_STATES),
    ]


class LiveChains:
    """The `queue` that a page solves, made from the `first` run's chain, and its tagged chains."""

    def __init__(self, first: QueueChain, controls: Sequence[Control]) -> None:
        self._first = first
        self._controls = {control.item.key: control for control in controls}
        self._widened = self._with_headroom()
        self.queue = replace(self._widened, inputs=self._live_inputs(self._widened))

    def _live_inputs(self, chain: Chain) -> tuple[Input, ...]:
        """A chain's inputs, with the settings in them, and no stand-in for a roster."""
        inputs = []
        for item in chain.inputs:
            control = self._controls.get(item.key)
            if control is None or control.shapes_states or control.item.role == "fixed":
                inputs.append(item)
                continue
            is_staff = item.key[-1] == "servers" and not coordinates_in(item.value)
            value = control.item.value if is_staff else item.value
            inputs.append(replace(item, value=control.live_value(value)))
        return tuple(inputs)

    def _with_headroom(self) -> QueueChain:
        """The chain with the most headroom and spare servers that is still quick to solve."""
        first = self._first
        for spare in _SPARE_SERVERS:
            stations = [self._with_spare_servers(own, spare) for own in first.model.stations]
            model = replace(first.model, stations=tuple(stations))
            for factor, least, most_states in _enlargements():
                truncation_levels = dict(first.truncation_levels)
                for truncation in automatic_truncations(model):
                    needed = max(truncation_levels[truncation.name], least)
                    truncation_levels[truncation.name] = math.ceil(factor * needed)
                chain = build(model, truncation_levels, limit=math.inf)
                if chain.size <= most_states:
                    return chain
        return first

    def _with_spare_servers(self, station: Station, spare: int) -> Station:
        """The station with a stand-in for each roster that shapes the states."""
        if not station.teams:
            key = (*station.key, "servers")
            return replace(station, servers=self._stand_in(key, station.servers, spare))
        teams = []
        for team in station.teams:
            key = (*station.key, "teams", team.name, "servers")
            teams.append(replace(team, servers=self._stand_in(key, team.servers, spare)))
        if tuple(teams) == station.teams:
            return station
        return replace(station, teams=tuple(teams), servers=total_servers(tuple(teams)))

    def _stand_in(self, key: Key, servers: Expr, spare: int) -> Expr:
        """A roster that reaches higher and lower, if the servers are one that shapes the states.

        The stand-in only shapes the states. It starts as the roster does, for their first values.
        """
        control = self._controls.get(key)
        if not control or control.fixed or not isinstance(servers, Schedule):
            return servers
        if not self.staff_range(control, self._first):
            return servers
        roster = servers
        start = self._first.model.start
        beyond = (max(roster.values) + spare, max(min(roster.values) - spare, 0))
        values = (float(roster.at(start)), *roster.values, *beyond)
        times = tuple(start + step for step in range(len(values)))
        period = float(len(values)) if roster.period else None
        return Schedule(times, values, period=period)

    @staticmethod
    def staff_range(control: Control, chain: QueueChain) -> tuple[float, float] | None:
        """The fewest and the most servers that a chain has states for, if a roster shapes them."""
        for block in chain.space.blocks:
            for coordinate in block.coordinates:
                roster = chain.staffing.get(coordinate.name)
                if roster is not None and roster.symbols == {control.item.name}:
                    return float(evaluate(coordinate.low, {})), float(evaluate(coordinate.high, {}))
        return None

    def start_json(self) -> Json:
        """The states that have any probability at the start, before a steady start settles."""
        chain = self._widened
        model = chain.model
        staff = {
            name: int(evaluate(chain.resolve(roster), {TIME.name: model.start}))
            for name, roster in chain.staffing.items()
        }
        space = chain.space.fixed(staff)
        p = chain.start(space)
        states = {int(index): space.state(int(index)) for index in np.flatnonzero(p)}
        counts = [evaluate(n, state) for n in chain.present.values() for state in states.values()]
        return {
            "staff": staff,
            "states": [[list(state.values()), p[index]] for index, state in states.items()],
            "isEmpty": not any(counts),
            "period": start_period(model) if starts_steady(model) else None,
        }

    def waits_json(self) -> tuple[Json, Json]:
        """The waits that the page can give, and the tagged chains that they refer to by index."""
        model = self._widened.model
        waits: list[Json] = []
        tagged: list[Json] = []
        prefixes = class_prefixes(model.stations[0])
        names = [name for name in FOLLOWED_UNTIL if name in column_names(model)]
        if not names or has_fractional_staff(model):
            return waits, tagged
        by_extent = {}
        for until in dict.fromkeys(FOLLOWED_UNTIL[name] for name in names):
            by_extent[until] = [self._tagged_json(index, until) for index in range(len(prefixes))]
        for name in names:
            by_class = by_extent[FOLLOWED_UNTIL[name]]
            if None in by_class:
                continue
            classes = []
            for prefix, description in zip(prefixes, by_class, strict=True):
                if description not in tagged:
                    tagged.append(description)
                classes.append({"prefix": prefix, "tagged": tagged.index(description)})
            waits.append({"name": name, "classes": classes})
        return waits, tagged

    def _tagged_json(self, class_index: int, until: HowFar) -> Json | None:
        """None if the chain is too large, or only approximate."""
        model, stand_ins = self._with_stand_in_for_servers(self._widened.model)
        # Without inputs, the queue's rates keep their names in the ways into the tagged chain.
        queue = replace(self._widened, model=model, inputs=())
        try:
            if until == "leave" and approximation_in(queue, class_index):
                return None
            tagged = tagged_chain(queue, class_index, until)
        except ModelError:
            return None
        if tagged.chain.size > limits.PAGE_STATES:
            return None
        own_chain = replace(tagged.chain, inputs=self._live_inputs(tagged.chain))
        in_queue = _resolver(self.queue, stand_ins)
        parts = factors(in_queue(tagged.intensity))
        entries = tagged.entries
        for coordinate in tagged.chain.staffing.keys() - queue.staffing.keys():
            entries = tuple(_with_staff_from(coordinate, rule) for rule in entries)
        return {
            "chain": chain_json(own_chain, _resolver(own_chain, stand_ins)),
            "entries": [rule_json(rule, in_queue) for rule in entries],
            "timeFactor": tree(apply("*", *[part for part in parts if not coordinates_in(part)])),
            "stateFactor": tree(apply("*", *[part for part in parts if coordinates_in(part)])),
        }

    def _with_stand_in_for_servers(self, model: Model) -> tuple[Model, dict[Expr, Expr]]:
        """The model to tag, and what the stand-in for its servers, if any, stands for.

        Where the servers are no part of the state, a tagged chain spells their number out in its
        rules. It is given a stand-in that can be found there again, and replaced by the setting.
        Some tagged chains do count the staff, so the stand-in covers the whole range of the slider.
        """
        station = model.stations[0]
        control = self._controls.get((*station.key, "servers"))
        if (
            control is None
            or control.shapes_states
            or control.item.role == "fixed"
            or self._widened.staffing
        ):
            return model, {}
        live = self.queue.resolve(Sym(control.item.name))
        if live == station.servers or coordinates_in(live):
            return model, {}
        first = evaluate(self._first.resolve(Sym(control.item.name)), {TIME.name: model.start})
        servers = station.servers
        most = max(servers.values) if isinstance(servers, Schedule) else float(first)
        # Only a stand-in that repeats ever falls, and a chain has to allow for falls in staff.
        can_fall = TIME.name in servers.symbols
        stand_in = Schedule(
            (0.0, 1.0),
            (0.0, max(2 * most, most + _FEWEST_MORE_SERVERS)),
            period=2.0 if can_fall else None,
        )
        station = replace(station, servers=stand_in, shift_end="preempt")
        return replace(model, stations=(station,)), {stand_in: live}


def _with_staff_from(coordinate: str, rule: TransitionRule) -> TransitionRule:
    """A way into a tagged chain, with that chain's number on duty in place of the stand-in."""

    def named(expr: Expr) -> Expr:
        return rewrite(expr, lambda node: Sym(coordinate) if isinstance(node, Schedule) else node)

    change = {name: named(value) for name, value in rule.change.items()}
    return replace(rule, guard=named(rule.guard), change=change)


def _resolver(chain: Chain, stand_ins: Mapping[Expr, Expr]) -> Resolve:
    def resolve(expr: Expr) -> Expr:
        return rewrite(chain.resolve(expr), lambda node: stand_ins.get(node, node))

    return resolve
