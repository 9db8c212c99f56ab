"""The step of uniformization for `place_chain`, which has the equations.

The values of one state's places lie side by side in the vector, and are called its *slice*. Every
element of the small matrix acts on a whole slice, in a loop that the processor can vectorise.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled, inner_part
from sdqueue.solvers.uniformization import (
    CONSTANT_DEPTH,
    CONSTANT_SLOT,
    NEGLIGIBLE_WEIGHT,
    Recurrence,
)

BUNDLE = 5
"""The moves that are added in one loop. Slices are short, so starting a loop is costly."""


class Transitions(NamedTuple):
    """Elements of the small matrix, in order of their rows."""

    firsts: Array
    """Those of state i are the ones from firsts[i] up to firsts[i + 1]."""
    targets: Array
    """The index in the vector at which the slice of each one's target state begins."""
    rates: Array
    slots: Array
    """Which of the generator's functions of time multiplies each rate (see `generator`)."""


class PlaceMatrix(NamedTuple):
    """The generator of the chain with places, over the states that have any."""

    starts: Array
    """The slice of state i is starts[i]:starts[i + 1]. The absorbing states come after the last."""
    moves: Transitions
    """Those that keep the place, and the diagonal. Zeros fill each state's last bundle."""
    exits: Transitions
    """Those into an absorbing state, whose one value serves every place."""
    departures: Transitions
    """Those in which someone leaves the list. Their rates are for each member of the section."""
    sections: Array
    """For each departure, the first place of its section and the number of places."""
    places: Array
    """0.0, 1.0, 2.0, ..., which are quicker to read than to convert."""


@compiled
def step(
    terms: Array,
    k: int,
    matrix: PlaceMatrix,
    recurrence: Recurrence,
    window: tuple[int, int],
    sums: Array,
    term_weights: Array,
) -> None:
    """Do as `uniformization.step` does, for the slices that begin within the window.

    `terms` is the ring, with a row for each term.
    """
    mean_steps, step_time, rates, source = recurrence
    starts, moves = matrix.starts, matrix.moves
    depth, size = terms.shape
    latest = terms[k % depth]
    new = terms[(k + 1) % depth]

    low, high = window
    first_state = np.searchsorted(starts[:-1], low)
    end_state = np.searchsorted(starts[:-1], high)
    begin = starts[first_state]
    end = starts[end_state]
    if high == size:  # the last window has the absorbing states
        end = size
    for i in range(uint64(begin), uint64(end)):
        new[i] = latest[i] + step_time * source

    # Row j has the factor by which each slot multiplies v_(k-j).
    factors = np.empty((depth - 1, len(rates)))
    lag = step_time
    for j in range(depth - 1):
        for slot in range(len(rates)):
            factors[j, slot] = lag * rates[slot, j]
        lag *= (k - j) / mean_steps

    for state in range(first_state, end_state):
        own = _Slice(uint64(starts[state]), uint64(starts[state + 1] - starts[state]))
        for move in range(moves.firsts[state], moves.firsts[state + 1], BUNDLE):
            _add_bundle(new, latest, own, moves, move, factors)
        _add_leaving(new, latest, own, matrix, state, factors, 0)
    if depth > CONSTANT_DEPTH:
        _add_earlier_terms(terms, k, matrix, factors, first_state, end_state)

    for row in range(len(term_weights)):
        weight = term_weights[row]
        if weight > NEGLIGIBLE_WEIGHT:
            for i in range(uint64(begin), uint64(end)):
                sums[row, i] += weight * new[i]


class _Slice(NamedTuple):
    """The indices in the vector of one state's places."""

    start: int
    length: int


