"""How the verdicts behave on simulated data with gaps, unequal groups, covariates and heavy tails.

Every figure comes from the public functions, with the choices that the pages make.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import kronsep_core as ks
from kronsep_core.data.sparse_cells import thin_cells
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import is_testable
from kronsep_core.stats.separability.check import conclusion
from simulated import separable

RESAMPLES = 199
ERRORS = ("normal", "t₅", "skewed")


@dataclass(frozen=True)
class Case:
    """Separable data on factors a, b, ..., in groups g of `counts` units with these `spreads`.

    `gaps` is the share missing at random, or "young" for units that lack up to two thirds of a's
    first levels. The covariate x has a slope, and a higher mean in the first group. With `blocks`
    each block has one unit of each group, and its own large effect in every cell.
    """

    sizes: tuple
    counts: tuple
    spreads: tuple = (1, 1)
    gaps: float | str = 0
    covariate: bool = False
    errors: str = "normal"
    effect: float = 0
    blocks: bool = False

    def draw(self, seed):
        """The data, and the same data without gaps."""
        random = np.random.default_rng([seed, *self.sizes, *self.counts])
        groups = np.repeat(np.arange(len(self.counts)), self.counts)
        y = self._noise(random, len(groups)) @ np.linalg.cholesky(separable(self.sizes)).T
        y *= np.array(self.spreads)[groups, None]
        x = random.standard_normal(len(groups)) + (groups == 0)
        y = (y + self.covariate * (x - x.mean())[:, None]).reshape(-1, *self.sizes)
        block = np.arange(len(groups)) % self.counts[0]
        if self.blocks:
            effects = 3 * random.standard_normal((self.counts[0], *[1] * len(self.sizes)))
            effects = effects + random.standard_normal((self.counts[0], *self.sizes))
            y += (effects - effects.mean(axis=0))[block]
        unit, level = np.indices(y.shape)[:2]
        y += self.effect * groups[unit] * (0.7 + np.linspace(-1, 1, self.sizes[0])[level])
        roles = {
            "within": list("abc"[: len(self.sizes)]),
            "between": {"g": groups} if len(self.counts) > 1 else None,
            "covariates": {"x": x} if self.covariate else None,
            "blocks": {"block": block} if self.blocks else None,
        }
        cut = np.where(self._seen(random, y.shape, groups), y, np.nan)
        return [ks.RepeatedMeasures.from_array(v, missing="keep", **roles) for v in (cut, y)]

    def _noise(self, random, k):
        shape = (k, int(np.prod(self.sizes)))
        if self.errors == "skewed":
            return (random.chisquare(4, shape) - 4) / np.sqrt(8)
        scales = {
            "normal": np.ones(k),
            "t₅": np.sqrt(3 / random.chisquare(5, k)),
            "spread": random.lognormal(0, 0.25, k),
        }
        return random.standard_normal(shape) * scales[self.errors][:, None]

    def _seen(self, random, shape, groups):
        while True:
            if self.gaps == "young":
                first = random.integers(0, 2 * shape[1] // 3 + 1, shape[0])
                first *= random.random(shape[0]) < 0.75
                seen = np.indices(shape)[1] >= first[np.indices(shape)[0]]
            else:
                seen = random.random(shape) >= self.gaps
            if not thin_cells(seen, groups).any() and seen.reshape(len(seen), -1).any(axis=1).all():
                return seen


def separability(data, seed):
    """The usual test's p-value, and the conclusion. Complete data share one null."""
    draws = (
        {"n_resamples": RESAMPLES, "rng": seed} if data.has_gaps or data.covariates else {"rng": 0}
    )
    usual = ks.separability_test(data, **draws)
    sign = ks.separability_test(data, method="sign", **draws) if usual.pvalue <= 0.05 else None
    return usual.pvalue, conclusion(usual, sign)


def verdicts(data, seed):
    """The ANOVA with the error that the pages choose, and its p-values by effect."""
    anova = ks.rm_anova(data, n_resamples=RESAMPLES, rng=seed, separable=True)
    if anova.correction == "separable" and separability(data, seed)[1] == "rejected":
        anova = ks.rm_anova(data, separable=False)
    return anova, anova.tests.set_index("effect")["p"]


def anova_run(case, seed):
    return _anova_errors(case.draw(seed)[0], seed)


