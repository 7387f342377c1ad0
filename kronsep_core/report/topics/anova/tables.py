"""The ANOVA's table, the tests that it did not choose, and the means."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.effects import effects, exact_effects
from kronsep_core.analysis.names import Name
from kronsep_core.analysis.scale import Scale
from kronsep_core.report.parts.amounts import PICKED
from kronsep_core.report.parts.tables import INTERVAL, Table, table_of
from kronsep_core.report.parts.wording import Wording
from kronsep_core.report.topics.anova.means import Means
from kronsep_core.report.topics.anova.sizes import EffectClauses
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.stats.numeric.tensors import Array

Makers = dict[str, Callable[[Analysis], Table]]

_WELCH = {"welch_F": "F", "welch_df": "df", "welch_error_df": "Error df", "welch_p": "p"}
_SIZES = {"partial_eta2": "Partial η²", "generalised_eta2": "Generalised η²"}
_CONVERTED_INTERACTION = {
    "log": "A ratio of ratios, and not the gap between two percentages",
    "power": "Converted as one step, and not the gap between the converted changes",
}


def of_the_tests(analysis: Analysis) -> Makers:
    """The tables of tests that these data have, each under a short title."""
    makers: Makers = {"ANOVA table": anova, "Effect sizes": sizes}
    if analysis.data.covariates:
        makers["Slopes"] = slopes
    if analysis.options.pooled:
        makers["Random terms"] = random_terms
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
    # With gaps, the verdict's p-values are the calibrated ones.
    pvalues = {f"{kind}_p": analysis.anova().tests["p"]}
    return _effects(analysis, "anova", "Analysis of variance", headers, note=notes, **pvalues)


def sizes(analysis: Analysis) -> Table:
    means, rows, levels = Means(analysis), [], []
    scale = means.words.scale
    for effect in (*exact_effects(analysis), *effects(analysis)):
        size = effect.size
        if not size or effect.is_block:
            continue
        clauses, notes = EffectClauses(means, effect, size), []
        if size.picked_from > 1 and size.lower < size.upper:
            notes.append(f"{PICKED.capitalize()} among {size.picked_from:,} differences")
        if len(effect.names) > 1 and scale.kind != "none":
            notes.append(_CONVERTED_INTERACTION["log" if scale.kind == "log" else "power"])
        rows.append(
            {
                "effect": analysis.names.crossed(effect.names),
                "of": clauses.compared(),
                **size._asdict(),
                "p": effect.p,
                "note": ". ".join(notes),
            }
        )
        levels.append(clauses.level or [scale.typical] * 3)
    headers = {"effect": "Effect", "of": "Shown by", "estimate": "Size"}
    headers |= {"lower": INTERVAL["lower"], "upper": INTERVAL["upper"], "p": "The effect's p"}
    headers["note"] = "Note"
    title = f"The size of each effect on {_response(analysis)}, as one telling difference"
    table = table_of("sizes", title, pd.DataFrame(rows, columns=list(headers)), headers)
    return _converted_back(analysis, table, "Size", np.reshape(levels, (-1, 3)))


def slopes(analysis: Analysis) -> Table:
    frame = analysis.anova().slopes
    headers = {"covariate": "Covariate", "slope": "Slope", **INTERVAL, "p": "p"}
    title = f"The change in {_response(analysis)} for one unit of each covariate"
    labels = [analysis.names[name].label for name in frame.index]
    table = table_of("slopes", title, frame, headers, covariate=labels)
    levels = np.full((len(frame), 3), Scale.of(analysis).typical)
    return _converted_back(analysis, table, "Slope", levels)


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
    if analysis.data.has_gaps:
        title += ". Only the p-values of the ANOVA table are calibrated for the gaps"
    return _effects(analysis, "corrections", title, headers)


def multivariate(analysis: Analysis) -> Table:
    headers = {"mauchly_w": "Mauchly's W", "mauchly_p": "Mauchly p"}
    headers |= {"sphericity_p": "Many-cell sphericity p"}
    headers |= {"pillai": "Pillai's trace", "pillai_F": "F", "pillai_df1": "df"}
    headers |= {"pillai_df2": "Error df", "pillai_p": "Pillai p"}
    title = "Mauchly's test of sphericity and Pillai's trace, where they exist"
    return _effects(analysis, "multivariate", title, headers)


def means(analysis: Analysis) -> Table:
    """After a transformation, the means are converted back and the analysed ones follow."""
    effect, data, words = analysis.effect(), analysis.data, Wording.of(analysis)
    frame, own = analysis.anova().marginal_means(effect), Means(analysis)
    raw = own.raw_grid(effect).ravel()
    mean = "Geometric mean" if words.logged else "Mean"
    headers = {"mean": mean, **INTERVAL}
    response = Name(words.response.noun, words.response.unit).label
    title = f"{mean} {response} by {analysis.names.crossed(effect)}"
    columns = {}
    if not np.allclose(raw, frame["mean"], rtol=0, atol=1e-6 * np.nanstd(data.values)):
        headers["raw"], columns["raw"] = f"Raw {mean.lower()}", raw
    if words.scale.kind != "none":
        title += f", converted back from the {words.scale.name} scale"
        columns |= {key: frame[key] for key in ("mean", "lower", "upper")}
        columns = {key: words.scale.back(np.asarray(x)) for key, x in columns.items()}
        del headers["se"]
        headers |= {"analysed": "As analysed", "analysed_se": "Its SE"}
        columns |= {"analysed": frame["mean"], "analysed_se": frame["se"]}
    title += "".join(f", {how}" for how in own.adjustments(effect))
    return table_of("means", title, frame, headers, analysis.names, **columns)


def pairwise(analysis: Analysis) -> Table:
    (factor, *by), names = analysis.effect(), analysis.names
    headers = {"difference": "Difference", **INTERVAL, "t": "t", "df": "df", "holm_p": "Holm's p"}
    frame = analysis.anova().pairwise(factor, by)
    title = f"Differences in {_response(analysis)} between levels of {names[factor].noun}"
    table = table_of("pairwise", title, frame, headers, names)
    n_levels = len(analysis.anova().levels[factor])
    means = analysis.anova().marginal_means([*by, factor])[["mean", "lower", "upper"]]
    means = means.to_numpy().reshape(-1, n_levels, 3)
    first, second = np.triu_indices(n_levels, 1)  # the order of the table's pairs
    levels = (means[:, first] + means[:, second]).reshape(-1, 3) / 2
    return _converted_back(analysis, table, "Difference", levels)


def simple_effects(analysis: Analysis) -> Table:
    (factor, *by), names = analysis.effect(), analysis.names
    headers = {"F": "F", "df": "df", "error_df": "Error df", "gg_eps": "GG ε", "gg_p": "p"}
    headers = _WELCH if analysis.correction() == "welch" else headers
    title = f"The effect of {names[factor].noun} at each level of {names.crossed(by)}"
    frame = analysis.anova().simple_effects(factor, by)
    return table_of("simple-effects", title, frame, headers | {"holm_p": "Holm's p"}, names)


def _converted_back(analysis: Analysis, table: Table, difference: str, levels: Array) -> Table:
    """A table of differences in the user's units, followed by the analysed ones.

    After a power, each is converted at its own row of `levels`: an analysed value and its limits.
    """
    scale, analysed = Scale.of(analysis), table.frame
    if scale.kind == "none":
        return table
    frame = analysed.drop(columns=INTERVAL["se"], errors="ignore")
    ends = INTERVAL["lower"], INTERVAL["upper"]
    size, lower, upper = (analysed[header].to_numpy(float) for header in (difference, *ends))
    level, lowest, highest = levels.T
    frame[difference] = scale.change(size, level)
    frame[ends[0]], frame[ends[1]] = scale.limits(lower, upper, (lowest, highest))
    after_limits = list(frame).index(INTERVAL["upper"]) + 1
    if scale.is_power:
        frame.insert(after_limits, "At a level of", scale.back(level))
        how = f"converted back from the {scale.name} scale"
    else:
        frame.insert(after_limits, "Ratio", scale.back(size))
        how = "in percent, converted back from logarithms"
    frame["As analysed"] = analysed[difference]
    if INTERVAL["se"] in analysed:
        frame["Its SE"] = analysed[INTERVAL["se"]]
    header = difference if scale.is_power else f"{difference} (%)"
    frame = frame.rename(columns={difference: header})
    return replace(
        table, title=f"{table.title}, {how}", frame=frame, estimates=table.estimates | {header}
    )


def _response(analysis: Analysis) -> str:
    """The response with the unit of its differences. After a logarithm the title gives that."""
    words = Wording.of(analysis)
    return Name(words.response.noun, "" if words.logged else words.change_unit).label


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
