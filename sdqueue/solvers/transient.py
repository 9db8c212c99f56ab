"""The transient solution of a chain: a vector carried from one time to another.

Forward in time the vector holds probabilities, and obeys Kolmogorov's forward equation. Backward in
time it holds a value for each state, and obeys the backward equation:

    p' = Q(t)^T p,            -v' = Q(t) v + source.

This module takes the vector from regime to regime. `leg` takes it through each, or
`projection` does if only the likely states are to be worked on.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sdqueue import progress
from sdqueue.ctmc.space import Space
from sdqueue.errors import TooLarge
from sdqueue.expr import Array
from sdqueue.solvers.box import cropped
from sdqueue.solvers.leg import FITTING_SHARE, Accuracy, LegSolver
from sdqueue.solvers.polynomial_rates import Pieces, cut_each
from sdqueue.solvers.probabilities import Axes, Visit, joint_batch
from sdqueue.solvers.projection import Projection, is_worth_projecting
from sdqueue.solvers.regimes import PiecewiseChain, Regime
from sdqueue.solvers.results import Request

_NO_TIMES = np.empty(0)
_SAME_TIME = 2e-13
"""A saved time that differs by a smaller share from the end of a leg is taken to be on it."""


@dataclass
class TransientSolver:
    """Solves the Kolmogorov equations of a chain, and keeps account of the error.

    Parameters
    ----------
    piecewise_chain
        The chain, over a span of time that includes every run.
    tolerance
        The error allowed in one run. Forward, that is the sum of the probabilities' errors.
        Backward, it is the largest error, relative to the largest value.
    source
        The constant in the backward equation. With 1, the values are mean times to absorption.
    visit
        Is called with the vectors at the saved times, a batch at a time.
    integrals
        Whether `visit` also gets batches from which to integrate over time.
    marginals
        The marginal distributions that `visit` needs, if it can do without the joint one.
    task
        The words under which progress is reported. Without them, none is.
    allowed_loss
        If above zero, a large chain is solved on its likely states alone, and this much
        probability may be lost to the others. The run must carry a distribution forward, and
        `visit` must take batches whose space is only a part of the regime's.
    watched
        Gives, for a saved time, the only states whose values `visit` needs. They are the same
        throughout a regime. The others may then be handed on as 0.
    """

    piecewise_chain: PiecewiseChain
    tolerance: float
    source: float = 0.0
    visit: Visit = lambda batch: None
    integrals: bool = False
    marginals: Sequence[Axes] = ()
    task: str = ""
    allowed_loss: float = 0.0
    watched: Callable[[float], Array] | None = None
    _accuracy: Accuracy = field(default_factory=Accuracy, init=False)
    _fitted: dict[bytes, Pieces] = field(default_factory=dict, init=False)
    """The pieces from `fit_ahead`, filed under the edges of their leg."""

    @property
    def error(self) -> float:
        """The error of all the runs so far."""
        return self._accuracy.error

    @property
    def bounded(self) -> bool:
        """Whether `error` is a bound. If not, it is an estimate."""
        return self._accuracy.bounded

    @property
    def fastest(self) -> float:
        """A bound on the exit rates so far."""
        return self._accuracy.fastest

    @property
    def lost(self) -> float:
        """The probability that has gone to states that were left out. `error` allows for it."""
        return self._accuracy.lost

    def fit_ahead(self, starts: Array, ends: Array) -> None:
        """Fit the rates at one go for the next runs, which are of one length and save no times.

        This only saves work. In a short run with varying rates, fitting them is most of the cost.
        """
        chain = self.piecewise_chain
        stretches: dict[Regime, list[Array]] = {}
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            for leg in chain.legs(start, end):
                stretches.setdefault(leg.regime, []).append(leg.edges)
        tolerance = FITTING_SHARE * self.tolerance
        length = float(np.abs(ends - starts).max())
        self._fitted.clear()
        for regime, all_edges in stretches.items():
            generator = chain.generator(regime, backward=bool(ends[0] < starts[0]))
            with suppress(TooLarge):  # too many pieces to hold at once, so each run fits its own
                all_pieces = cut_each(generator, all_edges, tolerance, length)
                for edges, pieces in zip(all_edges, all_pieces, strict=True):
                    self._fitted[edges.tobytes()] = pieces

    def run(self, p: Array, start: float, end: float, saves: Array = _NO_TIMES) -> Array:
        """Return the vector at `end`, given `p` at `start`. If `end` is earlier, solve backward.

        The vectors at `saves`, which are in the order that they are met, go to `visit`. At a change
        of regime, the vector is that of the later regime.
        """
        chain = self.piecewise_chain
        backward = end < start
        request = self._request(start, end)
        saved_times = _SavedTimes(saves, start, end)

        def visit_edge(time: float) -> None:
            times = saved_times.take_through(time)
            if len(times):
                space, vector = chain.space(regime), p
                if self._projects(space):
                    space, vector = cropped(space, vector)
                self.visit(joint_batch(times, space, np.tile(vector, (len(times), 1))))

        regime = chain.regime(start)
        visit_edge(start)
        if end == start:
            return p
        projection = Projection(chain, request, self._accuracy, self.allowed_loss)
        for leg in chain.legs(start, end):
            if backward:
                p = chain.change(p, leg.regime, regime, backward=True)
            leg_end = float(leg.edges[-1])
            leg_saves = saved_times.take_before(leg_end)
            if self._projects(chain.space(leg.regime)):
                p = projection.run(p, leg, leg_saves)
            else:
                generator = chain.generator(leg.regime, backward)
                watched = self.watched(leg_saves[0]) if self.watched and len(leg_saves) else None
                solver = LegSolver(generator, request, self._accuracy, leg_saves, watched)
                fitted = None if len(leg_saves) else self._fitted.get(leg.edges.tobytes())
                p = solver.run(p.copy(), leg.edges, fitted)
            if backward:
                regime = leg.regime
            else:
                regime = chain.regime(leg_end)
                p = chain.change(p, leg.regime, regime)
            visit_edge(leg_end)
        return p

    def _projects(self, space: Space) -> bool:
        return self.allowed_loss > 0 and is_worth_projecting(space)

    def _request(self, start: float, end: float) -> Request:
        length = abs(end - start)

        def report(time: float) -> None:
            if self.task:
                progress.report(self.task, abs(time - start) / length)

        return Request(
            tolerance=self.tolerance,
            length=length,
            source=self.source,
            visit=self.visit,
            integrals=self.integrals,
            marginals=self.marginals,
            report=report,
        )


class _SavedTimes:
    """Hands out each saved time of a run once, in order."""

    def __init__(self, times: Array, start: float, end: float) -> None:
        self._times = times
        self._direction = -1 if end < start else 1
        self._rising = self._direction * times
        self._slack = _SAME_TIME * max(abs(start), abs(end))
        self._taken = 0

    def take_before(self, time: float) -> Array:
        return self._take(np.searchsorted(self._rising, self._direction * time - self._slack))

    def take_through(self, time: float) -> Array:
        limit = self._direction * time + self._slack
        return self._take(np.searchsorted(self._rising, limit, "right"))

    def _take(self, count: np.intp) -> Array:
        times = self._times[self._taken : count]
        self._taken = max(self._taken, int(count))
        return times