def _anova_errors(data, seed):
    """Which true hypotheses are rejected, and the share of the intervals that cover."""
    anova, pvalues = verdicts(data, seed)
    true = [effect for effect in pvalues.index if effect != "x" and "block" not in effect]
    found = {("verdict", effect): pvalues[effect] <= 0.05 for effect in true}
    gg_pvalues = anova.table.set_index("effect")["gg_p"]
    found |= {("gg", effect): gg_pvalues[effect] <= 0.05 for effect in true}
    tables = {"means": anova.marginal_means([*data.between, "a"]), "levels": anova.pairwise("a")}
    if data.between:
        tables["groups"] = anova.pairwise("g", by="a")
    found |= {("covers", name): (t["lower"] * t["upper"] < 0).mean() for name, t in tables.items()}
    return found


def gaps_run(case, seed):
    """The same, and which of the assumptions that hold are rejected."""
    data, _ = case.draw(seed)
    found, draws = _anova_errors(data, seed), {"n_resamples": RESAMPLES, "rng": seed}
    if is_testable(data.sizes, Design.of(data).df):
        found["assumption", "separability"] = separability(data, seed)[1] == "rejected"
    if case.errors == "normal":
        found["assumption", "normality"] = ks.normality_test(data, **draws).pvalue <= 0.05
    if case.errors == "normal" and len(set(case.spreads)) == 1:
        found["assumption", "equal"] = ks.equal_covariance_test(data, **draws).pvalue <= 0.05
    return found


def separability_run(case, seed):
    data, _ = case.draw(seed)
    usual, verdict = separability(data, seed)
    sign = ks.separability_test(data, method="sign", rng=0).pvalue
    return {"usual": usual <= 0.05, "sign": sign <= 0.05, "verdict": verdict == "rejected"}


def power_run(case, seed):
    """Which of the true effects are found, with the gaps and without them."""
    return {
        (name, effect): p <= 0.05
        for name, data in zip(("gaps", "complete"), case.draw(seed), strict=True)
        for effect, p in verdicts(data, seed)[1][["g", "a", "g:a"]].items()
    }


def shares(run, case, n):
    return pd.concat([pd.Series(run(case, seed), dtype=float) for seed in range(n)], axis=1).mean(
        axis=1
    )


GAPS = {
    "15% missing": Case((4, 2), (9, 9), gaps=0.15),
    "30% missing": Case((4, 2), (9, 9), gaps=0.3),
    "Young trees": Case((6, 2), (9, 9), gaps="young"),
    "15% missing; groups of 6 and 18, spreads 2 : 1": Case((4, 2), (6, 18), (2, 1), 0.15),
    "15% missing; a covariate": Case((4, 2), (9, 9), gaps=0.15, covariate=True),
    "15% missing; 3 groups in 6 blocks": Case((4, 2), (6, 6, 6), (1, 1, 1), 0.15, blocks=True),
}
MANY_LEVELS = {
    "16 × 3 cells, 20% missing": Case((16, 3), (9, 9), gaps=0.2),
    "40 × 2 cells, 10% missing": Case((40, 2), (9, 9), gaps=0.1),
}
GROUPS = {
    "6 and 18, spreads 2 : 1": Case((4, 3), (6, 18), (2, 1)),
    "6 and 18, spreads 1 : 2": Case((4, 3), (6, 18), (1, 2)),
    "6 and 18, equal spreads": Case((4, 3), (6, 18)),
    "5 and 16, spreads 2 : 1": Case((4, 3), (5, 16), (2, 1)),
    "4 and 12, spreads 2 : 1": Case((4, 3), (4, 12), (2, 1)),
    "10 and 10, spreads 2 : 1": Case((4, 3), (10, 10), (2, 1)),
    "One group of 11": Case((5, 3, 4), (11,)),
    "6 and 18, spreads 2 : 1; a covariate": Case((4, 3), (6, 18), (2, 1), covariate=True),
}
TAILS = {
    "2 × 2 × 2, 11 units": Case((2, 2, 2), (11,)),
    "3 × 3, 30 units": Case((3, 3), (30,)),
    "8 × 2 × 2, 18 units": Case((8, 2, 2), (18,)),
    "10 × 2 × 2, 16 units": Case((10, 2, 2), (16,)),
    "20 × 3, 41 units": Case((20, 3), (41,)),
}
POWER = Case((4, 2), (9, 9), gaps=0.15, effect=1.3)
