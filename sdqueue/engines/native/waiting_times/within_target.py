"""Step 4: the probability that a wait ends within the wait target.

For a customer who joins at t, with wait target T, let g(u) be the probability, from each state at
time u, of being in a given absorbing state at t + T. With Q(u) the generator of the tagged
customer's chain, absorbing states included, Kolmogorov's backward equation is

    -g'(u) = Q(u) g(u),        g(t + T) = 1 in that absorbing state, and 0 elsewhere.

Each time of joining has its own deadline, and so needs its own short pass from t + T back to t.
Passes over which the rates are the same constants have the same result, which is reused. Where
the rates are steps, passes that cross the same step are made side by side, by uniformization.
"""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState
from sdqueue.expr import Array
from sdqueue.expr.switches import is_stepwise
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.regimes import PiecewiseChain, Regime
from sdqueue.solvers.transient import TransientSolver
from sdqueue.spec.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_JUST_AFTER = 1 + 1e-13
"""A time that is within rounding of a break in the rates counts as after it."""
_NEAR_A_BREAK = 5e-13
"""A pass that begins or ends this near a break, relative to the clock, is made on its own."""
_FEWEST_SIDE_BY_SIDE = 4
_MOST_SIDE_BY_SIDE_WORK = 20_000
"""States times mean steps in one pass. A longer pass is quicker in the compiled solver."""
_MOST_MEAN_STEPS = 500
"""With many more, the first Poisson weight would underflow."""
_MOST_MATRICES_KEPT = 200
_PASSES_FITTED_TOGETHER = 64


