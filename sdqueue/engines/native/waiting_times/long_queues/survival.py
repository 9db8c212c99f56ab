"""The distribution of the tagged customer's wait in a long queue, from the forward equation.

At any moment the tagged customer's likely states (a, n) fill a small rectangle, which moves towards
a = 0. Only that rectangle is worked on, by uniformization (see `survival_kernel`), and what falls
outside it is of the order of 1e-8. Time is cut into *stretches*. In one that begins at u, let s_k
be the probability of still being there after k steps. Then, at any time v within it,

    P(still there at v) = sum over k of Poisson(k; R (v - u)) s_k.

Rates that change smoothly are held at their values in the middle of each stretch. That error goes
as the square of its length.
"""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sdqueue import limits
from sdqueue.engines.native.waiting_times.long_queues.rates import (
    LongQueue,
    Rates,
    TaggedCustomer,
    just_after,
    likely_range,
)
from sdqueue.engines.native.waiting_times.long_queues.survival_kernel import (
    StepProbabilities,
    sum_series,
)
from sdqueue.engines.solution import Until
from sdqueue.expr import Array
from sdqueue.solvers.poisson import poisson_weights

_MEAN_STEPS = 600
"""The largest R times the length of a stretch. A longer series would need a larger array."""
_DEVIATIONS = 7
"""A count is taken to lie within this many standard deviations of its mean, and ..."""
_SPARE = 12
"""... this many more, which matter when the mean is small."""
_GONE = 1e-9
"""A customer is followed until the probability of still being there is below this."""
_MOST_WIDENINGS = 5
_LEAST_RATE = 1e-100
"""Keeps R above zero where nothing moves."""


class _Stretch(NamedTuple):
    begin: float
    rate: float
    """R."""
    still_there: Array
    """s_k."""


class WaitDistribution:
    """That of one tagged customer. It is worked out only as far as anyone asks.

    `parts` is the number of stretches into which each piece of the rates is cut.
    """

    def __init__(
        self, queue: LongQueue, tagged: TaggedCustomer, until: Until, parts: int = 1
    ) -> None:
        self._queue = queue
        self._ends_at_start = until == "start"
        self._parts = parts
        self._joined = tagged.time
        self._time = tagged.time
        self._stretches: list[_Stretch] = []
        self._started = 0.0
        self._work = 0.0
        # The probabilities now have a row for each a, and a column for each n, from these on.
        self._p = np.diag(tagged.probabilities)
        self._lowest_ahead = int(tagged.ahead[0]) if len(tagged.ahead) else 0
        self._lowest = self._lowest_ahead + 1

    def survival(self, waits: Array) -> Array:
        """The probability of still being there after each of some waits, which rise.

        It is NaN where following the customer would pass the limit on work.
        """
        ends = self._joined + waits
        self._follow(float(ends[-1]))
        return np.array([self._still_there(end) for end in ends.tolist()])

    def started_within(self, wait: float) -> float:
        """The probability that service starts within a wait that is the longest yet asked for."""
        deadline = self._joined + wait
        self._follow(deadline)
        if self._time < deadline and not self._is_gone():
            return math.nan
        return self._started + float(self._p[self._is_served_now()].sum())

    def _still_there(self, time: float) -> float:
        if time > self._time:
            return 0.0 if self._is_gone() else math.nan
        if time == self._time:
            return float(self._p[~self._is_served_now()].sum())
        index = bisect_right(self._stretches, time, key=lambda stretch: stretch.begin) - 1
        begin, rate, still_there = self._stretches[index]
        return float(_poisson(rate * (time - begin), len(still_there)) @ still_there)

    def _is_gone(self) -> bool:
        return bool(self._p.sum() < _GONE)

    def _is_served_now(self) -> Array:
        return self._is_served(just_after(self._time))

    def _is_served(self, time: float) -> Array:
        """For each state, whether the chain is absorbed at once by the servers of that time."""
        if not self._ends_at_start or not self._p.size:
            return np.full(self._p.shape, False)
        rows, columns = self._p.shape
        servers = self._queue.rates(time, self._lowest, self._lowest + columns - 1).servers
        return self._lowest_ahead + np.arange(rows)[:, None] < servers

    def _follow(self, end: float) -> None:
        if end <= self._time or self._is_gone():
            return
        for early, late in pairwise(self._queue.edges(self._time, end).tolist()):
            for stop in np.linspace(early, late, self._parts + 1)[1:].tolist():
                while self._time < stop:
                    if self._is_gone() or self._work > limits.LONG_QUEUE_STEPS:
                        return
                    self._cross_stretch(stop)

    def _cross_stretch(self, stop: float) -> None:
        """Go on by one stretch, which ends at `stop` or before."""
        end = stop
        rates = self._rates_in_reach(end, _MEAN_STEPS)
        while _fastest_exit(rates) * (end - self._time) > _MEAN_STEPS:
            stretches = math.ceil(_fastest_exit(rates) * (end - self._time) / _MEAN_STEPS)
            end = self._time + (end - self._time) / stretches
            rates = self._rates_in_reach(end, _MEAN_STEPS)
        # A short stretch does not reach so far.
        rates = self._rates_in_reach(end, _fastest_exit(rates) * (end - self._time))

        is_served = self._is_served((self._time + end) / 2)
        self._started += float(self._p[is_served].sum())
        self._p[is_served] = 0
        self._sum_series(rates, end - self._time)
        self._time = end

    def _rates_in_reach(self, end: float, mean_steps: float) -> Rates:
        """The rates halfway to `end`, for each n that so many steps can lead to."""
        reach = _at_most(mean_steps)
        lowest = max(self._lowest - reach, 1)
        highest = int(min(self._lowest + self._p.shape[1] - 1 + reach, self._queue.room))
        return self._queue.rates((self._time + end) / 2, lowest, highest)

    def _sum_series(self, rates: Rates, length: float) -> None:
        rate = _fastest_exit(rates)
        weights = _poisson(rate * length, _at_most(rate * length))
        probabilities = [rates.joining, rates.leaving(rates.present), rates.service, rates.patience]
        by_column = np.vstack([np.array(probabilities) / rate, rates.servers])
        step = StepProbabilities(*np.pad(by_column, ((0, 0), (1, 1))))

        # Row 0 and column 0 are the borders of zeros.
        first_ahead = max(self._lowest_ahead - len(weights), 0) - 1
        first_present = int(rates.present[0]) - 1
        rows, columns = self._p.shape
        top, left = self._lowest_ahead - first_ahead, self._lowest - first_present
        term = np.zeros((top + rows + 1, len(step.servers)))
        term[top : top + rows, left : left + columns] = self._p
        rectangle = np.array([top, top + rows - 1, left, left + columns - 1])
        total, still_there, started = sum_series(
            term, rectangle, first_ahead, step, weights, self._ends_at_start
        )
        self._stretches.append(_Stretch(self._time, rate, still_there))
        self._started += float(weights @ started)
        self._work += self._p.size * len(weights)

        first_row, last_row = likely_range(total.sum(axis=1))
        first_column, last_column = likely_range(total.sum(axis=0))
        self._p = total[first_row : last_row + 1, first_column : last_column + 1].copy()
        self._lowest_ahead = first_ahead + first_row
        self._lowest = first_present + first_column


