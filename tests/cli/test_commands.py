import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdqueue

MM13 = ("M/M/1/3", "--arrival-rate", 8, "--service-rate", 12, "--horizon", 4)


def table(text):
    return pd.read_csv(io.StringIO(text), index_col="time", dtype=str).map(float)


def test_the_main_job(command):
    done = command("run", "mm1k", "-o", "out")
    assert done.code == 0
    assert "PySD" in done.out
    assert {path.name for path in Path().rglob("*.*")} == {
        "model.mdl",
        "model.xmile",
        "results.csv",
        "behaviour.png",
        "diagram.png",
    }
    last = table(Path("out/results.csv").read_text()).iloc[-1]
    assert last[["P0", "L", "Lq"]].tolist() == pytest.approx(
        [0.337232, 1.871341, 1.208573], abs=1e-6
    )
    first = {path: path.read_bytes() for path in Path("out").iterdir()}
    command("run", "mm1k", "-o", "out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == first


@pytest.mark.parametrize("engine", ["pysd", "native"])
def test_standard_output_holds_only_the_data_at_full_precision(command, engine):
    done = command("run", *MM13, "--engine", engine, "--csv", "-", "--states")
    found = table(done.out)
    result = sdqueue.run(
        sdqueue.queue("M/M/1/3", arrival_rate=8, service_rate=12, horizon=4), engine=engine
    )
    assert found["L"].tolist() == result["L"].tolist()
    assert found[["P0", "P1", "P2", "P3"]].iloc[-1].tolist() == pytest.approx(
        np.array([27, 18, 12, 8]) / 65
    )
    assert engine in done.err.lower()


def test_an_undefined_value_is_empty_or_null(command):
    closed = ("--set", "servers=0", "--set", "patience.rate=1")
    row = command("run", *MM13, *closed, "--engine", "native", "--csv", "-").out.splitlines()
    assert dict(zip(row[0].split(","), row[-1].split(","), strict=True))["utilization"] == ""
    assert json.loads(command("steady", *MM13, *closed, "--json").out)["utilization"] is None


def test_steady(command):
    found = json.loads(command("steady", *MM13, "--json").out)
    assert (found["P0"], found["P_full"], found["L"]) == pytest.approx((27 / 65, 8 / 65, 66 / 65))
    unstable = command("steady", "M/M/2", "--arrival-rate", 5, "--service-rate", 2)
    assert (unstable.code, unstable.out) == (2, "")
    assert "unstable: its load is 1.25" in unstable.err


def test_check_reports_the_gap_between_the_engines(command):
    runs = [
        table(command("run", *MM13, "--engine", engine, "--csv", "-").out)
        for engine in ("pysd", "native")
    ]
    reported = re.search(r"(\S+) in L at", command("run", *MM13, "--check").out)[1]
    assert float(reported) == pytest.approx((runs[0]["L"] - runs[1]["L"]).abs().max(), rel=0.01)


def test_a_model_too_large_for_pysd_goes_to_the_native_engine(command):
    done = command(
        "run",
        "M/M/200/6000",
        "--arrival-rate",
        190,
        "--service-rate",
        1,
        "--horizon",
        2,
        "-o",
        "out",
    )
    assert "so the native engine ran it" in done.err
    assert "model.mdl and model.xmile are not written" in done.err
    assert {path.name for path in Path("out").iterdir()} == {
        "results.csv",
        "behaviour.png",
        "diagram.png",
    }


def test_the_other_erlang_model_is_mentioned_until_one_is_chosen(command):
    erlang = ("generate", "M/E3/1/3", *MM13[1:], "-o", "erlang.mdl")
    assert "erlang: paper" in command(*erlang).err
    assert "erlang: paper" not in command(*erlang, "--set", "erlang=exact").err
    assert "not the queue's true values" in command(*erlang, "--set", "erlang=paper").err


def test_a_step_that_is_too_long_is_refused_with_one_that_works(command):
    refused = command("generate", *MM13, "--set", "dt=0.25", "-o", "model.mdl")
    assert refused.code == 2
    assert not Path("model.mdl").exists()
    works = re.search(r"Use dt: (\S+),", refused.err)[1]
    done = command("run", *MM13, "--set", f"dt={works}", "--csv", "-", "--states")
    assert table(done.out).filter(regex=r"P\d").to_numpy().min() >= 0


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "no-such-model"),
        ("run", "M/M/1", "--horizon", 5),
        ("run", "mm1k", "--set", "service"),
        ("run", "mm1k", "--set", "servce.rate=1"),
        ("run", "mm1k", "--set", "arrival.rate=1 - t"),
        ("generate", "mm1k", "-o", "model.txt"),
        ("generate", "mm1k", "-o", "."),
        ("generate", "candy-line", "-o", "model.mdl"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, arguments):
    done = command(*arguments)
    assert (done.code, done.out) == (2, "")
    assert re.fullmatch(r"Error: .{20,}\n", done.err)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("count", ["7", "7.0", " 7.0 ", "7.0\r"])
def test_a_count_may_be_written_as_in_a_line_of_a_spreadsheets_file(command, count):
    done = command("staff", *MM13, "--within", 1, "--min-servers", count, "--csv", "-")
    assert set(table(done.out)["servers"]) == {7}
