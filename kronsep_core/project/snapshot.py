"""Cheap copies of a project, for another thread to write while the user goes on.

Files, arrays and frozen dataclasses never change, so a copy shares them with the original.
"""

from dataclasses import fields, is_dataclass
from typing import Any

from kronsep_core.memo import Memo


def snapshot(value: Any, *, remembering: bool = False) -> Any:
    """A copy of all that can change in `value`. With `remembering` it shares the memos too."""
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in list(value.items())}
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if _is_record(value) and not value.__dataclass_params__.frozen:
        copy = object.__new__(type(value))
        for field in fields(value):
            setattr(copy, field.name, snapshot(getattr(value, field.name), remembering=remembering))
        for name, held in list(vars(value).items()) if remembering else ():
            if isinstance(held, Memo):
                setattr(copy, name, held)
        return copy
    return value


def same(one: Any, other: Any) -> bool:
    """Whether nothing has changed between two states. Two arrays count as different."""
    if one is other:
        return True
    if type(one) is not type(other) or getattr(one, "shape", None):
        return False
    if (parts := _parts(one)) is None:
        return bool(one == other)
    others = _parts(other) or []
    return len(parts) == len(others) and all(map(same, parts, others))


def size(value: Any) -> int:
    """The bytes of the files and arrays in `value`."""
    if (parts := _parts(value)) is not None:
        return sum(map(size, parts))
    return len(value) if isinstance(value, bytes) else int(getattr(value, "nbytes", 0))


def _is_record(value: Any) -> bool:
    return is_dataclass(value)


def _parts(value: Any) -> list[Any] | None:
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    return [getattr(value, field.name) for field in fields(value)] if _is_record(value) else None
