"""Seeds, cores, margins, run lengths, limits and refusals."""

import numpy as np
import pytest
from simulated import assert_covers, settled, simulated

import sdqueue
from sdqueue import limits, progress
from sdqueue.engines.simulation import experiment, pace, slow_retries, warm_up, workspace
from sdqueue.engines.simulation.transient import simulate_log
from sdqueue.errors import TooLarge, Unsupported

QUEUE = {
    "arrival": {"rate": "4 + 2 * sin(t)"},
    "service": {"rate": 2},
    "patience": {"rate": 0.5},
    "servers": {"steps": {0: 3, 2: 2}},
    "horizon": 5,
    "save_every": 1,
    "wait_target": 0.2,
}
RING = {
    "stations": {
        "feed": {"arrival": {"rate": 2}, "service": {"rate": 5}, "capacity": 1, "route": "paint"},
        "paint": {"service": {"rate": 1}, "capacity": 1, "route": "check"},
        "check": {"service": {"rate": 1}, "capacity": 1, "route": {"paint": 0.5}},
    },
    "blocking": "after_service",
}


def test_results_depend_on_the_seed_and_not_on_the_cores_or_the_memory(monkeypatch):
    model = {**QUEUE, "volume": {"cv": 0.3}}
    monkeypatch.setattr(experiment, "usable_cores", lambda: 1)
    first = simulated(model, 500)
    monkeypatch.setattr(experiment, "usable_cores", lambda: 5)
    monkeypatch.setattr(workspace, "_FIRST_CUSTOMERS", 2)
    monkeypatch.setattr(workspace, "_FIRST_HEAP", 1)
    second = simulated(model, 500)
    assert first.table.equals(second.table) and first.margins.equals(second.margins)
    assert simulated(model, 500, seed=2).totals != first.totals


def test_other_staff_meet_the_same_customers():
    few, many = (simulate_log(sdqueue.load({**QUEUE, "servers": count})) for count in (2, 9))
    assert few["arrival"].tolist() == many["arrival"].tolist()
    served = few["outcome"] == "served"
    assert (few["start"] > many["start"])[served].any()
    assert (few["end"] - few["start"])[served] == pytest.approx(
        (many["end"] - many["start"])[served]
    )


def test_the_log_is_the_first_run():
    model = sdqueue.load({**QUEUE, "capacity": 4, "horizon": 50, "replications": 1})
    log, found = simulate_log(model), sdqueue.run(model, "simulation")
    assert len(log["arrival"]) == found.totals["offered"]
    assert (log["outcome"] == "turned away").sum() == found.totals["lost"] > 0
    assert np.isnan(found.total_margins["offered"])


def test_margins_cover_the_exact_totals_as_often_as_they_claim():
    exact = sdqueue.run(QUEUE, "native").totals
    names = ["mean_L", "mean_wait", "service_level", "abandonment"]
    covered = []
    for seed in range(40):
        found = simulated(QUEUE, 100, seed=seed)
        covered += [abs(found.totals[n] - exact[n]) <= found.total_margins[n] for n in names]
    assert 0.87 < np.mean(covered) < 0.995


def test_a_few_customers_who_agree_do_not_give_a_margin_of_zero():
    found = simulated(QUEUE, 100)
    assert found["P_wait"].iloc[0] == 0
    assert found.margins["P_wait"].iloc[0] > 0.1


def test_by_default_the_main_totals_are_good_to_one_percent():
    found = simulated(QUEUE)
    exact = sdqueue.run(QUEUE, "native").totals
    names = ["served", "mean_L", "mean_wait", "service_level"]
    assert_covers(found.totals, found.total_margins, {n: exact[n] for n in names}, within=0.0115)


def test_distributions_and_quantiles_are_those_of_the_native_engine():
    model = {**QUEUE, "capacity": 6, "arrival": {"rate": 4, "distribution": "erlang", "order": 3}}
    found, exact = simulated(model, 60_000), sdqueue.run(model, "native")
    assert found.states.to_numpy() == pytest.approx(exact.states.to_numpy(), abs=0.01)
    assert found.tail(1).to_numpy() == pytest.approx(exact.tail(1).to_numpy(), abs=0.01)
    for who in ("arrivals", "departures"):
        seen = found.seen_by(who).to_numpy()[1:]
        assert seen == pytest.approx(exact.seen_by(who).to_numpy()[1:], abs=0.03)
    quantiles = found.wait_quantile(0.9).to_numpy()[2:]
    assert quantiles == pytest.approx(exact.wait_quantile(0.9).to_numpy()[2:], rel=0.08)


def test_many_saved_times_change_no_figure():
    few, many = simulated(QUEUE, 200), simulated(QUEUE, 200, save_every=1e-4)
    assert many["L"].iloc[::10_000].to_numpy() == pytest.approx(few["L"].to_numpy())
    assert many.totals == pytest.approx(few.totals)


def test_a_cycle_is_that_of_the_native_engine():
    model = {**QUEUE, "servers": 2, "capacity": 6}
    found, exact = settled(model), sdqueue.steady(model, "native")
    assert_covers(found, found.margins, {name: exact[name] for name in exact}, within=0.1)
    assert_covers(found.cycle, found.cycle.margins, {"L": exact.cycle["L"].to_numpy()}, within=0.4)


