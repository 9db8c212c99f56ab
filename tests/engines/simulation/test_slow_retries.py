"""The limits are lowered, so that each verdict can be compared with the run itself."""

import numpy as np
import pytest

import sdqueue
from sdqueue import limits
from sdqueue.engines.simulation import slow_retries
from sdqueue.engines.simulation.experiment import Experiment
from sdqueue.engines.simulation.slow_retries import Trials
from sdqueue.engines.simulation.timetable import one_window
from sdqueue.errors import TooLarge

RETRY_RATE = 5
BASE = {
    "arrival": {"rate": 200},
    "service": {"rate": 2},
    "capacity": 3,
    "retrial": {"rate": RETRY_RATE},
    "horizon": 20,
}
ORBITS = [
    {},
    {"service": {"rate": "2 + 1e5 * (n < 1)"}},
    {"arrival": {"rate": "400 * sin(t / 2)^2"}, "service": {"rate": "90 / max(n, 1)^2"}},
    {"service": {"rate": 100}, "breakdown": {"mean": 0.1, "repair": {"mean": 0.3}}},
    {"capacity": None, "patience": {"rate": 20}},
    {"arrival": {"rate": {"steps": {0: 600, 5: 0}}}, "service": {"rate": 50}},
]


def experiment_of(keys):
    model = sdqueue.load({key: value for key, value in (BASE | keys).items() if value})
    times = np.linspace(0, model.horizon, 201)
    return Experiment(model, one_window(times[[0, -1]], times), follows=False)


def check(experiment, runs=1):
    Trials(experiment.model, experiment.timetable, 0, 0, 1.0).check(RETRY_RATE, runs)


def most_held(experiment):
    experiment.run_until(1)
    levels = [experiment.layout.levels_of[name][0] for name in ("L", "orbit")]
    return int(experiment.row_changes[0].cumsum(axis=0)[:, levels].sum(axis=1).max())


@pytest.mark.parametrize("keys", ORBITS)
def test_trials_refuse_a_run_just_past_the_limit_and_no_other(keys, monkeypatch):
    experiment = experiment_of(keys)
    held = most_held(experiment)
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", int(1.02 * held))
    check(experiment)
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", int(0.95 * held))
    with pytest.raises(TooLarge, match=r"retrial: the orbit grows.*customers at once"):
        check(experiment)


@pytest.mark.parametrize(
    "keys",
    [
        {"balking": 0.98, "servers": 500, "capacity": None},
        {"service": {"rate": 250}, "capacity": 1, "horizon": 100},
        {"retrial": {"rate": RETRY_RATE, "probability": 0.98}},
        {"population": 3000, "arrival": {"rate": 1}, "service": {"rate": 5000}, "capacity": 1},
    ],
)
def test_an_orbit_that_only_slow_retries_would_swell_is_let_run(keys, monkeypatch):
    experiment = experiment_of(keys)
    held = max(most_held(experiment), keys.get("population", 0))
    assert held < 3500  # of 4,000 arrivals or more
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", int(1.05 * held))
    check(experiment)


def test_trials_foresee_the_retries_of_a_population(monkeypatch):
    # Nearly all of N (1 - exp(-t / 10)) are in the orbit, and the integral of that is known.
    retries = RETRY_RATE * 4000 * (20 - 10 * (1 - np.exp(-2)))
    experiment = experiment_of({"population": 4000, "arrival": {"rate": 0.1}})
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", 5000)
    monkeypatch.setattr(limits, "SIMULATED_EVENTS", int(10 * retries))
    check(experiment, runs=9)
    with pytest.raises(TooLarge, match=r"would make 2\.\de\+06 retries"):
        check(experiment, runs=12)


def test_a_run_with_many_retries_is_tried_and_refused(monkeypatch):
    monkeypatch.setattr(limits, "SIMULATED_CUSTOMERS", 50_000)
    monkeypatch.setattr(slow_retries, "_RETRIES_TO_CHECK", 10_000)
    with pytest.raises(TooLarge, match="the orbit grows"):
        sdqueue.run(BASE | ORBITS[1] | {"horizon": 300, "retrial": {"rate": 50}}, "simulation")
