"""Runs of several days in a real browser: the names of the days, and a roster of many steps."""

import datetime

import pytest

import sdqueue
from sdqueue.views.report.page import static_text

FIRST_HOUR = datetime.datetime(2025, 3, 5)  # a Wednesday
HOURS = range(7 * 24)
ROSTER = [1 + hour % 2 for hour in HOURS]


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Its roster changes every hour, and it is busiest on its second day."""
    table = tmp_path_factory.mktemp("week") / "week.csv"
    rows = [
        f"{FIRST_HOUR + datetime.timedelta(hours=hour)},{4 if hour // 24 == 1 else 1},{agents}"
        for hour, agents in zip(HOURS, ROSTER, strict=True)
    ]
    table.write_text("\n".join(["time,calls,agents", *rows]))
    return {
        "arrival": {"counts": {"file": str(table), "column": "calls"}},
        "servers": {"file": str(table), "column": "agents"},
        "service": {"rate": 3},
        "capacity": 2,
        "save_every": 12,
    }


def changes(reader, folder):
    """By the hour, the numbers of servers in the saved model file that differ from the first."""
    roster = sdqueue.load(reader.save("Model file", folder)).stations[0].servers
    servers = {hour: roster.at(hour + 0.5) for hour in HOURS}
    return {hour: own for hour, own in servers.items() if own != ROSTER[hour]}


def test_a_weeks_roster_is_keyed_and_pasted_one_day_at_a_time(read, week, tmp_path):
    reader = read(week)
    roster = reader.control("servers")
    assert reader.page.text_content("#now").startswith(("Thu 6 Mar, ", "Fri 7 Mar, 00:00"))
    assert reader.page.text_content("#sample-paths h2") == "One week, and many"
    roster.locator("select").select_option("Fri 7 Mar")
    assert roster.locator(".when").text_content() == "from Fri 01:00"
    roster.locator(".chart").focus()
    for key in ("ArrowLeft", "ArrowLeft", "ArrowUp", "PageDown", "PageDown", "ArrowDown"):
        reader.page.keyboard.press(key)
    assert roster.locator("select").input_value() == "Sat 8 Mar"
    assert changes(reader, tmp_path) == {47: 3, 73: 1}

    def paste(text):
        roster.locator("textarea").fill(text)
        roster.get_by_role("button", name="Use these").click()

    roster.locator("summary").click()
    paste("4\n3")
    saturday = {hour: 4 if hour < 84 else 3 for hour in range(72, 96)}
    assert changes(reader, tmp_path) == {47: 3, **saturday}
    paste("22:00\t0")
    assert changes(reader, tmp_path) == {47: 3, **saturday, 94: 0, 95: 0}
    paste("Wed 00:00\t3\nMon 10 Mar 12:00\t4")
    assert changes(reader, tmp_path) == {hour: 3 if hour < 132 else 4 for hour in HOURS}


def test_the_menu_names_a_day_in_full_and_a_part_of_one_briefly(shared_tab):
    function = f"""(step) => {{
        {static_text(["common.js", "timeline.js", "live/zoom.js"])}
        const span = [7, 69];
        const clock = {{ hasClock: true, firstDate: "2025-03-05", firstWeekday: 2 }};
        const timeline = new Timeline({{ times: span, unitSeconds: 3600, ...clock }});
        const row = document.createElement("div");
        row.innerHTML = "<button></button><select></select><button></button>";
        const {{ menu }} = new Zoom(row, multiples(step, ...span), span, timeline);
        return [...menu.options].slice(1).map((option) => option.text);
    }}"""
    assert shared_tab.page.evaluate(function, 1) == ["Wed 5 Mar", "Thu 6 Mar", "Fri 7 Mar"]
    halves = shared_tab.page.evaluate(function, 0.5)
    assert halves[:3] == ["Wed 07:00–12:00", "Wed 12:00–24:00", "Thu 00:00–12:00"]


def test_a_finger_drags_one_hour_of_a_week(read, week, tmp_path):
    reader = read(week, width=390, has_touch=True)
    roster = reader.control("servers")
    roster.locator("select").select_option("Sat 8 Mar")
    roster.get_by_role("button", name="Later").tap()
    roster.locator(".chart").evaluate("chart => chart.scrollIntoView({block: 'center'})")
    handles = roster.locator(".handle")
    assert handles.count() == 24
    low, high = (handles.nth(hour).bounding_box() for hour in (10, 11))
    assert high["x"] - low["x"] >= 10
    x, y = low["x"] + low["width"] / 2, low["y"] + low["height"] / 2
    screen = reader.page.context.new_cdp_session(reader.page)
    for kind, points in (
        ("touchStart", [{"x": x, "y": y}]),
        ("touchMove", [{"x": x + 1, "y": y - 2 * (low["y"] - high["y"])}]),
        ("touchEnd", []),
    ):
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert changes(reader, tmp_path) == {4 * 24 + 10: 3}


@pytest.mark.parametrize(
    ("days", "date", "weekday", "now", "tick"),
    [
        (7, None, None, "day 3, 06:00", "day 3"),
        (7, None, 0, "Wed, 06:00", "Wed"),
        (14, None, 5, "week 2 Mon, 06:00", "week 2 Mon"),
        (7, "2024-02-28", 2, "Fri 1 Mar, 06:00", "Fri"),
        (14, "2024-02-28", 2, "Fri 1 Mar, 06:00", "1 Mar"),
    ],
)
def test_a_day_has_its_date_or_weekday_if_the_model_does(
    shared_tab, days, date, weekday, now, tick
):
    function = f"""(data) => {{
        {static_text(["common.js", "timeline.js"])}
        const timeline = new Timeline({{ unitSeconds: 3600, hasClock: true, ...data }});
        return [timeline.say(1), timeline.ticks(100).find(([time]) => time === 48)[1]];
    }}"""
    data = {"times": [0, 54, 24 * days], "firstDate": date, "firstWeekday": weekday}
    assert shared_tab.page.evaluate(function, data) == [now, tick]
