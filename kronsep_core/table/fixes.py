"""A change to a user's choices, with the words that a button shows for it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from kronsep_core.table.work import TableWork


class Fix(NamedTuple):
    """A button's words, and what it does."""

    label: str
    apply: Callable[[], object]


def choosing(work: TableWork, words: str, **choices: object) -> Fix:
    """A fix that sets fields of the work's shaping."""
    return Fix(words, partial(vars(work.shaping).update, choices))
