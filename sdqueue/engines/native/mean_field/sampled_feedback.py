"""The feedback of a mean-field model, found from random paths and not from its probabilities.

The rates of such a model depend on some means m over its states, and on the user's levels y (see
`mean_field.model`). Here a few paths stand in for the probabilities, so a queue of any length
costs the same. Time is cut into *stretches*. For each in turn:

1. m and y are held constant, and the paths follow the transition rules.
2. m becomes the average over the paths and over the stretch.
3. y is integrated across the stretch, with that m.

A stretch is taken again, shorter, if m or y moved too far from what the paths were given. The
result is a schedule for each of m and y. With those in their place the model is an ordinary chain,
which `truncation_sampler` can take.

An average over so few paths is noisy, and noise can tip feedback that the true mean would not. So
the variables are shown each mean with a *bias* of a few standard errors, and the caller tries both
signs. These rules are ours.
"""

import math

import numpy as np

from sdqueue.engines.native.mean_field.feedback_equations import FeedbackEquations
from sdqueue.engines.native.truncation import highest
from sdqueue.engines.native.truncation_sampler import IsEnough
from sdqueue.expr import Array, Num, Schedule
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.solvers.ensemble import Stretch, TapedChain, drawn_states, follow_plainly

_PATHS = 16
_ERRORS_OF_BIAS = 4
"""The size of the bias, in standard errors."""
_ERRORS_OF_NOISE = 3
"""The change in a mean that may be only noise, in standard errors."""
_ERROR_MEMORY = 0.98
"""All the paths may agree by chance. So the bias keeps at least this share of its last size."""
_MOST_CHANGE = 0.03
"""In one stretch, m may change by its noise and this share of itself. y may change by this share of
the largest value that it has had."""
_STRETCH_GROWTH = 1.25
_FIRST_STRETCH = 1e-9
"""The length of the first stretch, and of the shortest. It is multiplied by |start| if that is
above 1, so that it is not lost in rounding."""
_MOST_STEPS_GROWTH = 4
_FEW_STEPS = 50
"""A stretch is given up after _MOST_STEPS_GROWTH times the steps of the last, plus _FEW_STEPS."""
_WORK_PER_STRETCH = 1e6
"""The work outside the paths' steps, in the units of `TapedChain.work_of_step`."""
_GROWTH_WORTH_JUDGING = 1.1
"""Judging whether the queues are long enough is slow. It is done when one has grown so much."""
_SURE_SHARE = 0.9
"""A truncation level is surely too low if it is under this share of the mean queue."""
_FOR_EVER = 1e9
"""Levels are taken to settle within this many times as long as the paths were followed."""
_TIMES_IN_PERIOD = 256


