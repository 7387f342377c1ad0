"""A methods paragraph and a results paragraph for a paper, and their references."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from kronsep_core import __version__
from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.analysis.effects import effects
from kronsep_core.analysis.remedies import remedies
from kronsep_core.examples import RECONSTRUCTED
from kronsep_core.report.export.contents import Response
from kronsep_core.report.parts.references import cited_in
from kronsep_core.report.parts.verdicts import units
from kronsep_core.report.questions.answer import Answer
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.anova import verdicts as anova_verdicts
from kronsep_core.report.topics.separability import verdicts as covariance
from kronsep_core.report.topics.trends import verdicts as trends
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import Cited, count, format_number, listing, p_equals, plural_unit

_MOST_EFFECTS, _MOST_MEANS = 15, 8


def methods(analysis: Analysis, answers: Sequence[Answer] = ()) -> str:
    """Two paragraphs, with a blank line between them: the data, then the statistics."""
    return f"{' '.join(_data(analysis))}\n\n{' '.join(_methods(Response(analysis, answers)))}"


def results(analysis: Analysis, answers: Sequence[Answer] = ()) -> str:
    """The answers to the user's questions, the other findings, and their tests and checks."""
    parts = [answer.verdict.lines for answer in answers if answer.is_answered]
    if Response(analysis).has_walk:
        parts.append([*anova_verdicts.paragraph(analysis), *_trend(analysis)])
        parts.append([*_tests(analysis), *_checks(analysis)])
    return "\n\n".join(" ".join(part) for part in parts if part)


def references(*responses: Response) -> list[str]:
    """The works that the methods cite."""
    return cited_in(text for one in responses for text in (*_data(one.analysis), *_methods(one)))


def _data(analysis: Analysis) -> Iterator[str]:
    data, names = analysis.data, analysis.names
    factors = listing(
        f"{names[f].noun} ({len(levels)} levels)" for f, levels in data.within.items()
    )
    each = f"{data.n_groups} groups"
    if data.n_groups <= _MOST_MEANS:
        sizes = ((label, (data.groups == g).sum()) for g, label in enumerate(data.group_labels))
        each = "; ".join(f"{label}: {n}" for label, n in sizes)
    by = listing(names[name].noun for name in data.between)
    response = names[analysis.raw.value_name]
    measured = f"{response.noun} ({response.unit})" if response.unit else response.noun
    grouped = f", grouped by {by} ({each})," if by else ""
    if data.n_units == 1:
        yield f"We analysed one series of {measured} over {factors}."
    else:
        yield (
            f"We analysed {measured} in {units(data)}{grouped} with repeated measures over "
            f"{factors}."
        )
    doubts = {doubt.text: f"Not yet settled: {doubt.finding}" for doubt in data.doubts}
    yield from (doubts.get(note, note) for note in data.notes)
    if analysis.options.transformation == "boxcox":
        yield Cited("The transformation is that of Box and Cox (1964).", "box1964")


def _methods(response: Response) -> Iterator[str]:
    # Trends, steps and drivers share sentences, each of which is said once.
    told = (answer.method for answer in response.answers if answer.method)
    yield from dict.fromkeys(part for text in told for part in _sentences(text))
    if response.has_walk:
        yield from _walk_methods(response.analysis)
    seed = response.analysis.options.seed
    yield f"Tests were at the 5% level. We used Kronsep {__version__} with seed {seed}."


def _sentences(text: str) -> list[str]:
    """A text that cites works stays whole, so that it keeps them."""
    return [text] if isinstance(text, Cited) else re.split(r"(?<=\.) (?=The )", text)


def _walk_methods(analysis: Analysis) -> Iterator[str]:
    data, options, names = analysis.data, analysis.options, analysis.names
    if data.has_gaps:
        yield Cited(
            f"Of {data.values.size:,} values, {data.n_missing:,} were missing. They were assumed "
            "to be missing at random and were not imputed; models were fitted to all observed "
            "values by the EM algorithm (Dempster, Laird and Rubin 1977).",
            "dempster1977",
        )
        fit = attempt(analysis.fit)
        if fit:
            yield from fit.notes
    if data.covariates:
        yield (
            f"All analyses were adjusted for {listing(names[x].noun for x in data.covariates)}, "
            "with a slope for each cell that was common to the groups."
        )
    if data.blocks:
        blocks = (f"{names[b].noun} ({len(set(of))} levels)" for b, of in data.blocks.items())
        yield (
            f"The design was blocked by {listing(blocks)}. Blocks were fixed, additive effects, "
            "which could interact with the repeated factors but not with the groups."
        )
    if attempt(analysis.normality):
        yield _normality_method(analysis)
    yield from _covariance_methods(analysis)
    if analysis.serial():
        yield Cited(
            f"The {plural_unit(data.unit_name)}' residuals were checked for a linear trend and, by "
            "the Breusch-Godfrey test (Godfrey 1978), for serial correlation.",
            "godfrey1978",
        )
    if attempt(analysis.anova):
        yield from _anova_method(analysis)
    curve = attempt(analysis.trend) if options.trend else None
    if curve:
        yield Cited(
            f"Growth curves (Potthoff and Roy 1964; {_shape(analysis)}) were fitted by maximum "
            f"likelihood with the covariance “{names.inside(curve.label)}”; their intervals and "
            f"tests come from a parametric bootstrap of {curve.n_resamples:,} draws.",
            "potthoff1964",
        )


