"""The ANOVA's table, the tests that it did not choose, and the means."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.effects import effects
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.wording import Wording
from kronsep_core.report.topics.anova.sizes import Telling
from kronsep_core.stats.numeric.multiplicity import ALPHA

Makers = dict[str, Callable[[Analysis], Table]]

_WELCH = {"welch_F": "F", "welch_df": "df", "welch_error_df": "Error df", "welch_p": "p"}
_SIZES = {"partial_eta2": "Partial η²", "generalised_eta2": "Generalised η²"}


def of_the_tests(analysis: Analysis) -> Makers:
    """The tables of tests that these data have, each under a short title."""
    makers: Makers = {"ANOVA table": anova, "Effect sizes": sizes}
    makers |= {"Slopes": slopes} if analysis.data.covariates else {}
    makers |= {"Random terms": random_terms} if analysis.options.pooled else {}
    makers["Other tests"] = corrections
    return makers if analysis.data.has_gaps else makers | {"Mauchly and Pillai": multivariate}


def of_the_means(analysis: Analysis) -> Makers:
    """The same for the chosen effect's means."""
    simple = {"Simple effects": simple_effects} if len(analysis.effect()) > 1 else {}
    return {"Means": means, **simple, "Differences": pairwise}


def anova(analysis: Analysis) -> Table:
    kind, table = analysis.correction(), analysis.anova().table
    if kind == "welch":
        return _effects(analysis, "anova", "Analysis of variance", {"ss": "SS"} | _WELCH | _SIZES)
    headers = {"ss": "SS", "df": "df", "error_ss": "Error SS", "error_df": "Error df", "F": "F"}
    headers |= {f"{kind}_eps": "ε", f"{kind}_p": "p", **_SIZES, "note": "Note"}
    pairs = zip(table[f"{kind}_p"], table["gg_p"], strict=True)
    notes = [f"GG gives p = {gg:.3f}" if p <= ALPHA < gg else "" for p, gg in pairs]
    return _effects(analysis, "anova", "Analysis of variance", headers, note=notes)


def sizes(analysis: Analysis) -> Table:
    words = Wording.of(analysis)
    rows = [
        (words.names.crossed(e.names), Telling(words, e, size).compared(), *size[2:5], e.p)
        for e in effects(analysis)
        if (size := e.size)
    ]
    frame = pd.DataFrame(rows, columns=["effect", "of", "estimate", "lower", "upper", "p"])
    headers = {"effect": "Effect", "of": "Shown by", "estimate": "Size"}
    headers |= {"lower": INTERVAL["lower"], "upper": INTERVAL["upper"], "p": "The effect's p"}
    title = f"The size of each effect on {_response(analysis)}, as one telling difference"
    return table_of("sizes", title, frame, headers)


def slopes(analysis: Analysis) -> Table:
    table = analysis.anova().slopes
    headers = {"covariate": "Covariate", "slope": "Slope", **INTERVAL, "p": "p"}
    title = f"The change in {_response(analysis)} for one unit of each covariate"
    labels = [analysis.names[name].label for name in table.index]
    return table_of("slopes", title, table, headers, covariate=labels)


def random_terms(analysis: Analysis) -> Table:
    table = analysis.anova().random_terms
    assert table is not None
    headers = {"effect": "Term", "ss": "SS", "df": "df", "error_df": "Error df", "F": "F", "p": "p"}
    named = [analysis.names.inside(term).replace(":", " × ") for term in table["effect"]]
    title = "The random terms, against the pooled error"
    return table_of("random-terms", title, table, headers, effect=named)


def corrections(analysis: Analysis) -> Table:
    headers = {"F": "F", "p": "Uncorrected p", "gg_eps": "GG ε", "gg_p": "GG p"}
    headers |= {"hf_eps": "HF ε", "hf_p": "HF p"}
    headers |= {"separable_eps": "Separable ε", "separable_p": "Separable p"}
    headers |= {"welch_F": "Welch F", "welch_p": "Welch p"}
    title = "All corrections (GG is Greenhouse-Geisser, HF is Huynh-Feldt)"
    title += ". Only Welch's p is calibrated for the gaps" if analysis.data.has_gaps else ""
    return _effects(analysis, "corrections", title, headers)


def multivariate(analysis: Analysis) -> Table:
    headers = {"mauchly_w": "Mauchly's W", "mauchly_p": "Mauchly p"}
    headers |= {"sphericity_p": "Many-cell sphericity p"}
    headers |= {"pillai": "Pillai's trace", "pillai_F": "F", "pillai_df1": "df"}
    headers |= {"pillai_df2": "Error df", "pillai_p": "Pillai p"}
    title = "Mauchly's test of sphericity and Pillai's trace, where they exist"
    return _effects(analysis, "multivariate", title, headers)


def means(analysis: Analysis) -> Table:
    effect, names = analysis.effect(), analysis.names
    adjusted = ", adjusted for the covariates" if analysis.data.covariates else ""
    title = f"Mean {_response(analysis)} by {names.crossed(effect)}{adjusted}"
    frame = analysis.anova().marginal_means(effect, equal_var=analysis.equal_var)
    return table_of("means", title, frame, {"mean": "Mean", **INTERVAL}, names)


def pairwise(analysis: Analysis) -> Table:
    (factor, *by), names = analysis.effect(), analysis.names
    headers = {"difference": "Difference", **INTERVAL, "t": "t", "df": "df", "holm_p": "Holm's p"}
    frame = analysis.anova().pairwise(factor, by, equal_var=analysis.equal_var)
    title = f"Differences between levels of {names[factor].noun}"
    return table_of("pairwise", title, frame, headers, names)


def simple_effects(analysis: Analysis) -> Table:
    (factor, *by), names = analysis.effect(), analysis.names
    headers = {"F": "F", "df": "df", "error_df": "Error df", "gg_eps": "GG ε", "gg_p": "p"}
    headers = headers if analysis.equal_var else _WELCH
    title = f"The effect of {names[factor].noun} at each level of {names.crossed(by)}"
    frame = analysis.anova().simple_effects(factor, by, equal_var=analysis.equal_var)
    return table_of("simple-effects", title, frame, headers | {"holm_p": "Holm's p"}, names)


def _response(analysis: Analysis) -> str:
    name = analysis.names[analysis.data.value_name]
    return f"{name.noun} ({name.unit})" if name.unit else name.noun


def _effects(
    analysis: Analysis, name: str, title: str, headers: Mapping[str, str], **replaced: Any
) -> Table:
    result = analysis.anova()
    named = [analysis.names.crossed(effect) for effect in result.effects]
    headers = {"effect": "Effect", **headers}
    empty = result.table.columns[result.table.isna().all()]
    headers = {k: h for k, h in headers.items() if k not in empty}
    table = result.table if len(headers) > 1 else result.table[:0]
    return table_of(name, title, table, headers, effect=named[: len(table)], **replaced)
