"""The page of an M/M/2/10 queue in a real browser, against its matrix exponential."""

import math

import numpy as np
import pytest
import yaml
from oracle import birth_death
from scipy.linalg import expm

MODEL = {
    "name": "Two tills",
    "arrival": {"rate": 8},
    "service": {"rate": 5},
    "servers": 2,
    "capacity": 10,
    "horizon": 4,
    "save_every": 0.1,
}
Q = birth_death(10, lambda n: 8, lambda n: 5 * min(n, 2))


def exact(time):
    return expm(Q * time)[0]


def printed(value):
    """To the four digits on the page."""
    return pytest.approx(value, rel=6e-4)


def test_the_numbers_follow_the_slider(read):
    reader = read(MODEL)
    for moment in (3, 25):
        reader.seek(moment)
        p = exact(moment / 10)
        assert reader.page.text_content("#now") == f"t = {moment / 10} hours"
        assert reader.shown(".level .value").all_text_contents()[:3] == [
            f"{share:.3f}" for share in p[:3]
        ]
        assert reader.value("P1") == printed(p[1])
        assert reader.value("arrival 2") == printed(8 * p[2])
        assert reader.value("service 3") == printed(10 * p[3])
        assert reader.value("P3 to P9, not drawn") == printed(p[3:10].sum())
        assert reader.measure("L") == printed(p @ np.arange(11))


def test_levels_fill_and_pipes_thicken_in_step_with_the_plots(read):
    reader = read(MODEL)
    reader.seek(10)
    p = exact(1)
    brim, thickest = reader.numbers(".fullest b")[0], reader.numbers(".widest b")[0]
    assert thickest == 8
    for n in range(3):
        water, tank = (
            reader.part(f"P{n}").locator(name).bounding_box() for name in (".water", ".tank")
        )
        assert water["height"] / tank["height"] == pytest.approx(p[n] / brim, abs=2e-3)
        assert water["y"] + water["height"] == pytest.approx(tank["y"] + tank["height"], abs=0.1)
    width = "pipe => parseFloat(getComputedStyle(pipe).strokeWidth)"
    first, second = (
        reader.part(name).locator(".bore").evaluate(width) for name in ("arrival 0", "service 2")
    )
    assert (first / second) ** 2 == pytest.approx(8 * p[0] / (10 * p[2]), rel=1e-3)
    heights = np.array(
        reader.shown(".bars")
        .locator(".bar")
        .evaluate_all("all => all.map(b => b.height.baseVal.value)")
    )
    assert heights / heights.sum() == pytest.approx(p, abs=1e-4)
    plots = reader.shown(".plot.time").all()
    assert len(plots) == 3
    for plot in plots:
        left, right = (
            float(plot.locator(".axis line").first.get_attribute(end)) for end in ("x1", "x2")
        )
        assert float(plot.locator(".cursor").get_attribute("x1")) == pytest.approx(
            left + (right - left) / 4
        )


def test_a_selected_part_is_explained_and_leads_on_to_what_it_names(read):
    reader = read(MODEL)
    reader.select("service 2")
    assert reader.field("equation") == "min(2, servers) * service rate * P2"
    assert reader.field("units") == "1/Hour"
    assert reader.field("sentence").startswith("Probability flows from P2 to P1 when a service")
    reader.shown(".equation").get_by_text("service rate").click()
    assert [reader.field(name) for name in ("name", "kind", "present")] == [
        "service rate",
        "constant",
        "5",
    ]
    reader.select("P1")
    assert reader.field("equation") == "INTEG(arrival 0 + service 2 - arrival 1 - service 1, 0)"
    assert reader.shown(".equation button").count() == 4


def test_the_switch_shows_the_states_and_their_kolmogorov_equations(read):
    reader = read(MODEL)
    reader.seek(4)
    reader.states()
    assert reader.shown(".pipe").count() == 0
    assert sorted(reader.shown(".arc text").all_text_contents()) == [
        "2μ",
        "2μ",
        "2μ",
        "λ",
        "λ",
        "λ",
        "λ",
        "μ",
    ]
    assert reader.equations() == [
        "dP_0/dt=μP_1−λP_0",
        "dP_1/dt=λP_0+2μP_2−(λ+μ)P_1",
        "dP_2/dt=λP_1+2μP_3−(λ+2μ)P_2",
        "dP_10/dt=λP_9−2μP_10",
    ]
    assert reader.numbers(".net span") == pytest.approx((exact(0.4) @ Q)[[0, 1, 2, 10]], rel=6e-3)
    water, tank = (reader.part("P1").locator(name).bounding_box() for name in (".water", ".tank"))
    assert water["height"] / tank["height"] == pytest.approx(
        exact(0.4)[1] / reader.numbers(".fullest b")[0], abs=5e-3
    )


def test_a_bar_leads_to_its_level_and_a_plot_to_its_time(read):
    reader = read(MODEL)
    plot = reader.shown(".plot.time .axis").first.locator("line").first
    plot.scroll_into_view_if_needed()
    axis = plot.bounding_box()
    reader.page.mouse.click(axis["x"] + 0.75 * axis["width"], axis["y"] - 20)
    assert reader.page.text_content("#now") == "t = 3.0 hours"
    reader.shown(".bar").nth(5).click()
    assert reader.part("P5").get_attribute("aria-pressed") == "true"
    assert reader.value("P5") == printed(exact(3)[5])
    assert reader.value("P0 to P2, not drawn") == printed(exact(3)[:3].sum())


