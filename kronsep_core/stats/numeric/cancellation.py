"""Cancellation for long fits. Each iteration calls a callback, which may raise to abort the fit."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS_BETWEEN_CALLS = 0.05

_callback = ContextVar[Callable[[], object] | None]("callback", default=None)


def check_cancelled() -> None:
    """Call this thread's callback, if it has one. Every long loop does so at each step."""
    callback = _callback.get()
    if callback:
        callback()


@contextmanager
def cancellable_by(callback: Callable[[], object] | None) -> Iterator[None]:
    """Within this context, `check_cancelled` calls `callback`, at most twenty times a second."""
    last = time.monotonic()

    def throttled() -> None:
        nonlocal last
        if callback and time.monotonic() - last >= _SECONDS_BETWEEN_CALLS:
            callback()
            last = time.monotonic()

    token = _callback.set(throttled if callback else _callback.get())
    try:
        yield
    finally:
        _callback.reset(token)
