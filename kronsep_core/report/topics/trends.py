"""What the ANOVA and the growth curves say about the means, in plain sentences."""

import math
from collections.abc import Sequence

from kronsep_core.project.analysis import Analysis, attempt
from kronsep_core.report.parts.verdicts import Verdict, units, violations
from kronsep_core.stats.model.sample import group_means
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import listing, p_equals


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
        name = "separable" if analysis.correction() == "separable" else "Greenhouse-Geisser"
        return f"The p-values use errors pooled as in Manceur (2012), and the {name} correction."
    if max(data.sizes) == 2:
        return "Every repeated factor has two levels, so the p-values need no correction."
    if analysis.correction() == "separable":
        return "The p-values use the separable correction, since separability was not rejected."
    reason = ""
    if len(data.sizes) > 1:
        tested = table["separable_eps"].notna().all() and attempt(analysis.free_separability)
        reason = f", since separability {'was rejected' if tested else 'could not be tested'}"
    return f"The p-values use the Greenhouse-Geisser correction{reason}."


def trend(analysis: Analysis) -> Verdict:
    curve = analysis.trend()
    tests = dict(zip(curve.tests["test"], curve.tests["p"], strict=True))
    misfit = tests.get("lack of fit", 1) <= ALPHA
    remedy = "a higher degree" if analysis.options.trend == "polynomial" else "another mean"
    if is_misleading(analysis):
        return Verdict(
            f"These curves do not describe the means ({p_equals(tests['lack of fit'])} for lack "
            f"of fit), so their slopes would mislead. Try {remedy}.",
            caution=True,
        )
    sentences = [changes(analysis)]
    if "groups differ" in tests:
        differ = "differ" if tests["groups differ"] <= ALPHA else "do not clearly differ"
        groups, p = listing(analysis.data.between), p_equals(tests["groups differ"])
        sentences.append(f"The curves {differ} with {groups} ({p}).")
    if "lack of fit" not in tests:
        sentences.append("The curves pass through every mean.")
    elif misfit:
        sentences.append(
            f"The curves miss part of the pattern ({p_equals(tests['lack of fit'])}), "
            f"so try {remedy}."
        )
    else:
        sentences.append(f"There is no clear lack of fit ({p_equals(tests['lack of fit'])}).")
    return Verdict(" ".join(sentences), caution=misfit)


def is_misleading(analysis: Analysis) -> bool:
    """Whether the curves clearly lack fit, and leave over half of the means' variation.

    With strongly correlated levels, a curve of the wrong shape can lie far from all the means.
    """
    curve = analysis.trend()
    means, lack = group_means(analysis.data), curve.tests["p"][curve.tests["test"] == "lack of fit"]
    left = ((means - curve.fitted.reshape(means.shape)) ** 2).mean()
    return bool((lack <= ALPHA).any() and left > means.var() / 2)


def trend_violations(analysis: Analysis) -> list[str]:
    found = violations(analysis)
    merged = len(analysis.trend().factors) < len(analysis.data.sizes)
    if not merged and (test := attempt(analysis.free_separability)) and test.pvalue <= ALPHA:
        found.append(
            f"Separability was rejected ({p_equals(test.pvalue)}), but these bands and tests "
            "assume it. If there are enough units, merge the factors under Model options."
        )
    return found


def changes(analysis: Analysis) -> str:
    data, table = analysis.data, analysis.trend().changes
    if table.empty:
        return f"The fitted {data.value_name} follows no curve, since no factor has a degree."
    parts = []
    for (name, first, last), rows in table.groupby(["factor", "first", "last"], sort=False):
        steps = [
            _plus_minus(row.change, row.upper - row.change)
            + (f" ({row.group})" if data.between else "")
            for row in rows.itertuples()
        ]
        parts.append(f"from {name} {first} to {last} by {listing(steps, 3)}")
    averaged = ", averaged over the other factors" if len(data.sizes) > 1 else ""
    return f"The fitted {data.value_name} changes {'; '.join(parts)} (95% margins{averaged})."


def _plus_minus(value: float, margin: float) -> str:
    """To the margin's second digit."""
    decimals = max(0, 1 - math.floor(math.log10(margin))) if 0 < margin < math.inf else 2
    return f"{value:+,.{decimals}f} ± {margin:,.{decimals}f}".replace("-", "−")
