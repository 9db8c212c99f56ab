"""Uniformization one step at a time, for chains so large that a step outweighs the call for it.

The series is that of `uniformization`, but the loop over its terms is in Python. That allows:

- reports of progress, and several cores;
- a *window* that follows the likely states in more than one dimension (see `windows`);
- the quicker steps of `stencil`, where the rates are constant and the matrix is regular enough;
- one long series for many saved times, when the caller needs only marginal distributions. The
  marginals of each term v_k are small enough to keep, and those of p(s) are their sum with the
  weights Poisson(k; x s);
- several steps on one *patch* of states while it is in the processor's cache, before the next patch
  is fetched. A step needs the states within reach of its own, so each further step stays that much
  further from the ends of the patch. The widening gaps around the ends are then filled in.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers import poisson, stencil, uniformization
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.polynomial_rates import Pieces
from sdqueue.solvers.probabilities import Axes
from sdqueue.solvers.term_marginals import TermMarginals
from sdqueue.solvers.windows import SlabWindow, TileWindow

_STATES_PER_THREAD = 100_000
_MOST_THREADS = 8
_STEPS_BETWEEN_TRIMS = 4
_STEPS_PER_PATCH = 16
_PATCH = 60_000
"""The states of a patch. Its few vectors then take about two megabytes."""
_SHED_SHARE = 1e-2
"""The share of the tolerance that a window may shed, spread over the steps."""


class LongSeries:
    """The series of uniformization over one piece. Call `add_up`, and then read the results.

    Parameters
    ----------
    p
        The vector at the start of the piece.
    moments
        How many of the integrals of s^j p(s) are wanted.
    marginals
        The sets of blocks whose distributions are kept for every term, if any.
    watched
        The states whose values are kept for every term, if any.

    Attributes
    ----------
    error
        A bound on the error.
    watched_terms
        The values of the watched states, with a row for each term.
    """

    def __init__(
        self,
        generator: Generator,
        p: Array,
        piece: Pieces,
        tolerance: float,
        source: float,
        moments: int,
        marginals: Sequence[Axes],
        watched: Array | None = None,
    ) -> None:
        self._generator = generator
        self._growths = piece.growths[0]
        self._tolerance = tolerance
        self._marginals = marginals
        mean_steps = max(float(piece.mean_steps[0]), 1.0)
        step_time = float(piece.spans[0]) / mean_steps
        self._recurrence = uniformization.Recurrence(mean_steps, step_time, piece.rates[0], source)

        weights = np.zeros((1 + moments, poisson.room_for_terms(mean_steps)))
        self._terms, self.error, self._amplification = poisson.poisson_weights(
            mean_steps, self._growths, tolerance, weights[0]
        )
        if moments:
            poisson.moment_weights(mean_steps, weights[0], self._terms, weights[1:])
        self._weights = weights[:, : self._terms]

        # Where marginals are kept, the moments come from them, and only the end is summed in full.
        summed_in_full = self._weights[:1] if marginals else self._weights
        self._weights_by_term = np.ascontiguousarray(summed_in_full.T)
        self._sums = self._weights_by_term[0][:, None] * p
        self._term_marginals = {
            axes: TermMarginals(generator.space, axes, self._terms) for axes in marginals
        }

        self._watched = watched
        self.watched_terms = np.zeros((self._terms, 0 if watched is None else len(watched)))

        self._stencil = None if piece.varying else stencil.stencil_of(generator, self._recurrence)
        self._paired_weights = stencil.weights_in_pairs(self._weights_by_term)
        padding = self._stencil.reach if self._stencil else 0
        depth = uniformization.VARYING_DEPTH if piece.varying else uniformization.CONSTANT_DEPTH
        self._padded_ring = np.zeros((depth, generator.size + 2 * padding))
        self._ring = self._padded_ring[:, padding : padding + generator.size]
        self._ring[0] = p
        self._window: SlabWindow | TileWindow
        if self._stencil:
            self._window = TileWindow(self._stencil, self._padded_ring, generator.backward)
        else:
            self._window = SlabWindow(generator, self._ring)

    def add_up(self, report: Callable[[float], None]) -> None:
        """Compute the terms and their sums, reporting the fraction done after each."""
        window = self._window
        reach = max(self._generator.reach, 1)
        steps_per_patch = min(_STEPS_PER_PATCH, _PATCH // (2 * reach))
        if self._marginals or self._watched is not None:
            steps_per_patch = 1  # a patch never has the whole of a term at once
        negligible_per_step = _SHED_SHARE * self._tolerance / self._terms
        k = 0
        widened_until = 0
        with ThreadPoolExecutor(threads_for(self._generator.size)) as pool:
            while k < self._terms:
                steps = max(min(steps_per_patch, self._terms - 1 - k), 1)
                if k >= widened_until:
                    # The window must hold for whole rounds of this loop, until the next trim.
                    rounds = math.ceil(_STEPS_BETWEEN_TRIMS / steps)
                    steps_ahead = rounds * steps
                    window.trim(steps_ahead * negligible_per_step)
                    window.widen(steps_ahead)
                    widened_until = k + steps_ahead
                threads = threads_for(window.high - window.low)
                if steps > 1:
                    share_work(pool, partial(self._step_patches, k, steps), threads)
                    share_work(pool, partial(self._fill_gaps, k, steps), threads)
                else:
                    share_work(pool, partial(self._work, k), threads)
                k += steps
                report(k / self._terms)
        rounding = uniformization.ROUNDING_PER_STEP * self._terms
        self.error += self._amplification * (window.shed + rounding)

    @property
    def end(self) -> Array:
        """The vector at the end of the piece."""
        return self._sums[0]

    @property
    def moments(self) -> Array:
        """The moments of the whole vector, a row for each. They exist only without marginals."""
        return self._sums[1:]

    @property
    def moment_weights(self) -> Array:
        """The weight of each term (columns) in each moment (rows)."""
        return self._weights[1:]

    def weights_at(self, fractions: Array) -> Array:
        """Return the weight of each term (columns) at each fraction of the piece (rows)."""
        mean_steps = self._recurrence.mean_steps
        rows = np.zeros((len(fractions), poisson.room_for_terms(mean_steps)))
        tolerance = 1e-3 * self._tolerance  # so that this cut adds nothing that counts
        for row, fraction in zip(rows, fractions, strict=True):
            terms, _, _ = poisson.poisson_weights(
                mean_steps * fraction, self._growths, tolerance, row
            )
            row[terms:] = 0
        rows = rows[:, : self._terms]
        return rows / rows.sum(axis=1, keepdims=True)

    def marginals(self, weights: Array) -> dict[Axes, Array]:
        """Return the marginals of the sums of the terms, with a row for each row of weights."""
        return {axes: weights @ kept.rows for axes, kept in self._term_marginals.items()}

    def _work(self, k: int, thread: int, threads: int) -> None:
        """Do one thread's share of keeping the marginals of v_k, and of computing v_(k+1)."""
        low, high = self._window.low, self._window.high
        term = self._ring[k % len(self._ring)]
        for axes in self._marginals[thread::threads]:
            self._term_marginals[axes].keep(k, term, self._window.ranges)
        if self._watched is not None and thread == 0:
            self.watched_terms[k] = term[self._watched]
        if k + 1 < self._terms:
            begin = low + (high - low) * thread // threads
            end = low + (high - low) * (thread + 1) // threads
            self._take_steps(k, np.array([[begin, end]]))

    def _patch_ends(self, threads: int) -> list[int]:
        """Cut the window into patches of at least _PATCH states, or into one if it is smaller."""
        low, high = self._window.low, self._window.high
        patches = max((high - low) // _PATCH, 1)
        if self._stencil:  # a sweep keeps to the cache by itself, so more would only add gaps
            patches = min(patches, threads)
        return [low + (high - low) * i // patches for i in range(patches + 1)]

    def _step_patches(self, k: int, steps: int, thread: int, threads: int) -> None:
        """Take several steps from v_k on one thread's patches, as far as each can go alone."""
        ends = self._patch_ends(threads)
        insets = np.arange(steps) * self._generator.reach
        for begin, end in list(pairwise(ends))[thread::threads]:
            windows = np.full((steps, 2), (begin, end))
            # Beyond the ends of the whole window every term is zero, so no gap is needed there.
            if begin != ends[0]:
                windows[:, 0] += insets
            if end != ends[-1]:
                windows[:, 1] -= insets
            self._take_steps(k, windows)

    def _fill_gaps(self, k: int, steps: int, thread: int, threads: int) -> None:
        """Take the same steps where two patches meet. The first step has left no gap."""
        insets = np.arange(1, steps) * self._generator.reach
        for middle in self._patch_ends(threads)[1:-1][thread::threads]:
            self._take_steps(k + 1, np.column_stack([middle - insets, middle + insets]))

    def _take_steps(self, k: int, windows: Array) -> None:
        """Compute v_(k+1) and the terms after it, and add them to the sums.

        `windows` has a row for each step: the first state to work on, and the one after the last.
        """
        if self._stencil:
            ring = self._padded_ring
            ranges = self._window.ranges
            stencil.sweep(
                *self._stencil, ring, ranges, k, windows, self._sums, self._paired_weights
            )
            return
        for latest, (begin, end) in enumerate(windows.tolist(), k):
            self._generator.step(
                self._ring.reshape(-1),
                latest,
                self._recurrence,
                (begin, end),
                self._sums,
                self._weights_by_term[latest + 1],
            )


def threads_for(states: int) -> int:
    """The number of threads among which a step over so many states is shared."""
    cores = min(os.cpu_count() or 1, _MOST_THREADS)
    return max(min(states // _STATES_PER_THREAD, cores), 1)


def share_work(pool: ThreadPoolExecutor, work: Callable[[int, int], None], threads: int) -> None:
    """Call work(thread, threads) on each of so many threads, and wait for them all."""
    others = [pool.submit(work, thread, threads) for thread in range(1, threads)]
    work(0, threads)
    for other in others:
        other.result()