def within_reach(queue: LongQueue, tagged: TaggedCustomer, wait: float) -> TaggedCustomer:
    """The tagged customer, less the states too far back for service to start within `wait`."""
    if not len(tagged.ahead):
        return tagged
    edges = queue.edges(tagged.time, tagged.time + wait)
    times = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
    if queue.is_constant:
        times = times[:1]
    longest = int(tagged.ahead[-1])
    highest = longest + 2
    for _ in range(_MOST_WIDENINGS):
        highest = int(min(highest, queue.room))
        at_times = [queue.rates(time, 1, highest) for time in times.tolist()]
        joining = max(rates.joining.max() for rates in at_times)
        needed = longest + 1 + _at_most(joining * wait)
        if highest >= min(needed, queue.room):
            servers = max(rates.servers.max() for rates in at_times)
            leaving = max(rates.leaving(longest).max() for rates in at_times)
            can_start = tagged.ahead < servers + _at_most(leaving * wait)
            return tagged._replace(
                ahead=tagged.ahead[can_start], probabilities=tagged.probabilities[can_start]
            )
        highest = needed
    return tagged


def work_to_follow(queue: LongQueue, tagged: TaggedCustomer, wait: float = math.inf) -> float:
    """About how many states times steps it takes to follow a tagged customer for at most `wait`.

    After k steps, the likely n span at least 2 sqrt(k). The likely a span as much, and some
    standard deviations of the number who have left, which is about sqrt(k) too.
    """
    if not len(tagged.ahead):
        return 0.0
    longest = int(tagged.ahead[-1])
    rates = queue.rates(tagged.time, int(tagged.ahead[0]) + 1, longest + 1)
    leaving = float(rates.leaving(rates.present).max())
    if leaving > 0:
        wait = min(wait, longest / leaving)
    steps = _fastest_exit(rates) * wait if wait < math.inf else longest
    numbers = max(len(tagged.ahead), 2 * math.sqrt(steps))
    return steps * numbers * (numbers + _DEVIATIONS * math.sqrt(steps))


def _fastest_exit(rates: Rates) -> float:
    return max(float((rates.joining + rates.leaving(rates.present)).max()), _LEAST_RATE)


def _at_most(mean: float) -> int:
    """A number that a Poisson count with this mean is all but sure not to reach."""
    return int(mean + _DEVIATIONS * math.sqrt(mean)) + _SPARE


def _poisson(mean: float, terms: int) -> Array:
    """The Poisson probabilities of 0, 1, 2, ..."""
    weights = np.zeros(terms)
    no_growth = np.zeros(1)
    poisson_weights(float(mean), no_growth, 0.0, weights)
    return weights
