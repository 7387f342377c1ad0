"""Checking an array that a program hands to `RepeatedMeasures.from_array`, and naming its axes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_CELLS
from kronsep_core.text import listing


def as_values(x: ArrayLike) -> NDArray[np.generic]:
    """`x` as an array of numbers, not yet copied."""
    try:
        values = np.asarray(x)
        if values.dtype.kind in "OUS":
            values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise KronsepError(f"The data must be a full array of numbers: {error}.") from error
    if values.dtype.kind not in "biuf" or values.ndim < 2 or not values.size:
        raise KronsepError(
            "The data must be real numbers in an array of shape (units, n1, ..., nJ), "
            f"not {values.dtype} of shape {values.shape}."
        )
    if math.prod(values.shape[1:]) > MAX_CELLS:
        raise LimitError(
            f"The shape {values.shape} has {math.prod(values.shape[1:]):,} cells a unit; "
            f"the limit is {MAX_CELLS:,}. Check that the units are on the first axis."
        )
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, values)
    return values


def name_axes(
    within: Sequence[str] | Mapping[str, Sequence[object]] | None, sizes: tuple[int, ...]
) -> dict[str, tuple[str, ...]]:
    """Each repeated factor with its labels. Names and labels that are not given are numbered."""
    if within is None:
        within = [f"factor{j + 1}" for j in range(len(sizes))]
    if isinstance(within, str):
        within = [within]
    if len(within) != len(sizes) or len(set(within)) != len(sizes):
        raise KronsepError(
            f"The array has {len(sizes)} repeated factors, so `within` needs as many names, "
            f"all different, not {listing(within) or 'none'}."
        )
    if not isinstance(within, Mapping):
        axes = zip(within, sizes, strict=True)
        return {name: tuple(map(str, range(1, n + 1))) for name, n in axes}
    from kronsep_core.data.levels import label

    factors = {name: tuple(map(label, levels)) for name, levels in within.items()}
    for (name, levels), n in zip(factors.items(), sizes, strict=True):
        if len(levels) != n or len(set(levels)) != n:
            raise KronsepError(f"“{name}” needs {n} labels, all different, not {listing(levels)}.")
    return factors


def check_finite(
    values: NDArray[np.float64], within: Mapping[str, Sequence[str]], *, keep_gaps: bool
) -> None:
    """Refuse an infinite value, and NaN unless it may be a gap."""
    sound = ~np.isinf(values) if keep_gaps else np.isfinite(values)
    if not sound.all():
        unit, *cell = map(int, np.unravel_index(sound.argmin(), values.shape))
        where = ", ".join(labels[i] for labels, i in zip(within.values(), cell, strict=True))
        raise KronsepError(
            f"Unit {unit + 1} has a missing or infinite value in the cell ({where}). Fill it in, "
            'leave that unit or level out, or pass missing="keep" to analyse NaN as a gap.'
        )


def as_covariate(name: str, numbers: ArrayLike, n_units: int) -> NDArray[np.float64]:
    try:
        return np.asarray_chkfinite(numbers, float).reshape(n_units)
    except (TypeError, ValueError):
        raise KronsepError(
            f"The covariate “{name}” needs one number for each of the {n_units:,} units."
        ) from None
