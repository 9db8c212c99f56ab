"""The compiled loop that carries a tagged customer through many short stretches of constant rates.

`fractional_servers` prepares the arrays, and gives the rule by which service starts. Each stretch
is crossed by uniformization (Jensen, 1953). With Q the generator, r at least every exit rate, and
h the length of time,

    p(h) = sum over k of Poisson(k; r h) v_k,        v_0 = p(0),    v_(k+1) = v_k (I + Q / r).

The mean time spent in the transient states meanwhile is the sum over k of P(more than k steps)
times the transient part of v_k, divided by r.

A vector holds the transient states and then the absorbing ones, of which REACHED is the first.
"""

from typing import NamedTuple

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.compilation import TINY, compiled
from sdqueue.solvers.poisson import poisson_weights

GONE = 1e-10
"""A customer is followed until the probability of still being there is below this."""
MOST_SERIES = 100_000
"""A customer who is still there after so many series is given up."""

_MOST_MEAN_STEPS = 20.0
"""The largest r h of one series. A longer stretch is crossed in parts."""
_LEAST_MEAN_STEPS = 1e-3
"""Keeps r above zero where nothing moves."""
_MOST_TERMS = 64
"""Room for the series of the largest r h, which has 56 terms."""
_NEGLIGIBLE = 1e-14
"""A state with less probability counts as emptied."""
_BISECTIONS = 45
"""These find a quantile to about 14 digits of the length of its series."""


class Stretches(NamedTuple):
    """The tagged chain over consecutive stretches of time."""

    edges: Array
    """The times at which the stretches begin and end."""
    waiting_shares: Array
    """A column for each transient state, and a row for each edge and each middle in turn."""
    sources: Array
    """The state that each transition leaves, in rising order."""
    targets: Array
    rates: Array
    """(stretches, transitions)."""
    rates_to_target: Array
    """The part of each rate that leads to its target. The rest starts service."""
    exit_rates: Array
    """(stretches, states)."""


class Customers(NamedTuple):
    """The tagged customers, with a row for each in every field. The loop updates them in place."""

    p: Array
    """The probability of each state."""
    deadline: Array
    """The time of joining plus the wait target."""
    time_spent: Array
    """The mean time in the transient states so far."""
    in_time: Array
    """The probability of being in REACHED by the deadline."""
    quantile_time: Array
    """When the probability of still being there fell to the tail; NaN until it does."""


class _Series(NamedTuple):
    """Working space for one series of uniformization."""

    weights: Array
    """Poisson(k; r h)."""
    survival: Array
    """The sum of v_k over the transient states."""
    term: Array
    next_term: Array


@compiled
def advance_tagged_customer(
    customers: Customers, who: int, stretches: Stretches, first_stretch: int, tail: float
) -> int:
    """Carry customer `who` from the start of `first_stretch` to the last edge.

    Stops early if the probability of still being there falls to `tail` or to GONE. Returns the
    number of series that were summed.
    """
    p = customers.p[who]
    edges, shares = stretches.edges, stretches.waiting_shares
    sources, targets = stretches.sources, stretches.targets
    size = shares.shape[1]  # the number of transient states, and so the index of REACHED
    weights, survival = np.empty(_MOST_TERMS), np.empty(_MOST_TERMS)
    term, next_term = np.empty(len(p)), np.empty(len(p))

    # Where nobody can overtake, probability only moves down. The emptied states at the top, and
    # the transitions from them, can then be left out.
    only_moves_down = ((targets < sources) | (targets >= size)).all()
    states = size
    transitions = len(sources)
    series_summed = 0
    for s in range(first_stretch, len(edges) - 1):
        while only_moves_down and states > 1 and p[states - 1] < _NEGLIGIBLE:
            states -= 1
            p[states] = 0.0
        while transitions > 0 and sources[transitions - 1] >= states:
            transitions -= 1

        _start_services(p, shares[2 * s], shares[2 * s + 1], states)
        length = edges[s + 1] - edges[s]
        rate = max(stretches.exit_rates[s, :states].max(), _LEAST_MEAN_STEPS / length)
        parts = int(np.ceil(rate * length / _MOST_MEAN_STEPS))
        mean_steps = rate * length / parts
        step_time = 1 / rate
        terms = int(mean_steps + 7 * mean_steps**0.5) + 5  # seven standard deviations, and a few
        series = _Series(weights[:terms], survival[:terms], term, next_term)
        _fill_poisson(mean_steps, series.weights)
        for part in range(parts):
            time_spent = _sum_series(p, series, stretches, s, step_time, states, transitions)
            customers.time_spent[who] += time_spent
            series_summed += 1
            still_there = p[:states].sum()
            if still_there <= tail:
                steps = part * mean_steps + _steps_to_tail(series.survival, mean_steps, tail)
                customers.quantile_time[who] = edges[s] + steps * step_time
                return series_summed
            if series_summed >= MOST_SERIES:
                return series_summed
            if still_there <= GONE:
                break
        _start_services(p, shares[2 * s + 1], shares[2 * s + 2], states)

        if edges[s + 1] <= customers.deadline[who]:
            customers.in_time[who] = p[size]
        still_there = p[:states].sum()
        if still_there <= tail:
            customers.quantile_time[who] = edges[s + 1]
        if still_there <= max(tail, GONE):
            break
    return series_summed


