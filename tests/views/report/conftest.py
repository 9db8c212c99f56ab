import itertools
import os
import shutil
from pathlib import Path

import pytest

import sdqueue
from sdqueue.studies.report import write_report

NAMES = ("chromium", "chromium-browser", "google-chrome")
LEAN_BROWSER = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-features=BackForwardCache,SpareRendererForSitePerProcess,"
    "InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton",
]
"""Without these, Chromium starts processes that no test needs. It ignores any it does not know."""
VISITS = itertools.count()
RECORD_ANSWERS = """
    window.answers = [];
    window.Worker = class extends Worker {
      constructor(address) {
        super(address);
        this.addEventListener("message", (event) => answers.push(event.data));
      }
    };
"""


def _without_browser(reason):
    if os.environ.get("SDQUEUE_REQUIRE_BROWSER"):
        pytest.fail(f"SDQUEUE_REQUIRE_BROWSER is set, but {reason}")
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, nothing else can start an event loop."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _without_browser("Playwright is not installed")
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, NAMES)), playwright.chromium.executable_path)
        if not Path(path).exists():
            _without_browser(f"there is no browser: none of {', '.join(NAMES)} is on PATH")
        with playwright.chromium.launch(executable_path=path, args=LEAN_BROWSER) as chromium:
            yield chromium


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """The path of a model's page. Each is made once."""
    made = {}

    def write(model, engine="native"):
        key = repr(model), engine
        if key not in made:
            path = tmp_path_factory.mktemp("report") / "page.html"
            write_report(sdqueue.load(model), path, engine)
            made[key] = path
        return made[key]

    return write


class Reader:
    """A page in the browser, as its reader uses it."""

    def __init__(self, page):
        self.page = page

    def shown(self, selector):
        return self.page.locator(f"{selector} >> visible=true")

    def seek(self, moment):
        self.page.fill("#time", str(moment))

    def part(self, name):
        return self.page.locator(".diagram >> visible=true").locator(f'[data-part="{name}"]')

    def select(self, name):
        self.part(name).locator("tspan").first.click()

    def states(self):
        self.shown('.switch input[value="states"]').check()

    def field(self, name):
        return self.shown(f".inspector .{name}").text_content()

    def numbers(self, selector):
        texts = self.shown(selector).all_text_contents()
        return [float(text.replace("−", "-").replace(",", "")) for text in texts]

    def value(self, name):
        self.select(name)
        return self.numbers(".inspector .present")[0]

    def measure(self, name):
        rows = self.shown(".measures dl > div").all_text_contents()
        return self.numbers(".measures dd")[[row.split()[0] for row in rows].index(name)]

    def wait_for_solver(self):
        self.page.wait_for_selector('body.solved main[aria-busy="false"]')

    def control(self, name):
        return self.page.locator(".control").filter(has=self.page.get_by_label(name, exact=True))

    def type(self, name, value):
        """Types a value in an input's box."""
        box = self.page.get_by_label(f"{name}, as a number", exact=True)
        box.fill(str(value))
        box.press("Enter")
        self.wait_for_solver()

    def totals(self):
        """By label, the texts for before and after."""
        script = """rows => Object.fromEntries(rows.map(row => [row.firstChild.textContent,
            [...row.querySelectorAll("span")].map(s => s.textContent)]))"""
        return self.shown(".totals dl > div").evaluate_all(script)

    def save(self, button, folder):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=button).click()
        path = folder / download.value.suggested_filename
        download.value.save_as(path)
        return path

    def equations(self):
        """The Kolmogorov equations without spaces, and with P_3 for a subscript."""
        script = """rows => rows.map(row =>
            [...row.querySelectorAll(".derivative, .terms")].map(side =>
            side.innerHTML.replaceAll("<sub>", "_").replace(/<[^>]*>|\\s/g, "")).join(""))"""
        return self.shown(".kolmogorov button").evaluate_all(script)


class Tab:
    """A tab of the browser. It notes any request that a page makes, and any complaint."""

    def __init__(self, browser, **options):
        self.context = browser.new_context(offline=True, **options)
        self.page = self.context.new_page()
        self.faults = []
        self.address = ""
        self.page.on("console", lambda message: self.faults.append(message.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", self._check_request)
        self.page.add_init_script(RECORD_ANSWERS)

    def _check_request(self, request):
        own = (self.address, "blob:")  # the solver's worker is made from a part of the page
        if not request.url.startswith(own):
            self.faults.append(request.url)

    def open(self, path, width, fragment):
        # An address that is new in more than its fragment makes the page load afresh.
        self.address = f"{path.as_uri()}?{next(VISITS)}"
        self.page.set_viewport_size({"width": width, "height": 900})
        self.page.goto(self.address + fragment)


@pytest.fixture(scope="module")
def shared_tab(browser):
    """A new tab needs a new process, which costs more than most tests do."""
    return Tab(browser)


@pytest.fixture
def read(browser, shared_tab, written):
    """Opens a model's page. The test fails if it makes a request or complains in the console.

    With any `options` for the browser, the page has a tab of its own.
    """
    own_tabs = []
    shared_tab.faults.clear()

    def open_page(model, width=1400, fragment="", engine="native", **options):
        tab = shared_tab
        if options:
            tab = Tab(browser, **options)
            own_tabs.append(tab)
        tab.open(written(model, engine), width, fragment)
        if options.get("java_script_enabled", True):
            tab.page.wait_for_selector("body.live")
        return Reader(tab.page)

    yield open_page
    shared_tab.page.evaluate("document.querySelector('.playing #play')?.click()")
    for tab in own_tabs:
        tab.context.close()
    assert not [fault for tab in (shared_tab, *own_tabs) for fault in tab.faults]
