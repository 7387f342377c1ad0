import os

import pytest
from playwright.sync_api import expect, sync_playwright

from dashboard import find_chromium, launch, serve

expect.set_options(timeout=60_000)


@pytest.fixture(scope="session")
def chromium():
    if not find_chromium():
        reason = "no Chromium on PATH or in KRONSEP_CHROMIUM"
        (pytest.fail if os.environ.get("KRONSEP_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def url(chromium):
    with serve() as address:
        yield address


# Not for the whole run: Playwright keeps an event loop going, which other tests can't share.
@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(60_000)
    yield context.new_page()
    context.close()
