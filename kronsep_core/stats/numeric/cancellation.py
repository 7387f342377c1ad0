"""A sign of life from inside long fits, through which whoever waits for them can stop them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS = 0.05

_listener = ContextVar[Callable[[], object] | None]("listener", default=None)


def pulse() -> None:
    """Called at each step of an iteration. It raises what the listener raises."""
    if listener := _listener.get():
        listener()


@contextmanager
def listening(listener: Callable[[], object] | None) -> Iterator[None]:
    """Call `listener` at this thread's pulses, at most twenty times a second."""
    last = time.monotonic()

    def spaced() -> None:
        nonlocal last
        if listener and time.monotonic() - last >= _SECONDS:
            listener()
            last = time.monotonic()

    token = _listener.set(spaced if listener else _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)
