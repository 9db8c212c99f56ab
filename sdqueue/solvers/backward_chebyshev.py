"""The series of `chebyshev`, for the backward equation of a large chain with constant rates.

That module has the series and the bound on its error. Here the vectors hold values, so their norm
is the largest magnitude, which the backward equation never magnifies. To take in the source, think
of one more state whose value is always 1, and whose column of P holds the source.

With b_k(s) = exp(-x s) I_k(x s), let

    B_k = the integral of x b_k(s) over the piece = 2 sum over j > k of (j - k) b_j(1).

Anywhere in the piece, the error of the sum up to u_m is then at most

    B_(m+1) |u_m| + B_m |u_(m+1)|  +  rounding times the sum over k <= m of B_k |u_k|.

The eigenvalues of P need not be real, so the terms may grow fast. A series *fails* if that makes
its rounding too large, or if it would save no work. A shorter piece may then succeed.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.compilation import TINY, compiled
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.large_chains import share_work, threads_for
from sdqueue.solvers.polynomial_rates import Pieces, split_constant
from sdqueue.solvers.uniformization import ROUNDING_PER_STEP, Recurrence

_ROUNDING_ALLOWED = 10
"""Rounding may come to this many times the tolerance of a series, as in `chebyshev`."""
_MOST_STEPS = 1_500.0
"""The largest x of a series, where x is the mean number of steps that uniformization would take.
After a failure, the largest is half of the x that failed."""
_FIRST_STEPS = 300.0
"""The largest x of a leg's first series. After a change of regime, the terms grow fast."""
_LEAST_STEPS = 120
"""A series with a smaller x saves too little."""


class BackwardChebyshev:
    """Chooses how far each series of one leg reaches, and learns from those that fail.

    A series may have `most_terms` terms. The values of the `watched` states are kept for each.
    """

    def __init__(
        self, generator: Generator, source: float, watched: Array | None, most_terms: int
    ) -> None:
        self._generator = generator
        self._source = source
        self._watched = watched
        self._most_terms = most_terms
        self._most_steps = _MOST_STEPS
        self._is_first = True

    def cross_part(
        self, values: Array, piece: Pieces, tolerances_of: Callable[[Pieces], Array]
    ) -> tuple["ChebyshevSeries | None", Pieces]:
        """Carry `values` across the first part of a piece whose rates are constant.

        Returns the series that succeeded and the rest of the piece, or None and the whole piece.
        """
        mean_steps = float(piece.mean_steps[0])
        while min(self._most_steps, mean_steps) >= _LEAST_STEPS:
            most_steps = self._most_steps
            if self._is_first:
                most_steps = min(most_steps, _FIRST_STEPS)
            parts = math.ceil(mean_steps / most_steps)
            if parts > 1:
                part, rest = split_constant(piece, 1 / parts)
            else:
                part, rest = piece, piece[:0]

            tolerance = float(tolerances_of(part)[0])
            series = ChebyshevSeries(
                self._generator, values, part, tolerance, self._source, self._watched
            )
            if series.add_up(self._most_terms):
                self._is_first = False
                return series, rest
            self._most_steps = mean_steps / parts / 2
        return None, piece


class ChebyshevSeries:
    """The series over one piece. Call `add_up`, and if it succeeds read the results.

    `end`, `error`, `watched_terms` and `weights_at` are as in `large_chains.LongSeries`.
    """

    def __init__(
        self,
        generator: Generator,
        values: Array,
        piece: Pieces,
        tolerance: float,
        source: float,
        watched: Array | None,
    ) -> None:
        self.piece = piece
        self._generator = generator
        self._tolerance = tolerance
        self._watched = np.zeros(0, np.int64) if watched is None else watched
        mean_steps = float(piece.mean_steps[0])
        span = float(piece.spans[0])
        self._recurrence = Recurrence(mean_steps, span / mean_steps, piece.rates[0], source)
        self._scale = max(_norm(values), span * source, TINY)
        # Row 0 is u_k. A step of uniformization puts P u_k in row 1.
        self._ring = np.array([values, values])
        self.watched_terms = np.zeros((0, len(self._watched)))
        self.end = np.zeros(len(values))
        self.error = 0.0

    def add_up(self, most_terms: int) -> bool:
        """Add terms until the error is within the tolerance. Returns False if the series fails."""
        mean_steps = self._recurrence.mean_steps
        most_terms = min(most_terms, int(mean_steps))  # with more, uniformization is as quick
        weights = self._weights(np.ones(1), most_terms)[0]
        integrals = _integrals(mean_steps, most_terms)
        term, product = self._ring
        before = np.zeros(len(term))
        threads = threads_for(len(term))
        kept = []
        norm = 1.0
        rounding = 0.0
        with ThreadPoolExecutor(threads) as pool:
            for k in range(most_terms - 1):
                kept.append(term[self._watched])
                share_work(pool, self._multiply, threads)
                factor = 2.0 if k > 0 else 1.0  # u_1 is P u_0, and `before` is still zero
                _advance(before, term, product, factor, self.end, weights[k])
                next_norm = max(_norm(term) / self._scale, 1)

                rounding += 2 * ROUNDING_PER_STEP * integrals[k] * max(norm, next_norm)
                if not rounding <= _ROUNDING_ALLOWED * self._tolerance:
                    return False
                remainder = integrals[k + 1] * norm + integrals[k] * next_norm
                if remainder <= self._tolerance:
                    self.error = remainder + rounding
                    self.watched_terms = np.array(kept)
                    return True
                norm = next_norm
        return False

    def weights_at(self, fractions: Array) -> Array:
        """Return the weight of each term (columns) at each fraction of the piece (rows)."""
        return self._weights(fractions, len(self.watched_terms))

    def _weights(self, fractions: Array, terms: int) -> Array:
        from scipy.special import ive

        weights = 2 * ive(np.arange(terms), self._recurrence.mean_steps * fractions[:, None])
        weights[:, 0] /= 2
        return weights

    def _multiply(self, thread: int, threads: int) -> None:
        """Do one thread's share of P u_k."""
        size = self._generator.size
        window = (size * thread // threads, size * (thread + 1) // threads)
        no_sums, no_weights = np.zeros((0, 0)), np.zeros(0)
        ring = self._ring.reshape(-1)
        self._generator.step(ring, 0, self._recurrence, window, no_sums, no_weights)


def _integrals(mean_steps: float, terms: int) -> Array:
    """B_k for each term. Two running sums from the last j down count b_j just j - k times."""
    from scipy.special import ive

    weights_from_the_last = ive(np.arange(terms + int(mean_steps), 0, -1), mean_steps)
    return 2 * np.cumsum(np.cumsum(weights_from_the_last))[::-1][:terms]


def _norm(values: Array) -> float:
    return float(max(values.max(), -values.min()))


@compiled
def _advance(
    before: Array, term: Array, product: Array, factor: float, total: Array, weight: float
) -> None:
    """Add u_k to the total. Then move u_k to `before`, and put u_(k+1) in `term`."""
    for i in range(len(term)):
        total[i] += weight * term[i]
        following = factor * product[i] - before[i]
        before[i] = term[i]
        term[i] = following
