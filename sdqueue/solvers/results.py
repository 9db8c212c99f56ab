"""What a caller asks of a run, and how the results of one leg are handed to its visitor."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.backward_chebyshev import ChebyshevSeries
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.large_chains import LongSeries
from sdqueue.solvers.polynomial_rates import Pieces, quadrature
from sdqueue.solvers.probabilities import Axes, ProbabilityBatch, Visit, joint_batch

NUMBERS_HELD = 4_000_000
"""The most numbers in one batch of results, which bounds the memory."""
_TIMES_PER_MARGINAL_BATCH = 64


class Request(NamedTuple):
    """What is asked of a whole run. `TransientSolver` explains the fields that it shares."""

    tolerance: float
    length: float
    """The length of the run, over which the tolerance is spread."""
    source: float
    visit: Visit
    integrals: bool
    marginals: Sequence[Axes]
    report: Callable[[float], None]
    """Is told each time that has been reached."""
    check: Callable[[float, Array], None] = lambda time, p: None
    """Sees a time and its vector before any result up to then is handed on, and may raise."""


class LegResults:
    """Hands on the results at each of a leg's saved times, once and in order."""

    def __init__(self, generator: Generator, request: Request, saves: Array) -> None:
        self._generator = generator
        self._request = request
        self._saves = saves
        self._saves_taken = 0
        self._direction = -1 if generator.backward else 1

    def hand_on(self, pieces: Pieces, ends: Array, moments: Array) -> None:
        """Give the visitor the results of some pieces. `ends` and `moments` have a row for each."""
        request, space = self._request, self._generator.space
        reached = float(pieces.ends[-1])
        request.check(reached, ends[-1])
        saves = self._take_saves(reached)
        piece_of_save = np.searchsorted(self._direction * pieces.ends, self._direction * saves)
        per_batch = max(NUMBERS_HELD // ends.shape[1], 1)
        for first in range(0, len(saves), per_batch):
            batch = slice(first, first + per_batch)
            request.visit(joint_batch(saves[batch], space, ends[piece_of_save[batch]]))
        if request.integrals:
            times, rows = quadrature(pieces, moments)
            request.visit(joint_batch(times, space, rows, integral=True))
        request.report(reached)

    def hand_on_marginals(self, piece: Pieces, series: LongSeries) -> None:
        """Give it the marginal distributions within a piece, from those of its terms."""
        request, space = self._request, self._generator.space
        begin, end = float(piece.begins[0]), float(piece.ends[0])
        request.check(end, series.end)
        saves = self._take_saves(end)
        for first in range(0, len(saves), _TIMES_PER_MARGINAL_BATCH):
            times = saves[first : first + _TIMES_PER_MARGINAL_BATCH]
            weights = series.weights_at((times - begin) / (end - begin))
            request.visit(ProbabilityBatch(times, space, series.marginals(weights)))
        if request.integrals:
            times, weights = quadrature(piece, series.moment_weights[None])
            request.visit(ProbabilityBatch(times, space, series.marginals(weights), integral=True))

    def hand_on_watched(
        self, piece: Pieces, series: LongSeries | ChebyshevSeries, watched: Array
    ) -> None:
        """Give it the values of the watched states within a piece, and zero for the others."""
        generator = self._generator
        begin, end = float(piece.begins[0]), float(piece.ends[0])
        saves = self._take_saves(end)
        values = series.weights_at((saves - begin) / (end - begin)) @ series.watched_terms
        for i, watched_values in enumerate(values):
            row = np.zeros((1, generator.size))
            row[0, watched] = watched_values
            self._request.visit(joint_batch(saves[i : i + 1], generator.space, row))

    def _take_saves(self, until: float) -> Array:
        """The saved times up to `until` that have not been taken yet."""
        first = self._saves_taken
        rising = self._direction * self._saves
        self._saves_taken = int(np.searchsorted(rising, self._direction * until, "right"))
        return self._saves[first : self._saves_taken]
