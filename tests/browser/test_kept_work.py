"""Work survives reloads, lost connections and kills, and stays with its own browser and tab."""

import base64
import io
import re
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from dashboard import Server, go_to, noise, open_project, settle
from kronsep_core.autosave import disk
from kronsep_core.paths import ASSETS
from kronsep_core.project.file import load_project
from kronsep_core.project.state import Project
from kronsep_core.table.work import TableWork

LAKES, DENTAL = (ASSETS / "examples" / name for name in ("swedish_lakes.csv", "dental.csv"))
OF_LAKES, OF_DENTAL = re.compile(r"\b17 (units|lakes)"), re.compile(r"\b27 (units|subjects)")
GONE = "belongs to another browser, or is no longer kept"
# Lets a test cut the page's connection, and keep it from coming back.
CUTTER = """
window.WebSocket = class extends WebSocket {
    constructor(...given) {
        super(...given);
        window.line = this;
        if (window.isCut) this.close();
    }
}"""


@pytest.fixture(scope="module")
def server(chromium, tmp_path_factory):
    """The ``kronsep`` command, which forgets a session as soon as its connection is lost."""
    settings = {"STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL": 0}
    with Server(None, KRONSEP_DATA_DIR=tmp_path_factory.mktemp("data"), **settings) as running:
        yield running


@pytest.fixture(scope="module")
def profile(browser):
    """One for all tests, since its cache halves the cost of a page. Its cookies make a browser."""
    with browser.new_context(viewport={"width": 1000, "height": 768}) as context:
        context.set_default_timeout(60_000)
        yield context


@pytest.fixture
def page(profile):
    yield new_tab(profile)
    for tab in profile.pages:
        tab.close()
    profile.clear_cookies()


def new_tab(profile):
    """Without charts, which are slow to load. Playwright's own routes would turn the cache off."""
    tools = profile.new_cdp_session(tab := profile.new_page())
    nothing = {
        "responseCode": 200,
        "responseHeaders": [{"name": "Content-Type", "value": "text/javascript"}],
        "body": base64.b64encode(b"export default () => null").decode(),
    }
    tools.on(
        "Fetch.requestPaused",
        lambda asked: tools.send(
            "Fetch.fulfillRequest", {"requestId": asked["requestId"], **nothing}
        ),
    )
    tools.send("Fetch.enable", {"patterns": [{"urlPattern": "*/PlotlyChart.*.js"}]})
    return tab


def main(page):
    return page.get_by_test_id("stMain")


def sidebar(page):
    return page.get_by_test_id("stSidebar")


def shows(page, text):
    expect(main(page)).to_contain_text(text)
    settle(page)
    expect(page.get_by_test_id("stException")).to_have_count(0)


def upload(page, url, path=LAKES, text=OF_LAKES):
    page.goto(f"{url}/data")
    main(page).locator("input[type=file]").set_input_files(path)
    shows(page, text)
    expect(page).to_have_url(re.compile("work="))


def upload_another(page, path):
    page.get_by_role("button", name="Open or add a table").click()
    page.get_by_test_id("stPopoverBody").locator("input[type=file]").first.set_input_files(path)


def rename(page, name):
    """Change the project: give its response another name."""
    page.get_by_role("button", name="Names and units").click()
    field = page.get_by_role("textbox", name="temperature_c")
    field.fill(name)
    field.press("Enter")
    settle(page)
    page.keyboard.press("Escape")


