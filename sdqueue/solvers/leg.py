"""Carries a vector through one leg, in which one generator holds, by the method that costs least.

The leg is cut into pieces on which the rates are polynomials. Then:

- Short pieces go to the kernel of `uniformization`, many in one call.
- For a birth-death chain with constant rates, the shorter series of `chebyshev` is tried first.
- A birth-death chain with varying rates has the quicker steps of `birth_death`.
- A long piece with constant rates is skipped as soon as the vector is found to be stationary.
- A very large chain is uniformized a step at a time, by `large_chains`.
- For one of `place_chain` with constant rates, the series of `backward_chebyshev` is tried first.
- A stiff chain, which would need too many steps, goes to `implicit`.

The choice rests on estimated costs, in seconds, which depend only on the model. A quarter of the
tolerance goes to fitting the rates, and a twentieth to cutting off the series. The rest is left for
rounding, and for whatever error the caller adds.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers import birth_death, chebyshev, implicit, uniformization
from sdqueue.solvers.backward_chebyshev import BackwardChebyshev, ChebyshevSeries
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.large_chains import LongSeries
from sdqueue.solvers.poisson import COEFFICIENTS
from sdqueue.solvers.polynomial_rates import Pieces, cut, split, split_constant
from sdqueue.solvers.probabilities import shape_over
from sdqueue.solvers.results import NUMBERS_HELD, LegResults, Request

_LARGE = 100_000
"""The number of states from which steps are taken one at a time. Where only marginals are wanted,
a fifth of it is enough."""
_NARROW = 64
"""If no transition changes a state's index by more than this, each step works only on a *window*:
the range of states whose probability is not negligible. That saves more than threads do."""
_LEAST_MARGINAL_SAVING = 8
"""Marginals are kept in place of vectors only if they are this many times smaller."""
_LEAST_WATCHING_SAVING = 4
"""The same for the values of watched states."""
_SHORT_SERIES_STEPS = 300
"""A series with fewer mean steps spends much of its work on the tail of the Poisson weights."""

_MOST_MEAN_STEPS = 5_000.0
"""The largest mean number of uniformization steps in one series."""
_MOST_GROWTH = 4.0
"""Rounding errors in a piece can grow by e to the power of the sum of its growths."""
_MOST_PIECES_PER_CALL = 256

_EXTRA_STEPS = 20
"""About how many more steps than their mean a short series takes."""
_VARYING_COST = 3
"""The cost of a step with polynomial rates, relative to one with constant rates. The steps of
`birth_death` cost no more than those."""
_LONG_PIECE_SECONDS = 2e-3
"""A piece that costs more is worth a call of its own."""
_QUICK_SECONDS = 1.0
"""If uniformization costs no more, implicit steps are not considered."""
_IMPLICIT_STEPS_PER_BREAK = 500
"""Implicit steps start short after each break in the rates."""
_IMPLICIT_STEPS_PER_PIECE = 10
_LEAST_BIRTH_DEATH_STEPS = 30
"""With fewer steps in a piece, the methods for birth-death chains save next to nothing."""
_FEW_STEPS = 100
"""A piece with fewer steps is not worth testing for a stationary vector."""

FITTING_SHARE = 1 / 4
_SERIES_SHARE = 1 / 20
_SHEDDING_SHARE = 1e-4
"""The shares of the tolerance for the misfit of the rates, the series, and the window."""
_TIGHTEST_TOLERANCE = 1e-17
"""The least tolerance of one series. Further terms would be lost in rounding."""
_ROUNDING_DRIFT = 2e-14
"""A step that changes the vector by a smaller share may be showing nothing but rounding."""


@dataclass
class Accuracy:
    """The account that the legs add to. `TransientSolver` explains the fields."""

    error: float = 0.0
    bounded: bool = True
    fastest: float = 0.0
    lost: float = 0.0


class LegSolver:
    """Solves one leg, visiting the vectors at `saves`, which lie strictly inside it.

    If `watched` is given, the visitor needs the values of those states alone.
    """

    def __init__(
        self,
        generator: Generator,
        request: Request,
        accuracy: Accuracy,
        saves: Array,
        watched: Array | None = None,
    ) -> None:
        self._generator = generator
        self._request = request
        self._accuracy = accuracy
        self._saves = saves
        self._results = LegResults(generator, request, saves)
        self._direction = -1 if generator.backward else 1
        self._has_window = not generator.backward and generator.reach <= _NARROW
        self._is_birth_death = self._has_window and generator.reach == 1 and not request.source

        size = generator.size
        marginal_size = sum(
            math.prod(shape_over(generator.space, axes)) for axes in request.marginals
        )
        self._marginals_only = (
            size >= _LARGE / 5
            and 0 < marginal_size < size / _LEAST_MARGINAL_SAVING
            and not self._has_window
        )
        self._watched = None
        if watched is not None and self._is_worth_watching(watched):
            self._watched = watched
        # If a little of every term of a series is kept, one series serves many saved times.
        self._keeps_terms = self._marginals_only or self._watched is not None
        self._is_large = size >= _LARGE or not generator.has_strips
        self._step_by_step = self._keeps_terms or (self._is_large and not self._has_window)
        self._most_steps = _MOST_MEAN_STEPS
        if self._keeps_terms:
            kept = marginal_size if self._watched is None else max(len(self._watched), 1)
            self._most_steps = min(_MOST_MEAN_STEPS, 2 * NUMBERS_HELD / kept)

        self._chebyshev = None
        if generator.suits_backward_chebyshev and not (request.integrals or self._marginals_only):
            most_terms = int(self._most_steps)
            self._chebyshev = BackwardChebyshev(
                generator, request.source, self._watched, most_terms
            )

        # The cost that uniformization may still run up, before implicit steps take over.
        self._seconds_left = math.inf
        self._implicit_solver: implicit.ImplicitSolver | None = None

    def _is_worth_watching(self, watched: Array) -> bool:
        """Whether the states are few, and a series for each saved time would be mostly tail."""
        generator = self._generator
        if len(self._saves) < 2 or len(watched) > generator.size / _LEAST_WATCHING_SAVING:
            return False
        pieces = cut(generator, self._saves, self._request.tolerance, self._request.length)
        return bool(pieces.mean_steps.sum() < _SHORT_SERIES_STEPS * len(self._saves))

    def run(self, p: Array, breaks: Array, fitted: Pieces | None = None) -> Array:
        """Return the vector at the last of `breaks`, given `p` at the first. `p` is overwritten.

        `fitted` is the leg as `cut` would divide it, if the caller has that already.
        """
        pieces = self._choose_pieces(breaks, fitted)
        size = self._generator.size
        seconds = (pieces.mean_steps + _EXTRA_STEPS) * _step_seconds(size)
        is_long = (seconds > _LONG_PIECE_SECONDS) | (pieces.mean_steps > self._most_steps)
        if self._keeps_terms or self._is_large or self._seconds_left == 0:
            is_long[:] = True

        numbers_per_piece = size * (COEFFICIENTS if self._request.integrals else 1)
        per_call = max(min(NUMBERS_HELD // numbers_per_piece, _MOST_PIECES_PER_CALL), 1)
        first_short = 0
        for next_long in [*np.flatnonzero(is_long), len(pieces)]:
            for first in range(first_short, next_long, per_call):
                p = self._uniformize(p, pieces[first : min(first + per_call, next_long)])
            if next_long < len(pieces):
                p = self._cross_long_piece(p, pieces[next_long : next_long + 1])
            first_short = next_long + 1
        return p

    def _choose_pieces(self, breaks: Array, fitted: Pieces | None) -> Pieces:
        """Cut the leg into pieces, and decide how long uniformization may go on."""
        generator, request, accuracy = self._generator, self._request, self._accuracy
        edges = breaks
        if not self._keeps_terms:  # a vector is known only at the end of a piece
            direction = self._direction
            edges = direction * np.union1d(direction * breaks, direction * self._saves)
        tolerance = FITTING_SHARE * request.tolerance
        pieces = fitted or cut(generator, edges, tolerance, request.length)
        exit_rates = pieces.mean_steps / np.maximum(pieces.spans, 1e-300)
        accuracy.fastest = max(accuracy.fastest, float(exit_rates.max()))

        varying = pieces.varying
        explicit_seconds = self._uniformization_seconds(pieces, varying)
        if explicit_seconds > _QUICK_SECONDS and not self._keeps_terms:
            # A stiff chain forgets quickly. So a misfit does not add up over the run, and need only
            # be small relative to the rates.
            rough = cut(generator, edges, tolerance, request.length, request.tolerance / 100)
            steps = _IMPLICIT_STEPS_PER_BREAK * (len(breaks) - 1)
            steps += _IMPLICIT_STEPS_PER_PIECE * len(rough)
            implicit_seconds = implicit.step_seconds(generator) * steps
            if explicit_seconds > implicit_seconds:
                pieces = rough
                # Under constant rates the vector may soon be stationary, which keeps the bound.
                self._seconds_left = 0 if varying else implicit_seconds / 2

        if self._seconds_left > 0:
            if varying:
                pieces = self._short_enough_for_a_series(pieces)
            accuracy.error += float(pieces.misfits.sum())
        return pieces

    def _uniformization_seconds(self, pieces: Pieces, varying: bool) -> float:
        generator = self._generator
        states: float = generator.size
        if self._has_window:
            # A window spans some standard deviations, which go as the root of the range.
            states = min(states, 25 * math.sqrt(generator.size * generator.reach))
        seconds = pieces.mean_steps.sum() * _step_seconds(states)
        if varying and not (self._is_birth_death and birth_death.suits(generator)):
            seconds *= _VARYING_COST
        return seconds

    def _short_enough_for_a_series(self, pieces: Pieces) -> Pieces:
        """Split the pieces with varying rates, until none has too much growth or too many steps."""
        while True:
            growth = pieces.growths.sum(axis=1)
            for_growth = np.sqrt(growth / _MOST_GROWTH)  # which goes as the square of the length
            for_steps = np.where(growth > 0, pieces.mean_steps / self._most_steps, 0)
            parts = np.ceil(np.maximum(np.maximum(for_growth, for_steps), 1)).astype(np.int64)
            if parts.max() <= 1:
                return pieces
            pieces = split(self._generator, pieces, parts)

    def _cross_long_piece(self, p: Array, piece: Pieces) -> Array:
        """Cross one piece a part at a time, looking before each for a quicker way to its end."""
        constant = not piece.varying
        uniformize = self._uniformize_step_by_step if self._step_by_step else self._uniformize
        while len(piece):
            if constant and self._accept_as_stationary(p, piece):
                self._results.hand_on(piece, ends=p[None], moments=p[None, None])
                return p
            if self._seconds_left <= 0:
                return self._take_implicit_steps(p, piece)

            if constant and self._chebyshev:
                series, piece = self._chebyshev.cross_part(p, piece, self._series_tolerances)
                if series:
                    p = self._hand_on_chebyshev(series)
                    continue

            share = self._most_steps / max(float(piece.mean_steps[0]), 1)
            if share < 1:
                part, piece = split_constant(piece, share)
            else:
                part, piece = piece, piece[:0]
            p = uniformize(p, part)
            occupied_states = float(np.count_nonzero(p))
            self._seconds_left -= float(part.mean_steps[0]) * _step_seconds(occupied_states)
        return p

    def _hand_on_chebyshev(self, series: ChebyshevSeries) -> Array:
        """Charge a series that has been added up, hand on its results, and return its end."""
        size = len(series.end)
        self._accuracy.error += series.error
        self._seconds_left -= len(series.watched_terms) * _step_seconds(size)
        if self._watched is None:
            self._results.hand_on(series.piece, series.end[None], np.zeros((1, 0, size)))
        else:
            self._results.hand_on_watched(series.piece, series, self._watched)
        return series.end

    def _accept_as_stationary(self, p: Array, piece: Pieces) -> bool:
        """Whether `p` stays put to the end of a constant piece. If so, the error is charged.

        The norm of the slope cannot grow, so no later step changes more than the first.
        """
        mean_steps = float(piece.mean_steps[0])
        if mean_steps < _FEW_STEPS:
            return False
        step_time = float(piece.spans[0]) / mean_steps
        recurrence = uniformization.Recurrence(
            mean_steps, step_time, piece.rates[0], self._request.source
        )
        ring = np.concatenate([p, p])
        no_sums, no_weights = np.zeros((0, 0)), np.zeros(0)
        self._generator.step(ring, 0, recurrence, (0, len(p)), no_sums, no_weights)
        after_one_step = ring[len(p) :]

        norm = np.max if self._generator.backward else np.sum
        drift = float(norm(np.abs(after_one_step - p)) / max(norm(np.abs(p)), 1e-300))
        total_drift = drift * mean_steps
        allowed = float(self._series_tolerances(piece)[0])
        if total_drift > allowed and drift > _ROUNDING_DRIFT:
            return False
        self._accuracy.bounded &= total_drift <= allowed  # if not, rounding hides any bound
        self._accuracy.error += min(total_drift, allowed)
        return True

    def _take_implicit_steps(self, p: Array, piece: Pieces) -> Array:
        request = self._request
        if self._implicit_solver is None:
            self._implicit_solver = implicit.ImplicitSolver(
                self._generator, request.tolerance, request.source
            )
        p, moments = self._implicit_solver.advance(
            p, float(piece.spans[0]), piece.rates[0], self._moments_wanted(piece)
        )
        self._accuracy.error = max(self._accuracy.error, request.tolerance)
        self._accuracy.bounded = False
        self._results.hand_on(piece, p[None], moments[None])
        return p

    def _uniformize(self, p: Array, pieces: Pieces) -> Array:
        generator, request = self._generator, self._request
        # The recurrence divides by the mean number of steps, and by its powers if rates vary.
        mean_steps = np.maximum(pieces.mean_steps, 1.0 if pieces.varying else 0.1)
        spans = pieces.spans
        negligible = 0.0
        if self._has_window:  # which may shed as many states at each step as it gains
            steps = mean_steps.sum() + _EXTRA_STEPS * len(pieces)
            share_of_run_per_step = float(spans.sum() / request.length / steps)
            per_step = _SHEDDING_SHARE * request.tolerance * share_of_run_per_step
            negligible = per_step / max(generator.reach, 1)

        table = uniformization.PieceTable(
            spans, mean_steps, pieces.rates, pieces.growths, self._series_tolerances(pieces)
        )
        ends = np.empty((len(pieces), len(p)))
        moments = np.empty((len(pieces), self._moments_wanted(pieces), len(p)))
        matrix = generator.strip_matrix
        is_long_birth_death = self._is_birth_death and mean_steps.mean() >= _LEAST_BIRTH_DEATH_STEPS
        if is_long_birth_death and not pieces.varying:
            self._try_chebyshev(p, table, negligible, ends, moments)
        elif is_long_birth_death and birth_death.suits(generator):
            self._accuracy.error += birth_death.advance(p, matrix, table, ends, moments)
        else:
            self._accuracy.error += uniformization.advance(
                p, matrix, table, request.source, negligible, ends, moments
            )
        self._results.hand_on(pieces, ends, moments)
        return p

    def _try_chebyshev(
        self,
        p: Array,
        table: uniformization.PieceTable,
        negligible: float,
        ends: Array,
        moments: Array,
    ) -> None:
        """Do as `uniformization.advance` does, using it only where the Chebyshev series fails."""
        matrix = self._generator.strip_matrix
        first = 0
        while first < len(ends):
            failed, error = chebyshev.advance(p, matrix, table, first, negligible, ends, moments)
            self._accuracy.error += error
            first = failed + 1
            if failed < len(ends):
                rows = slice(failed, first)
                piece = uniformization.PieceTable(*[column[rows] for column in table])
                self._accuracy.error += uniformization.advance(
                    p, matrix, piece, 0.0, negligible, ends[rows], moments[rows]
                )

    def _uniformize_step_by_step(self, p: Array, piece: Pieces) -> Array:
        request = self._request
        begin, end = float(piece.begins[0]), float(piece.ends[0])
        series = LongSeries(
            self._generator,
            p,
            piece,
            tolerance=float(self._series_tolerances(piece)[0]),
            source=request.source,
            moments=self._moments_wanted(piece),
            marginals=request.marginals if self._marginals_only else (),
            watched=self._watched,
        )
        series.add_up(lambda done: request.report(begin + done * (end - begin)))
        self._accuracy.error += series.error
        if self._marginals_only:
            self._results.hand_on_marginals(piece, series)
        elif self._watched is not None:
            self._results.hand_on_watched(piece, series, self._watched)
        else:
            self._results.hand_on(piece, series.end[None], series.moments[None])
        return series.end

    def _series_tolerances(self, pieces: Pieces) -> Array:
        request = self._request
        tolerances = _SERIES_SHARE * request.tolerance * pieces.spans / request.length
        return np.maximum(tolerances, _TIGHTEST_TOLERANCE)

    def _moments_wanted(self, pieces: Pieces) -> int:
        """The integral of a rate times p needs a moment for each coefficient of the rate."""
        if not self._request.integrals:
            return 0
        return COEFFICIENTS if pieces.varying else 1


def _step_seconds(states: float) -> float:
    """The estimated cost of one step of uniformization with constant rates."""
    return 6e-8 + 1e-9 * states
