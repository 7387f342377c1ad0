"""From an uploaded table to its ANOVA, and back from a saved project, in a real browser."""

import itertools

import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy.stats import ttest_ind

from dashboard import go_to, settle
from kronsep_core.paths import ASSETS

LAKES = ASSETS / "examples" / "swedish_lakes.csv"


def main(page):
    return page.get_by_test_id("stMain")


def upload(page, url, path):
    page.goto(f"{url}/data")
    main(page).locator("input[type=file]").set_input_files(path)
    expect(main(page)).to_contain_text("check the role of each column")
    settle(page)


def click(page, role, name):
    page.get_by_role(role, name=name).click()
    settle(page)


def keep_only(page, factor, levels):
    for level in levels:
        page.get_by_role("combobox", name=f"Levels of {factor}").fill(level)
        settle(page)  # the list of options moves while it is being narrowed
        page.get_by_role("option", name=level, exact=True).click()
        expect(page.get_by_label(f"Remove {level}", exact=True)).to_be_attached()
        settle(page)
    page.keyboard.press("Escape")


def anova(page):
    """The ANOVA table as it downloads."""
    go_to(page, "ANOVA")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").first.click()
    return pd.read_csv(download.value.path())


def test_the_lake_table_reaches_its_anova_and_reopens_from_its_project_file(page, url, tmp_path):
    upload(page, url, LAKES)
    expect(main(page)).to_contain_text("17 units (lake) in 2 groups by region")
    whole = anova(page)
    means = pd.read_csv(LAKES).groupby(["region", "lake"])["temperature_c"].mean()
    welch = ttest_ind(means["north"], means["south"], equal_var=False)
    assert whole["F"][0] == pytest.approx(welch.statistic**2)

    go_to(page, "Data")
    click(page, "tab", "Filter")
    keep_only(page, "year", ["1990", "2009"])
    expect(main(page)).to_contain_text("depth (3) × year (2)")
    filtered = anova(page)
    assert not filtered.equals(whole)
    with page.expect_download() as download:
        page.get_by_role("button", name="Save project").click()
    download.value.save_as(saved := tmp_path / download.value.suggested_filename)

    page.goto(f"{url}/anova")
    expect(main(page)).to_contain_text("There are no data to analyse yet")
    click(page, "button", "Open project")
    page.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(saved)
    expect(page.get_by_text("The project is open.")).to_be_visible()
    pd.testing.assert_frame_equal(anova(page), filtered)


def test_labels_stay_text_and_stay_in_their_browser(page, browser, url, tmp_path):
    # The links lead to the test's own server, under a name that the page never asks for.
    image, link = f"![x]({url}/fetched.png)", f'<a href="{url}/fetched">y</a>'
    cells = itertools.product([f"<img src={url}/fetched{k}>" for k in range(6)], [image, link])
    table = pd.DataFrame(cells, columns=["**tree**", f"side {image}"])
    table[f"<b>site</b> {link}"] = [":red[dry]"] * 8 + ["$wet$"] * 4
    table["`y` www.y"] = [k * 7 % 11 + 0.5 for k in range(12)]
    table.to_csv(path := tmp_path / "_labels_.csv", index=False)
    stray = []

    def stop(route):
        stray.append(route.request.url)
        route.abort()

    page.route(lambda address: "fetched" in address or not address.startswith(url), stop)

    upload(page, url, path)
    verdict = main(page).get_by_test_id("stAlert").first.inner_text().replace("\u2060", "")
    assert [name for name in [*table.columns, ":red[dry]", "$wet$"] if name not in verdict] == [], (
        verdict
    )
    expect(page.locator(".xtick").first).to_contain_text("![x](http")
    for tab in ("Table", "Filter", "Level order", "Overview"):
        page.get_by_role("tab", name=tab, exact=True).click()
        settle(page)
        assert not page.locator('img[src*="fetched"], a[*|href*="fetched"]').count()
    anova(page)
    assert not page.locator('img[src*="fetched"], a[*|href*="fetched"]').count()
    assert stray == []

    with browser.new_context() as other:
        second = other.new_page()
        second.goto(f"{url}/anova")
        expect(main(second)).to_contain_text("There are no data to analyse yet")
