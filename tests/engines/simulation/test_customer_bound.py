import pytest

import sdqueue
from sdqueue.engines.simulation import experiment
from sdqueue.engines.simulation.customer_bound import customer_bound

BASE = {"arrival": {"rate": 50}, "service": {"rate": 2}, "horizon": 4}
TEAMS = {"fast": {"servers": 2, "speed": 1.5}, "slow": {"servers": 1}}
RETRIAL = {"mean": 1}
ORBITS = [
    {"capacity": 4, "teams": TEAMS, "retrial": RETRIAL},
    {"capacity": 2, "retrial": RETRIAL | {"probability": 0.8}},
    {"balking": "min(n / 3, 1)", "retrial": RETRIAL},
    {"patience": {"mean": 0.05}, "retrial": RETRIAL | {"probability": 0.9}},
    {"capacity": 4, "servers": {"steps": {0: 2, 2: 1}}, "shift_end": "finish", "retrial": RETRIAL},
    {"capacity": 3, "service": {"rate": "1 + n / 2"}, "retrial": RETRIAL},
    {"capacity": 3, "service": {"rate": "1 + n * t / 9"}, "retrial": RETRIAL},
]


def bound(description):
    model = sdqueue.load(description)
    return customer_bound(model, model.stations[0], 0, model.horizon)


@pytest.mark.parametrize("keys", [*ORBITS, {"arrival": {"rate": "50 * sin(t)^2", "batch": 2}}])
def test_the_bound_is_below_the_exact_mean_and_near_it(keys):
    result = sdqueue.run(BASE | keys, "native")
    customers = result["L"] + (result["orbit"] if "retrial" in keys else 0)
    assert 0.9 * customers.max() < bound(BASE | keys) < customers.max()


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity": 5},
        {"patience": {"mean": 1}},
        {"balking": 0.5},
        {"population": 3},
        {"servers": "inf"},
        {"service": {"rate": "2 + n"}},
    ],
)
def test_there_is_no_bound_where_something_else_keeps_the_queue_short(keys):
    assert bound(BASE | keys) == 0


FIRST = {"arrival": {"rate": 1e6}, "service": {"rate": 1}, "capacity": 5, "retrial": RETRIAL}
NETWORK = {"stations": {"a": FIRST | {"route": "b"}, "b": {"service": {"rate": 1}}}, "horizon": 4}


@pytest.mark.parametrize(
    "description",
    [
        *[BASE | keys | {"arrival": {"rate": 1e6}} for keys in ORBITS],
        NETWORK,
        BASE | {"arrival": {"rate": 2.01}, "horizon": 2e8},
    ],
)
def test_far_too_many_customers_are_refused_before_any_run(description, monkeypatch):
    monkeypatch.setattr(experiment, "make_runs", None)
    with pytest.raises(sdqueue.ModelError, match=r"would hold at least \S+ customers at once"):
        sdqueue.run(description, "simulation")
