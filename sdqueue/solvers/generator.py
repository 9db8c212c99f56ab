"""The generator of a chain, built from its rules with no object for any state or transition.

A rule's rate is split into a part that depends on the state alone, which is evaluated once, and a
*time factor*. So the matrix of the Kolmogorov equations is a sum of constant matrices,

    A(t) = sum over the slots of f_slot(t) A_slot,

and only the few numbers f_slot(t) change as time passes. A factor such as 2 + sin(t) has one
*slot*. One that cannot be parted from the state, such as max(0, 9 - n t), has a slot for each n.
Slot 0 is the constant 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, TransitionRule
from sdqueue.ctmc.space import Space
from sdqueue.errors import ModelError
from sdqueue.expr import ONE, TIME, Array, Expr, apply, evaluate, factors
from sdqueue.solvers import uniformization
from sdqueue.solvers.strips import Elements, StripBuilder, elements_of
from sdqueue.solvers.uniformization import CONSTANT_SLOT, Recurrence

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True)
class TimeFactor:
    """A factor of some rates that depends on time, and perhaps on coordinates too."""

    expr: Expr
    coordinates: dict[str, Array]
    """The value in each of its slots of each coordinate that it depends on."""
    slots: slice
    peaks: Array
    """For each of its slots, the largest exit rate that the factor multiplies."""


class _SplitRule(NamedTuple):
    rule: TransitionRule
    state_factor: Expr
    """The part of the rule's rate that does not depend on time."""


