"""The *window* of a large chain: the states that hold all but a negligible part of a term.

`large_chains` works only on these states, and every term is zero outside them. Before some steps a
window is widened to all the states that those steps can reach, so no probability leaves it unseen.
Now and then it is trimmed, and what it sheds is added to the error. These rules are ours.

A window is a list of ranges of states. For any matrix there is a `SlabWindow`, with one range. A
`stencil` has a `TileWindow`, with a range in each tile (see `strips`). In two dimensions a tile is
a row of the grid of states. So this window can follow the oval of the likely states, and leave out
the corners.
"""

import math

import numpy as np
from numba import int64, uint64

from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled, inner_part
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.stencil import Stencil

_SMALLEST_TRIMMED_SLAB = 100
"""Slabs of fewer states are not worth looking at one by one, so their window only grows."""


class SlabWindow:
    """A range of whole slabs. A *slab* is all the states that share one state of the first block.

    Parameters
    ----------
    ring
        The latest terms, with a row for each.

    Attributes
    ----------
    low, high
        The first state of the window, and the one after its last.
    shed
        The probability that it has given up so far.
    """

    def __init__(self, generator: Generator, ring: Array) -> None:
        # Backward values are not small anywhere, and absorbing states belong to no slab.
        one_slab = generator.backward or bool(generator.absorbing_states)
        self._ring = ring
        self._slab_size = generator.size if one_slab else generator.size // generator.space.shape[0]
        self._reach = math.ceil(generator.reach / self._slab_size) * self._slab_size
        self.shed = 0.0
        occupied = np.flatnonzero(ring[0].reshape(-1, self._slab_size).any(axis=1))
        self.low = int(occupied[0]) * self._slab_size if len(occupied) else 0
        self.high = (int(occupied[-1]) + 1 if len(occupied) else 1) * self._slab_size

    @property
    def ranges(self) -> Array:
        """A row for each range: its first state, and the one after its last."""
        return np.array([[self.low, self.high]])

    def widen(self, steps: int) -> None:
        """Take in the states that the next so many steps can reach."""
        self.low = max(self.low - steps * self._reach, 0)
        self.high = min(self.high + steps * self._reach, self._ring.shape[1])

    def trim(self, negligible: float) -> None:
        """Give up the slabs at both ends that hold no more than `negligible` each."""
        slab = self._slab_size
        if slab < _SMALLEST_TRIMMED_SLAB:
            return
        while self.high - self.low > slab and self._shed(self.high - slab, negligible):
            self.high -= slab
        while self.high - self.low > slab and self._shed(self.low, negligible):
            self.low += slab

    def _shed(self, first: int, negligible: float) -> bool:
        """Give up the slab from this state on if it is negligible, and say whether it was."""
        slab = self._ring[:, first : first + self._slab_size]
        held = float(np.abs(slab).sum())
        is_negligible = held <= negligible
        if is_negligible:
            slab[:] = 0
            self.shed += held
        return is_negligible


class TileWindow:
    """A range of states, which may be empty, in each tile of a stencil.

    Its attributes and methods are those of `SlabWindow`. `padded_ring` has the two latest terms,
    padded as the stencil needs.
    """

    def __init__(self, stencil: Stencil, padded_ring: Array, backward: bool) -> None:
        self._stencil = stencil
        self._padded_ring = padded_ring
        self._is_fixed = backward  # backward values are not small anywhere
        _, diagonals, tile_size = stencil.coefficients.shape
        starts = tile_size * np.arange(len(stencil.kind_of_tile))
        self.ranges = np.column_stack([starts, starts + tile_size])
        self.low = 0
        self.high = len(starts) * tile_size
        self.shed = 0.0

        # Along a diagonal, the index of a state changes by minus the diagonal's offset.
        moves = stencil.reach - np.array(stencil.columns[:diagonals])
        self._moves = moves[moves != 0]
        self._entered = _nonzero_ranges(stencil.coefficients[:, moves != 0])

    def widen(self, steps: int) -> None:
        if not self._is_fixed:
            kind_of_tile = self._stencil.kind_of_tile
            tile_size = self._stencil.coefficients.shape[2]
            self.low, self.high = _widen(
                self.ranges, steps, self._moves, self._entered, kind_of_tile, tile_size
            )

    def trim(self, negligible: float) -> None:
        """Give up states at the ends of the ranges that hold no more than `negligible` in all."""
        if not self._is_fixed:
            self.shed += _trim(self.ranges, self._padded_ring, self._stencil.reach, negligible)


