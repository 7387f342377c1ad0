"""From scanner files and clicks to the ANOVA of years × directions × heights."""

import io
import re

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from dashboard import go_to, settle
from kronsep_core.wood.formats.opening import sample_files
from kronsep_core.wood.workspace.simulate import LAST_YEAR, example_work, simulate_scans
from wood_files import dicom, strip_image, zipped


def upload(page, url, name, content):
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(f"{url}/rings")
    file = {"name": name, "mimeType": "application/zip", "buffer": content}
    page.get_by_test_id("stMain").locator("input[type=file]").set_input_files(file)
    step(page, "Dating")
    year = page.get_by_role("spinbutton", name="Year of last ring", exact=True)
    year.fill(str(LAST_YEAR))
    year.press("Enter")
    step(page, "Rings")


def step(page, name):
    page.get_by_role("tab", name=name, exact=True).wait_for()
    settle(page)
    page.get_by_role("tab", name=name, exact=True).click()
    settle(page)


def click_chart(page, tool, at_mm, click_count=1):
    page.get_by_role("radio", name=tool).click()
    settle(page)
    chart = page.locator(".js-plotly-plot").first
    start, end = chart.evaluate("chart => chart.layout.xaxis.range")
    box = chart.locator(".nsewdrag").bounding_box()
    x, y = box["x"] + box["width"] * (at_mm - start) / (end - start), box["y"] + 40
    page.mouse.move(x - 5, y)
    page.mouse.move(x, y)
    chart.locator(".hovertext").wait_for()
    page.wait_for_timeout(100)
    page.mouse.click(x, y, click_count=click_count)


def anova(page):
    """Send the rings on, and download the ANOVA table."""
    settle(page)
    page.get_by_role("button", name="Send to the analysis").click()
    page.get_by_role("heading", name="Normality", exact=True).wait_for()
    go_to(page, "ANOVA")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").first.click()
    table = pd.read_csv(io.BytesIO(download.value.path().read_bytes()))
    return table.set_index(table.columns[0])


def triple(table):
    return table.loc["year × direction × height"]


def found(truths):
    rings = sum(2 * len(truth.densities["N"]) for truth in truths)
    return f"Found {rings:,} rings on {2 * len(truths)} radii"


def choose(page, label, option):
    (box := page.get_by_role("combobox", name=label)).scroll_into_view_if_needed()
    settle(page)  # a list that is open closes when the page scrolls
    box.click()
    page.get_by_role("listbox").wait_for()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(str(option))
    page.get_by_role("option", name=str(option), exact=True).click()
    settle(page)


def test_the_tutorial_goes_from_scans_through_dating_to_the_anova(page, url):
    upload(page, url, "profiles.zip", sample_files(example_work().scans))
    expect(page.get_by_text("Cross-dating questions 4 radii")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="Next place to check").click()
    accept = page.get_by_role("button", name="Accept the proposal")
    expect(accept).to_be_in_viewport(ratio=1)
    expect(page.locator(".js-plotly-plot .nsewdrag")).to_be_in_viewport(ratio=1)
    accept.dblclick()
    expect(page.get_by_text("Cross-dating questions 3 radii")).to_be_visible()
    step(page, "Dating")
    page.get_by_role("button", name="Accept the 3 confident proposals").click()
    expect(page.get_by_text("All 64 radii agree")).to_be_visible()

    step(page, "Results")
    expect(page.get_by_text(re.compile(f"{found(simulate_scans())}.* none looks"))).to_be_visible()
    choose(page, "To year", 1989)
    page.get_by_role("button", name="Drop just those").click()
    expect(page.get_by_text(re.compile("The analysis gets .* 16 trees.* gaps"))).to_be_visible()
    assert anova(page).loc["direction × height", "F"] > 4.54  # the 5% point on 1 and 15 df


def test_from_dicom_stacks_to_the_anova(page, url):
    truths, noise, files = simulate_scans(4), np.random.default_rng(0), {}
    for truth in truths:
        image, name = strip_image(truth.scan.values), truth.scan.name
        for z in (2, 0, 1):
            noisy = image + noise.normal(0, 10, image.shape)
            files[f"{name}/IM{len(files)}"] = dicom(noisy, series=name, z=z)
    upload(page, url, "scans.zip", zipped(files))
    expect(page.get_by_text(re.compile(f"{found(truths)}.* to {LAST_YEAR}"))).to_be_visible()
    expect(page.get_by_text("± standard error")).to_be_visible()
    step(page, "Results")
    choose(page, "From year", LAST_YEAR - 1)
    assert triple(anova(page))["Error df"] == 3


def test_from_a_click_correction_to_the_anova(page, url):
    rings = example_work().measure()[0][0].rings
    n, ends = rings.peaks.size, rings.table.set_index("year")["end_mm"]
    page.goto(f"{url}/rings?example=ct")
    expect(page.get_by_text(f"{n} rings, {LAST_YEAR - n + 1} to")).to_be_visible()
    click_chart(page, "Zoom", ends[1999])
    whole = page.get_by_role("button", name="Whole radius")
    expect(whole).to_be_visible()

    click_chart(page, "Remove ring", rings.peaks_mm[-8], click_count=2)
    expect(page.get_by_text(f"{n - 1} rings, {LAST_YEAR - n + 2} to")).to_be_visible()
    expect(whole).to_be_visible()
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_text(f"{n} rings, {LAST_YEAR - n + 1} to")).to_be_visible()

    click_chart(page, "Year without ring", ends[2000])
    expect(page.get_by_text(f"{n + 1} rings")).to_be_visible()
    settle(page)
    page.get_by_role("slider").press("ArrowLeft")
    expect(page.get_by_text(re.compile(f"{n + 1} rings.* 31% .* 1 correction"))).to_be_visible()
    step(page, "Results")
    expect(page.get_by_text("with 1 gap in 192")).to_be_visible()
    settle(page)
    page.get_by_text("Keep the trees that lack").click()
    expect(page.get_by_text("This leaves out 1 tree: T01")).to_be_visible()
    assert triple(anova(page))["Error df"] == 2 * (15 - 1)
    go_to(page, "Rings")
    step(page, "Rings")
    expect(page.get_by_text(re.compile(f"{n + 1} rings.* 31% .* 1 correction"))).to_be_visible()
