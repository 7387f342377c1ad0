"""What the tests assume, and where these data fall short of it."""

from functools import partial

from kronsep_core.analysis.analysis import Analysis, attempt
from kronsep_core.report.parts.verdicts import units
from kronsep_core.report.parts.wording import Wording, covariate_value, sentence
from kronsep_core.report.topics.data import independence_caution
from kronsep_core.report.topics.separability.verdicts import equal_covariance
from kronsep_core.stats.assumptions.serial import Serial, deflated_pvalues
from kronsep_core.stats.describe.observed import unshared_ranges
from kronsep_core.stats.numeric.multiplicity import ALPHA
from kronsep_core.text import count, listing, p_equals, plural_unit


def doubts(analysis: Analysis) -> str:
    """That doubts about the table are open; empty where none is."""
    found = analysis.raw.doubts
    if not found:
        return ""
    are = "is" if len(found) == 1 else "are"
    return (
        f"{count(len(found), 'doubt')} about the table {are} open, so these results may be wrong."
    )


def gaps(analysis: Analysis) -> str:
    """What is assumed about missing values; empty where there are none."""
    data = analysis.data
    if not data.has_gaps:
        return ""
    return (
        f"{data.n_missing:,} of {data.values.size:,} values are missing. Every measured value is "
        "used and none is filled in. This assumes that no value is missing because of its own "
        "size, as it would be if, say, the narrowest rings could not be measured."
    )


def gap_warnings(analysis: Analysis) -> list[str]:
    """Where gaps go with a group, or with the size of a unit's values."""
    if not analysis.data.has_gaps:
        return []
    pattern, found = analysis.gaps(), []
    if pattern.group_p <= ALPHA:
        shares = pattern.by_group
        most, least = (pick(shares, key=shares.__getitem__) for pick in (max, min))
        where = partial(Wording.of(analysis).group, at=True)
        found.append(
            f"The gaps go with the groups: {shares[most]:.0%} of the values are missing "
            f"{where(most)}, and {shares[least]:.0%} {where(least)} ({p_equals(pattern.group_p)}). "
            "If the reason has to do with the values themselves, comparisons of groups are biased."
        )
    if pattern.mean_p <= ALPHA:
        way, bias = ("high", "low") if pattern.correlation > 0 else ("low", "high")
        response = analysis.names[analysis.data.value_name].noun
        found.append(
            sentence(
                f"{plural_unit(analysis.data.unit_name)} with {way} {response} have more gaps "
                f"({p_equals(pattern.mean_p)})"
            )
            + " The fit allows for that as far as their other values show it, but if values are "
            f"missing because they are {way}, the means are too {bias}."
        )
    return found


def time_warnings(analysis: Analysis) -> list[str]:
    """Where units have an order in time: serial correlation and trend, and what they do."""
    serial, found = analysis.serial(), []
    if serial is None:
        caution = independence_caution(analysis.data)
        return [caution] if caution else []
    plural = plural_unit(analysis.data.unit_name)
    if serial.correlation_p <= ALPHA:
        found.append(
            f"Successive {plural} resemble each other in {_series(analysis, serial.correlated)} "
            f"(serial correlation {serial.correlation:.2f}, {p_equals(serial.correlation_p)}), so "
            f"{units(analysis.data)} count for about {serial.effective_units:.0f} independent "
            f"ones. The p-values are too small and the intervals too narrow. "
            f"{_allowing(analysis, serial)}".strip()
        )
    if serial.trend_p <= ALPHA:
        amount = Wording.of(analysis).amount(*serial.change)
        how = f"{amount.way('rises', 'falls')} by {amount.size}"
        test = amount.interval(serial.trend_p)
        if serial.trending:
            how, test = amount.way("grows", "fades"), f"({p_equals(serial.trend_p)})"
        found.append(
            f"From {serial.first} to {serial.last}, {_series(analysis, serial.trending)} {how} "
            f"{test}. The tests count this trend as chance, so the means and p-values speak of "
            f"this period only, and of groups only if those span the same {plural}."
        )
    return found


