"""What all studies share: a true separable covariance, a design, and runs in seeded chunks."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, fields
from functools import cached_property
from hashlib import sha256
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_RESAMPLES, MAX_STUDY_CELLS, MAX_STUDY_UNITS
from kronsep_core.stats.fitting.flipflop import Estimates, Model, flip_flop
from kronsep_core.stats.fitting.sample import Sample
from kronsep_core.stats.inference.test_statistics import numbers_a_draw
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric import packed_symmetric
from kronsep_core.stats.numeric.arguments import whole_number
from kronsep_core.stats.numeric.simulation import (
    Progress,
    Seed,
    Task,
    chunk_size,
    run_chunks,
    seed_of,
)
from kronsep_core.stats.numeric.tensors import Array, correlations

T = TypeVar("T")

_LARGEST_CHUNK = 5000  # so that progress and a stop come often
# One covariance matrix a repeated factor; a whole number stands for the identity of that size.
Factors = Sequence[ArrayLike | int]

FEWEST_RUNS = 100
_SMALL = 128  # cells; up to about here a sweep works on S, and not on the units


class Runs(NamedTuple):
    """How many data sets to simulate, from which seed, and where."""

    n: int
    seed: int
    executor: Executor | None = None
    progress: Progress = None

    @classmethod
    def checked(cls, n: int, rng: Seed, executor: Executor | None, progress: Progress) -> Runs:
        if whole_number(n, "n_runs", FEWEST_RUNS) > MAX_RESAMPLES:
            raise LimitError(f"{n:,} runs are past the limit of {MAX_RESAMPLES:,}.")
        if executor is not None and not isinstance(executor, Executor):
            raise KronsepError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass client.get_executor()."
            )
        return cls(int(n), seed_of(rng), executor, progress)


@dataclass(frozen=True, eq=False)
class Study:
    """A simulation that has not run yet, so that its cost can be judged first.

    Its fields are the arguments of the public `function` that runs it.
    """

    function: ClassVar[str]

    factors: tuple[Array, ...]
    n_units: int
    n_groups: int = 1

    def __post_init__(self) -> None:
        check_cells(self.design.sizes)
        if self.n_units > MAX_STUDY_UNITS:
            raise LimitError(f"{self.n_units:,} units are past the limit of {MAX_STUDY_UNITS:,}.")

    def run(self, runs: Runs) -> Any:
        raise NotImplementedError

    @cached_property
    def design(self) -> Design:
        return Design.plain([len(u) for u in self.factors], self.n_units, self.n_groups)

    @cached_property
    def model(self) -> Model:
        return Model(Covariance.parse(self.design))

    @cached_property
    def truth(self) -> list[Array]:
        """The factors, packed."""
        return [packed_symmetric.pack(u[None]) for u in self.factors]

    @property
    def key(self) -> Hashable:
        """Equal for equal requests."""
        return (type(self), *(_hashable(getattr(self, field.name)) for field in fields(self)))

    @property
    def operations(self) -> float:
        """About the arithmetic in one run, at roughly a nanosecond an operation."""
        return self.draw_operations + self.fit_operations(self.design.sizes)

    @property
    def draw_operations(self) -> float:
        return 20 * self.design.n_cells * min(self.design.n_cells, self.design.df)

    @property
    def numbers(self) -> int:
        """The size of the largest array that one run needs."""
        return numbers_a_draw(self.design, self.model)

    def fit_operations(self, sizes: Sequence[int]) -> float:
        """About the arithmetic in one fit of factors with these `sizes`.

        The constants are rough, and only set the Lab's budget. Few units need many sweeps, and a
        modelled mean makes each sweep dearer.
        """
        p, df = self.design.n_cells, max(self.design.df, 1)
        sweeps = 4 + 40 / math.sqrt(df) * min(max(4 * max(sizes) ** 2 / (p * df), 1), 4)
        weighting = p * min(p, self.n_units) * (2 * len(sizes) + sum(sizes) / 10)
        if self.model.mean:
            weighting = 3 * weighting + 1000
        elif p <= _SMALL:
            weighting = p * p / 2 + 200
        return sweeps * (weighting + sum(2 * n**3 for n in sizes))

    def draw(self, count: int, random: np.random.Generator, *, means: bool = False) -> Sample:
        """Data sets with the true covariance and means of zero."""
        sample = Sample.draw(self.design, count, random, means=means or bool(self.model.mean))
        return sample.coloured(self.model.covariance, self.truth)

    def fit(self, sample: Sample) -> Estimates:
        """The separable fit of each data set.

        It starts from the truth, which is the same as starting from the identity on whitened data.
        """
        start = [np.repeat(factor, len(sample.root), axis=1) for factor in self.truth]
        return flip_flop(sample, self.model, start=start)

    def chunks(self, task: Task[T], runs: Runs) -> Iterator[T]:
        # A study holds each data set twice: as drawn, and with its true covariance.
        size = min(_LARGEST_CHUNK, chunk_size(self.numbers) // 2 or 1)
        with closing(run_chunks(task, runs.n, size, runs.seed, runs.executor)) as parts:
            for done, part in enumerate(parts, 1):
                yield part
                if runs.progress:
                    runs.progress(done / math.ceil(runs.n / size))


def checked_factors(factors: Factors) -> tuple[Array, ...]:
    is_array = isinstance(factors, np.ndarray) and factors.ndim > 0
    if isinstance(factors, str) or not (isinstance(factors, Sequence) or is_array):
        raise KronsepError(
            "factors must be a list with one covariance matrix, or one size, a repeated factor. "
            "For a fit, pass list(fit.factors.values())."
        )
    sizes = {
        j: whole_number(u, "A factor's size", 2)
        for j, u in enumerate(factors)
        if isinstance(u, Integral)
    }
    check_cells(list(sizes.values()))
    return tuple(
        np.eye(sizes[j]) if j in sizes else checked_covariance(u, f"Factor {j + 1}")
        for j, u in enumerate(factors)
    )


def checked_covariance(matrix: ArrayLike, what: str) -> Array:
    """`matrix` as an array, if it is symmetric and positive definite."""
    try:
        u = np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise KronsepError(f"{what} must be a square matrix of numbers.") from None
    if u.ndim != 2 or u.shape[0] != u.shape[1] or len(u) < 2:
        raise KronsepError(
            f"{what} must be a square matrix of two or more levels, not of shape {u.shape}."
        )
    check_cells([len(u)])
    if not np.isfinite(u).all():
        raise KronsepError(f"{what} has a missing or infinite value.")
    if np.abs(u - u.T).max() > 1e-8 * np.abs(u).max():
        raise KronsepError(f"{what} is not symmetric, so it is no covariance matrix.")
    if u.diagonal().min() <= 0 or np.linalg.eigvalsh(correlations(u))[0] < 1e-10:
        raise KronsepError(
            f"{what} is not positive definite. Its variances must be above 0, and its "
            "correlations weaker."
        )
    return (u + u.T) / 2


def checked_number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise KronsepError(f"{what} must be a number of 0 or more, not {value!r}.")
    return float(value)


def check_cells(sizes: Sequence[int]) -> None:
    if math.prod(sizes) > MAX_STUDY_CELLS:
        raise LimitError(
            f"That is {math.prod(sizes):,} measurements on each unit; a simulation study takes at "
            f"most {MAX_STUDY_CELLS:,}. Use fewer levels."
        )


def _hashable(value: object) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_hashable, value))
    return sha256(value.tobytes()).digest() if isinstance(value, np.ndarray) else repr(value)
