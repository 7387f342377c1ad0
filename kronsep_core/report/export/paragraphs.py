"""A methods paragraph and a results paragraph for a paper, and their references."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kronsep_core import __version__
from kronsep_core.examples import RECONSTRUCTED
from kronsep_core.project.analysis import Analysis, attempt
from kronsep_core.report.parts import verdicts
from kronsep_core.report.topics import trends as mean_verdicts
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import cell_titles, format_number, listing, p_equals

_MOST_EFFECTS, _MOST_EQUATIONS, _MOST_MEANS = 15, 3, 8
_REFERENCES = {
    "Greenhouse": "Greenhouse SW, Geisser S (1959). On methods in the analysis of profile data. "
    "Psychometrika 24: 95–112.",
    "Zirkler": "Henze N, Zirkler B (1990). A class of invariant consistent tests for multivariate "
    "normality. Communications in Statistics: Theory and Methods 19: 3595–3617.",
    "Holm": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6: 65–70.",
    "Klein": "Klein D (2021). Estimation and testing in multivariate linear models. Lectures, "
    "Będlewo.",
    "Lindgren": "Lindgren LO (1991). Medical CAT-scanning: X-ray absorption coefficients, "
    "CT-numbers and their relation to wood density. Wood Science and Technology 25: 341–349.",
    "Manceur": "Manceur MA (2012). Separable variance-covariance structure: estimation, testing "
    "and environmental application. PhD thesis, McGill University.",
    "Mardia": "Mardia KV (1970). Measures of multivariate skewness and kurtosis with applications. "
    "Biometrika 57: 519–530.",
    "Potthoff": "Potthoff RF, Roy SN (1964). A generalized multivariate analysis of variance model "
    "useful especially for growth curve problems. Biometrika 51: 313–326.",
    "Royston": "Royston P (1992). Approximating the Shapiro-Wilk W-test for non-normality. "
    "Statistics and Computing 2: 117–119.",
}


def methods(analysis: Analysis) -> str:
    """Two paragraphs, with a blank line between them: the data, then the statistics."""
    return f"{' '.join(_data(analysis))}\n\n{' '.join(_methods(analysis))}"


def results(analysis: Analysis) -> str:
    return " ".join([*_assumptions(analysis), *_effects(analysis), *_trend(analysis)])


def references(*paragraphs: str) -> list[str]:
    """The works that `paragraphs` cite."""
    return [full for author, full in _REFERENCES.items() if any(author in p for p in paragraphs)]


def _data(analysis: Analysis) -> Iterator[str]:
    data = analysis.data
    factors = listing(f"{name} ({len(levels)} levels)" for name, levels in data.within.items())
    sizes = zip(data.group_labels, np.bincount(data.groups), strict=True)
    each = (
        "; ".join(f"{label}: {n}" for label, n in sizes)
        if data.n_groups <= 8
        else f"{data.n_groups} groups"
    )
    groups = f", grouped by {listing(data.between)} ({each})," if data.between else ""
    yield (
        f"We analysed {analysis.raw.value_name} in {verdicts.units(data)}{groups} with repeated "
        f"measures over {factors}."
    )
    yield from data.notes


def _methods(analysis: Analysis) -> Iterator[str]:
    options = analysis.options
    if normality := attempt(analysis.normality):
        tests = ["Royston's (1992) test"] if normality.table["pvalue"].notna()["royston"] else []
        if normality.whitened:
            tests.insert(0, "skewness, kurtosis and distances after whitening by the separable fit")
        elif len(normality.distances):
            tests[:0] = [
                "Mardia's (1970) skewness and kurtosis",
                "the test of Henze and Zirkler (1990)",
            ]
        yield (
            f"Multivariate normality of the residuals was checked by {listing(tests)}, with "
            f"p-values from {normality.n_resamples:,} simulated samples, adjusted by Holm's (1979) "
            "method."
        )
    if test := attempt(analysis.separability):
        lrt, about = test.method == "lrt", verdicts.MEANS.get(options.mean, "about free means")
        name = "the likelihood ratio test (Manceur 2012)" if lrt else "the score test (Klein 2021)"
        yield (
            f"A separable covariance, the Kronecker product of one matrix for each factor, "
            f"was fitted by maximum likelihood {about} and compared with an "
            f"unstructured one by {name}, "
            f"with a {'parametric bootstrap' if test.bootstrap else 'Monte Carlo'} p-value from "
            f"{test.n_resamples:,} draws."
        )
    if options.model is not None and (test := attempt(analysis.model_test)):
        yield (
            f"The covariance model “{test.model}” was tested against “{test.against}” "
            f"({verdicts.test_name(analysis)}, {test.n_resamples:,} simulated samples)."
        )
    if attempt(analysis.equal_covariance):
        yield "Equality of the groups' covariances was checked by a permutation score test."
    if attempt(analysis.anova):
        yield _anova_method(analysis)
    if options.trend and (curve := attempt(analysis.trend)):
        yield (
            f"Growth curves (Potthoff and Roy 1964; {_shape(analysis)}) were fitted by maximum "
            f"likelihood with the covariance “{curve.label}”; their intervals and tests come from "
            f"a parametric bootstrap of {curve.n_resamples:,} draws."
        )
    yield f"Tests were at the 5% level. We used Kronsep {__version__} with seed {options.seed}."


def _anova_method(analysis: Analysis) -> str:
    pooled = analysis.options.pooled
    errors = "each effect against its own error"
    if pooled:
        errors = "errors pooled as in Manceur (2012), which makes the tests liberal"
    if max(analysis.data.sizes) == 2 and not pooled:
        correction = "with two levels a factor, no correction for sphericity was needed"
    elif analysis.correction() == "separable":
        correction = "degrees of freedom were corrected by the ε of the separable fit"
    else:
        correction = "degrees of freedom were corrected as in Greenhouse and Geisser (1959)"
    return (
        f"Means were compared by repeated-measures analysis of variance (type III sums of squares, "
        f"{errors}); {correction}. Pairwise comparisons were adjusted by Holm's (1979) method."
    )


def _shape(analysis: Analysis) -> str:
    if analysis.options.trend != "polynomial":
        return "a constant mean" if analysis.options.trend == "constant" else "a response surface"
    parts = []
    for name, degree in analysis.degrees().items():
        each = (
            listing(f"{d} for {g}" for g, d in degree.items())
            if isinstance(degree, dict)
            else degree
        )
        parts.append(f"free levels of {name}" if degree is None else f"degree {each} in {name}")
    return listing(parts)


def _assumptions(analysis: Analysis) -> Iterator[str]:
    def outcome(pvalue: float) -> str:
        return "was rejected" if pvalue <= ALPHA else "was not rejected"

    if RECONSTRUCTED in analysis.data.notes:
        yield "Normality cannot be judged from reconstructed data."
    elif normality := attempt(analysis.normality):
        yield (
            f"Multivariate normality {outcome(normality.pvalue)} "
            f"(smallest adjusted {p_equals(normality.pvalue)})."
        )
    if test := attempt(analysis.separability):
        yield (
            f"Separability {outcome(test.pvalue)} ({verdicts.statistic(test)}, df = {test.df:,}, "
            f"κ = {test.kappa:.2f})."
        )
    if analysis.options.model is not None and (test := attempt(analysis.model_test)):
        yield (
            f"The model “{test.model}” {outcome(test.pvalue)} against “{test.against}” "
            f"({verdicts.statistic(test)}, df = {test.df:,})."
        )
    if equal := attempt(analysis.equal_covariance):
        yield f"A covariance common to groups {outcome(equal.pvalue)} ({p_equals(equal.pvalue)})."


def _effects(analysis: Analysis) -> Iterator[str]:
    if not (anova := attempt(analysis.anova)):
        return
    kind = analysis.correction()
    table = anova.table.assign(name=[" × ".join(effect) for effect in anova.effects])
    table = table.assign(p=table[f"{kind}_p"], eps=table[f"{kind}_eps"]).dropna(subset="p")
    texts = {True: list[str](), False: list[str]()}
    for row in table.sort_values("p").itertuples():
        df = ", ".join(format_number(round(row.eps * n, 2), 6) for n in (row.df, row.error_df))
        size = f", partial η² = {row.partial_eta2:.2f}" if row.p <= ALPHA else ""
        if row.p <= ALPHA < row.gg_p:
            size += f"; {p_equals(row.gg_p)} by the more conservative Greenhouse-Geisser correction"
        f = f"= {row.F:.2f}" if row.F >= 0.01 else "< 0.01"
        texts[row.p <= ALPHA].append(f"{row.name} (F({df}) {f}, {p_equals(row.p)}{size})")
    value = analysis.data.value_name
    if texts[True]:
        yield f"There were significant effects on {value} of {listing(texts[True], _MOST_EFFECTS)}."
    if texts[False]:
        yield f"No significant effect was found for {listing(texts[False], 7, 'or')}."
    if math.prod(len(anova.levels[name]) for name in analysis.effect()) <= _MOST_MEANS:
        yield _means(analysis)


def _means(analysis: Analysis) -> str:
    anova, effect = analysis.anova(), analysis.effect()[::-1]
    rows = zip(
        cell_titles(anova.levels, effect), anova.marginal_means(effect).itertuples(), strict=True
    )
    means = (
        f"{format_number(row.mean)} ({format_number(row.lower)} to {format_number(row.upper)}) "
        f"for {title}"
        for title, row in rows
    )
    return f"Mean {analysis.data.value_name} (95% CI) was {'; '.join(means)}."


def _trend(analysis: Analysis) -> Iterator[str]:
    if not (analysis.options.trend and (curve := attempt(analysis.trend))):
        return
    useful = not mean_verdicts.is_misleading(analysis)
    yield mean_verdicts.changes(analysis) if useful else "The curves did not describe the means."
    if useful and len(curve.equations) <= _MOST_EQUATIONS:
        named = len(curve.equations) > 1
        equations = (
            text + (f" ({name})" if named else "") for name, text in curve.equations.items()
        )
        yield f"The fitted mean was {listing(equations)}."
    for row in curve.tests.itertuples():
        what = (
            "Lack of fit"
            if row.test == "lack of fit"
            else "The difference between the groups' curves"
        )
        yield (
            f"{what} was {'' if row.p <= ALPHA else 'not '}significant "
            f"(Λ = {format_number(row.statistic)}, df = {row.df}, bootstrap {p_equals(row.p)})."
        )
