"""Low estimates of truncation levels, from random paths of the chain's own transition rules.

The paths (see `solvers.ensemble`) need to know nothing of the mechanisms. For each unlimited place,
such as a station or an orbit, they estimate s(k), the share of the time for which it holds k
customers. Let a be the probability that may reach a truncation level, and E the mean number of
transitions on a path. Then the truncation level K is too low

    in a run, if E s(K) > a, since the bound in `truncation` is about as large or larger;
    in the steady state, if s(K) + s(K + 1) + ... > a.

A steady state that repeats is also run through one period, so both tests apply to it. An estimate
must pass a by a wide margin. These rules are ours.

One plain path, with no weight, goes first. It is cheap enough to get through a long run, or to a
vast queue. Weighted paths then explore the tails: over the whole run if the work allows, and
otherwise around the time of the plain path's peak.

That misses a queue which wanders slowly, and needs the whole of a long run to get far. For such a
run, n plain paths go on for a stretch of time, and are then all replaced by copies of the one with
the longest queue. After r such choices these *chosen paths* have the weight 1 / n^r together. The
weight of the paths that are dropped is lost, so this estimate of s is low, but it needs few paths.

The paths are seeded, and work is counted rather than timed, so a model is always judged alike.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdqueue import limits
from sdqueue.engines.native.truncation import allowed_probability, highest, tail_sums
from sdqueue.errors import TooLarge
from sdqueue.expr import Array
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.paper_delay import with_delay
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.solvers.ensemble import BIN_EDGES, UNWEIGHTED, Ensemble, TapedChain, drawn_states
from sdqueue.spec.model import Model

_MARGIN = 30
"""The factor by which an estimate must pass the allowed probability."""
_NEIGHBOURHOOD = 1 / 8
"""s(K) is averaged, or summed, over the numbers from K to K (1 + this)."""
_RAREST_IN_RUN = 1e-4
"""Tails are explored down to this share of the allowed probability, since E multiplies them."""
_PATHS_PER_TAIL = 96
"""Weighted paths for each unlimited place, and as many again for the likely states."""
_STEPS_PER_TRANSITION = 2.5
"""Weighted paths wait for one another at the end of each round."""
_PATHS_TO_CHOOSE_FROM = 8
"""n. More would get a little further, for much more work."""
_STOPS = 8
_STOPS_BEFORE_PEAK = 6
"""The plain path's state is noted _STOPS times in the time for which the weighted paths can be
followed. They set out from the state that was noted _STOPS_BEFORE_PEAK stops before its peak."""
_SHARES_OF_WORK = (1 / 64, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
"""The paths are read after each of these, in case they have shown enough."""
_SETTLED = 1.05
"""A steady state is found if four times the work has raised no estimate by this factor."""
_ESTIMATES_TO_REFUSE = 2
"""So many independent sets of weighted paths must each find that an estimate is enough."""

IsEnough = Callable[[Mapping[str, int]], bool]
"""Whether an estimate is already so high that a better one would change nothing."""


class _Stop(NamedTuple):
    """Where the plain path was at one time."""

    time: float
    state: Array
    log_states: float
    """The logarithm of the number of states that would hold its customers."""


class SampledChain(NamedTuple):
    """A chain for paths to follow, and where they start."""

    chain: QueueChain
    """Its automatic truncation levels are too high to be reached."""
    starts: Sequence[QueueChain]
    """Chains that are small enough to list, from which `drawn_states` takes the first states."""


def sampled_chain(
    model: Model, truncation_levels: Mapping[str, int], is_steady: bool
) -> SampledChain:
    """The model's chain, with its automatic truncation levels out of the paths' reach.

    If that chain cannot be built, it has `truncation_levels` instead.
    """
    if is_steady:
        model = starting_empty(model)
    smallest_chain = build(model, lowest_truncation_levels(model), math.inf)
    try:
        chain = build(model, dict.fromkeys(truncation_levels, limits.STATES), math.inf)
    except TooLarge:  # it would have a coordinate for each customer, so it is near the limit
        chain = build(model, truncation_levels, math.inf)
    return SampledChain(with_delay(chain), [with_delay(smallest_chain)])


def starting_empty(model: Model) -> Model:
    """The model without any long queue at the start, which is no part of the steady state."""
    stations = [replace(station, initial="steady") for station in model.stations]
    return replace(model, stations=tuple(stations))


def lowest_truncation_levels(model: Model) -> dict[str, int]:
    """Automatic truncation levels that only just hold the start."""
    return {item.name: item.most_at_start + 1 for item in automatic_truncations(model)}


class TruncationSampler:
    """The paths of one chain, for a run or a steady state as in `TruncationEstimate`.

    Work is in the units of `TapedChain.work_of_step`.

    Attributes
    ----------
    can_cover_the_run
        Whether the plain path has found the run short enough for the weighted paths.
    """

    def __init__(self, sampled: SampledChain, start: float, end: float, is_steady: bool) -> None:
        chain, self._starts = sampled
        self._names = [truncation.name for truncation in automatic_truncations(chain.model)]
        self._start = start
        self._is_steady = is_steady
        self._allowed = allowed_probability(chain.model, 1 if is_steady else len(self._names))
        self._random = np.random.default_rng(0)
        self._path_count = _PATHS_PER_TAIL * (len(self._names) + 1)
        self._stops: list[_Stop] = []
        self._plain_path: Ensemble
        self.can_cover_the_run = False

        counts = [chain.present[name] for name in self._names]
        self._chain = TapedChain(chain, counts, start, end, repeats=is_steady)
        self.varies_in_time = self._chain.varies_in_time
        self._length_of_run = end - start
        if is_steady and not self.varies_in_time:
            self._length_of_run = 0.0

    def estimate(self, work: float, is_enough: IsEnough) -> dict[str, int]:
        """The estimate from all three kinds of path. Each set of paths may spend `work`."""
        least = self.from_plain_path(work, is_enough)
        if not (is_enough(least) or self._is_steady or self.can_cover_the_run):
            least = highest(least, self.from_chosen_paths(work))
        if is_enough(least):
            return least
        for _ in range(_ESTIMATES_TO_REFUSE):
            found = self.from_weighted_paths(work, lambda found: is_enough(highest(least, found)))
            if not is_enough(highest(least, found)):
                break
        return highest(least, found)

    def from_plain_path(self, work: float, is_enough: IsEnough) -> dict[str, int]:
        """The estimate from one plain path. It must come before the others."""
        path = self._ensemble(self._start, self._first_states(1))
        work_of_transition = _STEPS_PER_TRANSITION * self._chain.work_of_step(self._path_count)
        affordable_transitions = work / work_of_transition
        between_stops = affordable_transitions / _STOPS * self._chain.work_of_step(1)

        def advance(more_work: float) -> None:
            until = path.work + more_work
            while path.work < until and not path.has_ended:
                path.advance(between_stops)
                self._stops.append(_Stop(path.time, path.states, np.log1p(path.counts).sum()))

        least = self._follow(path, advance, work, is_enough)
        self._plain_path = path
        self.can_cover_the_run = path.has_ended and path.transitions <= affordable_transitions
        return least

    def from_chosen_paths(self, work: float) -> dict[str, int]:
        """The estimate for a run, from a few paths that go on from the longest queue among them."""
        count = _PATHS_TO_CHOOSE_FROM
        choices = int(math.log(1 / (_RAREST_IN_RUN * self._allowed), count))
        work_ratio = self._chain.work_of_step(count) / self._chain.work_of_step(1)
        work_of_run = work_ratio * self._plain_path.work
        work_of_stretch = min(work / len(self._names), work_of_run) / choices
        least = {}
        for row, name in enumerate(self._names):
            time = self._start
            state = self._first_states(1)
            time_in_bin = np.zeros(len(BIN_EDGES))
            for choices_made in range(choices):
                states = np.repeat(state, count, axis=1)
                paths = Ensemble(self._chain, states, time, UNWEIGHTED, self._random)
                paths.advance(work_of_stretch)
                time_in_bin += paths.time_in_bin[row] / count**choices_made
                time = paths.time
                state = paths.states[:, [np.argmax(paths.counts[row])]]
            least[name] = self._least_for(time_in_bin, self._plain_path)
        return least

    def from_weighted_paths(self, work: float, is_enough: IsEnough) -> dict[str, int]:
        """The estimate from weighted paths. Each call makes new ones."""
        stop = self._where_to_set_out()
        if stop:
            paths = self._ensemble(stop.time, np.repeat(stop.state, self._path_count, axis=1))
        else:
            paths = self._ensemble(self._start, self._first_states(self._path_count))
        return self._follow(paths, paths.advance, work, is_enough)

    def _where_to_set_out(self) -> _Stop | None:
        """The plain path's stop from which the weighted paths go on; None for the start."""
        if self._is_steady:
            return self._stops[-1]
        peak = int(np.argmax([stop.log_states for stop in self._stops]))
        if self.can_cover_the_run or peak < _STOPS_BEFORE_PEAK:
            return None
        return self._stops[peak - _STOPS_BEFORE_PEAK]

    def _first_states(self, count: int) -> Array:
        return drawn_states(self._starts, self._chain.coordinates, count, self._random)

    def _ensemble(self, time: float, states: Array) -> Ensemble:
        rarest = self._allowed if self._is_steady else _RAREST_IN_RUN * self._allowed
        return Ensemble(self._chain, states, time, rarest, self._random)

    def _follow(
        self, paths: Ensemble, advance: Callable[[float], None], work: float, is_enough: IsEnough
    ) -> dict[str, int]:
        """Spend the work on some paths, by way of `advance`, and return their estimate."""
        estimates: list[dict[str, int]] = []
        for share in _SHARES_OF_WORK:
            before = paths.time_in_bin
            advance(share * work)
            # A steady state is judged by the latest stretch alone, so that the start is forgotten.
            times = paths.time_in_bin - before if self._is_steady else paths.time_in_bin
            least = [self._least_for(time_in_bin, paths) for time_in_bin in times]
            estimates.append(dict(zip(self._names, least, strict=True)))
            if paths.has_ended or is_enough(estimates[-1]) or self._has_settled(estimates):
                break
        return estimates[-1]

    def _has_settled(self, estimates: list[dict[str, int]]) -> bool:
        if not self._is_steady or len(estimates) < 3:
            return False
        return all(estimates[-1][name] <= _SETTLED * estimates[-3][name] for name in self._names)

    def _least_for(self, time_in_bin: Array, paths: Ensemble) -> int:
        """The first truncation level that is not too low by the rules at the top of this module.

        It is the first, since the engine never looks beyond a number that is seldom reached, even
        if the few who pass it stay there for long.
        """
        if not time_in_bin.any():
            return 0
        shares = tail_sums(time_in_bin / time_in_bin.sum())
        widths = np.maximum(np.floor(_NEIGHBOURHOOD * BIN_EDGES), 1)
        neighbourhood_ends = np.searchsorted(BIN_EDGES, BIN_EDGES + widths)
        in_neighbourhood = shares - np.append(shares, 0)[neighbourhood_ends]
        surely = _MARGIN * self._allowed
        pace = paths.transitions / paths.time_in_bin[0].sum()
        transitions_in_run = pace * min(time_in_bin.sum(), self._length_of_run)
        too_low = transitions_in_run * in_neighbourhood / widths > surely
        # The tests of `shares` carry the search over numbers that the paths skip, as batches do.
        if self._is_steady:
            too_low |= (in_neighbourhood > surely) | (shares > surely * max(paths.transitions, 1))
        else:
            too_low |= shares > surely
        first_bin = int(np.argmin(too_low))
        return int(BIN_EDGES[first_bin - 1]) + 1 if first_bin else 0
