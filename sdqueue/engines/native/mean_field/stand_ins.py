"""Low estimates of the truncation levels of a mean-field model, from random paths.

`sampled_feedback` turns the model into an ordinary chain, which `truncation_sampler` then samples.
That chain only stands in for the model, and may have longer queues. So there are several, and an
estimate is to be believed only as far as all of them bear it out:

- one for each sign of the bias in the means that the variables see;
- for pairwise and partition, which paths cannot follow, one for each of the exact and independence
  methods, which they lie between;
- for a steady state, one as the paths went and one with the levels settled, since a slow level may
  yet shorten a queue that passes the limit on the way.

These rules are ours.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from sdqueue import limits
from sdqueue.engines.native.mean_field.feedback_equations import FeedbackEquations
from sdqueue.engines.native.mean_field.sampled_feedback import SampledFeedback
from sdqueue.engines.native.truncation_sampler import (
    IsEnough,
    SampledChain,
    TruncationSampler,
    lowest_truncation_levels,
    starting_empty,
)
from sdqueue.errors import ModelError
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.model import MeanFieldModel
from sdqueue.queues.chain import QueueChain
from sdqueue.spec.model import Method

_PERIODS_FOLLOWED = 100
"""The most periods for which the paths go on towards a steady state that repeats."""


class StandIns:
    """The chains that stand in for the model of one attempt.

    `length` and `is_steady` are as for `SizeEstimate`. Each set of paths may spend `work`, and
    stops as soon as its estimate `is_enough`.
    """

    def __init__(
        self,
        attempt: MeanFieldModel,
        length: float,
        is_steady: bool,
        work: float,
        is_enough: IsEnough,
    ) -> None:
        self._model = attempt.model
        self._starts = list(attempt.parts.values())
        self._length = length
        self._is_steady = is_steady
        self._work = work
        self._is_enough = is_enough

    def estimates(self) -> Iterator[Mapping[str, int]]:
        """Yield the estimate from each chain. It is empty if that chain could not be found."""
        model = self._model
        methods: list[Method] = [model.method]
        if model.method in ("pairwise", "partition"):
            methods = ["exact", "independence"]
        unlimited = dict.fromkeys(lowest_truncation_levels(model), limits.STATES)
        for method in methods:
            try:
                stand_in = build_mean_field(replace(model, method=method), unlimited, math.inf)
            except ModelError:  # it would have a coordinate for each customer, say
                yield {}
                continue
            equations = FeedbackEquations(stand_in)
            if not equations.symbols:
                yield self._without_feedback(equations.chain)
                continue
            for bias in (1, -1) if equations.biased.any() else (0,):
                if self._is_steady:
                    yield from self._of_steady_state(equations, bias)
                else:
                    yield self._of_run(equations, bias)

    def _of_run(self, equations: FeedbackEquations, bias: int) -> Mapping[str, int]:
        start = self._model.start
        feedback = SampledFeedback(equations, self._starts, start + self._length, bias)
        feedback.follow(self._work, self._is_enough)
        if feedback.has_shown_enough or feedback.time == start:
            return feedback.least
        sampled = SampledChain(feedback.chain_so_far(), self._starts)
        return self._estimate(sampled, start, feedback.time, is_steady=False)

    def _of_steady_state(
        self, equations: FeedbackEquations, bias: int
    ) -> Iterator[Mapping[str, int]]:
        start = self._model.start
        end = start + (_PERIODS_FOLLOWED * self._length or limits.MAGNITUDE)
        feedback = SampledFeedback(equations, self._starts, end, bias)
        feedback.follow(self._work, self._is_enough)
        if feedback.has_shown_enough or feedback.time == start:
            yield feedback.least
        else:
            # The latter half is taken alone, so that the start is forgotten.
            sampled = SampledChain(feedback.chain_so_far(), self._empty_starts())
            halfway = (start + feedback.time) / 2
            yield self._estimate(sampled, halfway, feedback.time, is_steady=False)
        settled = feedback.chain_once_settled(self._length)
        yield self._without_feedback(settled) if settled else {}

    def _without_feedback(self, chain: QueueChain) -> Mapping[str, int]:
        start = self._model.start
        starts = self._empty_starts() if self._is_steady else self._starts
        end = start + (self._length or limits.MAGNITUDE)
        return self._estimate(SampledChain(chain, starts), start, end, self._is_steady)

    def _empty_starts(self) -> list[QueueChain]:
        empty = starting_empty(self._model)
        return list(build_mean_field(empty, lowest_truncation_levels(empty)).parts.values())

    def _estimate(
        self, sampled: SampledChain, start: float, end: float, is_steady: bool
    ) -> Mapping[str, int]:
        sampler = TruncationSampler(sampled, start, end, is_steady)
        return sampler.estimate(self._work, self._is_enough)
