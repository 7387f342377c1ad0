"""How the cores are used: by chunks of draws, never inside one matrix product."""

import os
import threading
from contextlib import ContextDecorator
from typing import Any

from threadpoolctl import ThreadpoolController

_MOST_THREADS = 8


def thread_count() -> int:
    """KRONSEP_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("KRONSEP_THREADS", "")
    if asked.isdecimal() and int(asked):
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


class _OneBlasThread(ContextDecorator):
    """Keeps BLAS to one thread until the last of its users is done.

    BLAS's own threads change the last digits with their number, and on a busy machine they wait
    for each other so long that a fit takes ten times as long.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: ThreadpoolController | None = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
