"""What could be done about data that are not normal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.project.options import Options
from kronsep_core.stats.describe.observed import on_own_scales, ranked, skewness
from kronsep_core.stats.numeric.multiplicity import ALPHA

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.options import Transformation

SKEWED = 0.5  # the skewness from which a tail is called long
_FEWEST_DRAWS, _DRAWS_WITH_GAPS = 199, 99


@dataclass(frozen=True, eq=False)
class Remedies:
    """What was tried, and with what result.

    Attributes
    ----------
    transformation : str or None
        The one that helps most.
    mends : bool
        Whether the data then pass as normal. If not, it still takes away most of the skewness.
    skewness : tuple
        Before and after the transformation.
    outliers : list of str
    normal_without : bool
        Whether the data pass as normal without the outliers.
    due_to_groups : bool
        Whether the groups differ in covariance, and pass once each is on its own scale.
    pvalues : DataFrame
        A row for each of the ANOVA's effects but the blocks. The columns are the data as they
        are ("now") and, where they apply, "transformed", "without" the outliers, and on "ranks".
    """

    transformation: Transformation | None
    mends: bool
    skewness: tuple[float, float]
    outliers: list[str]
    normal_without: bool
    due_to_groups: bool
    pvalues: pd.DataFrame

    def changed(self, column: str) -> list[tuple[str, ...]]:
        """The effects that are clear in `column` and not now, or the other way round."""
        clear = self.pvalues <= ALPHA
        return self.pvalues.index[clear[column] != clear["now"]].tolist()

    def holding(self, clear: bool) -> list[tuple[str, ...]]:
        """The effects that are `clear`, or unclear, in every column."""
        return self.pvalues.index[((self.pvalues <= ALPHA) == clear).all(axis=1)].tolist()


def remedies(analysis: Analysis) -> Remedies:
    """Try the transformations, and the data without their outliers, with a tenth of the draws."""
    key = ("remedies", analysis.data.digest, analysis.choices)
    return analysis.memory.get(key, lambda: _remedies(analysis))


def _remedies(analysis: Analysis) -> Remedies:
    result, data = analysis.normality(), analysis.data
    draws = max(min(result.n_resamples, _FEWEST_DRAWS), result.n_resamples // 10)
    draws = min(draws, _DRAWS_WITH_GAPS) if data.has_gaps else draws

    def variant(values: RepeatedMeasures, kind: Transformation = "none") -> Analysis:
        options = Options(analysis.options.seed, draws, kind, pooled=analysis.options.pooled)
        return Analysis(values, options, analysis.memory, analysis.progress)

    def pvalue(other: Analysis) -> float:
        return attempt(lambda: other.normality().pvalue) or 0

    def skewnesses(*kinds: Transformation) -> dict[Transformation, float]:
        sets = {kind: attempt(partial(transformed, kind)) for kind in kinds}
        return {k: skewness(x) for k, x in sets.items() if x and x.digest != data.digest}

    def transformed(kind: Transformation) -> RepeatedMeasures:
        return variant(analysis.raw, kind).data

    def mending(skews: dict[Transformation, float]) -> Transformation | None:
        """The least skewed of those that pass. With gaps a test is slow, so one is made at most."""
        kinds = sorted(skews, key=lambda kind: abs(skews[kind]))
        if data.has_gaps:
            kinds = [kind for kind in kinds[:1] if abs(skews[kind]) < abs(before) / 2]
        return next((kind for kind in kinds if pvalue(variant(analysis.raw, kind)) > ALPHA), None)

    before, skews = skewness(data), skewnesses("none", "log", "sqrt")
    best = mending(skews)
    if not best and not (data.has_gaps and min(map(abs, [before, *skews.values()])) < SKEWED):
        fitted = skewnesses("boxcox")  # its power has to be fitted, so it is tried last
        skews |= fitted
        best = mending(fitted)
    mends = best is not None
    if not mends and abs(before) > SKEWED:
        helpful = [kind for kind in skews if abs(skews[kind]) < min(abs(before) / 2, SKEWED)]
        best = min(helpful, key=lambda kind: (kind == "boxcox", abs(skews[kind])), default=None)
    groups = attempt(analysis.equal_covariance) if data.between else None
    due_to_groups = bool(
        groups
        and groups.pvalue <= ALPHA
        and pvalue(variant(on_own_scales(data, groups.spread))) > ALPHA
    )
    outliers = [] if due_to_groups else result.outliers
    fewer = attempt(lambda: data.without(outliers)) if outliers else None
    sets = {
        "now": data,
        "transformed": best and transformed(best),
        "without": fewer,
        "ranks": ranked(data),
    }
    return Remedies(
        best,
        mends,
        (before, skews[best] if best else before),
        outliers,
        bool(fewer and pvalue(variant(fewer)) > ALPHA),
        due_to_groups,
        _pvalues(analysis, {name: variant(values) for name, values in sets.items() if values}),
    )


def _pvalues(analysis: Analysis, variants: dict[str, Analysis]) -> pd.DataFrame:
    """All by the test that the ANOVA page takes, without the calibration that gaps get there."""
    first = attempt(analysis.rough_anova)
    if first is None:
        return pd.DataFrame(columns=["now"], dtype=float)
    column = f"{analysis.correction()}_p"
    tables = {}
    for name, other in variants.items():
        anova = attempt(other.rough_anova)
        if anova and anova.effects == first.effects:
            tables[name] = anova.table[column].to_numpy()
    index = pd.Index(first.effects, tupleize_cols=False)
    findings = [effect[0] not in first.blocks for effect in first.effects]
    return pd.DataFrame(tables, index).loc[findings].dropna(subset="now").dropna(axis=1)
