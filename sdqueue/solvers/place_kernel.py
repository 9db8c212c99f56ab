"""The step of uniformization for `place_chain`, which has the equations.

The values of one state's places lie side by side in the vector, and are called its *run*. Every
element of the small matrix acts on a whole run, in a loop that the processor can vectorise.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled, inner_part
from sdqueue.solvers.uniformization import NEGLIGIBLE_WEIGHT, Recurrence

BUNDLE = 5
"""The moves that are added in one loop. Runs are short, so to start a loop is much of its cost."""


class Transitions(NamedTuple):
    """Elements of the small matrix, in order of their rows."""

    firsts: Array
    """Those of state i are the ones from firsts[i] up to firsts[i + 1]."""
    targets: Array
    """The index in the vector at which the run of the state that each leads to begins."""
    rates: Array
    slots: Array


class PlaceMatrix(NamedTuple):
    """The generator of the chain with places, over the states that have any."""

    runs: Array
    """The run of state i is from runs[i] up to runs[i + 1]. The absorbing states come after."""
    moves: Transitions
    """Those that keep the place, and the diagonal. Zeros fill each state's last bundle."""
    exits: Transitions
    """Those into an absorbing state, whose one value serves every place."""
    departures: Transitions
    """Those in which someone leaves the list. Their rates are for each member of the stretch."""
    stretches: Array
    """For each departure, the first place of its stretch and the number of places."""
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
    """Do as `uniformization.step` does, for the runs that begin within the window.

    `terms` is the ring, with a row for each term.
    """
    mean_steps, step_time, rates, source = recurrence
    runs = matrix.runs
    depth, size = terms.shape
    latest = terms[k % depth]
    new = terms[(k + 1) % depth]

    low, high = window
    first_state = np.searchsorted(runs[:-1], low)
    end_state = np.searchsorted(runs[:-1], high)
    begin = runs[first_state]
    end = runs[end_state]
    if high == size:  # the last window has the absorbing states
        end = size
    for i in range(uint64(begin), uint64(end)):
        new[i] = latest[i] + step_time * source

    lag = step_time
    for j in range(min(depth - 1, k + 1)):
        _add_product(new, terms[(k - j) % depth], matrix, lag * rates[:, j], first_state, end_state)
        lag *= (k - j) / mean_steps

    for row in range(len(term_weights)):
        weight = term_weights[row]
        if weight > NEGLIGIBLE_WEIGHT:
            for i in range(uint64(begin), uint64(end)):
                sums[row, i] += weight * new[i]


@inner_part
def _add_product(
    new: Array, old: Array, matrix: PlaceMatrix, factors: Array, first_state: int, end_state: int
) -> None:
    """Add A times `old` to `new`, where each slot of A has one of the `factors`."""
    runs, moves, exits, departures, stretches, places = matrix
    for state in range(first_state, end_state):
        run = uint64(runs[state])
        length = uint64(runs[state + 1]) - run

        for move in range(moves.firsts[state], moves.firsts[state + 1], BUNDLE):
            _add_bundle(new, old, run, length, moves, move, factors)

        for i in range(exits.firsts[state], exits.firsts[state + 1]):
            amount = exits.rates[i] * factors[exits.slots[i]] * old[exits.targets[i]]
            for place in range(length):
                new[run + place] += amount

        for i in range(departures.firsts[state], departures.firsts[state + 1]):
            rate = departures.rates[i] * factors[departures.slots[i]]
            if rate == 0:
                continue
            target = uint64(departures.targets[i])
            first = stretches[i, 0]
            count = stretches[i, 1]
            last = first + count - 1
            # Nobody is ahead of place 0. Nobody is behind the last place, so what is read for it
            # beyond the target's run has no weight.
            new[run] += rate * min(last, count) * old[target]
            for place in range(uint64(1), length):
                ahead = min(max(places[place] - first, 0.0), count)
                behind = min(max(last - places[place], 0.0), count)
                moved_up = old[target + place - uint64(1)]
                new[run + place] += rate * (ahead * moved_up + behind * old[target + place])


@inner_part
def _add_bundle(
    new: Array, old: Array, run: int, length: int, moves: Transitions, first: int, factors: Array
) -> None:
    """Add BUNDLE moves to one run. Their sum is written out, so that the loop can vectorise."""
    _, targets, rates, slots = moves
    rate0 = rates[first] * factors[slots[first]]
    rate1 = rates[first + 1] * factors[slots[first + 1]]
    rate2 = rates[first + 2] * factors[slots[first + 2]]
    rate3 = rates[first + 3] * factors[slots[first + 3]]
    rate4 = rates[first + 4] * factors[slots[first + 4]]
    if rate0 == 0 and rate1 == 0 and rate2 == 0 and rate3 == 0 and rate4 == 0:
        return
    target0 = uint64(targets[first])
    target1 = uint64(targets[first + 1])
    target2 = uint64(targets[first + 2])
    target3 = uint64(targets[first + 3])
    target4 = uint64(targets[first + 4])
    for place in range(length):
        new[run + place] += (
            rate0 * old[target0 + place]
            + rate1 * old[target1 + place]
            + rate2 * old[target2 + place]
            + rate3 * old[target3 + place]
            + rate4 * old[target4 + place]
        )
