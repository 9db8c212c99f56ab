"""One marginal distribution of every term of a series, for `large_chains`.

The states are a product of blocks, and a marginal sums over some of them. Its entries are called
*cells*. The last blocks that are all kept, or all summed over, make a *slice* of consecutive
states. A slice that is kept adds to as many consecutive cells, and any other adds to one cell. So a
single pass over a term gives its marginal, with one index for each slice and none for each state.
"""

import math

import numpy as np
from numba import uint64

from sdqueue.ctmc.space import Space
from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled
from sdqueue.solvers.probabilities import Axes, shape_over


class TermMarginals:
    """The marginal over the blocks `axes`. `rows` has a row for each term, at first all zero."""

    def __init__(self, space: Space, axes: Axes, terms: int) -> None:
        shape = space.shape
        cell_shape = shape_over(space, axes)
        self.rows = np.zeros((terms, math.prod(cell_shape)))

        self._is_slice_kept = len(shape) - 1 in axes
        leading = len(shape)
        while leading > 0 and (leading - 1 in axes) == self._is_slice_kept:
            leading -= 1
        self._slice_length = math.prod(shape[leading:])
        cells = np.arange(self.rows.shape[1], dtype=np.uint32).reshape(*cell_shape[:leading], -1)
        self._first_cells = np.broadcast_to(cells[..., 0], shape[:leading]).flatten()

    def keep(self, k: int, term: Array, ranges: Array) -> None:
        """Keep the marginal of v_k, which is zero outside some ranges of states.

        `ranges` has a row for each: its first state, and the one after its last.
        """
        _add_slices(term, ranges, self._first_cells, self._is_slice_kept, self.rows[k])


@compiled
def _add_slices(
    term: Array, ranges: Array, first_cells: Array, is_slice_kept: bool, cells: Array
) -> None:
    """Add the states in `ranges` to their cells. `term` must have no absorbing states."""
    slice_length = len(term) // len(first_cells)
    for row in range(len(ranges)):
        begin = ranges[row, 0]
        end = ranges[row, 1]
        for index in range(begin // slice_length, (end - 1) // slice_length + 1):
            first = max(begin, index * slice_length)
            length = uint64(min(end, (index + 1) * slice_length) - first)
            state = uint64(first)
            if is_slice_kept:
                cell = uint64(first_cells[index] + first - index * slice_length)
                for i in range(length):
                    cells[cell + i] += term[state + i]
            else:
                total = 0.0
                for i in range(length):
                    total += term[state + i]
                cells[first_cells[index]] += total