def _nonzero_ranges(coefficients: Array) -> Array:
    """For each kind of tile and each diagonal, the least range that has all its nonzeros."""
    is_nonzero = coefficients != 0
    first = is_nonzero.argmax(axis=2)
    last = is_nonzero.shape[2] - is_nonzero[:, :, ::-1].argmax(axis=2)
    return np.stack([first, np.where(is_nonzero.any(axis=2), last, first)], axis=2)


@compiled
def _widen(
    ranges: Array, steps: int, moves: Array, entered: Array, kind_of_tile: Array, tile_size: int
) -> tuple[int, int]:
    """Widen the ranges in place, and return the ends of the least range that holds them all.

    `moves` has the change in a state's index along each diagonal. `entered` is from
    `_nonzero_ranges`, and has the states of a tile that each diagonal leads into. Without it, a
    range at one edge of its tile would seem to spill over to the far edge of the next.
    """
    tiles = len(ranges)
    for _ in range(steps):
        before = ranges.copy()
        for d in range(len(moves)):
            move = moves[d]
            # A tile's states land in two neighbouring tiles, `shift` tiles further on.
            for shift in (move // tile_size, move // tile_size + 1):
                first_target = uint64(max(shift, 0))
                end_target = uint64(max(tiles + min(shift, 0), 0))
                for target in range(first_target, end_target):
                    source = uint64(int64(target) - shift)
                    kind = uint64(kind_of_tile[target])
                    start = int64(target) * tile_size
                    first = max(before[source, 0] + move, start + entered[kind, d, 0])
                    last = min(before[source, 1] + move, start + entered[kind, d, 1])
                    if first < last:
                        _take_in(ranges, target, first, last)

    low = tiles * tile_size
    high = 0
    for tile in range(tiles):
        if ranges[tile, 0] < ranges[tile, 1]:
            low = min(low, ranges[tile, 0])
            high = ranges[tile, 1]
    return min(low, high), high


@inner_part
def _take_in(ranges: Array, tile: int, first: int, last: int) -> None:
    """Make a tile's range the least that holds both itself and another."""
    if ranges[tile, 0] < ranges[tile, 1]:
        first = min(first, ranges[tile, 0])
        last = max(last, ranges[tile, 1])
    ranges[tile, 0] = first
    ranges[tile, 1] = last


@compiled
def _trim(ranges: Array, padded_ring: Array, padding: int, negligible: float) -> float:
    """Narrow the ranges in place, clear the states that they give up, and return the sum shed."""
    occupied = 0
    for tile in range(len(ranges)):
        occupied += ranges[tile, 0] < ranges[tile, 1]
    for_each_end = negligible / (2 * occupied)

    shed = 0.0
    for tile in range(len(ranges)):
        first = ranges[tile, 0]
        last = ranges[tile, 1]
        for at_top in (False, True):
            shed_here = 0.0
            while first < last:
                index = padding + (last - 1 if at_top else first)
                held = abs(padded_ring[0, index]) + abs(padded_ring[1, index])
                if shed_here + held > for_each_end:
                    break
                padded_ring[0, index] = 0.0
                padded_ring[1, index] = 0.0
                shed_here += held
                if at_top:
                    last -= 1
                else:
                    first += 1
            shed += shed_here
        ranges[tile, 0] = first
        ranges[tile, 1] = last
    return shed
