"""A correction on the Rings page, with 2 and with 200 radii open."""

import time
from statistics import median

from playwright.sync_api import sync_playwright

from dashboard import launch, open_page, serve, settle
from kronsep_core.project.file import save_project
from kronsep_core.project.state import Project
from kronsep_core.wood.workspace.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork

_UNDO = """text => new Promise(done => {
    const app = document.querySelector('[data-testid="stApp"]'), start = performance.now();
    [...app.querySelectorAll("button")].find(b => b.innerText.endsWith("Undo")).click();
    const timer = setInterval(() => {
        if (app.dataset.testScriptState !== "notRunning" || !app.textContent.includes(text)) return;
        clearInterval(timer);
        done((performance.now() - start) / 1000);
    }, 5);
})"""


def script(scans, repeats=15):
    """The median seconds from a correction to the end of the page's run, saving included."""
    work = WoodWork(scans, last_year=LAST_YEAR)
    app, times = open_page("rings", project=Project(wood=work, source="rings")), []
    for i in range(repeats):
        series = work.series(scans[0], scans[0].rays[0])
        start = time.perf_counter()
        work.correct(series, "limit" if i % 3 else "remove", series.rings.limits_mm[2 + i] - 0.2)
        assert not app.run().exception
        times.append(time.perf_counter() - start)
    return median(times)


def browser(page, url, scans, repeats=7):
    """The median seconds from a press on Undo until the page shows the rings and is at rest."""
    work = WoodWork(scans, last_year=LAST_YEAR)
    for _ in range(repeats + 1):
        series = work.series(scans[0], scans[0].rays[0])
        work.correct(series, "remove", series.rings.peaks_mm[12])
    content = save_project(Project(wood=work, source="rings"))
    page.goto(f"{url}/rings")
    page.get_by_role("button", name="Open project").click()
    file = {"name": "stand.kronsep", "mimeType": "application/zip", "buffer": content}
    page.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(file)
    page.get_by_text(f"after {repeats + 1} corrections").wait_for(timeout=120_000)
    page.keyboard.press("Escape")
    times = []
    for left in range(repeats, 0, -1):
        settle(page)
        times.append(page.evaluate(_UNDO, f"after {left} correction"))
    return median(times)


def rows():
    scans = [simulated.scan for simulated in simulate_scans(50)]
    times = {"the page's script": [script(scans[:1]), script(scans)]}
    with serve() as url, sync_playwright() as playwright:
        chromium = launch(playwright)
        times["in a browser"] = [browser(chromium.new_page(), url, x) for x in (scans[:1], scans)]
    for where, (few, many) in times.items():
        yield (
            f"A correction on the Rings page, 200 radii against 2: {where}",
            "1.5 times",
            f"{many / few:.2f} times ({1000 * many:.0f} ms against {1000 * few:.0f} ms)",
        )
