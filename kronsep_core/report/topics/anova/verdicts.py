"""What the ANOVA says about the means, and which test says it.

The manual's page on verdicts has the rules by which findings are chosen and worded.
"""

import math

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.analysis.effects import Effect, exact_effects
from kronsep_core.report.parts.amounts import Estimate
from kronsep_core.report.parts.verdicts import Verdict, blocks, units
from kronsep_core.report.parts.wording import Wording, cell_names, sentence
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.anova.findings import Findings
from kronsep_core.report.topics.anova.means import Means
from kronsep_core.text import listing, plural_unit

TESTS = {
    "separable": "the separable correction",
    "gg": "the Greenhouse-Geisser correction",
    "welch": "the Welch-type test",
}
_IN_VERDICT, _IN_PARAGRAPH = 3, 9  # the effects that are told with their sizes
_MOST_LINES, _MOST_MEANS = 5, 8
_REASONS = {
    "separable": "since separability stands",
    "gaps": "since the data have gaps",
    "unequal_groups": "since the groups differ in size, and may differ in spread",
    "one_factor": "which holds for any correlation between the levels",
    "not_separable": "since separability was rejected",
    "no_fit": "since separability could not be tested",
    "small_group": "since a group is too small for the Welch-type test",
    "blocks": "since the design has blocks",
    "pooled": "with errors pooled as in Manceur (2012)",
}


def verdict(analysis: Analysis) -> Verdict:
    """The few largest findings, one to a line, and then what undermines them."""
    return _verdict(Findings(Means(analysis)))


def paragraph(analysis: Analysis) -> list[str]:
    """The sentences for a paper: more findings than the verdict has, and the means shown."""
    if not attempt(analysis.anova):
        return []
    return _paragraph(Findings(Means(analysis)))


def calls(analysis: Analysis) -> dict[str, Estimate | None]:
    """The calls on the ANOVA's result, as source text, that give the numbers of the sentences.

    They are as in `Means.calls`. Beside these, the sentences use ``effect_sizes()``, ``tests`` and
    the raw means.
    """
    findings = Findings(Means(analysis))
    _verdict(findings)
    _paragraph(findings)
    return findings.means.calls


def _verdict(findings: Findings) -> Verdict:
    analysis = findings.means.analysis
    untestable = _untestable(findings)
    if not (findings.tested or untestable):
        return Verdict("No effect can be tested with these data.", caution=True)
    lines, others = list[str](), list[str]()
    for place, effect in enumerate(_by_importance(findings)):
        has_room = place < _IN_VERDICT and len(lines) < _MOST_LINES
        if has_room or effect is _of_groups(findings):
            lines += findings.told(effect)
        else:
            others.append(analysis.names.crossed(effect.names))
    if others:
        lines.append(sentence(f"{listing(others, 3)} {'matter' if others[1:] else 'matters'} too"))
    room = _IN_VERDICT - len(lines) - len(untestable)
    if not (findings.clear or untestable):
        lines.append(
            f"No factor has a clear effect on {findings.means.words.response.noun}, though "
            f"{units(analysis.data)} cannot show that the means are equal."
        )
    if findings.unclear and len(findings.unclear[0].names) == 1:
        room = max(room, 1)  # that a factor shows no effect is an answer too
    lines += map(findings.left_open, findings.unclear[: max(room, 0)])
    warnings = assumptions.unshared_covariates(analysis)
    if untestable:
        warnings.append("Check whether the values were computed or copied, and not measured.")
    answer = Verdict.of([*untestable, *lines, blocks(analysis)], warnings)
    return answer.doubted_by([*analysis.anova().notes, *assumptions.of_the_data(analysis)])


def _paragraph(findings: Findings) -> list[str]:
    analysis = findings.means.analysis
    simplest = sorted(findings.tested, key=lambda e: (len(e.names) > 1, not e.is_clear))
    kept = simplest[:_IN_PARAGRAPH]
    lines = _untestable(findings)
    lines += (line for e in _by_importance(findings) if e in kept for line in findings.told(e))
    lines += (findings.left_open(effect) for effect in findings.unclear if effect in kept)
    lines += (_means_shown(findings.means), blocks(analysis))
    return [*filter(None, lines), *assumptions.unshared_covariates(analysis)]


