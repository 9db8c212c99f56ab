"""What a page leaves out to stay small, and the command itself. None of this needs a browser."""

import base64
import gzip
import json

import numpy as np
import pytest
from lxml import html

import sdqueue
from sdqueue import limits
from sdqueue.studies.report import write_report
from sdqueue.views.report.charts import bars

QUEUE = {"arrival": {"rate": "3 + sin(t)"}, "service": {"rate": 4}, "capacity": 4, "horizon": 10}


@pytest.fixture
def made(tmp_path):
    def make(model):
        path = tmp_path / "page.html"
        told = write_report(sdqueue.load(model), path, "native")
        page = html.fromstring(path.read_bytes())
        assert path.stat().st_size < limits.REPORT_BYTES
        assert set(told) == set(page.xpath("//*[@id='about']//li/text()"))
        data = json.loads(gzip.decompress(base64.b64decode(page.get_element_by_id("data").text)))
        return " ".join(told), page.xpath("//@data-name"), data

    return make


def test_the_limit_is_two_megabytes_and_a_long_run_keeps_within_it(made):
    told, files, data = made({**QUEUE, "save_every": 0.0005})
    assert limits.REPORT_BYTES <= 2_000_000
    assert "one in 10 of the 20,001 saved times" in told
    assert data["times"] == pytest.approx(np.linspace(0, 10, 2001))
    assert "The .csv file" in told and "--csv" in told
    assert files == ["queue.mdl", "queue.xmile"]


def test_a_model_too_large_to_write_still_has_a_page(made):
    told, files, data = made({**QUEUE, "capacity": 20_000, "horizon": 1, "save_every": 0.1})
    assert "no .mdl or .xmile file" in told and "20,001 levels" in told
    assert files == ["queue.csv"]
    assert "about 20,001 states, and a page solves 20,000 at most" in told
    assert {"P0", "P20000", "service 20000"} <= {
        part["name"] for part in data["sheets"][0]["parts"]
    }


def test_stations_that_do_not_fit_are_named(made, monkeypatch):
    monkeypatch.setattr(limits, "REPORT_BYTES", 110_000)
    stations = {
        f"s{i}": {"arrival": {"rate": 1}, "service": {"rate": 2 + i}, "capacity": 2}
        for i in range(4)
    }
    told, _, data = made({"stations": stations, "horizon": 1, "method": "independence"})
    kept = [sheet["station"] for sheet in data["sheets"]]
    assert 1 < len(kept) < 5
    assert all((f"Station: {name}" in told) != (name in kept) for name in stations)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"volume": {"cv": 0.2}}, "its volume is uncertain"),
        ({"variables": {"crowding": "L / 2"}}, "it has variables"),
    ],
)
def test_a_model_that_the_page_cannot_solve_says_why(made, keys, reason):
    told, _, data = made({**QUEUE, "arrival": {"rate": 3}, "capacity": 2, "horizon": 1, **keys})
    assert f"cannot be changed on the page: {reason}" in told
    assert "model" not in data


def test_a_fit_is_noted_on_the_page(made):
    told, _, _ = made(
        {
            **QUEUE,
            "capacity": 2,
            "service": {"mean": 0.2, "distribution": "deterministic", "phases": 2},
        }
    )
    assert "fitted with 2 phases" in told


def test_bars_are_grouped_without_losing_probability():
    rows = np.zeros((2, 1000))
    rows[0, 0], rows[1, 100:300] = 1, 1 / 200
    found = bars(rows)
    assert found.edges == list(range(0, 301, 5))
    assert np.sum(found.columns, axis=0) == pytest.approx([1, 1])
    assert found.columns[20].tolist() == pytest.approx([0, 5 / 200])


def test_the_command_names_its_engine_and_repeats_itself(command, tmp_path):
    arguments = [
        "report",
        "M/M/1/2",
        "--arrival-rate",
        1,
        "--service-rate",
        2,
        "--horizon",
        1,
        "-o",
    ]
    assert [command(*arguments, name).code for name in ("a.html", "b.html")] == [0, 0]
    text = (tmp_path / "a.html").read_text("utf-8")
    assert "Run by PySD" in text and '<h1 class="notation">M/M/1/2</h1>' in text
    assert text == (tmp_path / "b.html").read_text("utf-8")


def test_the_command_does_not_write_over_another_kind_of_file(command, tmp_path):
    (tmp_path / "model.yaml").write_text("mine")
    done = command("report", "mm1k", "-o", "model.yaml")
    assert (done.code, (tmp_path / "model.yaml").read_text()) == (2, "mine")
    assert "End it in .html" in done.err
