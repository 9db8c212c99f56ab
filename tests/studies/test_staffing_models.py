"""Plans for classes, teams and networks, and plans that are found by simulation."""

import math
import re

import numpy as np
import pytest
from oracle import erlang_c
from staffed_day import service_levels

import sdqueue
from sdqueue import progress
from sdqueue.cli import main

RATES = (4, 12, 7, 2)
ARRIVAL = {"rate": {"steps": dict(enumerate(RATES))}}
SHOP = {"arrival": ARRIVAL, "service": {"mean": 0.4}, "horizon": 4}
TWO_CLASSES = {
    "horizon": 1,
    "capacity": 8,
    "classes": {
        "gold": {"arrival": {"rate": 2}, "service": {"mean": 0.4}},
        "plain": {"arrival": {"rate": 5}, "service": {"mean": 0.4}},
    },
}
TEAMS = TWO_CLASSES | {"teams": {"senior": {"servers": 2}, "junior": {"skills": ["plain"]}}}
RETURNS = {
    "horizon": 2,
    "replications": 500,
    "stations": {
        "needy": {
            "arrival": {"rate": 6},
            "service": {"rate": 4},
            "route": {"content": "2/3"},
            "initial": "steady",
        },
        "content": {"servers": "inf", "service": {"rate": 2}, "route": {"needy": 1}},
    },
}


def test_a_plan_for_lognormal_service_holds_in_another_simulation():
    service = {"mean": 0.4, "distribution": "lognormal", "cv": 1}
    plan = sdqueue.staff(SHOP | {"service": service}, within=0.1, engine="simulation")
    table = plan.table
    variance = math.log(2)

    def lognormal(rng):
        return rng.lognormal(math.log(0.4) - variance / 2, math.sqrt(variance))

    share, spread = service_levels(4000, RATES, table["servers"], lognormal, 0.1)
    allowed = 3.5 * np.hypot(spread, table["service_level_margin"] / 2)
    assert (np.abs(share - table["service_level"]) < allowed).all()
    assert table["service_level"].min() >= 0.8 and table["service_level_margin"].max() < 0.01
    assert "±" in plan.summary() and any("fresh runs" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("rates", "note"),
    [
        ({0: 10, 1.75: 80}, r"On average (\S+) customers are still waiting"),
        ({0: 40, 1: 0}, r"up to (\S+) customers on average are left waiting"),
    ],
    ids=["at the end", "when the last server leaves"],
)
def test_a_simulated_plan_counts_those_left_waiting_at_that_moment(rates, note):
    model = {"arrival": {"rate": {"steps": rates}}, "service": {"mean": 0.25}, "horizon": 2}
    model |= {"patience": {"mean": 0.5}, "replications": 400}
    plan = sdqueue.staff(model, max_wait=0.3, engine="simulation")
    exact = sdqueue.run(plan.model, engine="native")["Lq"].max()
    assert float(re.search(note, " ".join(plan.notes))[1]) == pytest.approx(exact, rel=0.05)


def test_the_simulation_finds_a_plan_about_as_cheap_as_the_exact_one():
    exact = sdqueue.staff(SHOP, within=0.1).server_hours
    assert exact <= sdqueue.staff(SHOP, within=0.1, engine="simulation").server_hours <= exact + 1


def test_a_patience_that_is_not_exponential_is_simulated():
    model = SHOP | {"patience": {"mean": 0.2, "distribution": "deterministic"}}
    plan = sdqueue.staff(model, max_abandonment=0.05)
    assert any("was simulated" in note for note in plan.notes)
    assert plan.table["abandonment"].between(0.005, 0.05).all()


def test_one_station_of_the_erlang_r_network():
    """In a steady state it is a Jackson network, so the station is M/M/c with thrice the load."""
    plan = sdqueue.staff(RETURNS, at="needy", target=0.7, within=0, period=2)
    row = plan.table.iloc[0]
    assert 1 - erlang_c(6, 4.5) < 0.7 < 1 - erlang_c(7, 4.5)
    assert row["servers"] == 7
    assert abs(row["service_level"] - (1 - erlang_c(7, 4.5))) < 2 * row["service_level_margin"]
    assert plan.model.stations[0].servers.at(0) == 7


