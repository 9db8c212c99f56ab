import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest
from random_models import random_model
from scipy.stats import poisson

import sdqueue
from sdqueue.engines.native.transient import solve_chain
from sdqueue.expr import Sym
from sdqueue.queues.build import build
from sdqueue.solvers.ensemble import BIN_EDGES, Ensemble, TapedChain, drawn_states, follow_plainly

AMPLE_WORK = 1e10


def followed(chain, paths, seed=0):
    model = chain.model
    taped = TapedChain(
        chain, list(chain.present.values()), model.start, model.start + model.horizon
    )
    random = np.random.default_rng(seed)
    states = drawn_states([chain], taped.coordinates, paths, random)
    ensemble = Ensemble(taped, states, model.start, 1e-12, random)
    ensemble.advance(AMPLE_WORK)
    assert ensemble.has_ended
    return ensemble


def test_weighted_paths_find_a_tail_that_plain_paths_would_never_see():
    # From empty, the number in M/M/∞ is Poisson with the mean λ/μ (1 - exp(-μ t)).
    model = sdqueue.queue("M/M/inf", arrival_rate=10, service_rate=1, horizon=20)
    (time_at,) = followed(build(model, {"": 1000}), paths=1000).time_in_bin
    times = np.linspace(0, 20, 2001)
    for number in (10, 20, 30, 36):
        exact = np.trapezoid(poisson.pmf(number, 10 * (1 - np.exp(-times))), times)
        assert time_at[number] == pytest.approx(exact, rel=0.5)
    assert exact < 1e-8


def test_a_single_path_follows_a_large_count():
    model = sdqueue.queue("M/M/1", arrival_rate=1e5, service_rate=1, horizon=2)
    (time_at,) = followed(build(model, {"": 10**6}), paths=1).time_in_bin
    assert time_at.sum() == pytest.approx(2)
    assert time_at @ BIN_EDGES / 2 == pytest.approx(1e5, rel=0.01)


def test_plain_paths_take_given_rates_and_return_averages():
    # With every rate doubled, M/M/∞ from empty has the mean 10 (1 - exp(-2 t)).
    model = sdqueue.queue("M/M/inf", arrival_rate=10, service_rate=1, horizon=1)
    chain = build(model, {"": 1000})
    rules = [replace(rule, rate=Sym("pace") * rule.rate) for rule in chain.rules]
    present = [chain.present[""]]
    taped = TapedChain(
        replace(chain, rules=rules), present, 0, 1, repeats=True, averaged=present, given=["pace"]
    )
    random = np.random.default_rng(0)
    states = drawn_states([chain], taped.coordinates, 2000, random)
    stretch = follow_plainly(taped, states, {"pace": 2}, (0.0, 1.0), 1000, random)
    assert stretch.counts.mean() == pytest.approx(10 * (1 - np.exp(-2)), rel=0.03)
    assert stretch.averages.mean() == pytest.approx(10 - 5 * (1 - np.exp(-2)), rel=0.03)
    assert follow_plainly(taped, states, {"pace": 2}, (0.0, 1.0), 10, random) is None


def random_chains(count):
    """The chains of the first random models that have one, and no variables."""
    chains = []
    for seed in itertools.count():
        description = random_model(seed)
        description.pop("volume", None)
        description.pop("method", None)
        with contextlib.suppress(sdqueue.ModelError):
            model = sdqueue.load(description)
            if not model.variables:
                chains.append(build(model, {station.name: 12 for station in model.stations}))
        if len(chains) == count:
            return chains


def test_the_paths_have_the_mean_of_the_kolmogorov_equations():
    for chain in random_chains(12):
        check_means(chain)


def check_means(chain):
    model = chain.model
    times = model.start + np.linspace(0, model.horizon, 201)
    names = [station.prefix + "L" for station in model.stations]
    exact = solve_chain(chain, times).readings.columns(names)
    sampled = followed(chain, paths=2000).time_in_bin @ BIN_EDGES
    for station, name in zip(model.stations, names, strict=True):
        place = list(chain.present).index(station.name)
        assert sampled[place] == pytest.approx(np.trapezoid(exact[name], times), rel=0.15, abs=0.1)
