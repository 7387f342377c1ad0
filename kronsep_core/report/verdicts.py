"""Each result's answer in plain sentences, in the user's own column names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kronsep_core.examples import RECONSTRUCTED
from kronsep_core.report.analysis import ALPHA, Analysis, attempt
from kronsep_core.text import count, format_number, listing, p_equals, plural_unit

if TYPE_CHECKING:
    from kronsep_core.data import RepeatedMeasures
    from kronsep_core.stats.compare import Comparison
    from kronsep_core.stats.fit import Fit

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
    return Verdict(
        f"The values of {data.value_name} depart from {what} ({tests}). "
        "Look for outliers or try a transformation, and treat later p-values near 0.05 with care.",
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
    if result.outliers:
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
    return Verdict(
        f"The covariance is not separable: among {factors}, the pattern along one factor changes "
        f"with the level of another ({statistic(test)}). The ANOVA allows for this.",
        caution=True,
    )


def correlations(fit: Fit) -> str:
    parts = []
    for name, factor in fit.factors.items():
        sd = np.sqrt(np.diag(factor))
        r = (factor.to_numpy() / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]
        low, high = (f"{x:.2f}".replace("-", "−") for x in (r.min(), r.max()))
        span = low if low == high else f"{low} to {high}"
        if len(sd) > _FEW_LEVELS:
            typical = np.median(np.diag(factor, 1) / sd[1:] / sd[:-1])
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
            return Verdict(f"{listing(names)} break it together: neither separates.", True)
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
            f"No factor is shown to break it: the separable model stands ({p_equals(best['p'])})."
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
    return Verdict(choice + " Differences under 2 mean little." + warning * few)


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


def anova(analysis: Analysis) -> Verdict:
    value, pvalues = analysis.data.value_name, analysis.effect_pvalues()
    tested = [(e, p) for e, p in zip(analysis.anova().effects, pvalues, strict=True) if p >= 0]
    if not tested:
        return Verdict("No effect can be tested with these data.", caution=True)

    def named(effects: Sequence[tuple[tuple[str, ...], float]]) -> str:
        ordered = sorted(effects, key=lambda effect: effect[1])
        return listing((f"{' × '.join(effect)} ({p_equals(p)})" for effect, p in ordered), 4)

    main = [(e, p) for e, p in tested if p <= ALPHA and len(e) == 1]
    joint = [(e, p) for e, p in tested if p <= ALPHA and len(e) > 1]
    if not main and not joint:
        return Verdict(
            f"No factor or interaction has a clear effect on {value}; the nearest is "
            f"{named([min(tested, key=lambda effect: effect[1])])}. That does not show that the "
            f"means are equal: the intervals show what {units(analysis.data)} leave open."
        )
    sentences = [f"Mean {value} differs with {named(main)}."] if main else []
    if joint:
        effect = "one factor's effect" + (f" on {value}" if not main else "")
        sentences.append(f"Factors interact, so that {effect} depends on another: {named(joint)}.")
    if len(main) + len(joint) < len(tested):
        sentences.append("No other effect is clear.")
    return Verdict(" ".join(sentences))


def correction(analysis: Analysis) -> str:
    """Which correction gives the p-values, and why."""
    table, data = analysis.anova().table, analysis.data
    if analysis.options.pooled:
        return "The p-values use pooled errors and the separable correction, as in Manceur (2012)."
    if max(data.sizes) == 2:
        return "Every repeated factor has two levels, so the p-values need no correction."
    if analysis.correction() == "separable":
        return "The p-values use the separable correction, since separability was not rejected."
    reason = ""
    if len(data.sizes) > 1:
        tested = table["separable_eps"].notna().all() and attempt(analysis.separability)
        reason = f", since separability {'was rejected' if tested else 'could not be tested'}"
    return f"The p-values use the Greenhouse-Geisser correction{reason}."


def violations(analysis: Analysis) -> list[str]:
    """The assumptions of the later tests that these data fail."""
    found = []
    if (result := attempt(analysis.normality)) and result.pvalue <= ALPHA:
        found.append(
            f"The data depart from normality ({p_equals(result.pvalue)}), so treat p-values near "
            "0.05 with care."
        )
    if attempt(analysis.equal_covariance):
        found += [text for text, caution in [equal_covariance(analysis)] if caution]
    return found


def trend(analysis: Analysis) -> Verdict:
    data, curve = analysis.data, analysis.trend()
    tests = dict(zip(curve.tests["test"], curve.tests["p"], strict=True))
    sentences = [_changes(analysis)]
    if "groups differ" in tests:
        p = p_equals(tests["groups differ"])
        differ = "differ" if tests["groups differ"] <= ALPHA else "do not clearly differ"
        sentences.append(f"The curves {differ} with {listing(data.between)} ({p}).")
    if "lack of fit" not in tests:
        return Verdict(" ".join([*sentences, "The curves pass through every mean."]))
    misfit, p = tests["lack of fit"] <= ALPHA, p_equals(tests["lack of fit"])
    if misfit:
        sentences.append(f"The curves miss part of the pattern ({p}), so try a higher degree.")
    else:
        sentences.append(f"There is no clear lack of fit ({p}).")
    return Verdict(" ".join(sentences), caution=misfit)


def trend_violations(analysis: Analysis) -> list[str]:
    found = violations(analysis)
    merged = len(analysis.trend().factors) < len(analysis.data.sizes)
    if not merged and (test := attempt(analysis.separability)) and test.pvalue <= ALPHA:
        found.append(
            f"Separability was rejected ({p_equals(test.pvalue)}), but these bands and tests "
            "assume it. If there are enough units, merge the factors under Model options."
        )
    return found


def _changes(analysis: Analysis) -> str:
    data, changes = analysis.data, analysis.trend().changes
    if changes.empty:
        return f"The fitted {data.value_name} follows no curve, since no factor has a degree."
    parts = []
    for (name, first, last), rows in changes.groupby(["factor", "first", "last"], sort=False):
        steps = [
            _plus_minus(row.change, row.upper - row.change)
            + (f" for {row.group}" if data.between else "")
            for row in rows.itertuples()
        ]
        parts.append(f"from {name} {first} to {last} by {listing(steps, 3)}")
    return f"Along the curves, {data.value_name} changes {'; '.join(parts)} (95% margins)."


def _plus_minus(value: float, margin: float) -> str:
    """To the margin's second digit."""
    decimals = max(0, 1 - math.floor(math.log10(margin))) if 0 < margin < math.inf else 2
    return f"{value:+,.{decimals}f} ± {margin:,.{decimals}f}".replace("-", "−")


def _no_proof(data: RepeatedMeasures) -> str:
    if data.n_units < _FEW_UNITS:
        return f"With {units(data)} the test has little power, so this is no proof."
    return "That is no proof: a small departure could go unseen."
