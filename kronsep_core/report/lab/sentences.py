"""What the Lab's results say, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from kronsep_core.report.parts.verdicts import METHODS
from kronsep_core.studies.anova import AnovaResult
from kronsep_core.studies.estimators import Accuracy, EstimatorResult
from kronsep_core.studies.plan import Cost, Plan, PowerCurve
from kronsep_core.studies.separability import SeparabilityResult
from kronsep_core.text import count, format_number, listing, plural_unit


def design_name(sizes: Iterable[int]) -> str:
    return " × ".join(map(str, sizes))


def parameters_sentence(sizes: Sequence[int], separable: Cost, full: Cost) -> str:
    return (
        f"With {math.prod(sizes)} measurements on each tree, a free covariance has "
        f"{full.n_parameters:,} numbers to estimate and needs {full.fewest_units} trees. A "
        f"separable one has {separable.n_parameters} and needs {separable.fewest_units}."
    )


def false_rejections_sentence(result: SeparabilityResult, n_units: int) -> str:
    shares = result.rejections
    return (
        f"With {n_units:,} units, χ² rejects a covariance that really is separable "
        f"{shares['chi2']:.0%} of the time, where 5% is promised. The modified test gives "
        f"{shares['modified']:.1%} and the Monte Carlo test {shares['monte_carlo']:.1%}, give or "
        f"take {2 * result.rejections_se['monte_carlo']:.1%}."
    )


def heavy_tails_sentence(result: SeparabilityResult, n_units: int) -> str:
    shares = result.rejections
    return (
        f"With these tails and {n_units:,} units, even the Monte Carlo test rejects a covariance "
        f"that really is separable {shares['monte_carlo']:.0%} of the time. The sign test gives "
        f"{shares['sign']:.1%}, give or take {2 * result.rejections_se['sign']:.1%}. Kronsep's "
        f"verdict, which needs both to reject, gives {shares['both']:.1%}."
    )


def accuracy_sentence(results: Mapping[int, Accuracy]) -> str:
    few, many = min(results), max(results)
    return (
        f"With {few} units, one estimate of the covariance is typically "
        f"{results[few].dispersion:.0%} off, and the average of many is still "
        f"{results[few].bias:.1%} off. With {many:,} units those fall to "
        f"{results[many].dispersion:.1%} and {results[many].bias:.1%}."
    )


def decomposition_sentence(
    results: Mapping[int, EstimatorResult], sizes: Sequence[int], fewest: int
) -> str:
    worst = max(results, key=lambda k: results[k].bias)
    failed = sum(result.n_failed for result in results.values())
    runs = sum(result.n_runs for result in results.values())
    return (
        f"A {design_name(sizes)} design has a unique estimate from {fewest} units on. The "
        f"fluctuation bias is largest with {worst} units, at {results[worst].bias:.0%}. "
        f"{f'{failed:,}' if failed else 'None'} of the {runs:,} runs failed."
    )


def anova_sentence(result: AnovaResult, effects: Mapping[str, str]) -> str:
    shares = result.rejections
    worst = shares["none"].idxmax()
    test, name = _corrected(result)
    welch = f" The Welch-type test gives {_span(result, 'welch')}." if "welch" in shares else ""
    return (
        f"With no correction, {effects[worst]} is wrongly called significant "
        f"{shares.at[worst, 'none']:.1%} of the time, give or take "
        f"{2 * result.rejections_se.at[worst, 'none']:.1%}. With {name}, the effects range from "
        f"{_span(result, test)}; pooled errors {_pooled_clause(shares['pooled'].max())}.{welch}"
    )


def groups_sentence(result: AnovaResult, sizes: Sequence[int]) -> str:
    test, name = _corrected(result)
    return (
        f"With groups of {listing(sizes)} trees and {name}, effects that do not exist are called "
        f"significant {_span(result, test)} of the time, where 5% is promised. The Welch-type "
        f"test, which gives each group its own error, has {_span(result, 'welch')}."
    )


def _corrected(result: AnovaResult) -> tuple[str, str]:
    if result.rejections["separable"].hasnans:
        return "gg", "Greenhouse-Geisser's correction"
    return "separable", "the separable correction"


def _span(result: AnovaResult, test: str) -> str:
    return f"{result.rejections[test].min():.1%} to {result.rejections[test].max():.1%}"


def _pooled_clause(largest: float) -> str:
    return "need more units" if math.isnan(largest) else f"reach {largest:.1%}"


def fewest_sentence(plan: Plan) -> str:
    units = plural_unit(plan.unit_name)
    if len(plan.sizes) == 1:
        return (
            f"The covariance can be fitted from {plan.fewest_to_fit:,} {units}. With one repeated "
            "factor there is no separability to test."
        )
    return (
        f"The bare minimum is {plan.fewest_to_fit:,} {units} to fit a separable covariance, "
        f"{plan.fewest_for_score:,} to test it by the score test, and {plan.fewest_for_lrt:,} by "
        "the likelihood ratio test."
    )


def difference_help(effect: str) -> str:
    """What the stated difference means, for an effect named like "year × height"."""
    first, *others = effect.split(" × ")
    if not others:
        return f"Between the first and the last level of {first}, with any others midway."
    return (
        f"How much the difference between the first and last level of {first} changes from the "
        f"first to the last level of {listing(others)}."
    )


def needed_sentence(plan: Plan, curve: PowerCurve, effect: str, difference: float) -> str:
    units, (powers, target, needed) = plural_unit(plan.unit_name), curve
    goal = (
        f"for a chance of {target:.0%} to detect a difference of {format_number(difference)} in "
        f"“{plan.effects[effect]}”"
    )
    if needed is None:
        return f"You need more than {max(powers):,} {units} {goal}."
    each = f" ({needed // plan.n_groups:,} in each group)" if plan.n_groups > 1 else ""
    if needed == min(powers):
        return f"As few as {needed:,} {units}{each} are enough {goal}."
    return f"You need about {needed:,} {units}{each} {goal}."


def separability_power_sentence(
    curves: Mapping[tuple[str, str], PowerCurve], kappas: Mapping[str, float], unit_name: str
) -> str:
    """For the largest departure, the units that each test needs for a power of 80%."""
    largest, clauses = max(kappas, key=kappas.__getitem__), []
    for method in ("lrt", "score"):
        name, (powers, _, needed) = METHODS[method], curves[largest, method]
        amount = f"about {needed:,}" if needed else f"more than {max(powers):,}"
        amount = f"at most {needed:,}" if needed == min(powers) else amount
        clauses.append(f"{amount} {plural_unit(unit_name)} with the {name} test")
    return (
        f"To detect a departure of κ = {kappas[largest]:.2g} from separability 80% of the "
        f"time, you need {listing(clauses, last='or')}."
    )


def runs_sentence(n_runs: int, seed: int) -> str:
    return (
        f"Simulated: {count(n_runs, 'data set')} for each point, from seed {seed}. Tables give "
        "± one Monte Carlo error, and error bars reach two to either side."
    )


def budget_sentence(share: float) -> str:
    amount = "a little more than" if share < 1.5 else f"about {format_number(share, 2)} times what"
    return (
        f"That is {amount} the Lab takes on at once, which is a minute or two of work. Choose "
        "fewer runs or a smaller design, or run this in Python, where executor= can send it to a "
        "cluster:"
    )
