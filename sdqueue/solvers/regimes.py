"""A chain over a span of time, as a sequence of *regimes*, in each of which one generator holds.

Most functions of time are factors of a rate, as an arrival rate is, and one `Generator` covers all
their values. A roster is different: in min(n, servers) mu, the schedule of servers is no factor. It
may even change which states exist, as the schedules in `Chain.staffing` do. Each combination of the
values of such step schedules is a regime, so a roster of 1, 2 and then 1 servers has two regimes.
When the regime changes, the chain's instant transitions carry the probability from the old states
to the new.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, Chain, TransitionRule
from sdqueue.ctmc.space import Space
from sdqueue.expr import (
    TIME,
    ZERO,
    Array,
    Expr,
    Num,
    Schedule,
    apply,
    evaluate,
    factors,
    rewrite,
    schedules,
)
from sdqueue.expr.schedule import check_changes
from sdqueue.expr.switches import turning_points, with_steps
from sdqueue.solvers.generator import Generator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Regime = tuple[float, ...]
"""The value of each of `PiecewiseChain.regime_schedules`."""

Staff = dict[str, int]
"""The value of each coordinate in `Chain.staffing`."""

_CACHED_STATES = 3_000_000
"""A cache of spaces, generators or jumps is emptied when it covers more states than this."""
_SAME_TIME = 1e-13
"""Two times that differ by a smaller share are the same but for rounding."""


@dataclass(frozen=True)
class Leg:
    """A stretch of time in one regime. `edges` are its start, every break in it, and its end."""

    regime: Regime
    edges: Array


class _Jump(NamedTuple):
    """One round of instant transitions."""

    matrix: "csr_array"
    """The probability of moving from each old state (columns) to each new one (rows)."""
    share_moved: Array
    """The probability that each old state is left."""
    same_space: bool
    """Whether the new states are the old ones, so that what does not move can stay."""


class PiecewiseChain:
    """A chain from `start` to `end`, which gives the states and the generator of each regime.

    A vector in a regime holds the states of its space, and then one element for each of
    `absorbing_states`.

    Attributes
    ----------
    regime_schedules
        The schedules whose values make up a regime.
    breaks
        The times, in rising order, at which a rate jumps, bends or peaks sharply.
    """

    def __init__(
        self,
        chain: Chain,
        start: float,
        end: float,
        absorbing_states: tuple[AbsorbingState, ...] = (),
    ) -> None:
        self.chain = chain
        self.absorbing_states = absorbing_states

        # Write the jumps that a formula hides, as in "5 if t < 3 else 1", as step schedules.
        rates = [factors(chain.resolve(rule.rate)) for rule in chain.rules]
        timed = {part for parts in rates for part in parts if TIME.name in part.symbols}
        stepped = {part: with_steps(part, start, end) for part in timed}
        self._rules = [
            replace(rule, rate=apply("*", *[stepped.get(part, part) for part in parts]))
            for rule, parts in zip(chain.rules, rates, strict=True)
        ]
        self._staffing = {name: chain.resolve(value) for name, value in chain.staffing.items()}

        deciding = [part for part in stepped.values() if part.symbols != TIME.symbols]
        deciding += self._staffing.values()
        deciding += [rule.rate for rule in self._rules if rule.instant]
        deciding_tables = [table for part in deciding for table in schedules(part)]
        self.regime_schedules = [
            table for table in dict.fromkeys(deciding_tables) if not table.linear
        ]

        tables = {table for part in stepped.values() for table in schedules(part)}
        tables.update(deciding_tables)
        check_changes(tables, start, end)
        self.breaks = np.empty(0)
        if timed:
            breaks = [table.breaks(start, end) for table in tables]
            breaks += [turning_points(part, start, end) for part in stepped.values()]
            self.breaks = np.unique(np.concatenate(breaks))

        self._spaces: dict[tuple[int, ...], Space] = {}
        self._jumps: dict[object, list[_Jump]] = {}
        self._generators: dict[tuple[Regime, bool], Generator] = {}

    def reuse(self, other: "PiecewiseChain") -> None:
        """Take over the matrices of the same chain over another span, if its regimes are alike."""
        rates = [rule.rate for rule in self._rules]
        other_rates = [rule.rate for rule in other._rules]
        if self.regime_schedules == other.regime_schedules and rates == other_rates:
            self._spaces = other._spaces
            self._jumps = other._jumps
            self._generators = other._generators

    def regime(self, time: float) -> Regime:
        """Return the regime at a time. At a change, that is the new one."""
        return tuple(float(schedule.at(time)) for schedule in self.regime_schedules)

    def legs(self, start: float, end: float) -> Iterator[Leg]:
        """Yield the legs from `start` to `end` in that order, which may be backward in time."""
        low, high = sorted((start, end))
        slack = _SAME_TIME * max(abs(low), abs(high))
        first_inside = np.searchsorted(self.breaks, low + slack, "right")
        after_inside = np.searchsorted(self.breaks, high - slack)
        edges = np.concatenate([[low], self.breaks[first_inside:after_inside], [high]])
        if end < start:
            edges = edges[::-1]

        middles = (edges[:-1] + edges[1:]) / 2
        values = np.array([schedule.at(middles) for schedule in self.regime_schedules])
        values = values.reshape(-1, len(middles))
        changes = np.flatnonzero((values[:, 1:] != values[:, :-1]).any(axis=0)) + 1
        for first, last in pairwise([0, *changes, len(middles)]):
            yield Leg(tuple(values[:, first].tolist()), edges[first : last + 1])

    def space(self, regime: Regime) -> Space:
        """Return the states that exist in a regime."""
        return self._space_with(self._staff(regime))

    def rules(self, regime: Regime) -> list[TransitionRule]:
        """Return the rules that hold within a regime, which leaves out the instant ones."""
        return [rule for rule in self._rules_in(regime, instant=False) if rule.rate != ZERO]

    def generator(self, regime: Regime, backward: bool = False) -> Generator:
        """Return the generator of a regime, for the forward equation or the backward one."""
        key = (regime, backward)
        if key not in self._generators:
            if sum(generator.size for generator in self._generators.values()) > _CACHED_STATES:
                self._generators.clear()
            self._generators[key] = self._new_generator(regime, backward)
        return self._generators[key]

    def _new_generator(self, regime: Regime, backward: bool) -> Generator:
        return Generator(self.space(regime), self.rules(regime), self.absorbing_states, backward)

    def change(self, p: Array, before: Regime, after: Regime, backward: bool = False) -> Array:
        """Carry probabilities from `before` to `after`, or with `backward` values the other way."""
        if before == after:
            return p
        jumps = self._jumps_to(after, self._staff(before))
        return self._pull_back(p, jumps) if backward else self._push_forward(p, jumps)

    def caught_up(self, p: Array, regime: Regime) -> Array:
        """Turn probabilities over the chain's whole space into probabilities over a regime's.

        A written model has states for every number on duty, and takes some time steps to move
        between them. This completes the changes that are under way.
        """
        full_space = self.chain.space
        columns = [full_space.flatten(full_space.grids[name])[p != 0] for name in self._staffing]
        parts = []
        for on_duty in np.unique(np.column_stack(columns), axis=0).tolist():
            staff = dict(zip(self._staffing, on_duty, strict=True))
            with_this_staff = p[full_space.index_of(self._space_with(staff))]
            parts.append(self._push_forward(with_this_staff, self._jumps_to(regime, staff)))
        return np.sum(parts, axis=0)

    def moves(
        self, old: Space, new: Space, rules: list[TransitionRule], time: float = 0.0
    ) -> tuple["csr_array", Array]:
        """Apply rules once, with their rates as weights, from one space into another.

        Returns
        -------
        matrix
            The weight from each state of `old` (columns) to each state of `new` and each of the
            absorbing states (rows).
        total_weight
            The weight that leaves each state of `old`, to absorbing states without a row as well.
        """
        from scipy.sparse import csr_array

        rows = [np.zeros(0, np.int64)]
        columns = [np.zeros(0, np.int64)]
        weights = [np.zeros(0)]
        total_weight = np.zeros(old.size)
        values = {**old.grids, TIME.name: time}
        for rule in rules:
            allowed = evaluate(rule.guard, values)
            weight = old.flatten(np.where(allowed, evaluate(rule.rate, values), 0))
            total_weight += weight
            sources = np.flatnonzero(weight)
            has_row = not rule.absorbed_in or rule.absorbed_in in self.absorbing_states
            if not len(sources) or not has_row:
                continue
            if rule.absorbed_in:
                target = new.size + self.absorbing_states.index(rule.absorbed_in)
                rows.append(np.full(len(sources), target))
            else:
                coordinates = {}
                for name in new.axes:
                    changes = name in rule.change
                    value = evaluate(rule.change[name], values) if changes else old.grids[name]
                    coordinates[name] = old.flatten(value)[sources]
                rows.append(new.index(coordinates))
            columns.append(sources)
            weights.append(weight[sources])
        places = (np.concatenate(rows), np.concatenate(columns))
        shape = (new.size + len(self.absorbing_states), old.size)
        return csr_array((np.concatenate(weights), places), shape=shape), total_weight

    def _within(self, regime: Regime, expr: Expr) -> Expr:
        """The expression with each of the regime's schedules replaced by its value."""
        if not regime:
            return expr
        values = dict(zip(self.regime_schedules, regime, strict=True))

        def fix(node: Expr) -> Expr:
            return Num(values[node]) if isinstance(node, Schedule) and node in values else node

        return rewrite(expr, fix)

    def _rules_in(self, regime: Regime, instant: bool) -> list[TransitionRule]:
        return [
            replace(rule, rate=self._within(regime, rule.rate))
            for rule in self._rules
            if rule.instant == instant
        ]

    def _staff(self, regime: Regime) -> Staff:
        return {
            name: int(evaluate(self._within(regime, value), {}))
            for name, value in self._staffing.items()
        }

    def _space_with(self, staff: Staff) -> Space:
        key = tuple(staff.values())
        if key not in self._spaces:
            if sum(space.size for space in self._spaces.values()) > _CACHED_STATES:
                self._spaces.clear()
            self._spaces[key] = self.chain.space.fixed(staff)
        return self._spaces[key]

    def _jumps_to(self, regime: Regime, staff: Staff) -> list[_Jump]:
        """The instant transitions that lead from the states of this staff into a regime."""
        key = (*staff.values(), regime)
        if key not in self._jumps:
            cached = sum(len(jump.share_moved) for jumps in self._jumps.values() for jump in jumps)
            if cached > _CACHED_STATES:
                self._jumps.clear()
            self._jumps[key] = list(self._new_jumps(regime, staff))
        return self._jumps[key]

    def _new_jumps(self, regime: Regime, staff: Staff) -> Iterator[_Jump]:
        instant_rules = self._rules_in(regime, instant=True)
        if instant_rules and not staff:
            space = self._space_with(staff)
            yield _Jump(*self.moves(space, space, instant_rules), same_space=True)
        for name, wanted in self._staff(regime).items():
            rules = [rule for rule in instant_rules if name in rule.change]
            direction = 1 if wanted > staff[name] else -1
            while staff[name] != wanted:  # a rule changes the staff by one
                old_space = self._space_with(staff)
                staff = {**staff, name: staff[name] + direction}
                new_space = self._space_with(staff)
                yield _Jump(*self.moves(old_space, new_space, rules), same_space=False)

    def _push_forward(self, p: Array, jumps: list[_Jump]) -> Array:
        for jump in jumps:
            moved = jump.matrix @ p[: len(jump.share_moved)]
            p = self._add_what_stays(moved, p, jump)
        return p

    def _pull_back(self, values: Array, jumps: list[_Jump]) -> Array:
        for jump in reversed(jumps):
            moved = np.concatenate([jump.matrix.T @ values, np.zeros(len(self.absorbing_states))])
            values = self._add_what_stays(moved, values, jump)
        return values

    def _add_what_stays(self, moved: Array, vector: Array, jump: _Jump) -> Array:
        absorbing = len(self.absorbing_states)
        if jump.same_space:
            moved += np.concatenate([1 - jump.share_moved, np.ones(absorbing)]) * vector
        elif absorbing:
            moved[-absorbing:] += vector[-absorbing:]
        return moved
