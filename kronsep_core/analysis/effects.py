"""The ANOVA's effects in the order in which to tell them, each with its size."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.stats.anova.result import Anova, effect_size
from kronsep_core.stats.anova.sizes import Size
from kronsep_core.stats.numeric.multiplicity import ALPHA


@dataclass(frozen=True, eq=False)
class Effect:
    """`names` are its factors and covariate, and `row` is its place in the `anova`'s table."""

    names: tuple[str, ...]
    row: int
    df: int
    p: float
    anova: Anova = field(repr=False)

    @property
    def is_clear(self) -> bool:
        return self.p <= ALPHA

    @property
    def is_block(self) -> bool:
        """Whether it is that of a blocking factor, alone or with repeated factors."""
        return self.names[0] in self.anova.blocks

    @property
    def size(self) -> Size | None:
        """None where the effect has too many means to compare, or a test but no interval."""
        size = effect_size(self.anova, self.names)
        if size and math.isnan(size.lower) and not math.isnan(self.p):
            return None
        return size


def effects(analysis: Analysis) -> list[Effect]:
    """Those that have a test: the clear ones by their sum of squares, then the rest by p."""
    ss = analysis.anova().table["ss"]
    tested = [effect for effect in _all_effects(analysis) if not math.isnan(effect.p)]
    return sorted(tested, key=lambda effect: -ss[effect.row] if effect.is_clear else effect.p)


def exact_effects(analysis: Analysis) -> list[Effect]:
    """Those that are there and the same in every unit, so that they have no error and no test."""
    exact = analysis.anova().tests["exact"]
    return [effect for effect in _all_effects(analysis) if exact[effect.row]]


def _all_effects(analysis: Analysis) -> list[Effect]:
    anova = analysis.anova()
    rows = zip(anova.effects, anova.table["df"], anova.tests["p"], strict=True)
    return [Effect(names, row, df, p, anova) for row, (names, df, p) in enumerate(rows)]