class Generator:
    """The matrix A(t) of the Kolmogorov equations: Q transposed or, with `backward`, Q itself.

    The states are those of `space`, followed by one for each of `absorbing_states`. Probability
    that a rule sends to any other absorbing state leaves the vector.

    Attributes
    ----------
    size
        The number of states, the absorbing ones included.
    strip_matrix
        The constant matrices, as the kernels read them.
    factors
        The time factors.
    slots
        The number of slots.
    loses_probability
        Whether any rule leads to an absorbing state.
    peak
        The largest exit rate, counting only the rates that do not depend on time.
    """

    has_strips = True
    """If a subclass has no `strip_matrix`, the solvers multiply by it through `step` alone."""
    suits_backward_chebyshev = False
    """Whether that series is worth trying. With phases of service, for instance, it fails."""

    def __init__(
        self,
        space: Space,
        rules: Sequence[TransitionRule],
        absorbing_states: tuple[AbsorbingState, ...] = (),
        backward: bool = False,
    ) -> None:
        self.space = space
        self.absorbing_states = absorbing_states
        self.backward = backward
        self.size = space.size + len(absorbing_states)
        self.factors: list[TimeFactor] = []
        self.slots = 1
        self.diagonal = np.zeros(self.size)
        self.loses_probability = any(rule.absorbed_in for rule in rules)
        self._scalar_shape = (1,) * len(space.shape)  # of a value that is the same in every state

        builder = StripBuilder(space.shape, backward)
        if space.size:
            for time_factor, split_rules in _by_time_factor(rules).items():
                self._add_rules(builder, time_factor, split_rules)
        self.strip_matrix = builder.finish(self.diagonal)
        self.peak = float(-self.diagonal.min())

    @property
    def reach(self) -> int:
        """The greatest difference between the indices of two states that a transition links."""
        return self.strip_matrix.reach

    def step(
        self,
        ring: Array,
        k: int,
        recurrence: Recurrence,
        window: tuple[int, int],
        sums: Array,
        term_weights: Array,
    ) -> None:
        """Take one step of uniformization. `uniformization.step` explains the arguments."""
        uniformization.step(ring, k, self.strip_matrix, recurrence, window, sums, term_weights)

    def slot_values(self, times: Array) -> Array:
        """Return f_slot(t), with a row for each time and a column for each slot."""
        values = np.ones((len(times), self.slots))
        for factor in self.factors:
            symbols = {**factor.coordinates, TIME.name: times[:, None]}
            values[:, factor.slots] = evaluate(factor.expr, symbols)
        return values

    def matrix(self, slot_values: Array) -> "csc_array":
        """Return A as a SciPy sparse matrix, given the value of each slot."""
        from scipy.sparse import csc_array

        rows, columns, values, slots = self._elements
        places = (rows.astype(np.int32), columns.astype(np.int32))
        matrix = csc_array((values * slot_values[slots], places), shape=(self.size, self.size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _elements(self) -> Elements:
        return elements_of(self.strip_matrix)

    def _add_rules(
        self, builder: StripBuilder, time_factor: Expr, split_rules: list[_SplitRule]
    ) -> None:
        """Add the rules that share a time factor, and their part of the diagonal."""
        coordinates, slots = self._new_slots(time_factor)

        # Rules that lead to the same place are added together, and so share their strips.
        by_destination: dict[object, list[_SplitRule]] = {}
        for split in split_rules:
            destination = split.rule.absorbed_in or frozenset(split.rule.change.items())
            by_destination.setdefault(destination, []).append(split)
        exit_rates = np.zeros(self._scalar_shape)
        for group in by_destination.values():
            exit_rates = exit_rates + self._add_transitions(builder, group, slots)

        if time_factor == ONE:
            self.diagonal[: self.space.size].reshape(self.space.shape)[...] -= exit_rates
            return
        builder.add(-exit_rates, np.zeros(self._scalar_shape, np.int64), slots)
        first_slot = self.slots
        self.slots = int(slots.max()) + 1
        peaks = np.zeros(self.slots - first_slot)
        own_slots, magnitudes = np.broadcast_arrays(slots - first_slot, np.abs(exit_rates))
        np.maximum.at(peaks, own_slots.ravel(), magnitudes.ravel())
        self.factors.append(
            TimeFactor(time_factor, coordinates, slice(first_slot, self.slots), peaks)
        )

    def _add_transitions(
        self, builder: StripBuilder, group: list[_SplitRule], slots: Array
    ) -> Array:
        """Add rules that have one destination, and return the rate at which they leave a state."""
        space = self.space
        rates = np.zeros(self._scalar_shape)
        for rule, state_factor in group:
            rates = rates + evaluate(apply("if", rule.guard, state_factor, 0), space.grids)
        rule = group[-1].rule
        if not np.isfinite(rates).all():
            name = rule.name or "a transition"
            raise ModelError(f"The rate of {name} is not a finite number in every state.")

        if rule.absorbed_in in self.absorbing_states:
            target = space.size + self.absorbing_states.index(rule.absorbed_in)
            builder.add(rates, target - np.arange(space.size).reshape(space.shape), slots)
        elif not rule.absorbed_in:
            offsets = space.offsets(rule.change, rates != 0)
            rates = np.where(offsets != 0, rates, 0)  # a move to the same state is no transition
            builder.add(rates, offsets, slots)
        return rates

    def _new_slots(self, time_factor: Expr) -> tuple[dict[str, Array], Array]:
        """The coordinates' values in each slot that a factor needs, and the slot of each state."""
        if time_factor == ONE:
            return {}, np.full(self._scalar_shape, CONSTANT_SLOT)
        names = sorted(time_factor.symbols - TIME.symbols)
        if not names:
            return {}, np.full(self._scalar_shape, self.slots)
        grids = np.broadcast_arrays(*[self.space.grids[name] for name in names])
        combinations = np.stack([grid.ravel() for grid in grids])
        distinct, which = np.unique(combinations, axis=1, return_inverse=True)
        return dict(zip(names, distinct, strict=True)), self.slots + which.reshape(grids[0].shape)


def _by_time_factor(rules: Sequence[TransitionRule]) -> dict[Expr, list[_SplitRule]]:
    groups: dict[Expr, list[_SplitRule]] = {}
    for rule in rules:
        parts = factors(rule.rate)
        time_factor = apply("*", *[part for part in parts if TIME.name in part.symbols])
        state_factor = apply("*", *[part for part in parts if TIME.name not in part.symbols])
        groups.setdefault(time_factor, []).append(_SplitRule(rule, state_factor))
    return groups
