"""The answers on the covariance, in plain sentences."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.parts.amounts import Amount, number, with_unit
from kronsep_core.report.parts.verdicts import METHODS, Verdict, no_proof, units
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.stats.describe import covariances
from kronsep_core.stats.fitting.fit import solution_of
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import count, format_number, listing, p_equals, plural_unit

if TYPE_CHECKING:
    from kronsep_core.stats.inference.compare import Comparison

MEANS = {"constant": "about a constant mean", "surface": "about a response surface"}
# Standard deviations within this ratio, and correlations within this distance, are called alike.
_ALIKE_SPREAD, _ALIKE_CORRELATION = 1.15, 0.1
_MOST_TOLD = 3  # factors whose correlations are described


def statistic(test: Comparison) -> str:
    """ "Λ = 68.2, simulated p = 0.148"."""
    source = "bootstrap" if test.bootstrap else "simulated"
    source = source if test.n_resamples else "exact"
    symbol = "Λ" if test.method == "lrt" else "score"
    return f"{symbol} = {format_number(test.statistic)}, {source} {p_equals(test.pvalue)}"


def verdict(analysis: Analysis) -> Verdict:
    data, test = analysis.data, analysis.separability()
    factors = listing(analysis.names[name].noun for name in data.within)
    if test.pvalue > ALPHA:
        stands = (
            f"The covariance can be taken as separable, with one pattern of correlation each for "
            f"{factors} ({statistic(test)}); {no_proof(data)}."
        )
        return Verdict.of([stands, *_meanings(analysis)])
    if analysis.options.mean != "free":
        return Verdict(
            f"A separable covariance {MEANS[analysis.options.mean]} is rejected "
            f"({statistic(test)}). A mean that does not fit causes that too, so the ANOVA relies "
            "on the test with free means.",
            caution=True,
        )
    sign = attempt(analysis.sign_test)
    if sign and analysis.conclusion() == "spread":
        plural = plural_unit(data.unit_name)
        stands = (
            f"Separability can stand, as {plural} of unequal spread would explain why the usual "
            f"test rejects it ({statistic(test)}): the sign test, which weighs all {plural} "
            f"alike, does not ({p_equals(sign.pvalue)})."
        )
        return Verdict.of([stands, unequal_spread(analysis)])
    agrees = f"; sign test {p_equals(sign.pvalue)}" if sign else ""
    return Verdict(
        f"The covariance is not separable: among {factors}, the pattern along one factor changes "
        f"with the level of another ({statistic(test)}{agrees}). The ANOVA allows for this.",
        caution=True,
    )


def notes(analysis: Analysis) -> list[str]:
    """Those of the usual test and, where it has a say, of the sign test."""
    sign = attempt(analysis.sign_test) if analysis.options.mean == "free" else None
    return list(dict.fromkeys([*analysis.separability().notes, *(sign.notes if sign else ())]))


def unequal_spread(analysis: Analysis) -> str:
    spread, unit = analysis.unit_spread(), analysis.names[analysis.data.unit_name].noun
    return sentence(
        f"{unit} {spread.idxmax()} varies {spread.max():.1f} times as much as a typical one, and "
        f"{unit} {spread.idxmin()} only {spread.min():.1f} times"
    )


def meaning(analysis: Analysis) -> str:
    """What the fitted factors say: which levels vary most, and how they are correlated."""
    return " ".join(_meanings(analysis))


def _meanings(analysis: Analysis) -> list[str]:
    fit = attempt(analysis.fit)
    if fit is None:
        return []
    factors, words = analysis.derived(covariances.factors, fit), Wording.of(analysis)
    response = analysis.names[analysis.data.value_name]
    uneven = max(factors, key=lambda f: f.widest[1] / f.narrowest[1])
    (widest, most), (narrowest, least) = uneven.widest, uneven.narrowest
    high, low = (with_unit(number(sd, least), response.unit) for sd in (most, least))
    spread = (
        f"{response.noun} varies most {words.at(uneven.name, widest)} (SD {high}) and least "
        f"{words.at(uneven.name, narrowest)} ({low})"
        if most > _ALIKE_SPREAD * least
        else f"{response.noun} varies alike at every level (SD {number(least, least)} to {high})"
    )
    if math.isclose(most, least):
        spread = f"the fitted pattern has one spread for every level (SD {high})"
    told = sorted(factors, key=lambda f: -f.n_levels)[:_MOST_TOLD]
    clauses = sorted(_correlation(words, factor) for factor in told)
    # A verb is said once for all the factors that share it.
    verbs = [verb for verb, _ in clauses]
    parts = (
        rest if verb in verbs[:i] else f"{verb} {rest}" for i, (verb, rest) in enumerate(clauses)
    )
    return [sentence(spread), f"Correlation {listing(parts)}."]


def _correlation(words: Wording, factor: covariances.FactorSummary) -> tuple[str, str]:
    """A verb, and what follows it."""

    def r(value: float) -> str:
        return number(value, 0.1)

    name = words.names[factor.name].noun
    if factor.near is not None and factor.far is not None:
        if abs(factor.near - factor.far) > _ALIKE_CORRELATION:
            way = "falls" if factor.near > factor.far else "rises"
            ends = f"{r(factor.near)} between neighbours to {r(factor.far)} between distant levels"
            return way, f"along {name} from {ends}"
        return "stays", f"near {r(factor.near)} along {name}"
    low, high = r(factor.lowest), r(factor.highest)
    return "is", f"{low if low == high else f'{low} to {high}'} across {name}"


def chi_square(test: Comparison) -> str:
    """How far χ² would mislead at this size."""
    return (
        f"The bars are {test.n_resamples:,} data sets of your design in which the model is true. "
        f"The p-value is the share at or beyond your data. The textbook χ² curve would reject "
        f"{covariances.chi_square_level(test):.0%} of them at the 5% level."
    )


def groupings(analysis: Analysis) -> Verdict:
    """Which factor breaks separability?"""
    table, names = analysis.groupings().dropna(subset="p"), analysis.names
    if table.empty:
        return Verdict("There are too few units to test any grouping of the factors.", True)
    kept, factors = table[table["p"] > ALPHA], [names[f].noun for f in analysis.data.within]
    if kept.empty:
        if len(factors) == 2:
            return Verdict(
                f"With two factors, it breaks between the two: {listing(factors)}.", caution=True
            )
        best = table.loc[table["kappa"].idxmin()]
        return Verdict(
            "No single factor is to blame: every grouping that could be tested is rejected. "
            f"The closest is {names.inside(best['model'])} (κ = {best['kappa']:.2f}).",
            caution=True,
        )
    finest = kept[kept["blocks"].map(len) == kept["blocks"].map(len).max()]
    best = finest.loc[finest["p"].idxmax()]
    merged = [listing(names[f].noun for f in block) for block in best["blocks"] if len(block) > 1]
    if not merged:
        return Verdict(
            f"No factor is shown to break it: keeping all apart is not rejected "
            f"({p_equals(best['p'])})."
        )
    others = f" {count(len(finest) - 1, 'other grouping')} would do too." if len(finest) > 1 else ""
    return Verdict(
        f"Separability breaks between {', and between '.join(merged)}. With those merged, "
        f"{names.inside(best['model'])} is not rejected ({p_equals(best['p'])}).{others}",
        caution=True,
    )


def model_test(analysis: Analysis) -> Verdict:
    test = analysis.model_test()
    model, larger = map(analysis.names.inside, (test.model, test.against))
    against = f"against “{larger}” ({test_name(analysis)}: {statistic(test)})"
    if test.pvalue > ALPHA:
        return Verdict(f"“{model}” is not rejected {against}. {sentence(no_proof(analysis.data))}")
    return Verdict(f"“{model}” is rejected {against}.", caution=True)


def intraclass(analysis: Analysis) -> list[str]:
    """The one correlation of each factor that the chosen model makes compound symmetric."""
    blocks = analysis.options.model or []
    alike = [names[0] for names, kind in blocks if kind == "cs" and len(names) == 1]
    if not alike:
        return []
    unit, found = analysis.names[analysis.data.unit_name].noun, []
    for estimate in attempt(analysis.explicit) or []:
        if estimate.factor in alike:
            r = Amount(estimate.icc, *estimate.icc_interval, "")
            found.append(
                f"Two levels of {analysis.names[estimate.factor].noun} in one {unit} have an "
                f"intraclass correlation of {r.like(r.estimate)} (95% CI {r.like(r.lower)} to "
                f"{r.like(r.upper)})."
            )
    return found


def skipped(analysis: Analysis) -> list[str]:
    reasons = analysis.ranking().attrs.get("skipped", {}).items()
    named = listing(f"“{analysis.names.inside(model)}” ({reason})" for model, reason in reasons)
    return [f"Too costly to fit, and so not ranked: {named}."] if named else []


def test_name(analysis: Analysis) -> str:
    test = analysis.model_test()
    spherical = solution_of(analysis.model_fit()).model.covariance.n_parameters == 1
    if spherical and test.method == "score" and analysis.options.against is None:
        return "John's test of sphericity"
    return f"{METHODS[test.method]} test"


def ranking(analysis: Analysis) -> Verdict:
    table = analysis.ranking()
    aic, bic = (analysis.names.inside(table["model"][table[c].idxmin()]) for c in ("aic", "bic"))
    choice = (
        f"AIC and BIC prefer “{aic}”." if aic == bic else f"AIC prefers “{aic}”, and BIC “{bic}”."
    )
    few = analysis.data.n_units < 5 * analysis.data.n_cells
    warning = f" With {units(analysis.data)} both lean to large models, so trust a test over them."
    return Verdict(choice + " Differences under 2 mean little." + (warning if few else ""))


def equal_covariance(analysis: Analysis) -> Verdict:
    test, data = analysis.equal_covariance(), analysis.data
    groups = listing(analysis.names[name].noun for name in data.between)
    if test.pvalue > ALPHA:
        return Verdict(
            f"The groups ({groups}) show no clear difference in covariance "
            f"({p_equals(test.pvalue)}). {sentence(no_proof(data))}"
        )
    widest, narrowest = (pick(test.spread, key=test.spread.__getitem__) for pick in (max, min))
    test_of_means = attempt(analysis.correction)
    others = "The ANOVA allows for that, but the tests of covariances and the trends"
    if test_of_means == "separable" and not analysis.options.pooled:
        others = "With groups of one size that matters little to the ANOVA, but the other tests"
    elif test_of_means != "welch":
        others = "Treat the other tests with care, as they"
    words, ratio = Wording.of(analysis), test.spread[widest] / (test.spread[narrowest] or math.nan)
    how = "more in its pattern than in its size"
    if not ratio < _ALIKE_SPREAD:
        times = f"{ratio:.1f} times" if ratio > 0 else "far more than"
        most, least = (words.group(label, at=True) for label in (widest, narrowest))
        how = f"with a spread {most} that is {times} that {least}"
    return Verdict(
        f"The groups ({groups}) differ in covariance ({p_equals(test.pvalue)}), {how}. "
        f"{others} assume one covariance.",
        caution=True,
    )