class WithinTarget:
    """The vectors g(t) for many times of joining.

    Parameters
    ----------
    piecewise_chain
        The tagged customer's chain. It must reach a wait target past the last time of joining.
    model
        Gives the wait target and the tolerance.
    absorbed_in
        The absorbing state whose probability is wanted.
    times
        All the times of joining that will be asked for, in order.
    """

    def __init__(
        self,
        piecewise_chain: PiecewiseChain,
        model: Model,
        absorbed_in: AbsorbingState,
        times: Array,
    ) -> None:
        self._chain = piecewise_chain
        self._target = model.wait_target or 0.0
        self._tolerance = model.tolerance
        self._absorbed_in = absorbed_in
        self._times = times
        self._solver = TransientSolver(piecewise_chain, model.tolerance)
        self._fitted_times: set[float] = set()
        # The latest result, filed under its rates and under each interval known to have them.
        self._known: dict[object, Array] = {}
        self._matrices: dict[object, csc_array] = {}

    def at_each(self, times: Array) -> Array:
        """Return g(t) with a row for each of these times, which rise and have the same states."""
        breaks = self._chain.breaks
        deadlines = times + self._target
        slack = _NEAR_A_BREAK * max(abs(times[0]), abs(deadlines[-1]))
        first, last = np.searchsorted(breaks, [times[0] - slack, deadlines[-1] + slack])
        generator = self._chain.generator(self._chain.regime(times[0]), backward=True)
        if first == last and _is_stepped(generator):
            return np.broadcast_to(self._at(float(times[0])), (len(times), generator.size))

        ends = np.concatenate([times, deadlines])
        near_a_break = np.searchsorted(breaks, ends - slack) < np.searchsorted(breaks, ends + slack)
        rows = None
        if len(times) >= _FEWEST_SIDE_BY_SIDE and self._target and not near_a_break.any():
            rows = self._side_by_side(times, deadlines, generator.size)
        if rows is not None:
            return rows
        if self._target and not _is_stepped(generator):
            return np.array([self._under_varying_rates(time) for time in times.tolist()])
        return np.array([self._at(time) for time in times.tolist()])

    def _solve(self, time: float) -> Array:
        """Make the pass for one time of joining."""
        deadline = time + self._target
        at_deadline = _at_deadline(self._chain, self._chain.regime(deadline), self._absorbed_in)
        return self._solver.run(at_deadline, deadline, time)

    def _at(self, time: float) -> Array:
        """Return g(t) for one time. The latest result is reused if its rates were the same."""
        chain = self._chain
        known = self._known
        ends = np.array([time, time + self._target]) * _JUST_AFTER
        first_interval, last_interval = np.searchsorted(chain.breaks, ends, "right")
        if (first_interval, last_interval) in known:
            return known[first_interval, last_interval]

        regime = chain.regime(time)
        generator = chain.generator(regime, backward=True)
        rates_are_constant = first_interval == last_interval and _is_stepped(generator)
        key: object = time
        if rates_are_constant:
            key = (regime, generator.slot_values(np.array([time])).tobytes())
        if key not in known:
            known.clear()
            known[key] = self._solve(time)
        if rates_are_constant:
            known[first_interval, last_interval] = known[key]
        return known[key]

    def _under_varying_rates(self, time: float) -> Array:
        """Make one pass. Its rates are fitted together with those of the next few."""
        if time not in self._fitted_times:
            upcoming = self._times[self._times >= time][:_PASSES_FITTED_TOGETHER]
            self._solver.fit_ahead(upcoming + self._target, upcoming)
            self._fitted_times = set(upcoming.tolist())
        return self._solve(time)

    def _side_by_side(self, times: Array, deadlines: Array, size: int) -> Array | None:
        """Make all the passes in one sweep back in time; None if the rates do not suit that."""
        chain = self._chain
        rows = np.empty((len(times), size))
        under_way: dict[int, Array] = {}  # g of each unfinished pass, by the index of its time
        regime = chain.regime(float(deadlines[-1]))
        for leg in chain.legs(float(deadlines[-1]), float(times[0])):
            for i, g in under_way.items():
                under_way[i] = chain.change(g, leg.regime, regime, backward=True)
            regime = leg.regime
            generator = chain.generator(regime, backward=True)
            if not _is_stepped(generator):
                return None
            at_deadline = _at_deadline(chain, regime, self._absorbed_in)
            for late, early in pairwise(leg.edges.tolist()):
                passes = np.arange(deadlines.searchsorted(early, "right"), times.searchsorted(late))
                if not len(passes):
                    continue
                matrix = self._matrix(generator, (early + late) / 2)
                spans = np.minimum(deadlines[passes], late) - np.maximum(times[passes], early)
                columns = np.array([under_way.pop(i, at_deadline) for i in passes.tolist()]).T
                advanced = _exponential_times(matrix, spans, columns, self._tolerance)
                if advanced is None:
                    return None
                for i, g in zip(passes.tolist(), advanced.T, strict=True):
                    if times[i] >= early:
                        rows[i] = g
                    else:
                        under_way[i] = g
        return rows

    def _matrix(self, generator: Generator, time: float) -> "csc_array":
        """Q at a time. A roster comes back to the same few, so they are kept."""
        slot_values = generator.slot_values(np.array([time]))[0]
        key = (generator, slot_values.tobytes())
        if key not in self._matrices:
            if len(self._matrices) > _MOST_MATRICES_KEPT:
                self._matrices.clear()
            self._matrices[key] = generator.matrix(slot_values)
        return self._matrices[key]


def _exponential_times(
    matrix: "csc_array", spans: Array, columns: Array, tolerance: float
) -> Array | None:
    """exp(Q h) g for each column g with its own span h, by uniformization; None if too costly."""
    fastest = float(-matrix.diagonal().min())
    mean_steps = fastest * spans
    most = float(mean_steps.max())
    if most > _MOST_MEAN_STEPS or most * len(columns) > _MOST_SIDE_BY_SIDE_WORK:
        return None
    weights = np.exp(-mean_steps)
    total = weights * columns
    # The Poisson weights that are left out are largest for the longest span.
    weight = math.exp(-most)
    steps = 0
    while most > 0 and (steps < 2 * most or weight > tolerance / 100):
        steps += 1
        weight *= most / steps
        weights = weights * (mean_steps / steps)
        columns = columns + matrix @ columns / fastest
        total += weights * columns
    return np.asarray(total)


def _at_deadline(chain: PiecewiseChain, regime: Regime, absorbed_in: AbsorbingState) -> Array:
    """g(t + T): 1 in one absorbing state, and 0 elsewhere."""
    transient_states = chain.space(regime).size
    vector = np.zeros(transient_states + len(chain.absorbing_states))
    vector[transient_states + chain.absorbing_states.index(absorbed_in)] = 1
    return vector


def _is_stepped(generator: Generator) -> bool:
    return all(is_stepwise(factor.expr) for factor in generator.factors)
