import pytest

from validation import published, r_results


@pytest.mark.parametrize("source", published.SOURCES, ids=lambda source: source.__name__)
def test_matches_the_papers(source):
    rows = list(source())
    assert rows
    assert [row for row in rows if not row.agrees] == []


@pytest.mark.parametrize("name", r_results.TABLES)
def test_matches_r(reference, name):
    pairs = r_results.pairs(reference, name)
    assert len(pairs) > 10
    assert [pair for pair in pairs if not pair.agrees] == []


def test_every_result_from_r_is_compared(reference):
    files = reference.parent.rglob("*.expected.json")
    assert {file.name.removesuffix(".expected.json") for file in files} == set(r_results.TABLES)