def unshared_covariates(analysis: Analysis) -> list[str]:
    """A warning for each covariate whose mean, to which all are adjusted, some group lacks."""
    data, words, found = analysis.data, Wording.of(analysis), []
    for column, x in data.covariates.items():
        ranges = unshared_ranges(data, column)
        if not ranges:
            continue
        name, (lower, upper) = analysis.names[column], ranges.values()
        spans = [
            f"from {covariate_value(name, low, x.std())} to {covariate_value(name, high, x.std())} "
            f"{words.group(group, at=True)}"
            for group, (low, high) in ranges.items()
        ]
        share = "share no" if lower[1] < upper[0] else "share few"
        found.append(
            f"The groups {share} values of {name.noun}: it runs {listing(spans)}. The adjusted "
            "means extend a straight line beyond the data, and the data can hardly tell the "
            f"effect of {name.noun} from that of the groups."
        )
    return found


def of_the_data(analysis: Analysis) -> list[str]:
    """Warnings that bear on every test: about gaps, and about units that follow in time."""
    return [*gap_warnings(analysis), *time_warnings(analysis)]


def of_the_anova(analysis: Analysis) -> list[str]:
    """Warnings for the ANOVA. Groups of unlike covariance do not trouble the Welch-type test."""
    allowed_for = attempt(analysis.correction) == "welch"
    return [*_normality(analysis), *([] if allowed_for else of_groups(analysis))]


def of_a_model(analysis: Analysis) -> list[str]:
    """Warnings for the tests of other covariance models."""
    result = attempt(analysis.normality)
    if result and result.pvalue <= ALPHA:
        return [
            f"The data depart from normality ({p_equals(result.pvalue)}), so do not trust a "
            "rejection here: heavy tails or outliers alone can cause one."
        ]
    return []


def of_trends(analysis: Analysis) -> list[str]:
    """Warnings for the growth curves."""
    found = [*_normality(analysis), *of_groups(analysis)]
    merged = len(analysis.trend().factors) < len(analysis.data.sizes)
    if not merged and analysis.conclusion() == "rejected":
        found.append(
            f"Separability was rejected ({p_equals(analysis.free_separability().pvalue)}), but "
            "these bands and tests assume it. If there are enough units, merge the factors under "
            "Model options."
        )
    return found


def _normality(analysis: Analysis) -> list[str]:
    result = attempt(analysis.normality)
    if result and result.pvalue <= ALPHA:
        return [
            f"The data depart from normality ({p_equals(result.pvalue)}). See Normality for what "
            "would help, and for the conclusions that hold anyway."
        ]
    return []


def of_groups(analysis: Analysis) -> list[str]:
    """The warning that the groups differ in covariance, if they do."""
    equal = attempt(analysis.equal_covariance) if analysis.data.between else None
    return [equal_covariance(analysis).text] if equal and equal.pvalue <= ALPHA else []


def _series(analysis: Analysis, factor: str | None) -> str:
    if factor:
        return f"the effect of {analysis.names[factor].noun}"
    return f"mean {Wording.of(analysis).response.noun}"


def _allowing(analysis: Analysis, serial: Serial) -> str:
    """Which of the ANOVA's effects would be lost, were the serial correlation allowed for."""
    anova = attempt(analysis.anova)
    if anova is None:
        return ""
    before, after = anova.tests["p"], deflated_pvalues(anova.tests, serial.inflation)
    lost = [
        f"{analysis.names.crossed(effect)} (about {p_equals(q)})"
        for effect, p, q in zip(anova.effects, before, after, strict=True)
        if p <= ALPHA < q
    ]
    if lost:
        return f"Allowing for it, {listing(lost, 4)} would no longer be clear in the ANOVA."
    return "Every clear effect in the ANOVA would stay clear." if (before <= ALPHA).any() else ""
