"""A lower limit on states stands in for the real one, so that chains near it are cheap to solve."""

import numpy as np
import pytest

import sdqueue
from sdqueue import limits
from sdqueue.engines.choose import find_steady_state
from sdqueue.engines.native import stationary, transient, truncation_estimate
from sdqueue.engines.native.truncation import first_truncation_levels, states_with
from sdqueue.engines.native.truncation_estimate import TruncationEstimate
from sdqueue.engines.native.truncation_sampler import TruncationSampler, sampled_chain
from sdqueue.errors import TooLarge

TEAMS = {"fast": {"servers": 2}, "slow": {"servers": 2, "speed": 0.7}}


def queue(arrival, service, horizon, **keys):
    return {"arrival": {"rate": arrival}, "service": {"rate": service}, "horizon": horizon, **keys}


def line(arrival, rates, horizon, each=None, **first):
    stations = {f"s{i}": {"service": {"rate": rate}} | (each or {}) for i, rate in enumerate(rates)}
    for i in range(len(rates) - 1):
        stations[f"s{i}"]["route"] = f"s{i + 1}"
    stations["s0"] |= {"arrival": {"rate": arrival}, **first}
    return {"stations": stations, "horizon": horizon}


def patience(mean):
    return {"patience": {"mean": mean}}


def classes(count, arrival, mean_patience, horizon):
    each = {"arrival": {"rate": arrival}, "service": {"rate": 1}} | patience(mean_patience)
    names = "abcde"[:count]
    return {"classes": dict.fromkeys(names, each), "discipline": "priority", "horizon": horizon}


def sampler_of(model, end, is_steady):
    chain = sampled_chain(model, first_truncation_levels(model), is_steady)
    return TruncationSampler(chain, 0, end, is_steady)


@pytest.fixture
def solved_sizes(monkeypatch):
    """The number of states in each chain that is solved."""
    sizes = []

    def count_in(module, name):
        solve = getattr(module, name)

        def counted(chain, *arguments):
            sizes.append(chain.size)
            return solve(chain, *arguments)

        monkeypatch.setattr(module, name, counted)

    count_in(transient, "solve_chain")
    count_in(stationary, "stationary_distribution_of")
    return sizes


DOOMED = {
    "patience": line(1, [1] * 4, 2000, patience(300)),
    "balking": line(3, [1, 1, 0.9, 0.9], 500, balking="n / (n + 40)"),
    "a finite station": line(5, [2, 1, 1, 1], 600, capacity=5),
    "rates in n": line(30, ["1 + n / 200", 2, 1], 600),
    "a late surge": line({"steps": {0: 0.1, 50: 900, 52: 0}}, [90, 60, 30], 60, patience(500)),
    "a cycle": line({"steps": {0: 3, 60: 0.1}, "repeat": 200}, [1.2] * 4, 200, patience(900)),
    "classes": classes(5, 0.3, 100, 300),
    "an orbit with patience": queue(200, 1, 200, servers=5, retrial={"mean": 10}, **patience(5)),
    "an orbit with teams": queue(1e5, 1, 100, capacity=200, teams=TEAMS, retrial={"mean": 1}),
}


@pytest.mark.parametrize("name", DOOMED)
def test_a_run_that_will_pass_the_limit_is_refused_before_any_large_solve(name, solved_sizes):
    with pytest.raises(TooLarge, match="grows that large within the horizon"):
        sdqueue.run(DOOMED[name], "native")
    assert max(solved_sizes, default=0) < 40_000


@pytest.mark.parametrize("name", ["a cycle", "balking", "classes"])
def test_so_is_a_steady_state(name, solved_sizes):
    with pytest.raises(TooLarge, match="steady state the queue gets too long"):
        sdqueue.steady(DOOMED[name], engine="native")
    assert max(solved_sizes, default=0) < 40_000


def test_a_small_chain_with_very_fast_rates_is_sampled_too(solved_sizes):
    with pytest.raises(TooLarge):
        sdqueue.run(
            queue(1e3, 1, 2000, capacity=40, teams=TEAMS, retrial={"mean": 0.002}), "native"
        )
    assert max(solved_sizes) < 20_000


def test_a_queue_that_wanders_through_too_long_a_run_for_weighted_paths(solved_sizes, monkeypatch):
    # At a load of 1, each queue needs about 6 sqrt(2 t) = 1,500 places.
    monkeypatch.setattr(limits, "STATES", 600**2)
    monkeypatch.setattr(truncation_estimate, "_MOST_WORK", 3e8)
    with pytest.raises(TooLarge, match="grows that large within the horizon"):
        sdqueue.run(line(1.25, [1, 1], 30_000, balking=0.2), "native")
    assert max(solved_sizes) < 2_000


