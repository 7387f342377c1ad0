"""The likelihood ratio tests of a modelled mean."""

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import NotEstimableError
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.inference.compare import compare
from kronsep_core.stats.inference.test_statistics import Criterion
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.numeric.simulation import Progress, part_of

LACK_OF_FIT, GROUPS_DIFFER = "lack of fit", "groups differ"


def n_steps(data: RepeatedMeasures) -> int:
    """The parts of the progress bar: the intervals first, and then each test."""
    return 3 + len(data.covariates)


def curve_tests(
    data: RepeatedMeasures, model: Model, n_resamples: int, seed: int, progress: Progress
) -> pd.DataFrame:
    """The curves against free means, one curve against one a group, and each covariate."""
    mean, rows = model.mean, []
    assert mean is not None
    pairs = {
        LACK_OF_FIT: (model, model._replace(mean=None)),
        GROUPS_DIFFER: (model._replace(mean=mean.pooled()), model),
    }
    for term in mean.design.adjustments:
        if term.kind == "covariate":
            pairs[term.name] = (model._replace(mean=mean.without(term.columns)), model)
    for step, (name, (small, large)) in enumerate(pairs.items(), 1):
        if not Criterion(Design.of(data), small, large, "lrt").df:
            continue
        own_progress = part_of(progress, step, n_steps(data))
        try:
            test = compare(data, small, large, "lrt", n_resamples, seed, own_progress)
        except NotEstimableError:
            if data.has_gaps:
                continue  # the larger model has no estimate with these gaps
            raise
        rows.append((name, test.statistic, test.df, test.pvalue, test.pvalue_asymptotic))
    return pd.DataFrame(rows, columns=["test", "statistic", "df", "p", "p_asymptotic"])
