"""Cuts time into *pieces*, on each of which every rate is a polynomial to within the tolerance.

A piece is halved until the polynomial through six Chebyshev nodes is close to each time factor all
through it, by the bound of `expr.interpolation`. An error e in the exit rates that lasts for a time
h moves the probabilities by 2 e h at most, and that is counted as the piece's *misfit*.

The polynomials are in s, the fraction of the piece gone by. `uniformization` has the notation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdqueue import limits
from sdqueue.errors import ModelError, TooLarge
from sdqueue.expr import TIME, Array, Expr, Schedule, Sym, evaluate, rewrite, to_text
from sdqueue.expr.interpolation import interpolation_error
from sdqueue.expr.switches import is_stepwise
from sdqueue.solvers.generator import Generator, TimeFactor
from sdqueue.solvers.poisson import COEFFICIENTS
from sdqueue.solvers.uniformization import CONSTANT_SLOT

_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * COEFFICIENTS + 1))) / 2
"""The values of s at which rates are sampled for their peaks. Every second one is a node."""
_NODES = _POINTS[1::2]
_MIDDLE = np.array([0.5])
_NODES_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))

_LEAST_SHARE = 1e-5
"""However short a piece is, it may use this share of the tolerance. So halving ends at a cusp."""
_SHORTEST_PIECE = 1e-12
"""Relative to the clock. A shorter piece would be lost in rounding."""
_ROUNDING = 1e-15
"""The share by which rounding alone may put an exit rate out."""
_SLOTS_PER_CHANGE = 4
"""A piece with many slots takes more memory, and counts once against the limit for so many."""


@dataclass(frozen=True)
class Pieces:
    """Pieces of time, with a row for each in every field. They can be indexed like an array.

    Time runs backward where `ends` lie before `begins`.
    """

    begins: Array
    ends: Array
    rates: Array
    """(pieces, slots, COEFFICIENTS): the polynomial of each slot."""
    mean_steps: Array
    """The length times a bound on the exit rates: the mean number of steps of uniformization."""
    growths: Array
    """(pieces, COEFFICIENTS): bounds on the norm of h A_j, with zero for j = 0."""
    misfits: Array
    """The error in the probabilities that comes of using the polynomials for the rates."""

    @property
    def spans(self) -> Array:
        """The length of each piece."""
        return np.abs(self.ends - self.begins)

    @property
    def varying(self) -> bool:
        """Whether any rate changes within any piece."""
        return bool(self.growths.any())

    def __len__(self) -> int:
        return len(self.begins)

    def __getitem__(self, rows: slice | Array) -> "Pieces":
        return Pieces(*[column[rows] for column in vars(self).values()])


def cut(
    generator: Generator, edges: Array, tolerance: float, length: float, relative: float = _ROUNDING
) -> Pieces:
    """Cut the time between `edges`, which include every break in the rates, into pieces that fit.

    `tolerance` is the total misfit allowed in a whole run of this `length`. Beyond that, the exit
    rates may be out by the share `relative`.
    """
    (pieces,) = cut_each(generator, [edges], tolerance, length, relative)
    return pieces


def cut_each(
    generator: Generator,
    stretches: Sequence[Array],
    tolerance: float,
    length: float,
    relative: float = _ROUNDING,
) -> list[Pieces]:
    """Do as `cut` does for several arrays of edges, which run the same way and may overlap.

    Fitting many pieces costs little more than fitting one, so this is far quicker than a loop.
    """
    begins = np.concatenate([edges[:-1] for edges in stretches])
    ends = np.concatenate([edges[1:] for edges in stretches])
    stretch_of = np.arange(len(stretches)).repeat([len(edges) - 1 for edges in stretches])
    accepted: list[Pieces] = []
    stretch_of_accepted = []
    while True:
        pieces = _fit(generator, begins, ends)
        share_of_run = np.maximum(pieces.spans / length, _LEAST_SHARE)
        allowed = tolerance * share_of_run + relative * pieces.mean_steps
        fits = (pieces.misfits <= allowed) | (pieces.spans <= _SHORTEST_PIECE * np.abs(ends))
        if fits.all() and not accepted and len(stretches) == 1:
            return [pieces]
        accepted.append(pieces[fits])
        stretch_of_accepted.append(stretch_of[fits])
        if fits.all():
            break
        middles = (begins + ends)[~fits] / 2
        begins = np.concatenate([begins[~fits], middles])
        ends = np.concatenate([middles, ends[~fits]])
        stretch_of = np.tile(stretch_of[~fits], 2)
        count = len(begins) + sum(map(len, accepted))
        _check_count(count * max(generator.slots / _SLOTS_PER_CHANGE, 1))

    by_field = zip(*[vars(part).values() for part in accepted], strict=True)
    joined = Pieces(*map(np.concatenate, by_field))
    direction = np.sign(stretches[0][-1] - stretches[0][0])
    in_order = np.argsort(direction * joined.begins)
    stretch_of = np.concatenate(stretch_of_accepted)[in_order]
    return [joined[in_order[stretch_of == stretch]] for stretch in range(len(stretches))]


def split(generator: Generator, pieces: Pieces, parts: Array) -> Pieces:
    """Replace each piece by as many equal ones as `parts` says."""
    _check_count(parts.sum())
    parent = np.repeat(np.arange(len(pieces)), parts)
    first_child = np.cumsum(parts) - parts
    fractions = (np.arange(len(parent)) - first_child[parent]) / parts[parent]
    begins = pieces.begins[parent] + fractions * (pieces.ends - pieces.begins)[parent]
    return _fit(generator, begins, np.append(begins[1:], pieces.ends[-1]))


def split_constant(piece: Pieces, share: float) -> tuple[Pieces, Pieces]:
    """Return the first `share` of a piece whose rates are constant, and the rest."""
    middle = piece.begins + share * (piece.ends - piece.begins)
    first_steps = piece.mean_steps * share
    other_steps = piece.mean_steps * (1 - share)
    first = Pieces(piece.begins, middle, piece.rates, first_steps, piece.growths, piece.misfits)
    rest = Pieces(middle, piece.ends, piece.rates, other_steps, piece.growths, piece.misfits)
    return first, rest


def quadrature(pieces: Pieces, moments: Array) -> tuple[Array, Array]:
    """Return times and rows such that the sum of f(time) * row is the integral of f(t) p(t).

    `moments` (pieces, moments, states) holds the integrals of s^j p(s). The sum is exact for any f
    that has the degree of the rates on each piece.
    """
    if moments.shape[1] > 1:
        nodes = _NODES
        rows = _NODES_TO_COEFFICIENTS.T @ moments
    else:
        nodes = _MIDDLE
        rows = moments
    rows = rows * pieces.spans[:, None, None]
    times = pieces.begins[:, None] + (pieces.ends - pieces.begins)[:, None] * nodes
    return times.ravel(), rows.reshape(-1, rows.shape[2])


def _check_count(pieces: float) -> None:
    if pieces > limits.RATE_CHANGES:
        raise TooLarge(
            "The rates change too fast for so long a run. Shorten the horizon, or loosen the "
            "tolerance."
        )


def _fit(generator: Generator, begins: Array, ends: Array) -> Pieces:
    """Fit the polynomials on the given pieces, however well or badly."""
    spans = np.abs(ends - begins)
    count = len(spans)
    rates = np.zeros((count, generator.slots, COEFFICIENTS))
    rates[:, CONSTANT_SLOT, 0] = 1
    fastest = np.full(count, generator.peak)
    growths = np.zeros((count, COEFFICIENTS))
    misfits = np.zeros(count)
    for factor in generator.factors:
        samples = _sample(factor, begins, ends)
        fastest += (np.abs(samples).max(axis=2) * factor.peaks).max(axis=1)
        # We fit the rise from the first sample, so that a constant has no higher terms at all.
        first_samples = samples[:, :, :1]
        if samples.shape[2] > 1:
            polynomials = _interpolate(samples - first_samples)
            rates[:, factor.slots] = polynomials
            misfits += 2 * spans * _exit_rate_errors(factor, begins, ends)
            largest_exit_rates = (np.abs(polynomials) * factor.peaks[:, None]).max(axis=1)
            growths += 2 * spans[:, None] * largest_exit_rates
        rates[:, factor.slots, :1] += first_samples
    growths[:, 0] = 0
    return Pieces(begins, ends, rates, fastest * spans, growths, misfits)


def _interpolate(samples: Array) -> Array:
    """For each piece and slot, the coefficients of the polynomial through the nodes."""
    pieces, slots, points = samples.shape
    at_nodes = samples.reshape(-1, points)[:, 1::2]
    return (at_nodes @ _NODES_TO_COEFFICIENTS.T).reshape(pieces, slots, COEFFICIENTS)


def _exit_rate_errors(factor: TimeFactor, begins: Array, ends: Array) -> Array:
    """For each piece, a bound on the error that a factor's polynomials make in any exit rate."""
    errors = interpolation_error(
        factor.expr, begins[:, None], ends[:, None], COEFFICIENTS, factor.coordinates
    )
    errors = np.where(factor.peaks > 0, errors, 0)  # an unused slot may hold anything
    return np.asarray((errors * factor.peaks).max(axis=1))


