import pytest

from snapshot.results import EXAMPLES, TOPICS, computed, recorded


def nearly(leaf):
    return pytest.approx(leaf, rel=1e-5, abs=1e-9) if isinstance(leaf, float) else leaf


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("topic", TOPICS)
def test_results_are_as_recorded(topic, example):
    expected = {k: x for k, x in recorded(topic).items() if k.startswith(f"{example}/")}
    found = computed(topic, example)
    assert expected
    for path, leaves in expected.items():
        assert found[path] == [nearly(leaf) for leaf in leaves], path
