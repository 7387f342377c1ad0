"""The planner's sentences, and differences as the user states them."""

from __future__ import annotations

import math
from collections.abc import Mapping

from kronsep_core.analysis.scale import Scale
from kronsep_core.report.lab.sentences import design_name
from kronsep_core.report.parts.verdicts import METHODS
from kronsep_core.studies.plan import PowerCurve, StudyPlan
from kronsep_core.text import format_number, listing, plural_unit


def analysed_difference(scale: Scale, stated: float) -> float:
    """The inverse of `Scale.change`: from percent after a logarithm, else from measured units."""
    if scale.kind == "log":
        return math.log1p(stated / 100)
    if not (scale.is_power and stated):
        return stated
    # Bisection, since the change grows with the difference but may become infinite.
    low, high = 0.0, abs(scale.typical) or 1.0
    while scale.change(high) < stated and high < 1e300:
        high *= 2
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if scale.change(middle) < stated else (low, middle)
    return high


def pilot_sentence(plan: StudyPlan, scale: Scale) -> str:
    """The design and the spread that a plan takes from the user's data."""
    groups = f", in {plan.n_groups} groups of equal size" if plan.n_groups > 1 else ""
    where = " within a block" if plan.blocked else ""
    spread = f"The standard deviation of {plan.value_name}{where} is about"
    spread += f" {format_number(plan.sd, 3)}"
    if scale.kind != "none":
        spread += f" on the {scale.name} scale, which you chose on the Normality page"
    if scale.kind == "log":
        spread += ". Differences are therefore percentages"
    elif scale.is_power:
        typical = format_number(scale.back(scale.typical), 3)
        spread += f". Differences are in the measured units, around a typical value of {typical}"
    return f"{design_name(plan.sizes)} levels of {listing(plan.within)}{groups}. {spread}."


def fewest_sentence(plan: StudyPlan) -> str:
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


def needed_sentence(
    plan: StudyPlan, curve: PowerCurve, effect: str, stated: float, scale: Scale
) -> str:
    units, (powers, target, needed) = plural_unit(plan.unit_name), curve
    difference = f"{stated:,g}%" if scale.kind == "log" else format_number(stated)
    goal = (
        f"for a chance of {target:.0%} to detect a difference of {difference} in "
        f"“{plan.effects[effect]}”"
    )
    if needed is None:
        return f"You need more than {max(powers):,} {units} {goal}."
    amount, each = f"{needed:,} {units}", needed // plan.n_groups
    if plan.blocked:
        amount = f"{each:,} blocks of {plan.n_groups} ({amount})"
    elif plan.n_groups > 1:
        amount += f" ({each:,} in each group)"
    if needed == min(powers):
        return f"As few as {amount} are enough {goal}."
    return f"You need about {amount} {goal}."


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