class SampledFeedback:
    """The means and levels of one set of paths, from the model's start towards `end`.

    Parameters
    ----------
    starts
        The chains from whose starts the paths set out.
    bias
        1 to show the variables means that are too high, -1 for too low, or 0 for neither.

    Attributes
    ----------
    time
        How far the paths have got.
    least
        A low estimate of each automatic truncation level, from the mean queues alone.
    has_shown_enough
        Whether that estimate was enough, and so stopped the paths.
    """

    def __init__(
        self, equations: FeedbackEquations, starts: list[QueueChain], end: float, bias: int
    ) -> None:
        self._equations = equations
        self._bias = bias
        chain = equations.chain
        self.time = float(chain.model.start)
        self.least = {truncation.name: 0 for truncation in automatic_truncations(chain.model)}
        self.has_shown_enough = False
        # The paths also stop wherever the rate of a level changes with time.
        averaged = [*equations.means.values(), *equations.level_rates.values()]
        counts = [chain.present[name] for name in self.least]
        self._chain = TapedChain(
            chain, counts, self.time, end, averaged=averaged, given=equations.symbols
        )
        self._random = np.random.default_rng(1 + bias)
        self._states = drawn_states(starts, self._chain.coordinates, _PATHS, self._random)
        self._shortest = _FIRST_STRETCH * max(abs(self.time), 1)

        self._means = np.zeros(len(equations.means))
        self._errors = np.zeros(len(equations.means))
        self._bias_sizes = np.zeros(len(equations.means))
        self._levels = equations.first_levels
        self._level_slopes = np.zeros(len(self._levels))
        self._largest_levels = np.abs(self._levels)
        self._most_steps = _FEW_STEPS
        self._work = 0.0

        # For each stretch, its start, its m and y, and the logarithm of the states that it needs.
        self._begins: list[float] = []
        self._rows: list[Array] = []
        self._log_states: list[float] = []

    def follow(self, work: float, is_enough: IsEnough) -> None:
        """Go on to the end, or until this work is spent, or the mean queues are long enough.

        The paths also stop if a level becomes infinite or NaN.
        """
        length = self._shortest
        for _ in self._means:  # one mean may depend on another, so each round settles one more
            if stretch := self._try_stretch(length, self._levels):
                self._means, self._errors = self._means_of(stretch)
        end = self._chain.edges[-1]
        while self.time < end and self._work < work and not self.has_shown_enough:
            stretch = self._take_stretch(length)
            if stretch is None:
                if length <= self._shortest:
                    return
                length /= 2
                continue
            length = _STRETCH_GROWTH * max(stretch.end - self._begins[-1], length / 2)
            sure = (_SURE_SHARE * stretch.counts.mean(axis=1)).astype(int).tolist()
            least = dict(zip(self.least, sure, strict=True))
            if any(least[name] > _GROWTH_WORTH_JUDGING * self.least[name] for name in least):
                self.least = highest(self.least, least)
                self.has_shown_enough = is_enough(self.least)

    def _try_stretch(self, length: float, levels: Array) -> Stretch | None:
        values = np.concatenate([self._biased(self._means), levels])
        given = dict(zip(self._equations.symbols, values, strict=True))
        times = (self.time, max(self.time + length, math.nextafter(self.time, math.inf)))
        stretch = follow_plainly(
            self._chain, self._states, given, times, self._most_steps, self._random
        )
        steps = stretch.steps if stretch else self._most_steps
        self._work += _WORK_PER_STRETCH + steps * self._chain.work_of_step(_PATHS)
        return stretch

    def _means_of(self, stretch: Stretch) -> tuple[Array, Array]:
        """The means without their bias, and their standard errors."""
        averages = stretch.averages[: len(self._means)]
        return averages.mean(axis=1), averages.std(axis=1) / math.sqrt(_PATHS)

    def _biased(self, means: Array) -> Array:
        """The means with their bias. No measure is ever negative, so none of these is either."""
        return np.maximum(means + self._bias * self._equations.biased * self._bias_sizes, 0)

    def _take_stretch(self, length: float) -> Stretch | None:
        """Go on by this length, or to the next change of rates. None if that proves too far."""
        edges = self._chain.edges
        length = min(length, edges[np.searchsorted(edges, self.time, side="right")] - self.time)
        held_levels = self._levels + self._level_slopes * length / 2
        stretch = self._try_stretch(length, held_levels)
        if stretch is None:
            return None

        # With under one transition on a path, a shorter stretch would change nothing.
        can_be_shorter = stretch.transitions > 1
        means, errors = self._means_of(stretch)
        allowed = _MOST_CHANGE * np.abs(means) + _ERRORS_OF_NOISE * np.maximum(errors, self._errors)
        if can_be_shorter and (np.abs(means - self._means) > allowed).any():
            return None
        middle = np.array(self.time + length / 2)
        (levels,) = self._equations.levels_after(
            self._levels, self._biased(means), middle, np.array([length])
        )
        largest_levels = np.maximum(self._largest_levels, np.abs(levels))
        if not np.isfinite(levels).all():
            return None
        if can_be_shorter and (np.abs(levels - held_levels) > _MOST_CHANGE * largest_levels).any():
            return None

        self._begins.append(self.time)
        self._rows.append(np.concatenate([self._biased(self._means), held_levels]))
        self._log_states.append(float(np.log1p(stretch.counts.mean(axis=1)).sum()))
        self.time = stretch.end
        self._states = stretch.states
        self._means = means
        self._errors = errors
        self._bias_sizes = np.maximum(_ERRORS_OF_BIAS * errors, _ERROR_MEMORY * self._bias_sizes)
        self._level_slopes = (levels - self._levels) / length
        self._levels = levels
        self._largest_levels = largest_levels
        self._most_steps = _MOST_STEPS_GROWTH * stretch.steps + _FEW_STEPS
        return stretch

    def chain_so_far(self) -> QueueChain:
        """The ordinary chain that has the means and levels which the paths were given."""
        columns = np.array(self._rows).T.tolist()
        schedules = [Schedule(tuple(self._begins), tuple(column)) for column in columns]
        return self._equations.chain_with(
            dict(zip(self._equations.symbols, schedules, strict=True))
        )

    def chain_once_settled(self, period: float) -> QueueChain | None:
        """The ordinary chain if the recent means held for ever; None if a level would not settle.

        The means are averaged over the latter half of the time, or from the longest queue if that
        came earlier. If the mean queue has just become long enough, they are the latest. The result
        is also None if the paths never got past the start.
        """
        if not self._begins:
            return None
        equations = self._equations
        start = self._begins[0]
        since = min(self._begins[np.argmax(self._log_states)], (start + self.time) / 2)
        if self.has_shown_enough:
            since = self._begins[-1]
        lengths = np.diff(np.maximum([*self._begins, self.time], since))
        means = np.average(self._rows, axis=0, weights=lengths)[: len(equations.means)]

        times = start + period * (np.arange(_TIMES_IN_PERIOD) + 0.5) / _TIMES_IN_PERIOD
        for_ever = _FOR_EVER * (self.time - start) * np.array([1, 2])
        levels, later_levels = equations.levels_after(self._levels, means, times, for_ever)
        if not np.allclose(levels, later_levels, rtol=_MOST_CHANGE):
            return None
        values = map(Num, [*means.tolist(), *levels.tolist()])
        return equations.chain_with(dict(zip(equations.symbols, values, strict=True)))
