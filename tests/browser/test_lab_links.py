"""The lesson plan's links, and the planner's data on the Data page."""

import re

from playwright.sync_api import expect

from dashboard import ROOT, go_to, settle

ANSWERS = {
    "lesson=separability": "A separable one has 15",
    "lesson=chi-square": "χ² rejects a covariance that really is separable",
    "lesson=estimates": "one estimate of the covariance is typically",
    "lesson=estimates&part=decomposition": "has a unique estimate from 4 units on",
    "lesson=anova": "With no correction, year × height × side",
    "lesson=planner": "You need about",
    "lesson=planner&part=test": "To detect a departure",
    "lesson=planner&part=sheets": "Fill in the last column",
}


def test_each_link_of_the_lesson_plan_opens_its_lesson(page, url):
    links = re.findall(
        r"/lab\?([^)]+)\)", (ROOT / "docs" / "tutorials" / "lesson-plan.md").read_text("utf-8")
    )
    assert set(links) == set(ANSWERS)
    for link, answer in ANSWERS.items():
        page.goto(f"{url}/lab?{link}")
        expect(page.get_by_text(answer)).to_be_visible()
        if "sheets" not in link:
            expect(page.locator(".js-plotly-plot").first).to_be_visible()
        settle(page)
        expect(page.get_by_test_id("stAlert")).to_have_count(1)

    with page.expect_download() as download:
        page.get_by_role("button", name="Simulated data set").click()
    file = {"name": "simulated_data.csv", "mimeType": "text/csv"}
    file["buffer"] = download.value.path().read_bytes()
    for title, name in (("What separability means", "separability"), ("Why correct", "anova")):
        page.get_by_role("tab", name=title).click()
        expect(page).to_have_url(f"{url}/lab?lesson={name}")
    go_to(page, "Data")
    page.get_by_test_id("stMain").locator("input[type=file]").set_input_files(file)
    expect(page.get_by_test_id("stAlertContentSuccess")).to_contain_text("simulated value")


def test_settings_outlast_a_change_of_lesson_and_a_reload(page, url):
    page.goto(f"{url}/lab?lesson=planner&part=sheets")
    groups = page.get_by_role("spinbutton", name="Groups")
    groups.fill("3")
    groups.press("Enter")
    page.get_by_text("In blocks", exact=True).click()
    expect(page.get_by_text("draw lots")).to_be_visible()
    page.get_by_role("tab", name="What separability means").click()
    expect(page.get_by_text("A separable one has 15")).to_be_visible()
    settle(page)
    page.get_by_role("tab", name="Plan a study").click()
    expect(page.get_by_text("draw lots")).to_be_visible()
    settle(page)
    page.reload()
    expect(page.get_by_text("draw lots")).to_be_visible()
    expect(groups).to_have_value("3")