def test_play_runs_to_the_end_and_can_be_paused(read):
    page = read(MODEL, timezone_id="UTC").page  # a tab of its own, since its clock is replaced
    page.fill("#time", "0")
    page.clock.install()
    page.clock.pause_at(page.evaluate("Date.now() / 1000 + 60"))
    page.click("#play")
    page.clock.run_for(550)
    assert page.text_content("#play") == "Pause"
    page.click("#play")
    page.clock.run_for(550)
    assert (page.text_content("#play"), page.input_value("#time")) == ("Play", "1")
    page.select_option("#speed", "4")
    page.fill("#time", "38")
    page.click("#play")
    page.clock.run_for(400)
    assert (page.text_content("#play"), page.text_content("#now")) == ("Play", "t = 4.0 hours")


def test_the_keyboard_reaches_everything(read):
    reader = read(MODEL)
    page, press = reader.page, reader.page.keyboard.press

    def tab_to(selector):
        for _ in range(20):
            press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    tab_to("[data-file]")
    with page.expect_download() as download:
        press("Enter")
    assert download.value.suggested_filename == "two-tills.mdl"
    tab_to("#play")
    press("Enter")
    assert page.text_content("#play") == "Pause"
    tab_to("#time")
    press("Space")
    assert page.text_content("#play") == "Play"
    press("End")
    press("ArrowLeft")
    assert page.get_attribute("#time", "aria-valuetext") == "t = 3.9 hours"
    tab_to('[data-part="P0"]')
    seen = []
    for key in ("ArrowRight", "ArrowRight"):
        press(key)
        seen.append(reader.field("name"))
    assert seen[0] in ("arrival 0", "service 1") and seen[1] == "P1"
    assert reader.numbers(".present") == [printed(exact(3.9)[1])]
    press("Shift+Tab")
    press("Shift+Tab")
    press("ArrowRight")
    assert reader.shown(".kolmogorov").count() == 1
    tab_to('.kolmogorov [value="P2"]')
    press("Enter")
    assert reader.field("name") == "P2"


def test_a_narrow_screen_scrolls_only_the_diagram_sideways(read):
    reader = read(MODEL, width=340)
    for _ in range(2):
        assert reader.page.evaluate("document.documentElement.scrollWidth") == 340
        for control in reader.shown(":is(button, select, input, .chart)").all():
            box = control.bounding_box()
            assert box["x"] >= 0 and box["x"] + box["width"] <= 340
        assert reader.part("P0").locator("tspan").first.bounding_box()["height"] >= 10
        reader.seek(40)
        assert reader.value("P10") == printed(exact(4)[10])
        reader.states()


def test_the_saved_files_are_those_that_the_commands_write(read, command, tmp_path):
    (tmp_path / "tills.yaml").write_text(yaml.safe_dump(MODEL, sort_keys=False))
    assert command("run", "tills.yaml", "--engine", "native", "--csv", "own.csv").code == 0
    page = read(MODEL).page
    for suffix, label in ((".mdl", "Vensim"), (".xmile", "XMILE"), (".csv", "CSV")):
        assert suffix == ".csv" or command("generate", "tills.yaml", "-o", f"own{suffix}").code == 0
        with page.expect_download() as download:
            page.get_by_role("button", name=label).click()
        assert download.value.suggested_filename == f"two-tills{suffix}"
        saved = download.value.path().read_bytes()
        own = (tmp_path / f"own{suffix}").read_bytes()
        if suffix == ".csv":
            assert saved == own
            continue
        saved_head, saved_equations = head_and_equations(saved, suffix)
        own_head, own_equations = head_and_equations(own, suffix)
        assert saved_equations == own_equations
        assert b"INTEG" in saved_equations or b"<stock" in saved_equations
        assert b"holds the values of the report's first run" in saved_head
        assert b"first run" not in own_head


def head_and_equations(content, suffix):
    """A file's head comment, and what lies between that and its diagram."""
    marks = {".mdl": (b"\t|", b"Sketch information"), ".xmile": (b"</header>", b"<views")}
    end_of_head, start_of_diagram = marks[suffix]
    head, rest = content.split(end_of_head, 1)
    return head, rest.split(start_of_diagram)[0]


def test_lines_differ_in_more_than_colour(read):
    style = "lines => lines.map(line => getComputedStyle(line).strokeDasharray)"
    for plot in read(MODEL).shown(".plot.time").all():
        dashes = plot.locator(".line").evaluate_all(style)
        assert len(set(dashes)) == len(dashes) > 1


def test_the_diagram_shows_without_scripts(read):
    reader = read(MODEL, java_script_enabled=False)
    assert reader.part("P0").is_visible()
    assert "JavaScript" in reader.shown(".still").text_content()


def test_markup_in_a_name_stays_text(read):
    name = "</title></script><b id='bold'>R&D</b> {{ 7 * 7 }} \"é\" <!--"
    page = read({**MODEL, "name": name, "capacity": 2}).page
    assert page.title() == page.text_content("h1") == name
    assert page.locator("#bold").count() == 0


def test_the_page_opens_where_the_probability_is(read):
    """M/M/∞ from empty is Poisson, and 200 servers are as good as unlimited here."""
    model = {
        "arrival": {"rate": 60},
        "service": {"rate": 1},
        "servers": 200,
        "capacity": 200,
        "horizon": 10,
    }
    reader = read({**model, "save_every": 0.5})
    reader.seek(20)
    n, mean = int(reader.field("name")[1:]), 60 * (1 - math.exp(-10))
    assert 50 < n < 68
    assert reader.numbers(".present") == [
        printed(math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)))
    ]
