"""Covariance models ranked by AIC and BIC."""

import math

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import LimitError, NotEstimableError
from kronsep_core.stats.fitting.fit import Fit, UnsettledError, fit_model
from kronsep_core.stats.fitting.flipflop import Model
from kronsep_core.stats.model.covariance import Covariance, StructureSpec
from kronsep_core.stats.model.design import Design
from kronsep_core.stats.model.existence import model_existence
from kronsep_core.stats.model.means import MeanSpec, parse_mean
from kronsep_core.stats.numeric.cancellation import cancellable_by
from kronsep_core.stats.numeric.simulation import Progress
from kronsep_core.stats.separability.groupings import partitions

_LARGEST_MERGED = 300  # cells; larger merged blocks are slow to fit, and never rank well
_LARGEST_TOEPLITZ = 100  # levels; it takes many steps, each of several inversions
_MOST_SWEEPS = 300  # a model that needs more is at the edge of what the data can support


def rank_covariances(
    data: RepeatedMeasures, *, mean: MeanSpec = "free", progress: Progress = None
) -> pd.DataFrame:
    """Fit the sensible covariance models and sort them by AIC.

    These are every grouping of the factors, block compound symmetry over each factor, sphericity
    and compound symmetry, and the structures met while improving one factor at a time, by AIC
    and by BIC. Models without an estimate for these data are left out.

    Parameters
    ----------
    data : RepeatedMeasures
        With or without gaps and covariates.
    mean : str or dict
        As for `fit_separable`.
    progress : callable, optional
        Called with about the fraction done, also within a fit. What it raises stops the work.

    Returns
    -------
    DataFrame
        model, n_parameters (of the covariance), loglik, aic, bic, delta_aic, delta_bic, and the
        `structure` that fits it. ``attrs["skipped"]`` gives each model that was too costly to
        fit, with the reason. `fit_separable` still takes those.

    References
    ----------
    Akaike, H. (1974). IEEE Transactions on Automatic Control 19, 716–723.
    Schwarz, G. (1978). Annals of Statistics 6, 461–464.

    Examples
    --------
    >>> ranking = ks.rank_covariances(ks.example_data("dental"))
    >>> ranking["model"][0], ranking.attrs["skipped"]
    ('age [Toeplitz]', {})
    """
    design = Design.of(data)
    means, names = parse_mean(design, mean), design.names
    Covariance.parse(design, "cs")  # refuses a factor with too many levels for any structure
    fits, skipped = dict[Covariance, Fit | None](), dict[str, str]()

    def report() -> None:
        if progress:
            progress(len(fits) / (len(fits) + 10))

    def fit(model: Covariance) -> None:
        try:
            with cancellable_by(report):
                fits[model] = fit_model(data, Model(model, means), max_sweeps=_MOST_SWEEPS)
        except UnsettledError:
            skipped[model.label(design)] = f"it had not settled in {_MOST_SWEEPS} sweeps"
        except NotEstimableError:
            pass

    def score(spec: StructureSpec, criterion: str = "aic") -> float:
        """The model's AIC or BIC, fitting it if it is new; infinite if it has no fit."""
        try:
            model = Covariance.parse(design, spec)
        except LimitError:
            return math.inf
        if model not in fits and model_existence(model, design.df) == "unique":
            fits[model] = None
            reason = _too_costly(model)
            if reason:
                skipped[model.label(design)] = reason
            else:
                fit(model)
            report()
        return getattr(fits.get(model), criterion, math.inf)

    for blocks in partitions(names):
        score(dict.fromkeys(blocks, "unstructured"))
    for name in names:
        score({(name, *(other for other in names if other != name)): "bcs"})
    score("identity")
    score({names: "cs"})
    # A greedy search: give each factor in turn its best structure, and go round twice.
    for criterion in ("aic", "bic"):
        current = dict.fromkeys(names, "unstructured" if score({}) < math.inf else "cs")
        for name in names * 2:
            options = [current | {name: kind} for kind in _sensible(design, name)]
            current = min(options, key=lambda spec: score(spec, criterion))

    rows = [
        (found.label, model.n_parameters, found.loglik, found.aic, found.bic, model.spec(design))
        for model, found in fits.items()
        if found
    ]
    if not rows:
        raise NotEstimableError("No covariance model can be fitted to these data. Add units.")
    table = pd.DataFrame(
        rows, columns=["model", "n_parameters", "loglik", "aic", "bic", "structure"]
    )
    for place, criterion in enumerate(("aic", "bic"), 5):
        table.insert(place, f"delta_{criterion}", table[criterion] - table[criterion].min())
    table = table.sort_values("aic", ignore_index=True)
    table.attrs["skipped"] = skipped
    return table


def _too_costly(model: Covariance) -> str:
    for axes, structure in model.blocks:
        if len(axes) > 1 and structure.n > _LARGEST_MERGED:
            return f"it merges more than {_LARGEST_MERGED} cells"
        if structure.name == "toeplitz" and structure.n > _LARGEST_TOEPLITZ:
            return f"it has more than {_LARGEST_TOEPLITZ} lags"
    return ""


def _sensible(design: Design, name: str) -> list[str]:
    """The structures that differ from one another at this factor's size."""
    n = design.sizes[design.axis(name)]
    ordered = (["ar1", "toeplitz"] if n > 2 else []) + (["circular"] if n > 3 else [])
    return ["unstructured", "identity", "diagonal", "cs", *ordered]
