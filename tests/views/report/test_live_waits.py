"""Waits that are hard for a page's solver, which runs here on its own in a real browser."""

import numpy as np
import pandas as pd
import pytest

import sdqueue
from sdqueue.engines.prepared import PreparedModel
from sdqueue.views.report.live.model import LiveModel
from sdqueue.views.report.page import SOLVER_SCRIPTS, static_text

SOLVER = str(static_text(SOLVER_SCRIPTS))
QUEUE = {
    "arrival": {"rate": "7 + 3 * sin(t)"},
    "service": {"rate": 5},
    "servers": 2,
    "horizon": 3,
    "save_every": 0.25,
    "wait_target": "10 min",
}
MODELS = {
    "later arrivals raise the ceiling": {**QUEUE, "discipline": "lifo"},
    "fixed patience": {
        **QUEUE,
        "arrival": {"rate": 9},
        "patience": {"distribution": "deterministic", "mean": "20 min"},
    },
    "closing for good": {**QUEUE, "servers": {"steps": {0: 4, 4: 0}}, "horizon": 5},
    "closing for the night": {**QUEUE, "servers": {"steps": {0: 4, 2.6: 0}, "repeat": 24}},
}


@pytest.fixture
def solve(shared_tab):
    """The table, the totals and the warnings, with the first settings."""

    def solved(model, script=SOLVER):
        prepared = PreparedModel(sdqueue.load(model))
        times = prepared.native.readings.times
        live = LiveModel(prepared, prepared.native, len(times))
        described = live.json(times, recipes=[], shown=[[] for _ in live.variants])
        function = f"""(model) => {{
            {script}
            return solve(model, new Map(model.controls.map((own) => [own.symbol, own.first])));
        }}"""
        result = shared_tab.page.evaluate(function, described)
        names = [column["name"] for column in described["columns"]]
        table = pd.DataFrame(dict(zip(names, result["columns"], strict=True)), times, dtype=float)
        return table, result["totals"], " ".join(result["warnings"])

    return solved


@pytest.mark.parametrize("name", MODELS)
def test_the_waits_are_the_native_engines(solve, name):
    table, totals, warnings = solve(MODELS[name])
    result = sdqueue.run(MODELS[name], engine="native")
    for wait in ("P_wait", "Wq", "W", "service_level"):
        assert table[wait].notna().any()
        np.testing.assert_allclose(table[wait], result[wait], rtol=0, atol=1e-6)
    assert totals[1] == pytest.approx(result.totals["service_level"], abs=1e-6)
    assert ("may never be served" in warnings) == (name == "closing for good")
    assert "too much work" not in warnings


def test_waits_that_are_too_much_work_are_named_and_the_rest_are_given(solve):
    script = SOLVER.replace("MOST_WORK_FOR_FAR_TIME = ", "MOST_WORK_FOR_FAR_TIME = 1e-3 * ")
    table, totals, warnings = solve(MODELS["later arrivals raise the ceiling"], script)
    assert "too much work for this page: Wq, W." in warnings
    assert table[["Wq", "W"]].isna().all(axis=None)
    assert table["service_level"].notna().all() and None not in totals
