"""Other people's field records, unedited, from the upload to their results."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from dashboard import go_to, settle
from table_steps import anova, click, keep_only, main, upload

DEEP_STATIONS = ["200", "210", "220", "230"]


def keep_range(page, column, low, high):
    page.get_by_role("combobox", name=f"How to filter {column}").click()
    click(page, "option", "Range")
    for end, bound in (("from", low), ("to", high)):
        (field := page.get_by_label(f"{column} {end}", exact=True)).fill(str(bound))
        field.press("Enter")
        settle(page)


def test_pines_of_unequal_ages_reach_an_adjusted_report(page, url, reference):
    upload(page, url, reference / "field" / "patti_pine_rings.csv")
    for button in ("Adjust for Diam1986", "Keep every value", "Keep the trees as units"):
        click(page, "button", button)
    expect(main(page)).to_contain_text("Year 1961 and 1962. Dropping these levels loses 4 of")
    click(page, "button", "Drop just these levels")
    expect(main(page)).to_contain_text("88 units")
    expect(main(page)).to_contain_text("There are 3,600 values")
    go_to(page, "Report")
    expect(main(page)).to_contain_text("All analyses were adjusted for Diam1986")
    expect(main(page)).to_contain_text("RW is highest for SDClass 4")  # the heaviest thinning


def test_phosphorus_with_codes_reaches_the_means_that_pandas_gives(page, url, reference):
    upload(page, url, file := reference / "field" / "sunapee_phosphorus.csv")
    page.get_by_label("Remove month", exact=True).click()
    settle(page)
    click(page, "button", "Average the replicates")
    click(page, "button", "Keep every value")
    click(page, "tab", "Filter")
    keep_only(page, "STATION", DEEP_STATIONS)
    keep_only(page, "LAYER", ["E", "M", "H"])
    expect(main(page)).to_contain_text("There are 345 values and 39 gaps")
    assert len(anova(page)) == 3
    rows = pd.read_csv(file, dtype={"STATION": str}).query("TP > 0 and STATION in @DEEP_STATIONS")
    means = rows.groupby(["LAYER", "STATION", rows["DATE"].str[:4]])["TP"].mean()
    verdict = main(page).get_by_test_id("stAlert").first.inner_text()
    told = float(verdict.split("highest in layer H (")[1].split(")")[0])
    assert told == pytest.approx(means["H"].mean(), rel=0.03)  # the fit allows for the gaps


def test_temperature_profiles_become_a_grid_with_its_gaps(page, url, reference):
    upload(page, url, reference / "field" / "sunapee_temperature.csv")
    click(page, "button", "Average the replicates")
    click(page, "button", "Keep every value")
    click(page, "tab", "Filter")
    keep_only(page, "STATION", DEEP_STATIONS)
    keep_range(page, "month", 6, 9)
    keep_range(page, "DEPTH", 1, 15)
    click(page, "button", "Round DEPTH to the nearest 1")
    expect(main(page)).to_contain_text("station (4) × depth (15) × month (4). There are 6,125")
    page.get_by_test_id("stSidebarNav").get_by_role("link", name="ANOVA").click()
    fall = r"Temperature falls .*, from 21\.(0[5-9]|1)\d* at depth 1 to 10\.(3[5-9]|4)"
    expect(main(page)).to_contain_text(re.compile(fall))
