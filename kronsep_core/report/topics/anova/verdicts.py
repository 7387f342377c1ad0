"""What the ANOVA says about the means, and which test says it."""

from collections.abc import Sequence

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.analysis.effects import Effect, effects
from kronsep_core.report.parts.verdicts import Verdict, units
from kronsep_core.report.parts.wording import Wording, sentence
from kronsep_core.report.topics import assumptions
from kronsep_core.report.topics.anova.sizes import Telling
from kronsep_core.text import listing, p_equals, plural_unit

TESTS = {
    "separable": "the separable correction",
    "gg": "the Greenhouse-Geisser correction",
    "welch": "the Welch-type test",
}
_FEW_DF = 4
_REASONS = {
    "separable": "since separability stands",
    "gaps": "since the data have gaps",
    "unequal_groups": "since the groups differ in size, and may differ in spread",
    "one_factor": "which holds for any correlation between the levels",
    "not_separable": "since separability was rejected",
    "no_fit": "since separability could not be tested",
    "small_group": "since a group is too small for the Welch-type test",
    "pooled": "with errors pooled as in Manceur (2012)",
}


def verdict(analysis: Analysis) -> Verdict:
    """At most three sentences, the main finding first."""
    if not (tested := effects(analysis)):
        return Verdict("No effect can be tested with these data.", caution=True)
    caution = analysis.options.pooled or bool(assumptions.of_the_data(analysis))
    return Verdict(" ".join(map(sentence, _clauses(analysis, tested))), caution)


def _clauses(analysis: Analysis, tested: Sequence[Effect]) -> list[str]:
    words = Wording.of(analysis)
    clear = [effect for effect in tested if effect.is_clear]
    unclear = sorted((e for e in tested if not e.is_clear), key=lambda e: len(e.names) > 1)
    if not clear:
        start = (
            f"no factor has a clear effect on {words.response.noun}, though "
            f"{units(analysis.data)} cannot show that the means are equal"
        )
        nearest = [unclear[0], *(effect for effect in tested if effect is not unclear[0])][:2]
        return [start, *(left_open(words, effect) for effect in nearest)]
    first, *rest = clear
    joint = (e for e in rest if len(e.names) == 2 and first.names[0] in e.names)
    second = next(joint, rest[0]) if rest and len(first.names) == 1 else next(iter(rest), None)
    told = [in_full(words, first)] + ([in_full(words, second, first)] if second else [])
    others, open_ones = _also(words, [e for e in rest if e is not second]), unclear[:1]
    if others and not (open_ones and len(open_ones[0].names) == 1):
        return [*told, others]
    if others:
        return [*told, f"{others}; {left_open(words, unclear[0], brief=True)}"]
    return [*told, *(left_open(words, e) for e in unclear[: 3 - len(told)])]


def in_full(words: Wording, effect: Effect, after: Effect | None = None) -> str:
    if not effect.size:
        name = words.names.crossed(effect.names)
        return f"{name} has a clear effect on {words.response.noun} ({p_equals(effect.p)})"
    before = Telling(words, after, after.size) if after and after.size else None
    return Telling(words, effect, effect.size).in_full(before)


def left_open(words: Wording, effect: Effect, *, brief: bool = False) -> str:
    if not effect.size:
        return f"{words.names.crossed(effect.names)} has no clear effect ({p_equals(effect.p)})"
    return Telling(words, effect, effect.size).left_open(brief=brief)


def _also(words: Wording, clear: Sequence[Effect]) -> str:
    """One more main effect with its size, at best that of the groups, and the others by name."""
    mains = [e for e in clear if len(e.names) == 1 and e.size]
    main = min(mains, key=lambda e: e.names[0] not in words.between, default=None)
    if len(clear) == 1 and not main:
        return in_full(words, clear[0])
    named = [words.names.crossed(e.names) for e in clear if e is not main]
    parts = [f"{listing(named, 2)} {'matter' if named[1:] else 'matters'} too"] if named else []
    if main and main.size:
        verb, _, rest = Telling(words, main, main.size).in_brief().partition(" ")
        also = "is also" if verb == "is" else f"also {verb}"
        parts.insert(0, f"{words.response.noun} {also} {rest}")
    return ", and ".join(parts)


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
    if any(e.df > _FEW_DF and e.size and not e.size.steady for e in effects(analysis)):
        text += " A difference picked as the largest among many levels overstates its effect."
    if data.covariates:
        covariates = listing(analysis.names[name].noun for name in data.covariates)
        text += f" Means and tests are for {plural_unit(data.unit_name)} of average {covariates}."
    if analysis.options.transformation == "log":
        text += " The sentences give geometric means and percentages, the tables logarithms."
    return text