@compiled
def _sum_series(
    p: Array,
    series: _Series,
    stretches: Stretches,
    s: int,
    step_time: float,
    states: int,
    transitions: int,
) -> float:
    """Replace p(0) by p(h) under the rates of stretch `s`, and return the mean time spent.

    `step_time` is 1 / r. Only the first so many `states` and `transitions` are in use.
    """
    weights, survival, term, next_term = series
    size = stretches.waiting_shares.shape[1]
    for i in range(states):
        term[i] = p[i] if p[i] > TINY else 0.0
        p[i] = weights[0] * term[i]
    survival[0] = term[:states].sum()
    at_least_k_steps = 1 - weights[0]
    time_spent = 0.0
    for k in range(1, len(weights)):
        time_spent += at_least_k_steps * survival[k - 1] * step_time

        for i in range(states):
            next_term[i] = term[i] * (1 - stretches.exit_rates[s, i] * step_time)
        for i in range(size, len(p)):
            next_term[i] = 0.0
        started = 0.0
        for j in range(transitions):
            share = term[stretches.sources[j]] * step_time
            to_target = stretches.rates_to_target[s, j]
            next_term[stretches.targets[j]] += share * to_target
            started += share * (stretches.rates[s, j] - to_target)
        next_term[size] += started

        # What is absorbed at this step is still there at every later one.
        for i in range(size, len(p)):
            p[i] += at_least_k_steps * next_term[i]
        still_there = 0.0
        for i in range(states):
            term[i] = next_term[i]
            p[i] += weights[k] * term[i]
            still_there += term[i]
        survival[k] = still_there
        at_least_k_steps -= weights[k]
    return time_spent


@compiled
def _start_services(p: Array, shares_before: Array, shares_after: Array, states: int) -> None:
    """Move probability to REACHED in the proportion by which each waiting share has fallen."""
    reached = len(shares_before)
    for i in range(states):
        if shares_after[i] < shares_before[i]:
            started = p[i] * (1 - shares_after[i] / shares_before[i])
            p[i] -= started
            p[reached] += started


@compiled
def _fill_poisson(mean: float, weights: Array) -> None:
    """Fill `weights` with the Poisson probabilities of 0, 1, 2 ..., scaled to sum to one."""
    weights[:] = 0.0  # a short series may not need them all
    no_growth = np.zeros(1)
    poisson_weights(mean, no_growth, 0.0, weights)


@compiled
def _steps_to_tail(survival: Array, mean_steps: float, tail: float) -> float:
    """Find by bisection the r h, up to `mean_steps`, at which only `tail` is still there."""
    weights = np.empty(len(survival))
    low = 0.0
    high = mean_steps
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        _fill_poisson(middle, weights)
        if (weights * survival).sum() > tail:
            low = middle
        else:
            high = middle
    return high
