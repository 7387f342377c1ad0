import asyncio
import queue
import threading
import webbrowser
from concurrent.futures import ThreadPoolExecutor

import pytest
from starlette.formparsers import MultiPartParser

from kronsep_core import paths
from kronsep_core.commands.server import COOKIE, is_from_elsewhere, lifespan, owner


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"origin": "http://localhost:8501"}, False),
        ({"host": "[::1]:8501"}, False),
        ({"origin": "https://stats.example.org", "host": "127.0.0.1:8501"}, True),
        ({"origin": "http://localhost.example.org"}, True),
        ({"origin": "http://127.0.0.1:8501", "x-forwarded-for": "192.0.2.1"}, True),
        ({"origin": "http://["}, True),
    ],
)
def test_a_visitor_from_elsewhere_is_noticed(headers, expected):
    assert is_from_elsewhere(headers) is expected


@pytest.mark.parametrize(
    ("address", "place", "host"),
    [
        ("127.0.0.1", "disk", "127.0.0.1"),
        ("::1", "disk", "[::1]"),
        ("0.0.0.0", "memory", "localhost"),
        (None, "memory", "localhost"),
    ],
)
def test_the_address_decides_where_work_is_kept_and_what_the_browser_opens(
    address, place, host, monkeypatch
):
    monkeypatch.setattr(paths, "shared", threading.Event())
    monkeypatch.setattr(MultiPartParser, "spool_max_size", 0)
    monkeypatch.setattr(webbrowser, "open", (opened := queue.Queue()).put)

    async def run():
        async with lifespan({"server.address": address, "server.port": 8502}.get):
            return paths.keeping()

    with ThreadPoolExecutor() as apart:  # from any event loop that a browser test has going
        assert apart.submit(asyncio.run, run()).result() == place
    assert opened.get(timeout=60) == f"http://{host}:8502/"


def test_only_a_whole_secret_names_a_browser():
    assert [owner(cookies) for cookies in ({}, {COOKIE: "1"}, {COOKIE: "../x"})] == [""] * 3
    assert "" != owner({COOKIE: "a" * 64}) != owner({COOKIE: "b" * 64})
