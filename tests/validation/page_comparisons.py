"""The page on blocks, named comparisons and picked differences."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import kronsep_core as ks
from kronsep_core.errors import NotEstimableError
from simulated import ar1, with_gaps
from validation.row import rows

THINNING = Path(__file__).parent.parent / "cases" / "questions" / "thinning_blocks.csv"
DATA_SETS, DATA_SETS_WITH_GAPS, RESAMPLES = 500, 300, 99

REFERENCE = """\
# Blocks, named comparisons and picked differences

## Reference values

The asparagus values are those of R's car package, with type III sums of squares and sum contrasts,
on the trial in Snedecor and Cochran (1989). The thinning trial is simulated, and is analysed on its
plot means.

| Quantity | Reference | Kronsep |
|---|---|---|"""
SIMULATED = f"""
## False rejections, and the coverage of picked differences

Each row has {DATA_SETS:,} simulated normal data sets, or {DATA_SETS_WITH_GAPS} with gaps, so one
percentage has a standard error of 1.0 or 1.3. Groups and levels have equal means. Neighbouring
levels have a correlation of 0.6, and blocks have three times the units' standard deviation in every
cell. Gaps fall at random, and are calibrated by {RESAMPLES} resamples. Refused data sets are those
whose gaps leave the groups confounded with the blocks in some cell; they are not counted.

The first four columns are the percent of true hypotheses rejected at 5%, where the aim is at most
7%. "Group" and "Group × year" are the verdict's tests. "Change" compares the last two years with
the first two in each group, and "Against the control" sets that change against the first group's.
"Picked" is the percent of the intervals of `effect_sizes` that hold zero, where the aim is at least
95%. It is the mean over the effects that have a choice of differences, with the lowest in brackets.

For complete data in blocks, "Group" is an exact F test, and Bonferroni's inequality guarantees the
coverage. Where those figures miss their aim, that is the chance of the simulation.

| Design | Group | Group × year | Change | Against the control | Picked | Refused |
|---|---|---|---|---|---|---|"""


@dataclass(frozen=True)
class Trial:
    """Each unit's group and blocks are one letter each. `spreads` are those of the groups."""

    name: str
    groups: str
    blocks: tuple[str, ...] = ()
    sizes: tuple[int, ...] = (5,)
    spreads: tuple[float, ...] = (1, 1, 1, 1)
    covariate: bool = False
    gaps: float = 0

    def draw(self, seed):
        random = np.random.default_rng(seed)

        def noise(n):
            x = random.standard_normal((n, *self.sizes))
            for axis, size in enumerate(self.sizes, 1):
                root = np.linalg.cholesky(ar1(size, 0.6))
                x = np.moveaxis(np.tensordot(root, x, (1, axis)), 0, axis)
            return x

        def each_unit(numbers):
            return np.reshape(numbers, (-1, *[1] * len(self.sizes)))

        groups = np.unique(list(self.groups), return_inverse=True)[1]
        x = noise(len(groups)) * each_unit(np.take(self.spreads, groups))
        for labels in self.blocks:
            codes = np.unique(list(labels), return_inverse=True)[1]
            effects = noise(codes.max() + 1)
            x += 3 * (effects - effects.mean(axis=0))[codes]
        size = random.normal(groups, 1)
        if self.covariate:
            x += each_unit(size - size.mean())
        data = ks.RepeatedMeasures.from_array(
            x,
            within=["year", "height"][: len(self.sizes)],
            between={"group": list(self.groups)},
            blocks={f"block{j + 1}": list(labels) for j, labels in enumerate(self.blocks)},
            covariates={"size": size} if self.covariate else None,
        )
        return with_gaps(data, self.gaps, seed) if self.gaps else data

    def outcomes(self, seed):
        """The share of each kind of test that rejects, and whether each picked interval holds 0."""
        anova = ks.rm_anova(self.draw(seed), n_resamples=RESAMPLES, rng=seed)
        rejected = anova.tests.set_index("effect")["p"] <= 0.05
        last, n_groups = self.sizes[0], len(anova.levels["group"])
        named = anova.compare("year", [last - 1, last], against=[1, 2], control="A")["p"] <= 0.05
        tests = [
            *rejected[["group", "group:year"]],
            named[:n_groups].mean(),
            named[n_groups:].mean(),
        ]
        sizes = anova.effect_sizes()
        sizes = sizes[(sizes["picked_from"] > 1) & ~sizes["effect"].str.contains("block")]
        return [*tests, *((sizes["lower"] <= 0) & (sizes["upper"] >= 0))]


