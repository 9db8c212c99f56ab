"""The backward equation of a chain with a place (see `ctmc.place`), without its large matrix.

Write v[i, r] for the value of state i and place r. The states i alone make a *small* chain, whose
rates no place affects. Split its generator into the departures D, in which someone leaves the list,
and the rest M, which has the diagonal. Then the generator of the whole acts as

    (Q v)[i, r] = sum over j of  M[i, j] v[j, r]
                               + D[i, j] (ahead(r) v[j, r - 1] + behind(r) v[j, r]),

where ahead(r) is the probability that the one who leaves was ahead of place r, and behind(r) that
it was behind. A change of regime moves nobody's place, so it is the small chain's change, made for
each r.

Only the small chain's matrices are therefore built and read. They stay in the processor's cache,
which the large ones do not. The arrangement is ours, and changes no result.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, Chain, TransitionRule
from sdqueue.ctmc.place import Place
from sdqueue.ctmc.space import Block, Coordinate, Space
from sdqueue.expr import ONE, ZERO, Array, Expr, Num, evaluate, rewrite
from sdqueue.solvers import place_kernel
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.place_kernel import BUNDLE, PlaceMatrix, Transitions
from sdqueue.solvers.regimes import PiecewiseChain, Regime
from sdqueue.solvers.strips import Elements, elements_of
from sdqueue.solvers.uniformization import Recurrence

_MARK = "section of departure"
"""A coordinate that keeps departures apart from other transitions to the same state. It is 0 before
each transition, and a departure sets it to the number of its section, counted from 1."""


class PlaceChain(PiecewiseChain):
    """A chain whose last coordinate is a `place`. It can be solved only backward.

    The spaces and jumps that the base class keeps are those of the small chain.
    """

    def __init__(
        self,
        chain: Chain,
        start: float,
        end: float,
        absorbing_states: tuple[AbsorbingState, ...],
        place: Place,
    ) -> None:
        assert absorbing_states  # the kernel may read one element past the last state's places
        *other_blocks, last_block = chain.space.blocks
        *other_coordinates, self._place_range = last_block.coordinates
        small_block = Block(tuple(other_coordinates), last_block.conditions)
        small = replace(chain, space=Space((*other_blocks, small_block)))
        super().__init__(small, start, end, absorbing_states)
        self._place = place
        self._whole_space = chain.space

    def space(self, regime: Regime) -> Space:
        return self.generator(regime, backward=True).space

    def _new_generator(self, regime: Regime, backward: bool) -> Generator:
        assert backward
        return PlaceGenerator(
            self._whole_space.fixed(self._staff(regime)),
            super().space(regime),
            self._lengths(regime),
            self.rules(regime),
            self.absorbing_states,
            self._place,
        )

    def change(self, p: Array, before: Regime, after: Regime, backward: bool = False) -> Array:
        assert backward
        if before == after:
            return p
        lengths_before = self._lengths(before)
        lengths_after = self._lengths(after)
        places = np.arange(max(lengths_before.max(), lengths_after.max()))
        absorbed = p[lengths_after.sum() :]

        # The table has a row for each state of the small chain, and a column for each place.
        table = np.zeros((len(lengths_after), len(places)))
        table[places < lengths_after[:, None]] = p[: lengths_after.sum()]
        absorbed_rows = np.outer(absorbed, np.ones(len(places)))
        for jump in reversed(self._jumps_to(after, self._staff(before))):
            assert not jump.same_space  # the staff is in the state, so every state moves
            table = jump.matrix.T @ np.concatenate([table, absorbed_rows])
        return np.concatenate([table[places < lengths_before[:, None]], absorbed])

    def _lengths(self, regime: Regime) -> Array:
        """The number of places in each state of the small chain."""
        space = super().space(regime)
        return space.flatten(evaluate(self._place_range.high + 1, space.grids)).astype(np.int64)


class PlaceGenerator(Generator):
    """The backward generator over `space`, held as the elements of the small chain's.

    `lengths` has the number of places in each state of `small_space`.
    """

    has_strips = False
    suits_backward_chebyshev = True

    def __init__(
        self,
        space: Space,
        small_space: Space,
        lengths: Array,
        rules: list[TransitionRule],
        absorbing_states: tuple[AbsorbingState, ...],
        place: Place,
    ) -> None:
        marks = Block((Coordinate(_MARK, ZERO, Num(len(place.sections))),))
        marked_space = Space((marks, *small_space.blocks))
        small = Generator(marked_space, _small_rules(rules, place), absorbing_states, backward=True)

        self.space = space
        self.absorbing_states = absorbing_states
        self.backward = True
        self.size = int(lengths.sum()) + len(absorbing_states)
        self.loses_probability = True
        self.factors = small.factors
        self.slots = small.slots
        self.peak = small.peak
        self._matrix = _place_matrix(elements_of(small.strip_matrix), small_space, lengths, place)

    @property
    def reach(self) -> int:
        return self.size

    def step(
        self,
        ring: Array,
        k: int,
        recurrence: Recurrence,
        window: tuple[int, int],
        sums: Array,
        term_weights: Array,
    ) -> None:
        terms = ring.reshape(-1, self.size)
        place_kernel.step(terms, k, self._matrix, recurrence, window, sums, term_weights)

    @cached_property
    def _elements(self) -> Elements:
        """The elements of the large matrix. Only the methods that factorise it ask for them."""
        matrix = self._matrix
        moves, _, places = _for_each_place(matrix.moves, matrix.starts)
        exits, _, _ = _for_each_place(matrix.exits, matrix.starts)
        parts = [moves._replace(columns=moves.columns + places), exits]

        departures, transitions, places = _for_each_place(matrix.departures, matrix.starts)
        first, count = matrix.sections[transitions].T
        members_ahead = np.clip(places - first, 0, count)
        members_behind = np.clip(first + count - 1 - places, 0, count)
        for new_places, members in ((places - 1, members_ahead), (places, members_behind)):
            values = departures.values * members
            part = departures._replace(columns=departures.columns + new_places, values=values)
            parts.append(Elements(*(field[values != 0] for field in part)))
        return Elements(*map(np.concatenate, zip(*parts, strict=True)))


def _for_each_place(transitions: Transitions, starts: Array) -> tuple[Elements, Array, Array]:
    """Repeat each transition for every place of its state. `starts` is as in `PlaceMatrix`.

    Returns the elements, and the transition and the place of each. An element's column is that of
    place 0 in the target state.
    """
    firsts, targets, rates, slots = transitions
    states = np.repeat(np.arange(len(starts) - 1), np.diff(firsts))
    lengths = np.diff(starts)[states]
    has_place = np.arange(lengths.max(initial=0)) < lengths[:, None]
    which, places = np.nonzero(has_place)
    rows = starts[states[which]] + places
    return Elements(rows, targets[which], rates[which], slots[which]), which, places


def _small_rules(rules: list[TransitionRule], place: Place) -> list[TransitionRule]:
    """The rules of the small chain, in which each departure sets the mark of its section.

    Of the three rules that a departure was split into, the one that changes the place is made whole
    again, and the other two are dropped.
    """
    name = place.coordinate.name
    small_rules = []
    for rule in rules:
        if name not in rule.rate.symbols:
            small_rules.append(rule)
        elif name in rule.change:
            change = {key: value for key, value in rule.change.items() if key != name}
            for mark, section in enumerate(place.sections, start=1):
                rate = _without_factor(rule.rate, place.share_ahead(section))
                if name not in rate.symbols:
                    small_rules.append(replace(rule, rate=rate, change=change | {_MARK: Num(mark)}))
    return small_rules


def _without_factor(rate: Expr, factor: Expr) -> Expr:
    return rewrite(rate, lambda node: ONE if node == factor else node)


def _place_matrix(elements: Elements, space: Space, lengths: Array, place: Place) -> PlaceMatrix:
    """Sort the elements of the marked generator for the kernel. `space` is the small chain's."""
    has_places = lengths > 0
    starts = np.cumsum(lengths) - lengths
    first_absorbing = lengths.sum()

    # Rows with a mark only repeat those without. Columns past the last mark are absorbing states.
    is_wanted = np.isin(elements.rows, np.flatnonzero(has_places)) & (elements.values != 0)
    rows, columns, rates, slots = (field[is_wanted] for field in elements)
    marks, targets = np.divmod(columns, space.size)
    is_exit = marks > len(place.sections)
    is_move = marks == 0
    # If a departure empties the list, the one who left was the member, and the value is 0.
    is_departure = ~is_exit & ~is_move & has_places[targets]
    target_starts = np.where(is_exit, first_absorbing + targets, starts[targets])

    section_table = _section_table(place, space)
    sections = section_table[marks[is_departure] - 1, :, rows[is_departure]]
    rates[is_departure] /= sections[:, 1]

    def in_order(chosen: Array, bundle: int = 1) -> tuple[Transitions, Array]:
        """The chosen elements by row, and the index that each is given.

        Zeros are added until each row has a multiple of `bundle` elements.
        """
        counts = np.bincount(rows[chosen], minlength=space.size)
        padded_counts = (counts + bundle - 1) // bundle * bundle
        total = padded_counts.sum()
        firsts = np.cumsum(padded_counts) - padded_counts
        padding_before = firsts - (np.cumsum(counts) - counts)
        unpadded_indices = np.argsort(np.argsort(rows[chosen], kind="stable"))
        indices = unpadded_indices + padding_before[rows[chosen]]
        fields = []
        for field in (target_starts, rates, slots):
            padded = np.zeros(total, field.dtype)
            padded[indices] = field[chosen]
            fields.append(padded)
        return Transitions(np.append(firsts[has_places], total), *fields), indices

    moves, _ = in_order(is_move, BUNDLE)
    exits, _ = in_order(is_exit)
    departures, indices = in_order(is_departure)
    return PlaceMatrix(
        starts=np.append(starts[has_places], first_absorbing),
        moves=moves,
        exits=exits,
        departures=departures,
        sections=np.ascontiguousarray(sections[np.argsort(indices)]),
        places=np.arange(lengths.max(), dtype=float),
    )


def _section_table(place: Place, space: Space) -> Array:
    """The first place and the length of each section, with the shape (sections, 2, states)."""
    table = []
    for section in place.sections:
        first = space.flatten(evaluate(section.first, space.grids))
        length = space.flatten(evaluate(section.length, space.grids))
        table.append([first, length])
    return np.array(table, float)
