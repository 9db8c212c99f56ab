"""Measures from a log, against a worked example and a simulation."""

import io
import json

import ciw
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from sdqueue.cli.observe import observe as command
from sdqueue.errors import ModelError
from sdqueue.spec import load
from sdqueue.studies.observe import observe

FIVE = pd.DataFrame(
    {
        "arrival": [0, 3, 5, 7, 16],
        "wait": [0, 0, 3, 3, 0],
        "start": [0, 3, 8, 10, 16],
        "service": [2, 5, 2, 4, 4],
        "departure": [2, 8, 10, 14, 20],
    }
)
WORKED = {
    "L": 1.15,
    "Lq": 0.3,
    "W": 4.6,
    "Wq": 1.2,
    "utilization": 0.85,
    "servers": 1,
    "arrivals": 5,
    "P_wait": 0.4,
}


def agrees(found, expected):
    assert {name: found.measures[name] for name in expected} == pytest.approx(expected)


@pytest.fixture
def save(tmp_path):
    def save(text, name="log.csv"):
        (tmp_path / name).write_text(text.replace(" | ", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "parts",
    ["start departure", "wait departure", "wait service", "start service", "service departure"],
)
def test_five_customers_from_any_two_of_the_other_columns(parts, save):
    log = FIVE[["arrival", *parts.split()]]
    agrees(observe(log), WORKED)
    agrees(observe(save(log[::-1].to_csv(index=False))), WORKED)


def test_periods_of_the_five_customers():
    periods = observe(FIVE, period=8).periods
    assert periods["time"].tolist() == [0, 8, 16]
    assert periods["arrivals"].tolist() == [4, 0, 1]
    assert periods["Lq"].tolist() == pytest.approx([4 / 8, 2 / 8, 0])
    assert periods["utilization"].tolist() == pytest.approx([7 / 8, 6 / 8, 1])
    assert periods["Wq"].tolist() == pytest.approx([1.5, np.nan, 0], nan_ok=True)


@pytest.mark.parametrize("style", [None, "%d/%m/%Y %I:%M %p", "%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z"])
@pytest.mark.parametrize("opening", ["2024-03-13 23:54", "2024-03-31 01:54"])
def test_clock_times_through_midnight_and_into_summer_time(style, opening):
    zone = "Europe/Berlin" if style is None or "z" in style else None
    log = FIVE[["arrival", "start", "departure"]].apply(
        lambda minutes: pd.Timestamp(opening, tz=zone) + pd.to_timedelta(minutes, unit="min")
    )
    agrees(observe(log.apply(lambda times: times.dt.strftime(style)) if style else log), WORKED)


def test_a_date_column_named_columns_and_units(save):
    rows = [
        f"2024-03-13,9:{a:02},{w * 60},0:{s:02}:00"
        for a, w, s in FIVE[["arrival", "wait", "service"]].to_numpy()
    ]
    path = save(" | ".join(["Datum,Ankunft,Warten,Dauer", *rows]))
    columns = {"arrival": "Ankunft", "wait": "Warten", "service": "Dauer"}
    with pytest.raises(ModelError, match="'Warten' names no unit"):
        observe(path, columns=columns)
    found = observe(path, columns=columns, time_format="second")
    agrees(found, WORKED)
    assert found.periods["clock"].tolist() == ["2024-03-13 09:00", "2024-03-13 09:15"]


@pytest.mark.parametrize(
    "text",
    [
        "arrival,start,end | 0,0,6 | 1,,3 | 2,6,10",
        "arrival,wait,service | 0,0,6 | 1,2,NA | 2,4,4",
        "arrival,wait,talk time,outcome | 0,0,6,Answered | "
        "1,2,0,Abandoned | 2,4,4,Answered | 3,0,0,Blocked",
        "arrival,start,end,abandoned at | 0,0,6, | 1,,,3 | 2,6,10,",
    ],
)
def test_a_customer_who_gives_up_waits_but_is_not_served(save, text):
    found = observe(save(text))
    agrees(
        found,
        {
            "arrivals": 3,
            "abandoned": 1,
            "Lq": 0.6,
            "L": 1.6,
            "Wq": 2,
            "W": 16 / 3,
            "mean_service": 5,
        },
    )
    assert load(save(found.model_text(), "model.yaml")).stations[0].patience.value.value == 6


def test_incomplete_rows_and_doubtful_servers_are_told(save):
    path = save("arrival,start,end | 0,0,6 | 1,1,4 | 2,, | 3,4, | ,5,6")
    found = observe(path)
    agrees(found, {"arrivals": 4, "servers": 2, "W": 4.5})
    for words in (
        "row 4 never started",
        "row 5 started and has no end",
        "row 6 with no arrival",
        "most in service",
    ):
        assert words in " ".join(found.notes)
    assert "more than the 1 server" in " ".join(observe(path, servers=1).notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "arrival,start,end | 0,0,6 | 4,3,8",
            {},
            "row 3: the customer starts service or leaves before arriving",
        ),
        ("arrival,start,end | 0,2,1", {}, "row 2: the customer ends service before"),
        ("a,b,c | 0,1,2", {}, "arrival=NAME"),
        ("arrival,start,end,exit | 0,1,2,3", {}, "'end', 'exit'.*end=NAME"),
        ("arrival,start,end | 0,1,2", {"period": "0 min"}, "period"),
        ("arrival,start,end | 0,1,2", {"servers": 0}, "servers"),
        ("arrival,start,end | 0,1,2", {"columns": {"begin": "start"}}, "PART=NAME"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(ModelError, match=message):
        observe(save(text), **options)


def test_a_simulated_queue_is_measured_and_its_model_recovered(save):
    ciw.seed(3)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.PoissonIntervals([1.0, 3.0], [2000, 4000], 4000)],
        service_distributions=[ciw.dists.Erlang(4, 4)],
        reneging_time_distributions=[ciw.dists.Exponential(0.5)],
        number_of_servers=[3],
    )
    run = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    run.simulate_until_max_time(4100)
    log = pd.DataFrame(run.get_all_records())
    found = observe(log, period=2000)

    span = (log["arrival_date"].min(), log["exit_date"].max())
    times, present = np.array(run.statetracker.history).T
    expected = {
        "L": present[:-1] @ np.diff(times) / (span[1] - span[0]),
        "Wq": log["waiting_time"].mean(),
        "busy": sum(server.busy_time for server in run.nodes[1].servers) / (span[1] - span[0]),
        "abandoned": (log["record_type"] == "renege").sum(),
        "servers": 3,
    }
    agrees(found, expected)

    station = load(save(found.model_text(), "model.yaml")).stations[0]
    assert station.arrival.value.at([1000, 3000, 4001]) == pytest.approx([1, 3, 0], rel=0.06)
    assert station.service.value.value == pytest.approx(1, rel=0.03)
    assert found.measures["cv_service"] == pytest.approx(0.5, rel=0.05)
    assert station.service.shape.phases > 1
    assert station.patience.value.value == pytest.approx(2, rel=0.1)
    assert station.servers.value == 3


