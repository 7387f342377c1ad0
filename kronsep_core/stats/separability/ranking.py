"""Covariance models ranked by AIC and BIC."""

import math

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.fit import Fit, fit_model
from kronsep_core.stats.model.flipflop import Model
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.numeric.simulation import Progress
from kronsep_core.stats.separability.groupings import partitions

_LARGEST_MERGED = 300  # cells; larger merged blocks are slow to fit, and never rank well
_MOST_SWEEPS = 300  # a model that needs more is at the edge of what the data can support


def rank_covariances(
    data: RepeatedMeasures, *, mean: MeanSpec = "free", progress: Progress = None
) -> pd.DataFrame:
    """Fit the sensible covariance models and sort them by AIC.

    These are every grouping of the factors, block compound symmetry over each factor, sphericity
    and compound symmetry, and the structures met while improving one factor at a time, by AIC
    and by BIC. Models without an estimate for these data are left out.

    Returns
    -------
    DataFrame
        model, n_parameters (of the covariance), loglik, aic, bic, delta_aic, delta_bic, and the
        `structure` that fits it.
    """
    design = Design.of(data)
    means, names = parse_mean(design, mean), design.names
    fits: dict[Covariance, Fit | None] = {}

    def score(spec: StructureSpec, criterion: str = "aic") -> float:
        try:
            model = Covariance.parse(design, spec)
            merged = [block.structure.n for block in model.blocks if len(block.axes) > 1]
            if model not in fits and max(merged, default=0) <= _LARGEST_MERGED:
                fits[model] = None
                fits[model] = fit_model(data, Model(model, means), max_sweeps=_MOST_SWEEPS)
        except KronsepError:
            return math.inf
        finally:
            if progress:
                progress(len(fits) / (len(fits) + 10))
        return getattr(fits.get(model), criterion, math.inf)

    for blocks in partitions(names):
        score(dict.fromkeys(blocks, "unstructured"))
    for name in names:
        score({(name, *(other for other in names if other != name)): "bcs"})
    score("identity")
    score({names: "cs"})
    for criterion in ("aic", "bic"):
        current = dict.fromkeys(names, "unstructured" if score({}) < math.inf else "cs")
        for name in names * 2:
            options = [current | {name: kind} for kind in _sensible(design, name)]
            current = min(options, key=lambda spec: score(spec, criterion))

    rows = [
        (fit.label, model.n_parameters, fit.loglik, fit.aic, fit.bic, model.spec(design))
        for model, fit in fits.items()
        if fit
    ]
    if not rows:
        raise NotEstimableError("No covariance model can be fitted to these data. Add units.")
    table = pd.DataFrame(
        rows, columns=["model", "n_parameters", "loglik", "aic", "bic", "structure"]
    )
    for place, criterion in enumerate(("aic", "bic"), 5):
        table.insert(place, f"delta_{criterion}", table[criterion] - table[criterion].min())
    return table.sort_values("aic", ignore_index=True)


def _sensible(design: Design, name: str) -> list[str]:
    """The structures that differ from one another at this factor's size."""
    n = design.sizes[design.axis(name)]
    ordered = (["ar1", "toeplitz"] if n > 2 else []) + (["circular"] if n > 3 else [])
    return ["unstructured", "identity", "diagonal", "cs", *ordered]