def _normality_method(analysis: Analysis) -> str:
    result, tests = analysis.normality(), dict[str, str]()
    if result.whitened:
        tests["skewness, kurtosis and distances after whitening by the separable fit"] = ""
    elif len(result.distances):
        tests["Mardia's (1970) skewness and kurtosis"] = "mardia1970"
        tests["the test of Henze and Zirkler (1990)"] = "henze1990"
    if result.table["pvalue"].notna()["royston"]:
        tests["Royston's (1992) test"] = "royston1992"
    return Cited(
        f"Multivariate normality of the residuals was checked by {listing(tests)}, with p-values "
        f"from {result.n_resamples:,} simulated samples, adjusted by Holm's (1979) method.",
        *filter(None, tests.values()),
        "holm1979",
    )


def _covariance_methods(analysis: Analysis) -> Iterator[str]:
    options = analysis.options
    test = attempt(analysis.separability)
    if test:
        lrt, about = test.method == "lrt", covariance.MEANS.get(options.mean, "about free means")
        name = "the likelihood ratio test (Manceur 2012)" if lrt else "the score test (Klein 2021)"
        yield Cited(
            f"A separable covariance, the Kronecker product of one matrix for each factor, was "
            f"fitted by maximum likelihood {about} and compared with an unstructured one by "
            f"{name}, with a {'parametric bootstrap' if test.bootstrap else 'Monte Carlo'} "
            f"p-value from {test.n_resamples:,} draws.",
            "manceur2012" if lrt else "klein2021",
        )
        if analysis.conclusion() != "stands" and attempt(analysis.sign_test) is not None:
            yield Cited(
                "A rejection counted only if a sign test with Tyler's (1987) weights, which is "
                "robust to heavy tails, agreed.",
                "tyler1987",
            )
    test = attempt(analysis.model_test) if options.model is not None else None
    if test:
        model, against = map(analysis.names.inside, (test.model, test.against))
        null = f"{test.n_resamples:,} simulated samples"
        null = null if test.n_resamples else "exact null distribution"
        yield (
            f"The covariance model “{model}” was tested against “{against}” "
            f"({covariance.test_name(analysis)}, {null})."
        )
    if attempt(analysis.equal_covariance):
        yield "Equality of the groups' covariances was checked by a score test."


def _anova_method(analysis: Analysis) -> Iterator[str]:
    data, correction, works = analysis.data, analysis.correction(), []
    errors = "each effect against its own error"
    if analysis.options.pooled:
        errors = "errors pooled as in Manceur (2012), which makes the tests liberal"
        works.append("manceur2012")
    if correction == "welch":
        how = (
            "tests and intervals allowed for any covariance in each group, by the Welch-type "
            "statistic of Brunner, Dette and Munk (1997)"
        )
        works.append("brunner1997")
    elif max(data.sizes) == 2 and not analysis.options.pooled:
        how = "with two levels a factor, no correction for sphericity was needed"
    elif correction == "separable":
        how = "degrees of freedom were corrected by the ε of the separable fit"
    else:
        how = "degrees of freedom were corrected as in Greenhouse and Geisser (1959)"
        works.append("greenhouse1959")
    yield Cited(
        f"Means were compared by repeated-measures analysis of variance (type III sums of squares, "
        f"{errors}); {how}.",
        *works,
    )
    if data.has_gaps:
        calibrated = ", with p-values calibrated by a parametric bootstrap with the same gaps"
        yield (
            "It was run on jackknife pseudo-values of the fitted means"
            f"{calibrated if analysis.anova().calibrated else ''}."
        )
    yield Cited(
        "Each effect is described by its end-to-end or largest well-measured contrast, with a "
        "95% confidence interval (CI) that allows for the picking of that contrast by Bonferroni's "
        "method; pairwise p-values were adjusted by Holm's (1979) method.",
        "holm1979",
    )