@pytest.mark.parametrize(
    ("hours", "stay", "span"), [((9, 10), 5, (540, 180)), (range(24), 45, (0, 2880))]
)
def test_several_dates_are_fitted_by_one_mean_day(save, hours, stay, span):
    arrivals = [
        pd.Timestamp(2024, 3, day, hour, 30) for day in (4, 4, 4, 5, 6, 6) for hour in hours
    ]
    log = pd.DataFrame({"arrival": arrivals, "wait (s)": 0, "service": pd.Timedelta(minutes=stay)})
    model = load(save(observe(log).model_text(), "model.yaml"))
    assert (model.start, model.horizon, model.clock) == (*span, True)
    assert model.stations[0].arrival.value.at(570) == pytest.approx(2 / 60, rel=1e-5)


def test_the_command(save, tmp_path):
    path = save(FIVE.rename(columns={"arrival": "in"}).to_csv(index=False))

    def run(*flags):
        return CliRunner().invoke(
            command,
            [str(path), "--columns", "arrival=in", *map(str, flags)],
            catch_exceptions=False,
        )

    result = run("--json", "-o", tmp_path / "model.yaml", "--servers", 2)
    assert json.loads(result.stdout)["utilization"] == pytest.approx(0.425)
    assert "read 5 customers" in result.stderr
    assert load(tmp_path / "model.yaml").stations[0].service.value.value == 3.4
    assert pd.read_csv(io.StringIO(run("--csv", "-", "--period", "10 min").stdout))[
        "L"
    ].tolist() == [1.5, 0.8]
    assert "4.6 minutes" in run().stdout
    with pytest.raises(ModelError, match="would overwrite"):
        run("--csv", path)
