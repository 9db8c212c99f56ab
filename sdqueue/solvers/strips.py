"""Packs the elements of a generator into the strips that the kernels read. `Generator` uses it.

In most chains a transition moves long runs of consecutive states by the same offset. A strip holds
such a run (see `uniformization.StripMatrix`), and needs no index for each element.

The states of a large space are first cut into *tiles*, one for each combination of its leading
blocks. Tiles that a transition rule treats alike are of one *kind*, and share their stored values.
So a chain of millions of states needs little more memory than its vectors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.uniformization import (
    CHUNK,
    COLUMN,
    CONSTANT_SLOT,
    FIRST_VALUE,
    LENGTH,
    ROW,
    SLOT,
    StripMatrix,
)

_SMALLEST_TILE = 200
"""A tile of fewer states is not worth loops of its own."""
_LONGEST_GAP = 8
"""A strip runs on through zeros, rather than start again, if its next element is this near."""


class Elements(NamedTuple):
    """A matrix element by element. Elements in the same place are to be added."""

    rows: Array
    columns: Array
    values: Array
    slots: Array


class StripBuilder:
    """Collects the transitions of a space of the given shape.

    Forward, a transition's rate goes in its target's row; with `backward`, in its source's.
    """

    def __init__(self, shape: tuple[int, ...], backward: bool) -> None:
        self._shape = shape
        self._backward = backward
        self._leading = _leading_blocks(shape)
        self._strips: list[Array] = [np.zeros((0, 5), np.int64)]
        self._values: list[Array] = [np.zeros(0)]
        self._value_count = 0

    def add(self, rates: Array, offsets: Array, slots: Array) -> None:
        """Add a transition from each state, to the state whose index is higher by its offset.

        The three arrays broadcast to the shape of the space.
        """
        shape, leading = self._shape, self._leading
        tile_size = tile_size_of(shape)
        if leading:
            arrays = np.broadcast_arrays(rates, offsets, slots)
            kind_of_tile, (rates, offsets, slots) = _distinct_tiles(arrays, leading)
            kind_of_tile = _flat(kind_of_tile, shape[:leading])
            shape = (len(rates), *shape[leading:])
        rates, offsets, slots = (_flat(array, shape) for array in (rates, offsets, slots))

        starts, lengths = _find_runs(rates, offsets, slots, tile_size)
        if not len(starts):
            return
        first_values = self._value_count + np.cumsum(lengths) - lengths
        self._values.append(rates[_ranges(starts, lengths)])
        self._value_count += len(self._values[-1])

        # Each strip is a copy of one run. With tiles, a kind's runs are laid over all its tiles.
        run_of_strip = np.arange(len(starts))
        sources = starts
        if leading:
            runs_in_kind = np.bincount(starts // tile_size, minlength=shape[0])
            first_run_of_kind = np.cumsum(runs_in_kind) - runs_in_kind
            runs_in_tile = runs_in_kind[kind_of_tile]
            run_of_strip = _ranges(first_run_of_kind[kind_of_tile], runs_in_tile)
            tile_starts = np.repeat(np.arange(len(kind_of_tile)) * tile_size, runs_in_tile)
            sources = tile_starts + starts[run_of_strip] % tile_size
        targets = sources + offsets[starts][run_of_strip]

        strips = np.empty((len(sources), 5), np.int64)
        strips[:, ROW] = sources if self._backward else targets
        strips[:, COLUMN] = targets if self._backward else sources
        strips[:, LENGTH] = lengths[run_of_strip]
        strips[:, FIRST_VALUE] = first_values[run_of_strip]
        strips[:, SLOT] = slots[starts][run_of_strip]
        self._strips.append(strips)

    def finish(self, diagonal: Array) -> StripMatrix:
        """Return the matrix, with its strips sorted by the chunks of rows that they touch."""
        strips = np.concatenate(self._strips)
        values = np.concatenate(self._values)
        self._strips.clear()  # free the parts before the sorting needs memory
        self._values.clear()
        reach = int(np.abs(strips[:, ROW] - strips[:, COLUMN]).max(initial=0))
        chunk_starts = np.array([0, len(strips)])
        if len(diagonal) > CHUNK:
            # A strip is listed whole under each chunk that it touches. The kernel clips it.
            first_chunk = strips[:, ROW] // CHUNK
            last_chunk = (strips[:, ROW] + strips[:, LENGTH] - 1) // CHUNK
            copies = last_chunk + 1 - first_chunk
            chunk_of_copy = _ranges(first_chunk, copies)
            strip_of_copy = np.repeat(np.arange(len(strips)), copies)
            order = np.argsort(chunk_of_copy, kind="stable")
            strips = strips[strip_of_copy[order]]
            chunks = math.ceil(len(diagonal) / CHUNK)
            chunk_starts = np.searchsorted(chunk_of_copy[order], np.arange(chunks + 1))
        return StripMatrix(diagonal, np.ascontiguousarray(strips), chunk_starts, values, reach)


def tile_size_of(shape: tuple[int, ...]) -> int:
    """Return the number of states in each tile of a space."""
    return math.prod(shape[_leading_blocks(shape) :])


def _leading_blocks(shape: tuple[int, ...]) -> int:
    """The number of blocks that pick a tile."""
    leading = len(shape) - 1
    while leading and math.prod(shape[leading:]) < _SMALLEST_TILE:
        leading -= 1
    return leading


def elements_of(matrix: StripMatrix) -> Elements:
    """Unpack a matrix, for the methods that need a SciPy sparse one."""
    size = len(matrix.diagonal)
    strips = matrix.strips
    # A strip is listed under every chunk that it touches, so only the first listing is taken.
    listed_under = np.repeat(np.arange(len(matrix.chunk_starts) - 1), np.diff(matrix.chunk_starts))
    strips = strips[strips[:, ROW] // CHUNK == listed_under]
    lengths = strips[:, LENGTH]
    values = matrix.values[_ranges(strips[:, FIRST_VALUE], lengths)]
    kept = values != 0
    states = np.arange(size)
    slots = np.repeat(strips[:, SLOT], lengths)
    return Elements(
        rows=np.concatenate([_ranges(strips[:, ROW], lengths)[kept], states]),
        columns=np.concatenate([_ranges(strips[:, COLUMN], lengths)[kept], states]),
        values=np.concatenate([values[kept], matrix.diagonal]),
        slots=np.concatenate([slots[kept], np.full(size, CONSTANT_SLOT)]),
    )


def _find_runs(rates: Array, offsets: Array, slots: Array, tile_size: int) -> tuple[Array, Array]:
    """The starts and lengths of the runs of rates that share an offset, a slot and a tile."""
    used = np.flatnonzero(rates)
    if not len(used):
        return used, used
    offsets, slots, tiles = offsets[used], slots[used], used // tile_size
    breaks = (
        (used[1:] - used[:-1] > _LONGEST_GAP)
        | (offsets[1:] != offsets[:-1])
        | (slots[1:] != slots[:-1])
        | (tiles[1:] != tiles[:-1])
    )
    firsts = used[np.concatenate([[True], breaks])]
    lasts = used[np.concatenate([breaks, [True]])]
    return firsts, lasts + 1 - firsts


def _distinct_tiles(arrays: Sequence[Array], leading: int) -> tuple[Array, list[Array]]:
    """The kind of each tile, and the arrays cut down to one tile of each kind."""
    by_tile = [array.reshape(-1, *array.shape[leading:]) for array in arrays]
    tiles = len(by_tile[0])
    # Most tiles are like the one before, which is quicker to find out than their content.
    is_new = np.arange(tiles) == 0
    for array in by_tile:
        is_new[1:] |= (array[1:] != array[:-1]).any(axis=tuple(range(1, array.ndim)))
    first_with_content: dict[bytes, int] = {}
    first_alike: list[int] = []
    for tile in range(tiles):
        if is_new[tile]:
            content = b"".join(array[tile].tobytes() for array in by_tile)
            first_alike.append(first_with_content.setdefault(content, tile))
        else:
            first_alike.append(first_alike[-1])
    examples, kinds = np.unique(first_alike, return_inverse=True)
    return kinds.reshape(arrays[0].shape[:leading]), [array[examples] for array in by_tile]


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast an array to a shape, and flatten it."""
    if array.shape == shape:
        return array.ravel()
    spread = np.empty(shape, array.dtype)
    spread[...] = array
    return spread.ravel()


def _ranges(starts: Array, lengths: Array) -> Array:
    """Ranges of integers, end to end: starts [3, 9] and lengths [2, 3] give [3, 4, 9, 10, 11]."""
    if len(starts) == 1:
        return np.arange(starts[0], starts[0] + lengths[0])
    places = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - places, lengths)
