"""Clocks and memory gauges for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent.parent


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    messages: str
    cpu_seconds: float


def seconds(work, repeats=3):
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def allocated(work):
    """The most megabytes that `work` holds at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def python(*arguments):
    """Run Python afresh, for its time and its whole peak memory."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], cwd=ROOT, stdout=output, stderr=messages
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode, elapsed = status, time.perf_counter() - start
        output.seek(0)
        messages.seek(0)
        megabytes, cpu_seconds = usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime
        run = Run(elapsed, megabytes, output.read(), messages.read(), cpu_seconds)
    if status:
        raise RuntimeError(run.messages)
    return run
