"""Whether one slope for each covariate serves all groups."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from kronsep_core.stats.anova.strata import Strata
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import p_equals


def slope_notes(strata: Strata) -> Iterator[str]:
    """A sentence on each covariate whose slope in the units' means differs between the groups."""
    design, means = strata.design, strata.cut(strata.values, ())[:, 0]
    x, g = design.regressors, design.n_groups
    for j, name in enumerate(strata.data.covariates, g):
        wide = np.hstack([x, x[:, 1:g] * x[:, [j]]])
        small, large = (((means - m @ np.linalg.lstsq(m, means)[0]) ** 2).sum() for m in (x, wide))
        df = design.n_units - np.linalg.matrix_rank(wide)
        if not (0 < df < design.df and large):
            continue
        extra = design.df - df
        if (p := fdtrc(extra, df, (small / large - 1) * df / extra)) < ALPHA:
            yield (
                f"The slope of “{name}” differs between the groups ({p_equals(p)}). They are "
                f"adjusted with one slope, so their differences hold near its average only."
            )
