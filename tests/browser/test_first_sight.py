"""What the pages' own scripts add: tooltips for technical words, and figures for print."""

import re
from xml.etree import ElementTree

from playwright.sync_api import expect

from dashboard import go_to, settle
from kronsep_core.report.parts.glossary import GLOSSARY

SVG = "{http://www.w3.org/2000/svg}"
WORD = """word => {
    const marked = [...CSS.highlights.get("glossary") ?? []];
    const box = marked.find((range) => range.toString() === word)?.getBoundingClientRect();
    return box && [box.x + 5, box.y + 5];
}"""


def test_a_card_leads_to_explained_words_and_to_figures_for_print_from_a_dark_screen(page, url):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.emulate_media(color_scheme="dark")
    page.goto(url)
    page.get_by_role("button", name="Swedish lakes").wait_for()
    settle(page)
    page.locator(".st-key-card-lakes").click(position={"x": 60, "y": 30})
    page.get_by_role("heading", name="Data", exact=True).wait_for()
    go_to(page, "Separability")
    page.mouse.move(*page.wait_for_function(WORD, arg="separable").json_value())
    meaning = next(term.meaning for term in GLOSSARY if term.name == "Separable")
    expect(page.get_by_role("tooltip")).to_have_text(meaning)

    for title, width in (("Separability", "175mm"), ("Normality", "85mm|175mm")):
        go_to(page, title)
        settle(page)
        (chart := page.locator(".js-plotly-plot").first).hover()
        with page.expect_download() as download:
            chart.locator(".modebar-btn[data-title^='Download']").click()
        svg = ElementTree.parse(download.value.path()).getroot()
        assert re.fullmatch(width, svg.get("width"))
        assert "fill: rgb(255, 255, 255); fill-opacity: 1" in svg.find(f"{SVG}rect").get("style")
        millimetres = float(svg.get("width")[:-2]) / float(svg.get("viewBox").split()[2])
        ticks = [g.find(f"{SVG}text") for g in svg.iter(f"{SVG}g") if g.get("class") == "xtick"]
        assert ticks
        for style in (tick.get("style") for tick in ticks):
            points = float(re.search(r"font-size: ([\d.]+)px", style)[1]) * millimetres / 25.4 * 72
            assert 7.5 < points < 9
            assert "fill: rgb(0, 0, 0)" in style
    assert [address for address in asked if not address.startswith((url, "blob:", "data:"))] == []