def _sample(factor: TimeFactor, begins: Array, ends: Array) -> Array:
    """A factor's values, shaped (pieces, slots, points). A step function needs only one point.

    At the ends of a piece, schedules take the values that they approach from inside it.
    """
    points = _MIDDLE if is_stepwise(factor.expr) else _POINTS
    lengths = (ends - begins)[:, None, None]
    from_middle = lengths * (points - 0.5)
    values = {name: column[:, None] for name, column in factor.coordinates.items()}
    values[TIME.name] = begins[:, None, None] + lengths * points

    def as_straight_line(node: Expr) -> Expr:
        if not isinstance(node, Schedule):
            return node
        at_middle, slope = node.line(begins, ends)
        name = f"schedule {len(values)}"
        values[name] = at_middle[:, None, None] + slope[:, None, None] * from_middle
        return Sym(name)

    samples = evaluate(rewrite(factor.expr, as_straight_line), values)
    samples = np.where(factor.peaks[:, None] > 0, samples, 0)  # an unused slot may hold anything
    if not np.isfinite(samples).all():
        first_bad = np.flatnonzero(~np.isfinite(samples).all(axis=(1, 2)))[0]
        raise ModelError(
            f"The rate {to_text(factor.expr)} is not a finite number near "
            f"t = {begins[first_bad]:g}."
        )
    return samples
