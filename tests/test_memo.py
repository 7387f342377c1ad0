import copy

import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo


def test_the_least_recently_used_result_goes_first():
    memo, calls = Memo(keep=2), []
    for key in "abacab":
        assert memo.get(key, lambda key=key: calls.append(key)) is None
    assert calls == list("abcb")


def test_slots_do_not_push_each_other_out():
    memo = Memo(keep=1)
    for slot in (1, 2):
        memo.get("key", int, slot=slot)
    memo.forget(lambda slot: slot == 2)
    assert (memo.has("key", slot=1), memo.has("key", slot=2)) == (True, False)
    assert not copy.deepcopy(memo).has("key", slot=1)


@pytest.mark.parametrize(("error", "n_calls"), [(KronsepError, 1), (KeyboardInterrupt, 2)])
def test_a_refusal_is_remembered_but_an_interruption_is_not(error, n_calls):
    memo, calls = Memo(), []

    def fail():
        calls.append(1)
        raise error

    for _ in range(2):
        with pytest.raises(error):
            memo.get("key", fail)
    assert len(calls) == n_calls
