"""The time in the system, from a large chain until the last fall in staff and a small one after it.

Who came after the tagged customer matters only while a service can still be interrupted. So from
the time s of the last fall on, the mean time to absorption m is that of a smaller chain, the
*sequel*. With f(i) the state of the sequel that state i becomes when that knowledge is forgotten,

    m(u)[i] = m_sequel(u)[f(i)]     for u >= s.

In the textbook's terms, the chain is lumpable from s on, and the sequel is the lumped chain. The
large chain is solved back from s, starting with those values.
"""

from collections.abc import Callable

import numpy as np

from sdqueue.engines.native.waiting_times.absorption import (
    MOST_RUN_LENGTHS_AHEAD,
    AbsorptionTimes,
    ChainType,
    Checkpoint,
    TimeToAbsorption,
)
from sdqueue.engines.native.waiting_times.tagged_chain import TaggedChain
from sdqueue.expr import Array
from sdqueue.solvers.regimes import PiecewiseChain, Regime


class TimesWithSequel:
    """Does the work of `AbsorptionTimes` for a tagged chain that has a sequel."""

    def __init__(self, tagged: TaggedChain, times: Array, chain_type: ChainType) -> None:
        assert tagged.sequel
        self._sequel = tagged.sequel
        self._can_be_truncated = tagged.can_be_truncated
        fall = max(self._sequel.time, float(times[0]))
        self._late = AbsorptionTimes(self._sequel.chain, np.union1d(fall, times[times >= fall]))
        self.far_time = self._late.far_time

        self._large = PiecewiseChain(tagged.chain, fall, self.far_time + 1)
        self._small = PiecewiseChain(self._sequel.chain, fall, self.far_time + 1)
        self._images: dict[Regime, Array] = {}
        self._early = None
        if times[0] < fall:
            at_fall = Checkpoint(fall, self._from_sequel(fall))
            self._early = AbsorptionTimes(tagged.chain, times[times < fall], chain_type, at_fall)

    def watch(self, states_at: Callable[[float], Array]) -> None:
        """As `AbsorptionTimes.watch`."""
        if self._early:
            self._early.watch(states_at)

    def at(self, time: float) -> TimeToAbsorption:
        """Return m and r at one of the saved times, over the states of the large chain."""
        if self._early and time < self._sequel.time:
            return self._early.at(time)
        return self._from_sequel(time)

    def _from_sequel(self, time: float) -> TimeToAbsorption:
        mean, unfinished = self._late.at(time)
        if unfinished is None and self._can_be_truncated:
            unfinished = np.append(np.zeros(len(mean) - 1), 1)
        image = self._image(time)
        return TimeToAbsorption(mean[image], None if unfinished is None else unfinished[image])

    def _image(self, time: float) -> Array:
        """f(i) for each state that exists at this time, and then for TRUNCATED."""
        regime = self._large.regime(time)
        if regime not in self._images:
            small = self._small.space(self._small.regime(time))
            large = self._large.space(regime)
            matrix, _ = self._small.moves(large, small, [self._sequel.forgetting])
            self._images[regime] = np.append(matrix.tocsc().indices, small.size)
        return self._images[regime]


def absorption_times_of(
    tagged: TaggedChain, times: Array, chain_type: ChainType
) -> AbsorptionTimes | TimesWithSequel:
    """The times to absorption in a tagged chain, by way of its sequel if that comes in time."""
    latest = times[-1] + MOST_RUN_LENGTHS_AHEAD * (times[-1] - times[0])
    if tagged.sequel and tagged.sequel.time <= latest:
        return TimesWithSequel(tagged, times, chain_type)
    return AbsorptionTimes(tagged.chain, times, chain_type)
