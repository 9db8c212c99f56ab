"""A lower bound on the customers whom a run will hold, so that far too many are refused at once.

A run finds that it passes the limit on customers only by getting there. That is slow if the queue
grows slowly, and for an orbit, whose customers try again and again while it grows.

Let customers come to a station from outside at the rate λ, and let its servers finish no more than
the rate m. Let n be at the station and x in its orbit, each retrying at the rate θ. A customer who
is turned away or gives up joins the orbit with probability p. Then z = x + p n is at most the
number present, and its mean obeys

    dz/dt >= p (λ - m) - (1 - p) θ z.

A station that loses nobody has p = 1. A term that depends on n is taken at its worst over all n.
Under `shift_end: finish`, each server who leaves may finish one service more. This bound is ours.
An orbit that it misses is left to `slow_retries`.
"""

import math

import numpy as np

from sdqueue import limits
from sdqueue.engines.simulation.support import classes_at
from sdqueue.errors import TooLarge
from sdqueue.expr import TIME, ZERO, Array, Expr, evaluate, maximum, substitute, sum_of
from sdqueue.expr.pieces import gauss_rule, piece_edges
from sdqueue.spec.model import Model, Station

_MARGIN = 1.02
"""The bound is on a mean. So far above the limit, a run is all but sure to pass it."""
_EVEN_EDGES = 1000
_MOST_PIECES = 200_000
"""Only so many pieces of the rates are looked at."""
_MOST_VALUES = 20_000_000
"""A term in n gives no bound if it would have to be worked out more often than this."""


def check_customer_bound(model: Model, start: float, end: float, arrivals: float) -> None:
    """Raise TooLarge if a run with so many arrivals will surely hold too many customers."""
    classes = [item for station in model.stations for item in classes_at(station)]
    largest_batch = max(size for item in classes for size, _ in item.arrival_batch)
    if arrivals * largest_batch <= limits.SIMULATED_CUSTOMERS:
        return
    if model.volume and model.replications:
        return  # a few runs could all be of quiet days
    for station in model.stations:
        bound = customer_bound(model, station, start, end)
        if bound > _MARGIN * limits.SIMULATED_CUSTOMERS:
            problem = (
                f"a simulated run would hold at least {bound:.2g} customers at once, and the limit "
                f"is {limits.SIMULATED_CUSTOMERS:,}. Add servers, or shorten the horizon."
            )
            if station.retrial:
                problem += (
                    " Those in the orbit count too, and a lower retrial probability thins them."
                )
            else:
                problem += " A capacity or patience also keeps the queue short."
            raise TooLarge(str(model.source.error(station.key, problem)))


def customer_bound(model: Model, station: Station, start: float, end: float) -> float:
    """The largest z of a station that starts empty; 0 where the bound does not apply."""
    terms = _terms(station)
    if terms is None:
        return 0.0
    growth, thinning = (substitute(term, dict(model.parameters)) for term in terms)
    if (growth.symbols | thinning.symbols) - TIME.symbols - {"n"}:
        return 0.0
    even_edges = np.linspace(start, end, _EVEN_EDGES)
    edges = np.union1d(piece_edges([growth, thinning], start, end), even_edges)
    times, weights = gauss_rule(edges[: _MOST_PIECES + 1])

    most_present = min(station.capacity or limits.SIMULATED_CUSTOMERS, limits.SIMULATED_CUSTOMERS)
    least_growth = _for_each_n(growth, times, most_present).min(axis=-1)
    greatest_thinning = _for_each_n(thinning, times, most_present).max(axis=-1)
    gains = (weights * least_growth).sum(axis=1)
    thinnings = (weights * greatest_thinning).sum(axis=1)
    if not (np.isfinite(gains).all() and np.isfinite(thinnings).all()):
        return 0.0

    z = 0.0
    peak = 0.0
    for gained, thinned in zip(gains, thinnings, strict=True):
        z = max(0.0, z + gained) / (1 + thinned)  # a backward Euler step
        peak = max(peak, z)
    return max(float(peak) - _served_in_overtime(model, station, times.ravel()), 0.0)


def _for_each_n(term: Expr, times: Array, most_present: int) -> Array:
    """A term at each time, with a last axis for the number present; NaN if that is too costly."""
    if "n" not in term.symbols:
        return evaluate(term, {TIME.name: times[..., None]}) + np.zeros(1)
    if TIME.name not in term.symbols:
        times = times[:1, :1]
    if times.size * most_present > _MOST_VALUES:
        return np.array([np.nan])
    numbers = np.arange(most_present + 1)
    return evaluate(term, {TIME.name: times[..., None], "n": numbers})


def _served_in_overtime(model: Model, station: Station, times: Array) -> float:
    """The most customers whom servers can finish after their shifts have ended."""
    if station.shift_end != "finish":
        return 0.0
    leavers = 0.0
    for servers in [team.servers for team in station.teams] or [station.servers]:
        roster = substitute(servers, dict(model.parameters))
        if "n" in roster.symbols:
            return math.inf
        on_duty = np.ceil(evaluate(roster, {TIME.name: times})) + np.zeros_like(times)
        leavers += float(np.maximum(-np.diff(on_duty), 0).sum())
    batches = [item.service_batch[1] for item in classes_at(station) if item.service_batch]
    return leavers * max(batches, default=1)


def _terms(station: Station) -> tuple[Expr, Expr] | None:
    """p (λ - m) and (1 - p) θ; None if some customers are lost, or m or λ is not known."""
    classes = classes_at(station)
    may_fail = station.capacity or station.balking or any(item.patience for item in classes)
    if station.population or (may_fail and not station.retrial):
        return None

    arrivals: Expr = ZERO
    services = []
    for item in classes:
        assert item.service
        services.append(item.service.rate * (item.service_batch[1] if item.service_batch else 1))
        if item.arrival:
            arrivals += item.arrival.rate * sum(size * share for size, share in item.arrival_batch)
    servers = sum_of(team.speed * team.servers for team in station.teams)
    if not station.teams:
        servers = station.servers
    surplus = arrivals - servers * maximum(*services)
    if not station.retrial:
        return surplus, ZERO
    share = station.retrial.probability
    return share * surplus, (1 - share) * station.retrial.delay.rate
