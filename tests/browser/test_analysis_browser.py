"""The analysis pages and the report, in a real browser."""

import io
from contextlib import ExitStack

import openpyxl
from playwright.sync_api import expect

from dashboard import go_to, serve
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.project.file import save_project
from kronsep_core.report.topics.separability import verdicts
from simulated import hostile_data, normal_data, project_of


def main(page):
    return page.get_by_test_id("stMain")


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("button", name=name).click()
    return started.value.path().read_bytes()


def test_the_lake_example_reaches_its_two_equations(page, url):
    page.goto(url)
    page.get_by_role("button", name="Swedish lakes").click()
    expect(main(page)).to_contain_text("17 units (lake)")
    go_to(page, "Trends")
    expect(main(page)).to_contain_text("north: temperature = 13.949 − 0.37004 · depth − 0.0541")
    expect(main(page)).to_contain_text("south: temperature = 18.348 − 0.70814 · depth − 0.0921")
    page.get_by_role("combobox", name="Along year").click()
    page.get_by_role("option", name="Free levels").click()
    expect(main(page)).to_contain_text("south, year 2009: temperature =")


def test_the_command_serves_a_deep_link_from_cold(page):
    with serve(script=None) as url:
        page.goto(f"{url}/separability?example=spruce")
        expect(main(page)).to_contain_text("Λ = 68.2")


def test_labels_stay_text_on_every_page_and_the_report_works_offline(page, url, tmp_path):
    # The links lead to the test's own server, under a name that no page asks for.
    project, stray = project_of(hostile_data(f"{url}/fetched")), []
    project.options.n_resamples = 99
    saved = tmp_path / "labels.kronsep"
    saved.write_bytes(save_project(project))

    def stop(route):
        stray.append(route.request.url)
        route.abort()

    def is_clean():
        return not page.locator('img[src*="fetched"], a[*|href*="fetched"]').count()

    page.route(lambda to: "fetched" in to or not to.startswith((url, "file:")), stop)
    page.goto(url)
    page.get_by_role("button", name="Open project").click()
    page.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(saved)
    expect(page.get_by_text("The project is open.")).to_be_visible()
    for title in ("Normality", "Separability", "ANOVA", "Trends"):
        go_to(page, title)
        expect(page.locator(".main-svg").first).to_be_visible()
        assert is_clean()
    go_to(page, "Report")
    assert "anova" in openpyxl.load_workbook(io.BytesIO(download(page, "Tables (Excel)")))
    assert b"ks.rm_anova" in download(page, "Script (Python)")
    report = tmp_path / "report.html"
    report.write_bytes(download(page, "Report (HTML)"))

    page.goto(report.as_uri())
    expect(page.locator("h1")).to_contain_text("=HYPERLINK(1) <img src=")
    expect(page.locator("figure .plot-container")).to_have_count(page.locator("figure").count())
    assert is_clean()
    assert stray == []


def test_five_browsers_at_once_each_get_their_own_answer(browser, url, tmp_path):
    sets = [normal_data((3, 2), 12 + i % 2, seed=i) for i in range(5)]
    with ExitStack() as stack:
        pages = [stack.enter_context(browser.new_context()).new_page() for _ in sets]
        for page in pages:
            page.set_default_timeout(90_000)
            page.goto(f"{url}/separability", wait_until="commit")
        for i, (page, data) in enumerate(zip(pages, sets, strict=True)):
            (tmp_path / f"{i}.kronsep").write_bytes(save_project(project_of(data)))
            page.get_by_role("button", name="Open project").click()
        for i, page in enumerate(pages):
            uploader = page.get_by_test_id("stPopoverBody").locator("input[type=file]")
            uploader.set_input_files(tmp_path / f"{i}.kronsep")
        answers = [verdicts.statistic(Analysis(data).separability()) for data in sets]
        assert len(set(answers)) == 5
        for page, answer in zip(pages, answers, strict=True):
            expect(main(page)).to_contain_text(answer)
