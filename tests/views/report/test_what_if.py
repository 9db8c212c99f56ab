"""Changing the inputs of a page in a real browser, against the matrix exponential."""

import numpy as np
import pytest
from live_cases import KINDS, data_of
from oracle import birth_death
from scipy.linalg import expm

import sdqueue
from sdqueue.views.report.page import SOLVER_SCRIPTS, static_text

TILLS = {
    "name": 'Tills: "a" #1 </script>',
    "queue": "M/M/2/6",
    "arrival": {"rate": 8},
    "service": {"mean": "12 min"},
    "horizon": 2,
    "save_every": 0.25,
}
DAY = {
    "start": "08:00",
    "arrival": {"rate": {"steps": {"08:00": 3, "09:00": 6}}},
    "service": {"rate": 4},
    "servers": {"steps": {"08:00": 1, "09:00": 2, "10:00": 1}},
    "horizon": 3,
    "save_every": 0.25,
}


def printed(value):
    return pytest.approx(value, rel=6e-4)


def generator(servers, service_rate=5):
    return birth_death(6, lambda n: 8, lambda n: service_rate * min(n, servers))


def test_everything_follows_an_input_and_comes_back_on_reset(read, tmp_path):
    reader = read(TILLS)
    page = reader.page
    reader.seek(4)
    reader.type("servers", 1)
    reader.type("mean service time", 6)
    q = generator(1, service_rate=10)
    p = expm(q)[0]
    assert reader.value("P1") == printed(p[1])
    assert reader.value("service 2") == printed(10 * p[2])
    assert reader.measure("L") == printed(p @ np.arange(7))
    assert reader.value("mean service time") == 0.1 and reader.field("equation") == "0.1"
    assert reader.totals()["server-hours"] == ["4", "2"]
    assert reader.shown(".plot.time").first.locator(".line.first").count() >= 2
    reader.states()
    assert reader.equations()[2] == "dP_2/dt=λP_1+μP_3−(λ+μ)P_2"
    assert set(reader.shown(".arc text").all_text_contents()) == {"λ", "μ"}
    assert reader.numbers(".net span") == pytest.approx((p @ q)[[0, 1, 2, 6]], rel=6e-3)
    assert "(8)" not in reader.shown(".diagram figcaption").text_content()

    assert reader.save("Vensim .mdl of the first run", tmp_path).name.endswith("-first-run.mdl")
    saved = sdqueue.load(reader.save("Model file", tmp_path))
    assert saved == sdqueue.load(TILLS, {"servers": 1, "service.mean": "6 min"})

    page.wait_for_url("**#servers=1&service.mean=6")
    page.reload()
    reader.wait_for_solver()
    reader.seek(4)
    assert reader.value("P1") == printed(p[1])
    page.click("#reset")
    assert reader.value("P1") == printed(expm(generator(2))[0, 1])
    assert page.locator(".plot .line.first").count() == 0
    assert reader.totals()["server-hours"] == ["", "4"]


def test_another_server_for_erlang_service_brings_other_levels_and_equations(read):
    """Three servers who are all in one of two stages leave it at the rate 6μ."""
    model = KINDS["Erlang with constant servers"]
    reader = read(model)
    reader.seek(4)
    reader.type("servers", 3)
    result = sdqueue.run(sdqueue.load(model, {"servers": 3}), engine="native")
    assert reader.value("P0") == printed(result["P0"].iloc[4])
    assert reader.measure("Lq") == printed(result["Lq"].iloc[4])
    reader.states()
    assert any("6μ" in equation for equation in reader.equations())
    reader.type("servers", 9)
    assert "has states for 1 to" in reader.control("servers").text_content()
    reader.page.click("#reset")
    assert reader.shown(".sheet").count() == 1
    assert not any("6μ" in equation for equation in reader.equations())


def test_a_parameter_moves_the_steps_that_were_written_with_it(read, tmp_path):
    model = KINDS["sd, steps and balking"]
    reader = read(model)
    reader.type("peak", 6)
    saved = sdqueue.load(reader.save("Model file", tmp_path))
    assert saved == sdqueue.load(model, {"parameters.peak": 6})


def test_a_station_has_the_reneging_that_fewer_servers_bring(read):
    first = {"arrival": {"rate": 3}, "service": {"rate": 2}, "patience": {"rate": 5}}
    stations = {
        "first": {**first, "servers": 2, "capacity": 2, "route": {"second": 1}},
        "second": {"service": {"rate": 2}, "capacity": 1},
    }
    reader = read({"stations": stations, "horizon": 1, "save_every": 0.5})
    reader.page.select_option("#station", "Station: first")
    assert reader.value("reneging 2") == 0
    reader.type("first servers", 1)
    assert reader.value("reneging 2") == pytest.approx(5 * reader.value("P2"), rel=2e-3)


def test_the_totals_count_moments_at_which_hardly_anyone_can_arrive(read):
    """Just after the start, an arrival has to have passed through all of 12 stages."""
    arrival = {"rate": 2, "distribution": "erlang", "order": 12}
    model = {**TILLS, "queue": None, "arrival": arrival, "service": {"rate": 2}, "capacity": 5}
    reader = read(model)
    reader.wait_for_solver()
    expected = sdqueue.run(model, engine="native").totals["P_wait"]
    assert reader.page.evaluate("answers[0].result.totals[1]") == pytest.approx(expected, abs=1e-6)


