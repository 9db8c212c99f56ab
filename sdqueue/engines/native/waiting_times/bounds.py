"""Bounds on W, where the tagged customer's chain does not know who came last.

The order of arrival is used at one moment only: when a server leaves, to say whose service is
interrupted. A chain without that order draws the customer instead. With J[i, j] the probability
that the draw leads from state i to state j, the mean time to absorption just before is

    m[i] = sum over j of J[i, j] m'[j],      where m' is its value just after.

The true rule picks one of those same states j, by facts of the past that the chain has forgotten.
Those facts change no rate. So no rule can do better than to pick the least m'[j] every time, or
worse than to pick the greatest:

    lower[i] = min of lower'[j],     upper[i] = max of upper'[j],     over the j with J[i, j] > 0.

Between falls in staff both obey the usual backward equation, which keeps the order of two vectors.
By induction over the falls, from the last to the first, the true W lies between them. This is
dynamic programming, with the choice of customer as the decision.

The distribution of the stay has a simpler bound. Until a customer meets a draw that has more than
one outcome, the chain that draws and the true process can be made to take the same path. So
P(W > x) is out by no more than the probability of meeting such a draw within x. This is the
coupling inequality.
"""

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.regimes import PiecewiseChain, Regime


class _ChainThatPicks(PiecewiseChain):
    """A chain that, at a fall in staff, picks one outcome in place of a draw. Solve it backward."""

    _pick: np.ufunc

    def change(self, p: Array, before: Regime, after: Regime, backward: bool = False) -> Array:
        assert backward
        staff = self._staff(before)
        if sum(self._staff(after).values()) >= sum(staff.values()):
            return super().change(p, before, after, backward)
        values = p
        absorbed = p[len(p) - len(self.absorbing_states) :]
        for jump in reversed(self._jumps_to(after, staff)):
            outcomes = jump.matrix.tocsc()  # a column for each state, and none is empty
            picked = self._pick.reduceat(values[outcomes.indices], outcomes.indptr[:-1])
            values = np.concatenate([picked, absorbed])
        return values


class LongestStay(_ChainThatPicks):
    """Gives the upper bound."""

    _pick = np.maximum


class ShortestStay(_ChainThatPicks):
    """Gives the lower bound."""

    _pick = np.minimum


class UntilFirstDraw(PiecewiseChain):
    """A chain that ends in TRUNCATED, its one absorbing state, at a draw. Solve it forward."""

    def change(self, p: Array, before: Regime, after: Regime, backward: bool = False) -> Array:
        assert not backward
        staff = self._staff(before)
        if sum(self._staff(after).values()) >= sum(staff.values()):
            return super().change(p, before, after)
        for jump in self._jumps_to(after, staff):
            is_draw = np.diff(jump.matrix.tocsc().indptr) > 1
            ended = p[-1] + p[:-1][is_draw].sum()
            p = jump.matrix @ np.where(is_draw, 0, p[:-1])
            p[-1] += ended
        return p