def saved(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save project").click()
    return load_project(download.value.path().read_bytes())


def name_in(project):
    return project.options.names.get("temperature_c", [None])[0]


def name_on_disk(server, page):
    root = server.environment["KRONSEP_DATA_DIR"] / "work"
    for entry in disk.entries(root):
        if f"work={entry.key}" in page.url:
            return name_in(load_project(disk.project_file(root, entry)))


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def reconnecting(page):
    """Waits for the page to run again by itself, once what is inside has ended."""
    connected = page.locator("[data-test-connection-state='CONNECTED']")
    yield lambda: expect(connected).to_have_count(0)
    expect(connected).to_have_count(1)
    settle(page)


def test_work_survives_a_reload_a_lost_connection_and_a_kill(page, server):
    page.add_init_script(CUTTER)
    upload(page, server.url)
    rename(page, "Warmth")
    go_to(page, "Normality")
    address = page.url
    page.reload()
    shows(page, "swedish_lakes.csv")
    assert (page.url, name_in(saved(page))) == (address, "Warmth")

    with reconnecting(page) as await_loss:
        page.evaluate("isCut = true; line.close()")
        await_loss()
        page.evaluate("isCut = false")
    assert name_in(saved(page)) == "Warmth"

    rename(page, "Heat")
    root = server.environment["KRONSEP_DATA_DIR"] / "work"
    until(lambda: name_on_disk(server, page) == "Heat")
    with reconnecting(page) as await_loss:
        server.kill()
        await_loss()
        # What a kill in the middle of the next write would have left.
        (index,) = root.glob(f"*/{address[-12:]}/index")
        index.with_name("index.1-1.draft").write_bytes(index.read_bytes()[:40])
        server.start()
    assert (page.url, name_in(saved(page))) == (address, "Heat")
    assert all(path.stat().st_mode & 0o077 == 0 for path in [root, index.parent, index])


def test_two_tabs_part_ways_and_a_link_opens_nothing_in_another_browser(page, server):
    upload(page, server.url)
    (twin := new_tab(page.context)).goto(page.url)
    shows(twin, OF_LAKES)
    rename(twin, "Second")
    rename(page, "First")
    assert twin.url != page.url
    for tab, name in ((page, "First"), (twin, "Second")):
        until(lambda tab=tab, name=name: name_on_disk(server, tab) == name)

    page.context.clear_cookies()
    page.reload()
    shows(page, GONE)
    expect(page.locator("body")).not_to_contain_text(re.compile("lakes|Back to"))


def test_no_upload_example_or_project_destroys_what_was_open(page, server):
    page.goto(f"{server.url}/data?example=spruce")
    shows(page, re.compile(r"\b11 (units|trees)"))
    upload_another(page, LAKES)
    shows(page, OF_LAKES)
    assert "example" not in page.url
    notes = b"Field notes\nWe went to the lake on Monday.\nIt rained, so we came home.\n"
    upload_another(page, {"name": "notes.txt", "mimeType": "text/plain", "buffer": notes})
    page.get_by_role("button", name="Back to the open data").click()
    shows(page, OF_LAKES)
    upload_another(page, DENTAL)
    shows(page, OF_DENTAL)
    page.get_by_role("button", name="Back to swedish_lakes.csv").click()
    shows(page, OF_LAKES)

    open_project(page, Project(table=TableWork.from_file(DENTAL.read_bytes(), "teeth.csv")))
    shows(page, OF_DENTAL)
    page.goto(f"{server.url}/?example=spruce")
    shows(page, "Recent work")
    rows = page.locator("[class*='st-key-recent-']")
    expect(rows).to_contain_text(["teeth.csv", "dental.csv", "swedish_lakes.csv"])

    rows.filter(has_text="dental.csv").get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Delete for good").click()
    expect(rows).to_have_count(2)
    page.get_by_role("button", name="swedish_lakes.csv").click()
    shows(page, OF_LAKES)
    page.go_back()
    shows(page, "Recent work")


def test_a_long_computation_can_be_cancelled_and_stops_when_it_is_left(page, server):
    process = psutil.Process(server.process.pid)

    def is_idle():
        return process.cpu_percent(0.5) < 3

    page.goto(f"{server.url}/separability")
    open_project(page, noise(12, (500, 2)))
    page.get_by_text("Other covariance models").click()
    page.get_by_role("tab", name="Rank models").click()
    shows(page, "by AIC")
    page.get_by_text("Other covariance models").click()
    settle(page)

    open_project(page, noise(40, (4, 5), n_resamples=30_000_000))
    expect(page.get_by_role("progressbar").first).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    shows(page, "You stopped this computation")
    until(is_idle)
    again = page.get_by_role("button", name="Start again")
    back = page.get_by_test_id("stSidebarNav").get_by_role("link", name="Separability")
    for start, leave in ((again, lambda: go_to(page, "Data")), (back, page.close)):
        start.click()
        page.get_by_role("button", name="Cancel").wait_for()
        leave()
        until(is_idle)


def test_a_disk_that_refuses_gives_a_warning_and_a_shared_server_never_asks_it(page, tmp_path):
    (folder := tmp_path / "data").write_text("A file, so that not even root can write under it.")
    with Server(KRONSEP_DATA_DIR=folder, KRONSEP_MEMORY_MB=1) as server:
        upload(page, server.url)
        rename(page, "Warmth")
        expect(sidebar(page)).to_contain_text("Your work could not be kept")
        questions = []
        page.on("dialog", lambda dialog: (questions.append(dialog.type), dialog.accept()))
        page.reload()
        shows(page, OF_LAKES)
        assert (questions, name_in(saved(page))) == (["beforeunload"], "Warmth")

        folder.unlink()
        page.context.clear_cookies()
        page.set_extra_http_headers({"X-Forwarded-For": "192.0.2.1"})
        upload(page, server.url)
        expect(sidebar(page)).to_contain_text("kept for up to a day")
        pd.DataFrame({"y": np.arange(160_000) + 10**5}).to_csv(big := io.BytesIO(), index=False)
        upload_another(page, {"name": "b.csv", "mimeType": "", "buffer": big.getvalue()})
        expect(page.locator("body")).to_contain_text("memory is too full")
        assert not folder.exists()

        with reconnecting(page) as await_loss:
            server.kill()
            await_loss()
            server.start()
        shows(page, GONE)
        expect(main(page)).to_contain_text("Open project")
