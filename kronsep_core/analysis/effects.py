"""The ANOVA's effects in the order in which to tell them, each with its size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.stats.anova.result import Anova
from kronsep_core.stats.describe.effects import Size, size_of
from kronsep_core.stats.numeric.multiplicity import ALPHA


@dataclass(frozen=True, eq=False)
class Effect:
    """`names` are its factors and covariate, and `row` is its place in the ANOVA's table."""

    names: tuple[str, ...]
    row: int
    df: int
    p: float
    _measure: Callable[[], Size] = field(repr=False)

    @property
    def is_clear(self) -> bool:
        return self.p <= ALPHA

    @cached_property
    def size(self) -> Size | None:
        """None where the effect has too many means to compare, or no interval."""
        size = attempt(self._measure)
        return size if size and size.lower < size.upper else None


def effects(analysis: Analysis) -> list[Effect]:
    """Those that have a test: the clear ones by their sum of squares, then the rest by p."""
    return analysis.derived(_effects, analysis.anova(), analysis.correction())


def _effects(anova: Anova, correction: str) -> list[Effect]:
    table, equal_var = anova.table, correction != "welch"
    pvalues, found = table[f"{correction}_p"], list[Effect]()

    def measure(names: tuple[str, ...]) -> Size:
        mains = (e for e in found if e.is_clear and e.names[0] in names and len(e.names) == 1)
        main = next(mains, None) if len(names) > 1 else None
        return size_of(anova, names, equal_var, main.size.pairs if main and main.size else {})

    for i in pvalues.dropna().index:
        names = anova.effects[i]
        found.append(Effect(names, i, table["df"][i], pvalues[i], partial(measure, names)))
    found.sort(key=lambda e: -table["ss"][e.row] if e.is_clear else e.p)
    return found
