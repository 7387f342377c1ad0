import asyncio
import threading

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
    ("address", "expected"),
    [("127.0.0.1", "disk"), ("localhost", "disk"), ("0.0.0.0", "memory"), (None, "memory")],
)
def test_an_address_that_others_can_reach_keeps_work_off_the_disk(address, expected, monkeypatch):
    monkeypatch.setattr(paths, "shared", threading.Event())
    monkeypatch.setattr(MultiPartParser, "spool_max_size", 0)

    async def run():
        async with lifespan(address):
            return paths.keeping()

    assert asyncio.run(run()) == expected


def test_only_a_whole_secret_names_a_browser():
    assert [owner(cookies) for cookies in ({}, {COOKIE: "1"}, {COOKIE: "../x"})] == [""] * 3
    assert "" != owner({COOKIE: "a" * 64}) != owner({COOKIE: "b" * 64})