def test_a_queue_that_is_too_slow_to_settle_says_so(monkeypatch):
    from sdqueue.engines.simulation import steady_state

    monkeypatch.setattr(warm_up, "_PILOT_BUDGET", 1e4)
    monkeypatch.setattr(steady_state, "BUDGET", 1e5)
    found = settled({"arrival": {"rate": 0.9999}, "service": {"rate": 1}})
    assert any("has not settled" in note for note in found.notes)


def test_an_unstable_station_whose_load_has_no_formula_is_found(monkeypatch):
    monkeypatch.setattr(warm_up, "_PILOT_BUDGET", 1e6)
    stations = {
        "a": {"arrival": {"rate": 3}, "service": {"rate": 3}, "capacity": 5, "route": "b"},
        "b": {"service": {"rate": 2}},
    }
    with pytest.raises(sdqueue.ModelError, match=r"unstable.*b\.L kept growing"):
        settled({"stations": stations})


def test_rare_arrivals_are_not_taken_for_none():
    model = {"arrival": {"rate": 0.001}, "service": {"rate": 1}, "horizon": 1}
    found = simulated(model)
    assert_covers(found.totals, found.total_margins, {"offered": 0.001}, within=0.1)


def test_those_who_are_never_served_have_no_mean_wait():
    closes = {"arrival": {"rate": 4}, "service": {"rate": 1}, "servers": {"steps": {0: 9, 4: 0}}}
    model = {**closes, "horizon": 5, "save_every": 1, "wait_target": 0.1, "discipline": "lifo"}
    found = simulated(model, 2000)
    assert np.isnan(found["Wq"].iloc[-1]) and found["service_level"].iloc[-1] == 0
    assert found["Wq"].iloc[0] == 0
    assert any("left empty" in note for note in found.notes)


def test_a_deadlock_is_reported_with_its_stations():
    notes = " ".join(simulated(RING, 50, horizon=100).notes)
    assert "50 of 50 simulated runs ended in a deadlock: paint and check were full" in notes
    with pytest.raises(sdqueue.ModelError, match="deadlock") as refusal:
        settled(RING)
    assert "paint" in str(refusal.value) and "check" in str(refusal.value)


def test_a_queue_that_grows_without_end_meets_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", 20_000)
    # With balking the growth is not foreseen, and the run itself must find it.
    with pytest.raises(TooLarge, match="more than 20,000 customers at once"):
        simulated({"arrival": {"rate": 2}, "service": {"rate": 1}, "balking": 0.1}, horizon=1e8)


def test_an_orbit_that_grows_without_end_meets_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", 20_000)
    # The rate at n = 0 hides the growth from the early bound, and the run itself must find it.
    model = {"arrival": {"rate": 1e4}, "service": {"rate": "2 + 1e5 * (n < 1)"}, "capacity": 1}
    with pytest.raises(TooLarge, match=r"20,000 customers at once.*orbit"):
        simulated(model, retrial={"mean": 1000}, horizon=10)


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity": 1, "retrial": {"mean": 1e-12}},
        {"breakdown": {"mean": 1e-12, "repair": {"mean": 1e-12}}},
        {"arrival": "saturated", "service": {"rate": 1e12}},
        {"horizon": 1e6, "replications": 10**6},
    ],
)
def test_runs_that_would_never_end_are_stopped_by_their_pace(keys, monkeypatch):
    # The trials of an orbit would refuse the first model too, and might do so sooner.
    monkeypatch.setattr(slow_retries, "_RETRIES_TO_CHECK", float("inf"))
    monkeypatch.setattr(pace, "_EVENTS_TO_JUDGE", 100_000)
    model = {"arrival": {"rate": 1}, "service": {"rate": 2}, "horizon": 10} | keys
    with pytest.raises(TooLarge, match="present pace"):
        sdqueue.run(model, "simulation")


def test_a_hopeless_horizon_is_refused_at_once():
    with pytest.raises(TooLarge, match="1e\\+12 arrivals"):
        simulated({"arrival": {"rate": 1}, "service": {"rate": 2}}, horizon=1e12)


def test_an_interrupt_stops_a_long_run():
    def interrupt(task, done):
        if task == "Simulating":
            assert 0 <= done < 1
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        simulated({"arrival": {"rate": 1}, "service": {"rate": 2}}, 1000, horizon=1e9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arrival": {"rate": "3 - t"}}, "arrival.rate: the formula is negative at t = 3"),
        ({"service": {"rate": "3 - n"}}, "service.rate: the formula is negative at n = 4"),
        ({"service": {"rate": "6 - n - t"}}, "negative at n = 2 and t = 4"),
        ({"balking": "n * 0.6"}, "balking: the formula is above 1"),
        ({"service": {"mean": "t"}}, "service.mean: the formula is zero"),
    ],
)
def test_a_formula_that_leaves_its_range_is_refused(keys, message):
    with pytest.raises(sdqueue.ModelError, match=message):
        simulated(QUEUE, 100, **keys)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (sdqueue.load("staff-feedback"), "variables"),
        (sdqueue.load("clark-tandem", {"method": "pairwise"}), "method: pairwise"),
        (sdqueue.load("erlang", {"erlang": "paper"}), "erlang: paper"),
        ({**QUEUE, "lines": {"choose": "shortest"}}, "lines cannot be combined with servers that"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(model, name):
    with pytest.raises(Unsupported, match=name):
        sdqueue.run(model, "simulation")