def mean_over_the_hour(model, keys, column):
    run = sdqueue.run(sdqueue.load(model, keys | {"save_every": 0.01}), "native")
    admitted = run[column.split(".")[0] + ".admitted_rate"].iloc[1::2]
    return np.average(run[column].iloc[1::2], weights=admitted)


def test_each_class_meets_a_target_with_a_time_of_its_own():
    limits = {"gold": 0.02, "plain": 0.2}
    plan = sdqueue.staff(TWO_CLASSES, target={"gold": 0.9, "plain": 0.7}, within=limits)
    row = plan.table.iloc[0]
    for name, limit in limits.items():
        column = f"{name}.service_level"
        plain = mean_over_the_hour(plan.model, {"wait_target": limit}, column)
        assert row[column] == pytest.approx(plain, abs=1e-3)
    fewer = {"servers": int(row["servers"]) - 1, "wait_target": 0.02}
    assert mean_over_the_hour(plan.model, fewer, "gold.service_level") < 0.9
    assert row["gold.service_level"] >= 0.9


def test_a_target_for_a_class_that_never_comes_is_mentioned():
    model = sdqueue.load(TWO_CLASSES, {"classes.gold.arrival.rate": 0})
    plan = sdqueue.staff(model, max_wait={"gold": 0.1})
    assert any("gold mean wait has no effect" in note for note in plan.notes)


@pytest.mark.parametrize("engine", ["native", "simulation"])
def test_one_team_is_staffed_beside_the_others(engine):
    model = TEAMS | {"capacity": 6}
    plan = sdqueue.staff(model, at="junior", target={"plain": 0.9}, within=0.05, engine=engine)
    servers = int(plan.table["servers"].iloc[0])
    levels = [
        mean_over_the_hour(plan.model, {"teams.junior.servers": count}, "plain.service_level")
        for count in (servers - 1, servers)
    ]
    assert levels[0] < 0.9 <= levels[1]
    assert plan.table["plain.service_level"].iloc[0] == pytest.approx(levels[1], abs=0.01)


def test_the_flags(tmp_path, capsys):
    (tmp_path / "desk.yaml").write_text(str(TEAMS))
    flags = "--at junior --engine simulation --within 0.1 --target 70% --target plain=80% --csv -"
    with pytest.raises(SystemExit) as end:
        main(["staff", str(tmp_path / "desk.yaml"), *flags.split()])
    shown = capsys.readouterr()
    assert not end.value.code
    assert shown.out.startswith("time,servers,service_level,service_level_margin,")
    assert "at junior for 70% served within 6 min and 80% of plain served" in shown.err


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (RETURNS, {}, r"Name it with at \(--at\): needy, content"),
        (RETURNS, {"at": "nedy"}, "Give one of needy, content"),
        (RETURNS, {"at": "needy", "engine": "native"}, "no waits at a station"),
        (SHOP, {"at": "desk"}, "leave it out"),
        (SHOP, {"engine": "pysd"}, "native or simulation"),
        (SHOP | {"replications": 3}, {"engine": "simulation"}, "too few"),
        (SHOP, {"engine": "simulation", "max_servers": 3}, "out of reach"),
        (TWO_CLASSES, {"target": {"silver": 0.8}}, "The classes are gold, plain"),
        (TWO_CLASSES, {"target": ["80%", "90%"]}, "twice for all customers"),
        (TWO_CLASSES, {"target": 0.8, "within": [0.1, "gold=0.2"]}, "no target of its own"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(sdqueue.ModelError, match=message):
        sdqueue.staff(model, **{"within": 0.1} | options)


@pytest.mark.parametrize("engine", ["native", "simulation"])
def test_a_search_reports_its_progress_from_the_first_plan(engine):
    reports = []
    with progress.listening(lambda task, done: reports.append((task, done))):
        sdqueue.staff(SHOP | {"replications": 64}, within=0.1, engine=engine)
    assert reports[:4] == [("Trying rough plans", period / 4) for period in range(4)]
