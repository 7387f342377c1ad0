"""Make all that the docs and the Start page show of Kronsep itself: ``python tests/pictures.py``.

That is the examples' thumbnails, the glossary page, and the screenshots. Name some to make only
those: ``thumbnails``, ``glossary``, ``screenshots``, or of these only ``lakes``, ``wood`` or
``questions``.
"""

import io
import sys
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parent.parent))

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

from dashboard import ROOT, go_to, launch, serve, settle
from kronsep_core.examples import EXAMPLES, example_data, load_example
from kronsep_core.report.parts import glossary as words
from kronsep_core.report.parts.theme import ORANGE

BLUE = "#2B8CC8"  # between the light theme's and the dark one's
GLOSSARY = """# Glossary

On the dashboard, point at a word with a dotted line to see these.
[Fits and tests](../methods.md) has the formulas.

"""


def thumbnail(lines, colours, width, dots):
    """An SVG of one line for each row of `lines`, broken at NaN."""
    low, high = np.nanmin(lines), np.nanmax(lines)
    across, paths = np.linspace(4, 156, lines.shape[1]), {}
    for line, colour in zip(66 - 62 * (lines - low) / (high - low), colours, strict=True):
        for i in np.flatnonzero(np.isfinite(line)):
            point = f"{across[i]:.4g} {line[i]:.0f}"
            is_joined = i and np.isfinite(line[i - 1])
            paths.setdefault((colour, width), []).append("ML"[bool(is_joined)] + point)
            if dots:
                paths.setdefault((colour, 3), []).append(f"M{point}h0")
    body = "".join(
        f'<path stroke="{colour}" stroke-width="{size}" d="{"".join(steps)}"/>'
        for (colour, size), steps in paths.items()
    )
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 160 70" fill="none" '
        f'stroke-linecap="round" stroke-linejoin="round" stroke-opacity=".8">{body}</svg>\n'
    )


def thumbnails():
    """Each example's own values: a line for each unit, or a stretch of a CT profile."""
    for name in EXAMPLES:
        if name == "ct":
            profile = load_example(name).wood.scans[0].values
            svg = thumbnail(profile[None, profile.size // 4 :][:, :240], [BLUE], 1.4, dots=False)
        else:
            data = example_data(name)
            lines = data.values.reshape(len(data.values), -1)
            if data.values.ndim == 3:
                lines = data.values[:, :, 0]
            colours = [(BLUE, ORANGE)[group % 2] for group in data.groups]
            svg = thumbnail(lines, colours, 0.8, dots=lines.shape[1] < 12)
        (ROOT / "assets" / "pictures" / f"example-{name}.svg").write_text(svg, "utf-8")


def glossary():
    (ROOT / "docs" / "reference" / "glossary.md").write_text(
        GLOSSARY + words.as_markdown(), "utf-8"
    )


def shoot(page, path):
    page.mouse.move(0, 0)
    settle(page)
    if page.get_by_test_id("stException").count():
        raise RuntimeError(f"the page for {path} failed")
    image = Image.open(io.BytesIO(page.screenshot(animations="disabled"))).convert("RGB")
    image.quantize(256).save(ROOT / path, optimize=True)


@contextmanager
def dashboard():
    """Yield a browser's page, and a function that opens an address in it afresh."""
    with serve() as url, sync_playwright() as playwright:
        page = launch(playwright).new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)

        def visit(address):
            page.context.clear_cookies()
            page.goto(url + address)
            page.get_by_role("heading", level=1).wait_for()
            settle(page)

        yield page, visit


def scroll_to(element):
    element.evaluate("part => (part.style.scrollMarginTop = '5rem', part.scrollIntoView())")


def lakes():
    with dashboard() as (page, visit):
        visit("/data?example=lakes")
        shoot(page, "docs/images/lakes-data.png")
        go_to(page, "ANOVA")
        shoot(page, "docs/images/lakes-anova.png")
        go_to(page, "Trends")
        shoot(page, "docs/images/lakes-trends.png")
        visit("/data?example=lakes-gaps")
        shoot(page, "docs/images/lakes-gaps.png")


def wood():
    with dashboard() as (page, visit):
        visit("/rings?example=ct")
        shoot(page, "docs/images/wood-rings.png")
        for title, name in (("Dating", "wood-dating"), ("Results", "wood-send-on")):
            tab = page.get_by_role("tab", name=title)
            tab.click()
            settle(page)
            scroll_to(tab)
            shoot(page, f"docs/images/{name}.png")
        go_to(page, "ANOVA")
        shoot(page, "docs/images/wood-anova.png")


def questions():
    shots = {"asparagus": {2: "comparison"}, "stand": {2: "trend", 3: "climate", 4: "relation"}}
    with dashboard() as (page, visit):
        for example, names in shots.items():
            visit(f"/questions?example={example}")
            for number, name in names.items():
                page.get_by_test_id("stButtonGroup").locator("button").nth(number - 1).click()
                settle(page)
                heading, answer = (
                    page.get_by_role("heading", level=5),
                    page.get_by_test_id("stAlert"),
                )
                scroll_to(answer if name == "climate" else heading)
                shoot(page, f"docs/images/questions-{name}.png")


def screenshots():
    lakes()
    wood()
    questions()


if __name__ == "__main__":
    makers = {make.__name__: make for make in (thumbnails, glossary, screenshots)}
    parts = {make.__name__: make for make in (lakes, wood, questions)}
    if unknown := set(sys.argv[1:]) - {*makers, *parts}:
        sys.exit(f"Cannot make {', '.join(unknown)}. Choose among {', '.join(makers | parts)}.")
    for name in sys.argv[1:] or makers:
        (makers | parts)[name]()
