"""Steps that a user takes with a table, in a real browser."""

import pandas as pd
from playwright.sync_api import expect

from dashboard import go_to, settle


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
