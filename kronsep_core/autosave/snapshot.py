"""Cheap copies of a project, for another thread to write while the user goes on.

Files, arrays and frozen dataclasses never change, so a copy shares them with the original.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from kronsep_core.memo import Memo

_PLAIN = frozenset((str, int, float, bool, type(None)))


def snapshot(value: Any, *, remembering: bool = False) -> Any:
    """A copy of all that can change in `value`. With `remembering` it shares the memos too."""
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in list(value.items())}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    names = _names(value.__class__)
    if names and not value.__dataclass_params__.frozen:
        copy = object.__new__(type(value))
        for name in names:
            setattr(copy, name, snapshot(getattr(value, name), remembering=remembering))
        for name, held in list(vars(value).items()):
            if remembering and isinstance(held, Memo):
                setattr(copy, name, held)
        return copy
    return value


def same(one: Any, other: Any) -> bool:
    """Whether nothing has changed between two states. Two arrays count as different."""
    if one is other:
        return True
    if type(one) is not type(other) or getattr(one, "shape", None):
        return False
    parts = _parts(one)
    if parts is None:
        return bool(one == other)
    others = _parts(other) or []
    return len(parts) == len(others) and all(map(same, parts, others))


def size(value: Any) -> int:
    """The bytes of the files and arrays in `value`."""
    total, waiting = 0, [value]
    while waiting:
        part = waiting.pop()
        if type(part) in _PLAIN:
            continue
        parts = _parts(part)
        if parts is not None:
            waiting += parts
        else:
            total += len(part) if isinstance(part, bytes) else getattr(part, "nbytes", 0)
    return total


@cache
def _names(kind: Any) -> tuple[str, ...]:
    """The fields of a dataclass, and none for any other type."""
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else ()


def _parts(value: Any) -> Sequence[Any] | None:
    names = _names(value.__class__)
    if names:
        return [getattr(value, name) for name in names]
    if isinstance(value, dict):
        return [*value, *value.values()]
    return value if isinstance(value, (list, tuple)) else None
