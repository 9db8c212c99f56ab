"""Steps of uniformization with constant rates, each in one pass over the states.

In a network each kind of transition moves every state's index by the same offset. The matrix
P = I + (h / x) A of `uniformization` then has only a few diagonals, and a step is

    v_(k+1)[i] = sum over the diagonals d of P[i, i + offset_d] v_k[i + offset_d].

The offsets and their coefficients are called a *stencil*, as in finite differences. Strips need a
pass over the new term for each diagonal, whereas this sum is formed at once and stored once.

The rows are cut into the tiles of `strips`. Tiles with the same coefficients are of one *kind*, and
share them, so that the coefficients stay in the processor's cache. Where a state lacks a transition
the coefficient is zero. A term is padded with zeros at both ends, so that every i + offset_d
exists.

Several steps are taken in one sweep. A step needs only the states within *reach*, the largest
offset, so it can follow that far behind the step before, and find that one's results in the cache.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled, inner_part, kernel_part
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.strips import tile_size_of
from sdqueue.solvers.uniformization import (
    CHUNK,
    COLUMN,
    FIRST_VALUE,
    LENGTH,
    NEGLIGIBLE_WEIGHT,
    ROW,
    SLOT,
    Recurrence,
    StripMatrix,
)

_FEWEST_DIAGONALS = 4
_MOST_DIAGONALS = 8
"""`_step` has a loop for each number of diagonals in this range, the main one included."""
_MOST_KINDS = 256
_MOST_COEFFICIENTS = 2_000_000
"""With more, the coefficients would not stay in the cache, and strips take less memory."""
_LEAST_STRIDE = 2000
"""A sweep moves on by about this many states at a time, or by one tile if that is more."""

_Columns = tuple[int, ...]
"""For each of _MOST_DIAGONALS, the index in a padded term of the element that row 0 multiplies.
The compiler can keep a tuple in registers, which it cannot do with an array."""


class Stencil(NamedTuple):
    """The matrix P. Its fields are the first arguments of `sweep`."""

    columns: _Columns
    coefficients: Array
    """(kinds, diagonals, states of a tile)."""
    kind_of_tile: Array
    reach: int
    """The largest offset, which is also the number of zeros at each end of a padded term."""
    increment: float
    """What the backward equation's source adds to each state in one step."""


