"""The answers on normality and covariances, in plain sentences, in the user's own column names."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kronsep_core.examples import RECONSTRUCTED
from kronsep_core.project.analysis import Analysis, attempt
from kronsep_core.report.topics.data import independence_caution
from kronsep_core.stats.numeric import tensors
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import count, format_number, listing, p_equals, plural_unit

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.stats.model.compare import Comparison
    from kronsep_core.stats.model.fit import Fit

NORMALITY_TESTS = {
    "mardia_skewness": "Mardia's skewness",
    "mardia_kurtosis": "Mardia's kurtosis",
    "henze_zirkler": "Henze-Zirkler",
    "royston": "Royston",
    "whitened_skewness": "Skewness after whitening",
    "whitened_kurtosis": "Kurtosis after whitening",
    "distance_spread": "Spread of the units' distances",
}
METHODS = {"lrt": "likelihood ratio", "score": "score"}
MEANS = {"constant": "about a constant mean", "surface": "about a response surface"}
_FEW_UNITS, _FEW_LEVELS = 30, 4


class Verdict(NamedTuple):
    """`caution` marks an answer that the user has to act on."""

    text: str
    caution: bool = False


def units(data: RepeatedMeasures) -> str:
    """ "11 trees"."""
    return f"{data.n_units:,} {plural_unit(data.unit_name)}"


def statistic(test: Comparison) -> str:
    """ "Λ = 68.2, simulated p = 0.148"."""
    source = "bootstrap" if test.bootstrap else "simulated"
    symbol = "Λ" if test.method == "lrt" else "score"
    return f"{symbol} = {format_number(test.statistic)}, {source} {p_equals(test.pvalue)}"


def normality(analysis: Analysis) -> Verdict:
    data, result = analysis.data, analysis.normality()
    what = "normality with a separable covariance" if result.whitened else "normality"
    tests = (
        f"{p_equals(result.pvalue)} for {count(result.table['pvalue'].count(), 'test')} together"
    )
    if result.pvalue > ALPHA:
        return Verdict(
            f"You may treat {data.value_name} as normal: it shows no clear departure from "
            f"{what} ({tests}). {_no_proof(data)}"
        )
    another = "a" if analysis.options.transformation == "none" else "another"
    return Verdict(
        f"The values of {data.value_name} depart from {what} ({tests}). "
        f"Look for outliers or try {another} transformation. Later p-values may be too small.",
        caution=True,
    )


def normality_notes(analysis: Analysis) -> list[str]:
    data, result = analysis.data, analysis.normality()
    notes = list(result.notes)
    if RECONSTRUCTED in data.notes:
        notes.append(
            "These trees are reconstructed from a published mean and covariance, so the normality "
            "results are not those of Manceur (2012) and say nothing about the real trees."
        )
    elif (
        result.table["holm_p"].idxmin() == "royston"
        and result.pvalue <= ALPHA
        and not result.outliers
    ):
        worst = result.cells.nsmallest(3, "p")["cell"]
        notes.append(
            "The departure shows in single cells (Royston's test). The least normal are "
            f"{listing(f'({cell})' for cell in worst)}."
        )
    elif result.outliers:
        notes.append(
            f"Further from the mean than normal data would be: {data.unit_name} "
            f"{listing(result.outliers)}. Check for errors of measurement or typing."
        )
    return notes


def separability(analysis: Analysis) -> Verdict:
    data, test = analysis.data, analysis.separability()
    factors = listing(data.within)
    if test.pvalue > ALPHA:
        return Verdict(
            f"The data are consistent with a separable covariance, in which {factors} each have "
            f"one pattern of correlation throughout ({statistic(test)}). {_no_proof(data)}"
        )
    if analysis.options.mean != "free":
        return Verdict(
            f"A separable covariance {MEANS[analysis.options.mean]} is rejected "
            f"({statistic(test)}). A mean that does not fit causes that too, so the ANOVA relies "
            "on the test with free means.",
            caution=True,
        )
    return Verdict(
        f"The covariance is not separable: among {factors}, the pattern along one factor changes "
        f"with the level of another ({statistic(test)}). The ANOVA allows for this.",
        caution=True,
    )


def correlations(fit: Fit) -> str:
    parts = []
    for name, factor in fit.factors.items():
        matrix = tensors.correlations(factor.to_numpy())
        r = matrix[np.triu_indices(len(matrix), 1)]
        low, high = (f"{x:.2f}".replace("-", "−") for x in (r.min(), r.max()))
        span = low if low == high else f"{low} to {high}"
        if len(matrix) > _FEW_LEVELS:
            typical = np.median(matrix.diagonal(1))
            span += f" (typically {typical:.2f} between neighbours)"
        parts.append(f"{span} for {name}")
    return f"The correlation between levels is {listing(parts)}."


def convergence(fit: Fit) -> str:
    return (
        f"The fit of “{fit.label}” converged in {count(fit.iterations, 'iteration')}: "
        f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}."
    )


def chi_square(test: Comparison) -> str:
    """How far χ² would mislead at this size."""
    from scipy.special import chdtri

    share = float(np.mean(test.null > chdtri(test.df, ALPHA)))
    return (
        f"The bars are {test.n_resamples:,} data sets of your design in which the model is true. "
        f"The p-value is the share at or beyond your data. The textbook χ² curve would reject "
        f"{share:.0%} of them at the 5% level."
    )


def groupings(analysis: Analysis) -> Verdict:
    """Which factor breaks separability?"""
    table = analysis.groupings().dropna(subset="p")
    if table.empty:
        return Verdict("There are too few units to test any grouping of the factors.", True)
    kept, names = table[table["p"] > ALPHA], list(analysis.data.within)
    finest = kept[kept["blocks"].map(len) == kept["blocks"].map(len).max()]
    if kept.empty:
        if len(names) == 2:
            return Verdict(f"With two factors, it breaks between the two: {listing(names)}.", True)
        best = table.loc[table["kappa"].idxmin()]
        return Verdict(
            "No single factor is to blame: every grouping that could be tested is rejected. "
            f"The closest is {best['model']} (κ = {best['kappa']:.2f}).",
            caution=True,
        )
    best = finest.loc[finest["p"].idxmax()]
    merged = [listing(block) for block in best["blocks"] if len(block) > 1]
    if not merged:
        return Verdict(
            f"No factor is shown to break it: keeping all apart is not rejected "
            f"({p_equals(best['p'])})."
        )
    others = f" {count(len(finest) - 1, 'other grouping')} would do too." if len(finest) > 1 else ""
    return Verdict(
        f"Separability breaks between {', and between '.join(merged)}. With those merged, "
        f"{best['model']} is not rejected ({p_equals(best['p'])}).{others}",
        caution=True,
    )


def model_test(analysis: Analysis) -> Verdict:
    test = analysis.model_test()
    against = f"against “{test.against}” ({test_name(analysis)}: {statistic(test)})"
    if test.pvalue > ALPHA:
        return Verdict(f"“{test.model}” is not rejected {against}. {_no_proof(analysis.data)}")
    return Verdict(f"“{test.model}” is rejected {against}.", caution=True)


def test_name(analysis: Analysis) -> str:
    test = analysis.model_test()
    spherical = analysis.model_fit()._model.covariance.n_parameters == 1
    if spherical and test.method == "score" and test.against == "unstructured":
        return "John's test of sphericity"
    return f"{METHODS[test.method]} test"


def ranking(analysis: Analysis) -> Verdict:
    table = analysis.ranking()
    aic, bic = (table["model"][table[criterion].idxmin()] for criterion in ("aic", "bic"))
    choice = (
        f"AIC and BIC prefer “{aic}”." if aic == bic else f"AIC prefers “{aic}”, and BIC “{bic}”."
    )
    few = analysis.data.n_units < 5 * analysis.data.n_cells
    warning = f" With {units(analysis.data)} both lean to large models, so trust a test over them."
    return Verdict(choice + " Differences under 2 mean little." + (warning if few else ""))


def equal_covariance(analysis: Analysis) -> Verdict:
    test, groups = analysis.equal_covariance(), listing(analysis.data.between)
    if test.pvalue > ALPHA:
        return Verdict(
            f"The groups ({groups}) show no clear difference in covariance "
            f"({p_equals(test.pvalue)}). {_no_proof(analysis.data)}"
        )
    widest, narrowest = (pick(test.spread, key=test.spread.__getitem__) for pick in (max, min))
    return Verdict(
        f"The groups ({groups}) differ in covariance ({p_equals(test.pvalue)}); {widest} varies "
        f"most and {narrowest} least. The other tests assume one covariance, so treat them with "
        "care, above all if the groups differ in size.",
        caution=True,
    )


def violations(analysis: Analysis, *, of_covariances: bool = False) -> list[str]:
    """The assumptions that these data fail, for tests of means or `of_covariances`."""
    found = [caution] if (caution := independence_caution(analysis.data)) else []
    if (result := attempt(analysis.normality)) and result.pvalue <= ALPHA:
        effect = "treat p-values near 0.05 with care"
        if of_covariances:
            effect = "do not trust a rejection here: heavy tails or outliers alone can cause one"
        found.append(f"The data depart from normality ({p_equals(result.pvalue)}), so {effect}.")
    if (equal := attempt(analysis.equal_covariance)) and equal.pvalue <= ALPHA:
        found.append(equal_covariance(analysis).text)
    return found


def _no_proof(data: RepeatedMeasures) -> str:
    if data.n_units < _FEW_UNITS:
        return f"With {units(data)} the test has little power, so this is no proof."
    return "That is no proof: a small departure could go unseen."
