"""A program written for an earlier release keeps working."""

import pytest

from interface import surface


@pytest.fixture(scope="module")
def facts():
    return surface.facts()


@pytest.mark.parametrize("record", sorted(surface.RELEASED.glob("*.txt")), ids=lambda f: f.stem)
def test_nothing_that_was_released_has_gone(record, facts):
    released = set(record.read_text("utf-8").splitlines())
    assert released
    assert surface.breaks(released, facts) == []


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda data, n=1, *, rng=None, more=0: None, False),
        (lambda data=None, n=1, rng=None: None, False),
        (lambda table, n=1, *, rng=None: None, True),
        (lambda data, more=0, n=1, *, rng=None: None, True),
        (lambda data, *, n=1, rng=None: None, True),
        (lambda data, /, n=1, *, rng=None: None, True),
        (lambda data, n=2, *, rng=None: None, True),
        (lambda data, n=1: None, True),
        (lambda data, n=1, *, rng=None, more: None, True),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(later, is_broken):
    released = set(surface.signature_facts("f", lambda data, n=1, *, rng=None: None))
    assert bool(surface.breaks(released, set(surface.signature_facts("f", later)))) == is_broken
