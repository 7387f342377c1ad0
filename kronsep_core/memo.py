"""The one way in which results are remembered."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from kronsep_core.errors import KronsepError

T = TypeVar("T")


class Memo:
    """Results by key, in slots that each hold their `keep` most recently used.

    A refusal is remembered like a result, and raised again. Whoever holds the memo sets its scope:
    one browser, one open file, or all users. Threads may share it. A copy starts empty.
    """

    def __init__(self, keep: int | None = None) -> None:
        self._keep, self._lock = keep, threading.Lock()
        self._slots: dict[Hashable, dict[Hashable, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._keep,)

    def has(self, key: Hashable, *, slot: Hashable = None) -> bool:
        return key in self._slots.get(slot, ())

    def get(
        self,
        key: Hashable,
        compute: Callable[[], T],
        *,
        slot: Hashable = None,
        keep: int | None = None,
    ) -> T:
        """The result of `compute`, which `key` must determine. `keep` overrules the memo's own."""
        result = self._slots.get(slot, {}).get(key, self)
        if result is self:
            try:
                result = compute()
            except KronsepError as error:
                result = error
        with self._lock:
            held = self._slots.setdefault(slot, {})
            held.pop(key, None)
            held[key] = result
            while len(held) > (keep or self._keep or len(held)):
                del held[next(iter(held))]
        if isinstance(result, KronsepError):
            raise result.with_traceback(None)
        return result

    def forget(self, is_gone: Callable[[Any], bool] = lambda slot: True) -> None:
        """Empty the slots for which `is_gone` holds; by default all."""
        with self._lock:
            self._slots = {slot: held for slot, held in self._slots.items() if not is_gone(slot)}
