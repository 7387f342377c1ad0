"""What the Lab's results say, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from kronsep_core.studies.anova import AnovaResult
from kronsep_core.studies.estimators import Accuracy, EstimatorResult
from kronsep_core.studies.plan import Cost
from kronsep_core.studies.separability import SeparabilityResult
from kronsep_core.text import count, format_number, listing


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