def stencil_of(generator: Generator, recurrence: Recurrence) -> Stencil | None:
    """Return P for a piece with constant rates, or None if it is too irregular for a stencil."""
    if generator.absorbing_states:  # they belong to no tile
        return None
    matrix = generator.strip_matrix
    offsets = np.union1d(matrix.strips[:, COLUMN] - matrix.strips[:, ROW], [0])
    diagonals = max(len(offsets), _FEWEST_DIAGONALS)
    tile_size = tile_size_of(generator.space.shape)
    tiles = generator.size // tile_size
    most_kinds = min(tiles, _MOST_KINDS, _MOST_COEFFICIENTS // (diagonals * tile_size))
    if diagonals > _MOST_DIAGONALS or not most_kinds:
        return None

    # The spare kind is where a tile is laid out before it is compared with the others.
    coefficients = np.empty((most_kinds + 1, diagonals, tile_size))
    kind_of_tile = np.empty(tiles, np.int64)
    factors = recurrence.step_time * recurrence.rates[:, 0]
    kinds = _sort_tiles(matrix, offsets, recurrence.step_time, factors, coefficients, kind_of_tile)
    if kinds > most_kinds:
        return None
    spare = [0] * (_MOST_DIAGONALS - len(offsets))  # these diagonals hold only zeros
    columns = tuple(matrix.reach + offset for offset in offsets.tolist() + spare)
    increment = recurrence.step_time * recurrence.source
    return Stencil(columns, coefficients[:kinds], kind_of_tile, matrix.reach, increment)


def weights_in_pairs(weights: Array) -> Array:
    """Arrange the weights (terms, sums) of the terms after v_0 for `sweep`, as (steps, sums, 2).

    Every second step adds both v_k and v_(k+1) to the sums, and the others add nothing. That halves
    the passes over the sums.
    """
    steps = len(weights) - 1
    pairs = np.zeros((steps, weights.shape[1], 2))
    pairs[1::2, :, 0] = weights[1:-1:2]
    pairs[1::2, :, 1] = weights[2::2]
    if steps % 2:  # the last term has no partner
        pairs[-1, :, 1] = weights[-1]
    return pairs


@compiled
def sweep(
    columns: _Columns,
    coefficients: Array,
    kind_of_tile: Array,
    reach: int,
    increment: float,
    ring: Array,
    ranges: Array,
    k: int,
    windows: Array,
    sums: Array,
    weights: Array,
) -> None:
    """Take a step from v_k onward for each row of `windows`, which gives the states to work on.

    From one step to the next, neither end of the window may move by more than the reach.
    `ring` has two padded terms, v_k being in row k % 2. `weights` is from `weights_in_pairs`.
    Each tile is worked on only within its row of `ranges`.
    The stencil comes field by field, because Numba is slow to take a named tuple from Python.
    """
    stencil = Stencil(columns, coefficients, kind_of_tile, reach, increment)
    tile_size = coefficients.shape[2]
    # Whole tiles make for the fewest and longest loops.
    stride = max(_LEAST_STRIDE // tile_size, 1) * tile_size
    lag = (reach + tile_size - 1) // tile_size * tile_size
    front = windows[0, 0] // tile_size * tile_size
    while front - (len(windows) - 1) * lag < windows[-1, 1]:
        for j in range(len(windows)):
            begin = max(front - j * lag, windows[j, 0])
            end = min(front - j * lag + stride, windows[j, 1])
            if begin < end:
                latest = ring[(k + j) % 2]
                new = ring[(k + j + 1) % 2]
                _step(stencil, latest, new, ranges, (begin, end), sums, weights[k + j])
        front += stride


@inner_part
def _step(
    stencil: Stencil,
    latest: Array,
    new: Array,
    ranges: Array,
    window: tuple[int, int],
    sums: Array,
    weights: Array,
) -> None:
    """Compute `new` from `latest` for a window of states, and add to the sums."""
    begin, end = window
    columns, coefficients, kind_of_tile, reach, increment = stencil
    diagonals, tile_size = coefficients.shape[1:]
    for tile in range(begin // tile_size, (end - 1) // tile_size + 1):
        first = max(begin, ranges[tile, 0])
        last = min(end, ranges[tile, 1])
        if first >= last:
            continue
        rows = _Rows(
            kind=kind_of_tile[tile],
            in_tile=uint64(first - tile * tile_size),
            first=uint64(first),
            padded=uint64(first + reach),
            length=uint64(last - first),
        )
        # Only for a constant number of diagonals can the compiler use vector instructions.
        if diagonals == 4:
            _multiply(4, columns, coefficients, increment, latest, new, rows)
        elif diagonals == 5:
            _multiply(5, columns, coefficients, increment, latest, new, rows)
        elif diagonals == 6:
            _multiply(6, columns, coefficients, increment, latest, new, rows)
        elif diagonals == 7:
            _multiply(7, columns, coefficients, increment, latest, new, rows)
        else:
            _multiply(8, columns, coefficients, increment, latest, new, rows)
        _add_to_sums(latest, new, rows, sums, weights)


class _Rows(NamedTuple):
    """Consecutive rows of one tile. The first is given by its index in three kinds of array."""

    kind: int
    in_tile: int
    first: int
    padded: int
    length: int


@inner_part
def _multiply(
    diagonals: int,
    columns: _Columns,
    coefficients: Array,
    increment: float,
    latest: Array,
    new: Array,
    rows: _Rows,
) -> None:
    """Compute some rows of the new term. The sum is written out, so that i can vectorise."""
    kind = uint64(rows.kind)
    for i in range(rows.length):
        index = rows.in_tile + i
        row = rows.first + i
        total = increment
        total += coefficients[kind, 0, index] * latest[uint64(columns[0]) + row]
        total += coefficients[kind, 1, index] * latest[uint64(columns[1]) + row]
        total += coefficients[kind, 2, index] * latest[uint64(columns[2]) + row]
        total += coefficients[kind, 3, index] * latest[uint64(columns[3]) + row]
        if diagonals > 4:
            total += coefficients[kind, 4, index] * latest[uint64(columns[4]) + row]
        if diagonals > 5:
            total += coefficients[kind, 5, index] * latest[uint64(columns[5]) + row]
        if diagonals > 6:
            total += coefficients[kind, 6, index] * latest[uint64(columns[6]) + row]
        if diagonals > 7:
            total += coefficients[kind, 7, index] * latest[uint64(columns[7]) + row]
        new[rows.padded + i] = total


@inner_part
def _add_to_sums(latest: Array, new: Array, rows: _Rows, sums: Array, weights: Array) -> None:
    for j in range(len(weights)):
        of_latest = weights[j, 0]
        of_new = weights[j, 1]
        if of_latest + of_new > NEGLIGIBLE_WEIGHT:
            for i in range(rows.length):
                index = rows.padded + i
                sums[j, rows.first + i] += of_latest * latest[index] + of_new * new[index]


@compiled
def _sort_tiles(
    matrix: StripMatrix,
    offsets: Array,
    step_time: float,
    factors: Array,
    coefficients: Array,
    kind_of_tile: Array,
) -> int:
    """Fill the last two arrays, and return the number of kinds. Stops if `coefficients` is full."""
    kinds = 0
    for tile in range(len(kind_of_tile)):
        _lay_out(matrix, offsets, step_time, factors, tile, coefficients[kinds])
        kind = kinds - 1
        while kind >= 0 and not _are_equal(coefficients[kind], coefficients[kinds]):
            kind -= 1
        if kind < 0:
            kind = kinds
            kinds += 1
            if kinds == len(coefficients):
                break
        kind_of_tile[tile] = kind
    return kinds


@kernel_part
def _lay_out(
    matrix: StripMatrix, offsets: Array, step_time: float, factors: Array, tile: int, band: Array
) -> None:
    """Write one tile's rows of P into `band`. `factors` has h / x times each slot's value."""
    diagonal, strips, chunk_starts, values, _ = matrix
    tile_size = len(band[0])
    low = tile * tile_size
    high = low + tile_size
    for d in range(len(band)):
        for i in range(uint64(tile_size)):
            band[d, i] = 0.0
    main = _index_of(0, offsets)
    for i in range(uint64(tile_size)):
        band[main, i] = 1 + step_time * diagonal[uint64(low) + i]

    for chunk in range(low // CHUNK, (high - 1) // CHUNK + 1):
        for s in range(chunk_starts[chunk], chunk_starts[chunk + 1]):
            row = strips[s, ROW]
            begin = max(low, chunk * CHUNK, row)
            end = min(high, (chunk + 1) * CHUNK, row + strips[s, LENGTH])
            d = _index_of(strips[s, COLUMN] - row, offsets)
            factor = factors[strips[s, SLOT]]
            in_tile = uint64(begin - low)
            first_value = uint64(strips[s, FIRST_VALUE] + begin - row)
            for i in range(uint64(max(end - begin, 0))):
                band[d, in_tile + i] += factor * values[first_value + i]


@inner_part
def _index_of(offset: int, offsets: Array) -> int:
    index = 0
    while offsets[index] != offset:
        index += 1
    return index


@inner_part
def _are_equal(band: Array, other: Array) -> bool:
    for d in range(len(band)):
        differences = 0
        for i in range(uint64(len(band[d]))):
            differences += band[d, i] != other[d, i]
        if differences:
            return False
    return True