@pytest.mark.parametrize(
    "losses", [{"balking": 0.001}, patience(1000)], ids=["balking", "patience"]
)
def test_chosen_paths_stay_below_what_such_a_queue_needs(losses):
    model = sdqueue.load(queue(1, 1, 3000, **losses))
    needed = transient.solve_model(model).least_truncation_levels[""]
    sampler = sampler_of(model, model.horizon, is_steady=False)
    plain = sampler.from_plain_path(1e8, lambda least: False)[""]
    assert max(plain, 0.4 * needed) < sampler.from_chosen_paths(1e8)[""] < needed


SOLVABLE = {
    "patience": line(1, [1, 1], 60, patience(10)),
    "a short run": line(0.4, [1.8, 1.1], 5, balking=0.2),
    "a surge": line({"steps": {0: 0.2, 90: 20, 92: 0.2}}, [1, 2], 100, balking=0.1),
    "a queue at the start": line(0.2, [3, 1], 30, initial=50, balking=0.1),
    "a roster": classes(2, 2, 3, 24) | {"servers": {"steps": {0: 4, 10: 1, 14: 5}}},
    "an orbit with teams": queue(5, 1, 15, capacity=6, teams=TEAMS, retrial={"mean": 2}),
    "a trap that is seldom reached": queue(1, "2 if n < 45 else 0.1", 100),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_estimate_is_below_what_is_needed_and_near_it(name):
    model = sdqueue.load(SOLVABLE[name])
    needed = transient.solve_model(model).least_truncation_levels
    sampler = sampler_of(model, model.horizon, is_steady=False)
    sampler.from_plain_path(1e9, lambda least: False)
    for place, least in sampler.from_weighted_paths(1e9, lambda least: False).items():
        assert 0.55 * needed[place] < least < needed[place]


@pytest.mark.parametrize("name", SOLVABLE)
def test_a_model_that_only_just_fits_is_solved_as_with_no_limit(name, monkeypatch):
    model = sdqueue.load(SOLVABLE[name])
    levels = transient.solve_model(model).truncation_levels
    monkeypatch.setattr(limits, "STATES", states_with(model, levels) + 1)
    assert transient.solve_model(model).truncation_levels == levels


def test_truncation_levels_that_are_surely_too_low_are_not_tried(solved_sizes, monkeypatch):
    monkeypatch.setattr(limits, "STATES", 100_000)
    transient.solve_model(sdqueue.load(SOLVABLE["an orbit with teams"] | {"horizon": 10}))
    transient.solve_model(sdqueue.load(SOLVABLE["a surge"]))
    assert len(solved_sizes) <= 5


def test_a_run_that_only_just_passes_the_limit_is_answered_with_its_error(monkeypatch):
    model = sdqueue.load(queue(1, 1, 50, balking=0.01) | {"tolerance": 1e-9})
    exact = sdqueue.run(model, "native")
    monkeypatch.setattr(limits, "STATES", 100)
    result = sdqueue.run(model, "native")
    assert any("would pass the limit on states" in note for note in result.notes)
    assert exact.truncated < 1e-9 < result.truncated < result.error < 1e-4
    assert np.abs(result["L"] - exact["L"]).max() < 100 * result.error


def test_so_is_a_steady_state_with_a_note(monkeypatch):
    monkeypatch.setattr(limits, "STATES", 80)
    steady = sdqueue.steady(queue(0.78, 1, 1), engine="native")
    assert steady["L"] == pytest.approx(0.78 / 0.22, abs=1e-4)
    assert any("would pass the limit on states" in note for note in steady.notes)


def test_the_estimate_for_a_cycle_is_below_what_is_needed():
    model = sdqueue.load(line("1 + sin(2 * pi * t / 20)", [1.5, 1.3], 20, patience(10)))
    needed = find_steady_state(model, "native").solution.least_truncation_levels
    sampler = sampler_of(model, 20, is_steady=True)
    sampler.from_plain_path(1e8, lambda least: False)
    for place, least in sampler.from_weighted_paths(1e9, lambda least: False).items():
        assert 0.7 * needed[place] < least < needed[place]


def test_a_small_chain_is_never_sampled(monkeypatch):
    monkeypatch.setattr(TruncationEstimate, "_sample", None)
    model = SOLVABLE["patience"]
    assert sdqueue.run(model, "native")["s1.L"].max() > 0
    assert sdqueue.steady(model, engine="native")["s1.L"] > 0