def _shape(analysis: Analysis) -> str:
    if analysis.options.trend != "polynomial":
        return "a constant mean" if analysis.options.trend == "constant" else "a response surface"
    parts, waves = [], analysis.harmonics()
    for factor, degree in analysis.degrees().items():
        name = analysis.names[factor].noun
        if factor in waves:
            parts.append(f"{count(waves[factor], 'sine and cosine pair')} in {name}")
        elif isinstance(degree, dict):
            parts.append(f"degree {listing(f'{d} for {g}' for g, d in degree.items())} in {name}")
        else:
            parts.append(
                f"free levels of {name}" if degree is None else f"degree {degree} in {name}"
            )
    return listing(parts)


def _tests(analysis: Analysis) -> Iterator[str]:
    anova = attempt(analysis.anova)
    if not anova:
        return
    table, correction = anova.table, analysis.correction()
    f, *dfs = (anova.tests[column] for column in ("F", "df", "error_df"))
    texts = {True: list[str](), False: list[str]()}
    tested = [effect for effect in effects(analysis) if not effect.is_block]
    for effect in tested:
        i = effect.row
        df = ", ".join(format_number(round(column[i], 2), 6) for column in dfs)
        more = f", partial η² = {table['partial_eta2'][i]:.2f}" if effect.is_clear else ""
        if correction == "separable" and effect.p <= ALPHA < table["gg_p"][i]:
            more += f"; {p_equals(table['gg_p'][i])} by the Greenhouse-Geisser correction"
        value = f"= {f[i]:.2f}" if f[i] >= 0.01 else "< 0.01"
        name = analysis.names.crossed(effect.names)
        wider = (other for other in tested if set(effect.names) < set(other.names))
        if not effect.is_clear and any(other.is_clear for other in wider):
            name += " on average"  # it does matter, in that interaction
        texts[effect.is_clear].append(f"{name} (F({df}) {value}, {p_equals(effect.p)}{more})")
    if texts[True]:
        yield f"The ANOVA found significant effects of {listing(texts[True], _MOST_EFFECTS)}."
    if texts[False]:
        yield f"No significant effect was found for {listing(texts[False], 7, 'or')}."


def _checks(analysis: Analysis) -> Iterator[str]:
    def outcome(pvalue: float) -> str:
        return "was rejected" if pvalue <= ALPHA else "was not rejected"

    normality = attempt(analysis.normality)
    if RECONSTRUCTED in analysis.data.notes:
        yield "Normality cannot be judged from reconstructed data."
    elif normality:
        yield (
            f"Multivariate normality {outcome(normality.pvalue)} "
            f"(smallest adjusted {p_equals(normality.pvalue)})."
        )
        if normality.pvalue <= ALPHA and remedies(analysis).due_to_groups:
            yield "It was not rejected once each group was divided by its own spread."
    test = attempt(analysis.separability)
    if test:
        usual = f"({covariance.statistic(test)}, df = {test.df:,}, κ = {test.kappa:.2f})"
        doubted = test.pvalue <= ALPHA and analysis.options.mean == "free"
        sign = attempt(analysis.sign_test) if doubted else None
        if sign:
            agrees = "and" if sign.pvalue <= ALPHA else "but not"
            usual = f"by the usual test {usual} {agrees} by the sign test ({p_equals(sign.pvalue)})"
        yield f"Separability {outcome(test.pvalue)} {usual}."
    test = attempt(analysis.model_test) if analysis.options.model is not None else None
    if test:
        model, against = map(analysis.names.inside, (test.model, test.against))
        yield (
            f"The model “{model}” {outcome(test.pvalue)} against “{against}” "
            f"({covariance.statistic(test)}, df = {test.df:,})."
        )
    equal = attempt(analysis.equal_covariance)
    if equal:
        yield f"A covariance common to groups {outcome(equal.pvalue)} ({p_equals(equal.pvalue)})."
    yield from assumptions.of_the_data(analysis)


def _trend(analysis: Analysis) -> Iterator[str]:
    curve = attempt(analysis.trend) if analysis.options.trend else None
    if not curve:
        return
    yield from trends.paragraph(analysis)
    for row in curve.tests.itertuples():
        what = trends.TESTS.get(row.test) or f"The test of {analysis.names.inside(row.test)}"
        yield (
            f"{what} was {'' if row.p <= ALPHA else 'not '}significant "
            f"(Λ = {format_number(row.statistic)}, df = {row.df}, bootstrap {p_equals(row.p)})."
        )