SIX_BLOCKS, PAIRS = "aaabbbcccdddeeefff", "aabbccddeeffgghhiijj"
TRIALS = [
    Trial(
        "Groups of 6 and 18, the small one twice as variable", "A" * 6 + "B" * 18, spreads=(2, 1)
    ),
    Trial("Two groups of 8, 30 years", "AB" * 8, sizes=(30,)),
    Trial("4 blocks of 3, 4 years × 2 heights", "ABC" * 4, (SIX_BLOCKS[:12],), (4, 2)),
    Trial("6 incomplete blocks, 2 of 4 groups in each", "ABACADBCBDCD", (PAIRS[:12],)),
    Trial("A 4 × 4 Latin square", "ABCDBCDACDABDABC", ("aaaabbbbccccdddd", "abcd" * 4)),
    Trial(
        "Groups of 8 and 12, a covariate, 20% gaps", "A" * 8 + "B" * 12, covariate=True, gaps=0.2
    ),
    Trial(
        "6 blocks of 3 less a lost plot, 15% gaps", ("ABC" * 6)[1:], (SIX_BLOCKS[1:],), gaps=0.15
    ),
    Trial("10 pairs, 15% gaps", "AB" * 10, (PAIRS,), gaps=0.15),
]


def reference_rows():
    asparagus = ks.example_data("asparagus")
    lost = [unit for unit in asparagus.units if "B2" in unit and ", 1 July" in unit]
    names = ("F of treatment", "F of block", "F of year", "F of treatment × year", "ε")
    for title, data, values in (
        ("Asparagus", asparagus, "28.0571 3.6061 513.6631 17.9891 0.558310"),
        ("Less one plot", asparagus.without(lost), "25.26066 2.91262 444.71776 16.57070 0.519564"),
    ):
        table = ks.rm_anova(data).table
        ours = [*table["F"][:4], table["gg_eps"][2]]
        yield from rows([f"{title}: {name}" for name in names], values, ours)
    trees = pd.read_csv(THINNING)
    plots = trees.groupby(["block", "treatment", "year"])["growth"].mean().reset_index()
    roles = {"within": "year", "between": "treatment", "blocks": "block", "value": "growth"}
    data = ks.RepeatedMeasures.from_long(plots, unit=["block", "treatment"], **roles)
    ours = ks.rm_anova(data).table["F"][[0, 3]]
    yield from rows([f"Thinning: {names[0]}", f"Thinning: {names[3]}"], "4.70791 0.56168", ours)


def trial_line(trial, n_data_sets):
    outcomes = []
    for seed in range(n_data_sets):
        try:
            outcomes.append(trial.outcomes(seed))
        except NotEstimableError:
            continue
    percents = 100 * np.mean(outcomes, axis=0)
    cells = [f"{x:.1f}" for x in percents[:4]]
    cells.append(f"{percents[4:].mean():.1f} ({percents[4:].min():.1f})")
    return f"| {trial.name} | {' | '.join(cells)} | {n_data_sets - len(outcomes)} |"


def lines():
    yield REFERENCE
    for row in reference_rows():
        ours = f"{row.ours:.{row.decimals + 1}f}" + ("" if row.agrees else " **differs**")
        yield f"| {row.quantity} | {row.published} | {ours} |"
    yield SIMULATED
    for trial in TRIALS:
        yield trial_line(trial, DATA_SETS_WITH_GAPS if trial.gaps else DATA_SETS)