@inner_part
def _add_bundle(
    new: Array, old: Array, own: _Slice, moves: Transitions, first: int, factors: Array
) -> None:
    """Add BUNDLE moves to one slice. Their sum is written out, so that the loop can vectorise."""
    _, targets, rates, slots = moves
    rate0 = rates[first] * factors[0, slots[first]]
    rate1 = rates[first + 1] * factors[0, slots[first + 1]]
    rate2 = rates[first + 2] * factors[0, slots[first + 2]]
    rate3 = rates[first + 3] * factors[0, slots[first + 3]]
    rate4 = rates[first + 4] * factors[0, slots[first + 4]]
    target0 = uint64(targets[first])
    target1 = uint64(targets[first + 1])
    target2 = uint64(targets[first + 2])
    target3 = uint64(targets[first + 3])
    target4 = uint64(targets[first + 4])
    for place in range(own.length):
        new[own.start + place] += (
            rate0 * old[target0 + place]
            + rate1 * old[target1 + place]
            + rate2 * old[target2 + place]
            + rate3 * old[target3 + place]
            + rate4 * old[target4 + place]
        )


@inner_part
def _add_leaving(
    new: Array, old: Array, own: _Slice, matrix: PlaceMatrix, state: int, factors: Array, j: int
) -> None:
    """Add one state's exits and departures, where `old` is v_(k-j)."""
    _, _, exits, departures, sections, places = matrix
    for i in range(exits.firsts[state], exits.firsts[state + 1]):
        amount = exits.rates[i] * factors[j, exits.slots[i]] * old[exits.targets[i]]
        for place in range(own.length):
            new[own.start + place] += amount

    for i in range(departures.firsts[state], departures.firsts[state + 1]):
        rate = departures.rates[i] * factors[j, departures.slots[i]]
        if rate == 0:
            continue
        target = uint64(departures.targets[i])
        first = sections[i, 0]
        count = sections[i, 1]
        last = first + count - 1
        # Nobody is ahead of place 0. Nobody is behind the last place, so what is read for it
        # beyond the target's slice has no weight. It is within the vector, which always ends
        # with an absorbing state.
        new[own.start] += rate * min(last, count) * old[target]
        for place in range(uint64(1), own.length):
            ahead = min(max(places[place] - first, 0.0), count)
            behind = min(max(last - places[place], 0.0), count)
            moved_up = old[target + place - uint64(1)]
            new[own.start + place] += rate * (ahead * moved_up + behind * old[target + place])


@inner_part
def _add_earlier_terms(
    terms: Array, k: int, matrix: PlaceMatrix, factors: Array, first_state: int, end_state: int
) -> None:
    """Add what v_(k-1) to v_(k-5) give to v_(k+1), where rates vary."""
    starts, moves, exits, departures, _, _ = matrix
    depth = len(terms)
    new = terms[(k + 1) % depth]
    old1 = terms[(k - 1) % depth]
    old2 = terms[(k - 2) % depth]
    old3 = terms[(k - 3) % depth]
    old4 = terms[(k - 4) % depth]
    old5 = terms[(k - 5) % depth]
    for state in range(first_state, end_state):
        own = _Slice(uint64(starts[state]), uint64(starts[state + 1] - starts[state]))
        for move in range(moves.firsts[state], moves.firsts[state + 1]):
            slot = moves.slots[move]
            if slot == CONSTANT_SLOT:
                continue
            target = uint64(moves.targets[move])
            rate1 = moves.rates[move] * factors[1, slot]
            rate2 = moves.rates[move] * factors[2, slot]
            rate3 = moves.rates[move] * factors[3, slot]
            rate4 = moves.rates[move] * factors[4, slot]
            rate5 = moves.rates[move] * factors[5, slot]
            for place in range(own.length):
                new[own.start + place] += (
                    rate1 * old1[target + place]
                    + rate2 * old2[target + place]
                    + rate3 * old3[target + place]
                    + rate4 * old4[target + place]
                    + rate5 * old5[target + place]
                )
        if _any_varies(exits, state) or _any_varies(departures, state):
            for j in range(1, depth - 1):
                _add_leaving(new, terms[(k - j) % depth], own, matrix, state, factors, j)


@inner_part
def _any_varies(transitions: Transitions, state: int) -> bool:
    for i in range(transitions.firsts[state], transitions.firsts[state + 1]):
        if transitions.slots[i] != CONSTANT_SLOT:
            return True
    return False