def test_a_bad_value_is_refused_and_no_stale_number_shows(read):
    reader = read(TILLS, fragment="#arrival.rate=<b>")
    assert "cannot be used" in reader.control("arrival rate").text_content()
    reader.type("servers", 1.5)
    assert "whole number" in reader.control("servers").text_content()
    assert reader.page.is_disabled("#reset")
    box = reader.page.get_by_label("arrival rate, as a number")
    for typed, shown in (("8,5", "8.5"), ("1/4", "0.25"), ("1,200", "0.25")):
        reader.type("arrival rate", typed)
        assert box.input_value() == shown
    assert "could be 1200 or 1.2" in reader.control("arrival rate").text_content()
    reader.type("arrival rate", 1e9)
    assert "too much work" in reader.page.text_content("#warnings")
    assert reader.shown(":is(.level, .measures dd, .totals dd)").count() == 0
    assert reader.page.get_by_role("button", name="CSV").is_disabled()
    reader.type("arrival rate", 0)
    assert reader.measure("L") == 0 and reader.page.text_content("#warnings") == ""


def test_a_roster_is_dragged_keyed_and_pasted_and_truncation_is_watched(read, tmp_path):
    reader = read(DAY)
    page, roster = reader.page, reader.control("servers")

    def saved_roster():
        servers = sdqueue.load(reader.save("Model file", tmp_path)).stations[0].servers
        return dict(zip(servers.times, servers.values, strict=True))

    def drag(x, y, right, down):
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + right, y + down, steps=2)
        page.mouse.up()

    first, second, _ = (handle.bounding_box() for handle in roster.locator(".handle").all())
    centres = [
        (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in (first, second)
    ]
    hour, one_server = centres[1][0] - centres[0][0], centres[0][1] - centres[1][1]
    drag(*centres[1], 0, -one_server)
    drag(centres[0][0] + hour / 2, centres[0][1], -hour / 2, 0)
    assert saved_roster() == {8: 1, 8.5: 3, 10: 1}
    roster.locator(".chart").focus()
    for key in ("ArrowRight", "ArrowUp", "Shift+ArrowRight"):
        page.keyboard.press(key)
    assert list(saved_roster().items())[2] == pytest.approx((10 + 5 / 60, 2))

    roster.locator("summary").click()
    for text, message in (("2\nmany", "Row 2"), ("agents\r\n4\r\n1\r\n", "spread evenly")):
        roster.locator("textarea").fill(text)
        roster.get_by_role("button", name="Use these").click()
        assert message in roster.locator(".message").text_content()
    assert saved_roster() == {8: 4, 9.5: 1}
    for text, message in (
        ("09:00\t2\n10:00\t3", "Nothing was taken"),
        ("from\tagents\n8:00\t2\n8:15\t5\n10:30 am\t1", "first column"),
    ):
        roster.locator("textarea").fill(text)
        roster.get_by_role("button", name="Use these").click()
        assert message in roster.locator(".message").text_content()
    assert saved_roster() == {8: 2, 8.25: 5, 10.5: 1}

    reader.type("arrival rate, factor on all steps", 2)
    assert page.text_content("#warnings") == ""
    assert reader.totals()["server-hours"] == ["4", "12.3"]
    reader.type("arrival rate, factor on all steps", 20)
    assert "The unlimited queue is cut off at" in page.text_content("#warnings")
    assert reader.totals()["customers lost"][1] != "0"
    assert "as lost" in page.text_content("#warnings")


def test_the_page_opens_on_the_peak_without_the_truncation_level(read):
    reader = read(DAY, width=360)
    result = sdqueue.run(DAY, engine="native")
    assert reader.measure("L") >= 0.98 * result["L"].max()
    assert reader.page.locator(".range option").first.text_content() == "n = 0 to 2"
    assert "engine" not in reader.page.text_content("header")
    assert reader.page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_sample_path_is_shown_as_customers_until_an_input_changes(read):
    reader = read(DAY)
    page = reader.page
    page.click("#one-path")
    page.wait_for_selector(".sample-path.followed", state="attached")
    reader.seek(8)
    figures = page.locator("#crowd .customer").count()
    present = page.evaluate("""() => {
        const [path] = answers.find((answer) => Array.isArray(answer.result)).result;
        return path.stations.get("").present[path.times.findLastIndex((time) => time <= 10)];
    }""")
    assert min(present, 15) <= figures <= present
    page.click("#many-paths")
    page.locator(".sample-path").nth(20).wait_for(state="attached")
    reader.type("service rate", 5)
    assert page.locator(".sample-path").count() == 0


@pytest.mark.parametrize("kind", ["Erlang", "sine"])
def test_seeded_sample_paths_have_the_solvers_distribution(shared_tab, written, kind):
    """Here the solver's script runs on its own, so that it can be given a seeded generator."""
    model = KINDS[kind]
    script = f"""(model) => {{
        {static_text(SOLVER_SCRIPTS)}
        let seed = 12345;
        const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
        const settings = new Map(model.controls.map((control) => [control.symbol, control.first]));
        return samplePaths(model, settings, 400, random).map((path) => {{
            const {{ present }} = path.stations.get("");
            return model.times.map((time) => present[countUpTo(path.times, time) - 1]);
        }});
    }}"""
    paths = np.array(shared_tab.page.evaluate(script, data_of(written(model))["model"]))
    result = sdqueue.run(model, engine="native")
    standard_errors = np.sqrt(result["var"] / len(paths))
    assert (abs(paths.mean(axis=0) - result["L"]) <= 3.5 * standard_errors).all()


def test_a_first_run_by_pysd_is_not_passed_off_as_the_solvers(read):
    reader = read({**TILLS, "queue": "M/M/1/2"}, engine="pysd")
    reader.type("arrival rate", 9)
    assert "all the numbers" in reader.shown(".source").inner_text()
    assert "The first run was by PySD" in reader.shown(".source").inner_text()
