"""Knowing, before a large chain is solved, that its truncation levels are too low.

Raising a truncation level and solving again is slow once the chain is large. It is also wasted, if
the queue needs more states than the limit allows. So a chain that has become large is first sampled
(see `truncation_sampler`), which costs the same at any size. The engine then skips the truncation
levels that are surely too low, and a model that will pass the limit is refused at once.

The estimate is low, so a model may pass it and still prove to need a little more than the limit
allows. That model is not refused after all its work. It keeps the highest truncation levels that
fit, and its result says what they lose (see `truncation.TOLERATED`).

No result depends on the estimate, since whatever truncation level is used is still checked.
"""

import math
from collections.abc import Mapping

from sdqueue import limits
from sdqueue.engines.native.truncation import fits, highest, raised_truncation_levels, states_with
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.truncations import automatic_truncations
from sdqueue.spec.model import Model

_LARGE_SHARE = 0.002
"""A chain is large from this share of the limit on states. A smaller one is quicker to solve."""
_MUCH_WASTED = 2e8
"""A chain with very fast rates is slow before it is large. So it is also sampled once its failed
attempts have cost this many states times steps, which is a few tenths of a second."""
_MOST_WORK = 1e10
"""For the plain path, and for each set of weighted paths, in the sampler's units. A few seconds."""
_SHARE_FOR_MOST_WORK = 0.05
_SHARE_FOR_MOST_WORK_IF_STEADY = 0.4
"""The work is in proportion to the states, up to this share of the limit on them. So it stays below
that of solving, even where a run settles early."""
_LEAST_WORK_IF_VARYING = _MOST_WORK / 2
"""A run whose rates vary does not end early, and its peak may come late."""
_WORTH_SAMPLING_AGAIN = 2
"""The sampler is used again when it can have this many times the work that it had."""


def is_large(chain: QueueChain) -> bool:
    return chain.size >= _LARGE_SHARE * limits.STATES


class TruncationEstimate:
    """Low estimates of the automatic truncation levels of one model, made when they pay.

    They are for a run from `start` to `end`. With `is_steady` they are for the steady state, when
    the rates of that stretch of time repeat for ever.

    Attributes
    ----------
    least
        For each unlimited place, a truncation level below which none will do. It starts empty.
    wasted
        The states times steps of the attempts that have failed, which the caller adds to.
    """

    def __init__(self, model: Model, start: float, end: float, is_steady: bool = False) -> None:
        self._model = model
        self._start = start
        self._end = end
        self._is_steady = is_steady
        self._work_given = 0.0
        self.least: dict[str, int] = {}
        self.wasted = 0.0

    def too_low(self, chain: QueueChain) -> list[str]:
        """The places at which a chain that is about to be solved is surely truncated too low."""
        if not is_large(chain) and self.wasted < _MUCH_WASTED:
            return []
        names = [truncation.name for truncation in automatic_truncations(self._model)]
        truncation_levels = {name: chain.truncation_levels[name] for name in names}
        share = _SHARE_FOR_MOST_WORK_IF_STEADY if self._is_steady else _SHARE_FOR_MOST_WORK
        while truncation_levels:
            # The work follows the size that the chain is known to need, which the sampler raises.
            states = states_with(self._model, self._next_to_try(truncation_levels, self.least))
            work = _MOST_WORK * min(states / (share * limits.STATES), 1)
            if math.isinf(states) or work < _WORTH_SAMPLING_AGAIN * self._work_given:
                break
            self._sample(truncation_levels, work)
        return _below(truncation_levels, self.least)

    def _sample(self, truncation_levels: dict[str, int], work: float) -> None:
        # Most runs never come here, and should not wait for these kernels to be imported.
        from sdqueue.engines.native.truncation_sampler import TruncationSampler, sampled_chain

        chain = sampled_chain(self._model, truncation_levels, self._is_steady)
        sampler = TruncationSampler(chain, self._start, self._end, self._is_steady)
        if sampler.varies_in_time and not self._is_steady:
            work = max(work, _LEAST_WORK_IF_VARYING)
        self._work_given = work

        def passes_limit(found: Mapping[str, int]) -> bool:
            return not fits(
                self._model, self._next_to_try(truncation_levels, highest(self.least, found))
            )

        self.least = highest(self.least, sampler.estimate(work, passes_limit))
        if sampler.can_cover_the_run:
            self._work_given = math.inf

    def _next_to_try(
        self, truncation_levels: dict[str, int], least: dict[str, int]
    ) -> dict[str, int]:
        return next_to_try(self._model, truncation_levels, least, self._is_steady)


def next_to_try(
    model: Model, truncation_levels: Mapping[str, int], least: Mapping[str, int], is_steady: bool
) -> dict[str, int]:
    """The lowest truncation levels, not below `least`, that the engine could go on to."""
    if is_steady:
        return highest(truncation_levels, least)
    while too_low := _below(truncation_levels, least):
        truncation_levels = raised_truncation_levels(model, truncation_levels, too_low)
    return dict(truncation_levels)


def _below(truncation_levels: Mapping[str, int], least: Mapping[str, int]) -> list[str]:
    return [name for name, own in truncation_levels.items() if own < least.get(name, 0)]