def _untestable(findings: Findings) -> list[str]:
    exact = [effect for effect in exact_effects(findings.means.analysis) if not effect.is_block]
    return [findings.untestable(effect) for effect in exact[:_IN_VERDICT]]


def _of_groups(findings: Findings) -> Effect | None:
    """The largest clear main effect of a grouping factor, which is what most studies are about."""
    between = findings.means.words.between
    return next((e for e in findings.clear if len(e.names) == 1 and e.names[0] in between), None)


def _by_importance(findings: Findings) -> list[Effect]:
    """The largest clear effect, its largest interaction, the groups, and then the rest by size.

    An interaction that reverses a main effect comes before it, and one that gives a factor unlike
    shapes stands in its place.
    """
    clear, groups = findings.clear, _of_groups(findings)
    if not clear:
        return []
    two_way = [effect for effect in findings.interactions(clear[0]) if len(effect.names) == 2]
    ordered = list[Effect]()
    for effect in filter(None, (clear[0], *two_way[:1], groups, *clear)):
        if findings.is_told_by_level(effect):
            ordered += (other for other in findings.interactions(effect) if len(other.names) == 2)
        elif reversal := findings.reversal(effect):
            ordered += [reversal[0], effect]
        else:
            ordered.append(effect)
    return list(dict.fromkeys(ordered))


def _means_shown(means: Means) -> str:
    """The means that the figure shows, with their limits; empty if they are many."""
    words, factors = means.words, means.analysis.effect()[::-1]
    levels = means.anova.levels
    if math.prod(len(levels[name]) for name in factors) > _MOST_MEANS:
        return ""
    means.note_table(factors)
    rows, told = means.anova.marginal_means(factors).itertuples(), []
    for cell, row in zip(cell_names(words.names, levels, factors), rows, strict=True):
        width = row.upper - row.lower
        mean, lower, upper = words.mean_with_limits(row.mean, row.lower, row.upper)
        told.append(f"{mean} ({lower} to {upper}) for {cell}" if width else f"{mean} for {cell}")
    kind = "geometric mean" if words.logged else "mean"
    how = [words.response.unit] if words.response.unit else []
    if words.scale.is_power:
        how.append(f"converted back from the {words.scale.name} scale")
    if means.weighs_groups(factors):
        how.append("groups weighted equally")
    if means.analysis.data.has_gaps:
        how.append("allowing for the gaps")
    how.append("with 95% CI" if how else "95% CI")
    clause = f"{kind} {words.response.noun} ({', '.join(how)}) was {'; '.join(told)}"
    return words.adjusted_sentence(clause)


def method(analysis: Analysis) -> str:
    """Which test gives the p-values, and why."""
    data, (correction, reason) = analysis.data, analysis.choice()
    if reason == "separable" and max(data.sizes) == 2:
        text = "Every repeated factor has two levels, so the p-values need no correction."
    else:
        text = f"The p-values use {TESTS[correction]}, {_REASONS[reason]}."
    if data.has_gaps and correction == "welch":
        done = analysis.anova().calibrated
        text += (
            f" They are {'' if done else 'not yet '}calibrated by a bootstrap with the same gaps."
        )
    if analysis.options.pooled:
        text += " The intervals keep each effect's own error, so they may disagree."
    if any(len(levels) > 2 for levels in analysis.anova().levels.values()):
        text += (
            " Where a difference was picked as the largest of several, its interval is widened to "
            "allow for the picking, so it may hold zero though the p-value is small."
        )
    if data.covariates:
        covariates = listing(analysis.names[name].noun for name in data.covariates)
        text += f" Means and tests are for {plural_unit(data.unit_name)} of average {covariates}."
    return f"{text} {Wording.of(analysis).scale_note()}".strip()
