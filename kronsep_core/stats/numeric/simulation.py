"""Seeded simulation in chunks, with the same numbers for any number of threads."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_RESAMPLES
from kronsep_core.memo import Memo
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.cancellation import cancellable_by, check_cancelled
from kronsep_core.stats.numeric.null_cache import stored
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.stats.numeric.threads import one_blas_thread, thread_count

T = TypeVar("T")
Seed = int | np.random.Generator | np.random.SeedSequence | None
Progress = Callable[[float], None] | None
Task = Callable[[int, np.random.Generator], T]

_DEFAULT_DRAWS = (9999, 4999, 1999, 999)
_BUDGET = 5e9  # for the draws times the multiplications in one sweep
_SMALL_DRAW = 1024  # numbers
_LARGEST_CHUNK, _WORTH_SPLITTING = 2**14, 400  # draws
_REMEMBERED, MOST_REMEMBERED_DRAWS = 64, 100_000  # nulls in memory, and the draws of each
_CHOSEN_SEEDS = 2**32  # a larger seed was drawn at random, and will not come again
_ENVELOPE_POINTS = 40

_nulls = Memo(_REMEMBERED)


def seed_of(rng: Seed) -> int:
    """A whole number that stands for `rng`. A generator is advanced; None gives a fresh one."""
    if isinstance(rng, Integral):
        return whole_number(rng, "The seed", 0)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise KronsepError(f"rng must be a whole number or a Generator, not {rng!r}.") from None


def number_of_draws(asked: int | None, work: float) -> int:
    """`asked`, checked; or the most of 9,999, 4,999, 1,999 and 999 with draws × `work` ≤ 5e9."""
    if asked is None:
        return next((n for n in _DEFAULT_DRAWS if n * work <= _BUDGET), _DEFAULT_DRAWS[-1])
    if whole_number(asked, "The number of resamples") > MAX_RESAMPLES:
        raise LimitError(f"{asked:,} resamples are past the limit of {MAX_RESAMPLES:,}.")
    return int(asked)


def chunk_size(numbers_a_draw: int) -> int:
    """Small draws need long rows to pay for each NumPy call; large ones should stay in cache."""
    numbers = 2**20 if numbers_a_draw <= _SMALL_DRAW else 2**18
    return max(1, min(_LARGEST_CHUNK, numbers // numbers_a_draw))


def run_chunks(
    task: Task[T], n: int, chunk: int, seed: int, executor: Executor | None = None
) -> Generator[T, None, None]:
    """Yield ``task(count, generator)`` for chunks that add up to `n` draws, in order.

    Each chunk has its own stream, and few are under way at once, so memory does not grow with
    `n`. Closing the iterator cancels the rest. For another `executor`, `task` must pickle.
    """
    n_chunks, waiting = math.ceil(n / chunk), deque[Future[T]]()
    ahead = 2 * thread_count() if executor is None else 256
    stop = threading.Event() if executor is None else None
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread)
        executor = executor or stack.enter_context(ThreadPoolExecutor(thread_count()))
        try:
            for i in range(n_chunks):
                count = len(range(i, n, n_chunks))
                waiting.append(executor.submit(_run, task, count, seed, i, stop))
                if len(waiting) > ahead:
                    yield _awaited(waiting.popleft())
            while waiting:
                yield _awaited(waiting.popleft())
        finally:
            for future in waiting:
                future.cancel()
            if stop:
                stop.set()


def run_with_progress(
    task: Task[T], n: int, chunk: int, seed: int, progress: Progress
) -> Generator[T, None, None]:
    """The results of `run_chunks`, with the share that is done reported after each."""
    with closing(run_chunks(task, n, chunk, seed)) as parts:
        for done, part in enumerate(parts, 1):
            yield part
            if progress:
                progress(done / math.ceil(n / chunk))


def simulate(
    task: Task[Array],
    n: int,
    chunk: int,
    seed: int,
    progress: Progress = None,
    key: Hashable = None,
    *,
    private: bool = False,
) -> Array:
    """The chunks of `run_chunks`, joined on their first axis.

    A null that depends on no user's values may be given a `key`, under which all users share it.
    It is kept on disk too, unless the key is `private` or the seed was drawn at random.
    """
    if key is not None and n <= MOST_REMEMBERED_DRAWS:
        key, compute = (key, n, seed), partial(simulate, task, n, chunk, seed, progress)
        if not private and seed < _CHOSEN_SEEDS:
            compute = partial(stored, key, compute)
        shared = _nulls.get(key, compute)
        shared.flags.writeable = False
        return shared
    if n >= _WORTH_SPLITTING:
        chunk = math.ceil(n / (2 * math.ceil(n / (2 * chunk))))  # an even number, for two cores
    draws, done = np.empty(0), 0
    with sustained(progress) as progress, closing(run_chunks(task, n, chunk, seed)) as chunks:
        for part in chunks:
            if not done:
                draws = np.empty((n, *part.shape[1:]))
            draws[done : done + len(part)] = part
            done += len(part)
            if progress:
                progress(done / n)
    return draws


def upper_pvalue(statistic: float, draws: Array) -> float:
    """(1 + count) / (1 + draws). A draw whose fit broke down counts as extreme."""
    return (1 + int(np.count_nonzero(~(draws < statistic)))) / (1 + draws.size)


def two_sided_pvalue(statistic: float, draws: Array) -> float:
    """Twice the smaller of the two one-sided p-values."""
    return min(1.0, 2 * min(upper_pvalue(statistic, draws), upper_pvalue(-statistic, -draws)))


def envelope_ranks(k: int) -> NDArray[np.intp]:
    """The ranks at which the envelope of `k` sorted values is simulated, densest at the ends."""
    if k <= _ENVELOPE_POINTS:
        return np.arange(k)
    angles = np.linspace(0, np.pi / 2, _ENVELOPE_POINTS)
    return np.unique(np.round((k - 1) * np.sin(angles) ** 2).astype(np.intp))


def standard_error(pvalue: float, n_draws: int) -> float:
    """The Monte Carlo error of a simulated p-value."""
    return math.sqrt(pvalue * (1 - pvalue) / n_draws)


@contextmanager
def sustained(progress: Progress) -> Iterator[Progress]:
    """`progress`, whose last value is repeated during long fits so that it can stop them."""
    last = 0.0

    def report(done: float) -> None:
        nonlocal last
        last = done
        if progress:
            progress(done)

    with cancellable_by(progress and (lambda: report(last))):
        yield progress and report


def part_of(progress: Progress, index: int, total: int) -> Progress:
    """The callback for one of `total` equal steps."""
    return progress and (lambda done: progress((index + done) / total))


def _awaited(future: Future[T]) -> T:
    """Its result. The wait can be cancelled."""
    while not wait([future], timeout=0.1).done:
        check_cancelled()
    return future.result()


def _run(task: Task[T], count: int, seed: int, index: int, stop: threading.Event | None) -> T:
    """Run one chunk on the random stream that its `index` gives, whichever thread this is."""

    def check() -> None:
        if stop and stop.is_set():
            raise CancelledError

    stream = np.random.SeedSequence(seed, spawn_key=(index,))
    with one_blas_thread, cancellable_by(check), np.errstate(all="ignore"):
        return task(count, np.random.Generator(np.random.SFC64(stream)))
