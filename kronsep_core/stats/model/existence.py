"""When the maximum likelihood estimate exists and is unique (Derksen, Makam and Walter).

See docs/methods.md, "When an estimate exists".
"""

import math
from collections.abc import Sequence
from itertools import combinations, count
from typing import Literal

from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.model.covariance import Covariance
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.structures import BLOCKWISE
from kronsep_core.text import count as counted

Existence = Literal["none", "not unique", "unique"]


def existence(sizes: Sequence[int], df: int) -> Existence:
    """The exact rule for unstructured factors of `sizes`, with `df` = units − groups."""
    p, surplus = math.prod(sizes), _surplus(sizes, df)
    d = max((math.gcd(*pair) for pair in combinations(sizes, 2)), default=1)
    if df < 1 or surplus < 0:
        return "none"
    if surplus == 0:
        unique = d == 1
    elif df == 1:
        unique = p >= sum(n * n - 1 for n in sizes)
    else:
        unique = surplus > d * d or d == 1
    return "unique" if unique else "not unique"


def model_existence(model: Covariance, df: int) -> Existence:
    """The rule for any model, in which the levels of a structured factor act as replicates.

    It is exact for unstructured and identity factors. For others it is a first check, and the
    fit itself finds the rest.
    """
    sizes, replicates, weighted = [], df, False
    for axes, structure in model.blocks:
        if structure.name == "unstructured":
            sizes.append(structure.n)
        elif structure.name in BLOCKWISE:
            # The blocks are replicates for other factors, but their mean has its own covariance.
            outer = model.sizes[axes[0]]
            sizes.append(structure.n // outer)
            if sizes[-1] > df * math.prod(model.sizes) // structure.n:
                return "none"
            replicates, weighted = replicates * outer, True
        else:
            replicates *= structure.n
            weighted |= structure.name != "identity"
    # Replicates whose variances are estimated too must number one more.
    if weighted and sizes:
        replicates -= 1
    return existence(sizes, replicates)


def fewest_units(model: Covariance, n_groups: int = 1, above: int = 0) -> int:
    """The smallest number of units, greater than `above`, that gives a unique estimate."""
    return next(k for k in count(above + 1) if model_existence(model, k - n_groups) == "unique")


def is_testable(sizes: Sequence[int], df: int) -> bool:
    """Whether separability has a unique estimate that does not fit all data equally well."""
    return df > 1 and _surplus(sizes, df) > 0 and existence(sizes, df) == "unique"


def fewest_to_test(sizes: Sequence[int], n_groups: int = 1) -> int:
    """The smallest number of units for the score test of separability."""
    return n_groups + next(df for df in count(2) if is_testable(sizes, df))


def check_existence(model: Covariance, design: Design) -> None:
    """Refuse a model that this many units cannot support, and say how many would."""
    found = model_existence(model, design.df)
    if found == "unique":
        return
    groups = f" in {design.n_groups} groups" if design.n_groups > 1 else ""
    raise NotEstimableError(
        f"With {counted(design.n_units, 'unit')}{groups}, the covariance "
        f"“{model.label(design)}” of {' × '.join(map(str, design.sizes))} levels has "
        f"{'no' if found == 'none' else 'no unique'} estimate. It needs at least "
        f"{fewest_units(model, design.n_groups, design.n_units):,} units. Add units, keep fewer "
        "levels, or choose a simpler structure such as compound symmetry."
    )


def _surplus(sizes: Sequence[int], df: int) -> int:
    """R: the dimensions of the data that the model cannot absorb."""
    return df * math.prod(sizes) + sum(
        (-1) ** k * math.gcd(*subset) ** 2
        for k in range(1, len(sizes) + 1)
        for subset in combinations(sizes, k)
    )
