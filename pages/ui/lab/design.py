"""The planner's design and covariance: typed, or fitted to the open data."""

import streamlit as st

from kronsep_core.limits import MAX_FACTORS, MAX_STUDY_CELLS
from kronsep_core.report.lab.sentences import design_name
from kronsep_core.studies.plan import Plan, TypedFactor
from kronsep_core.text import count, format_number, listing
from ui import show, state
from ui.lab.controls import kept

_TYPED, _FITTED = "Typed values", "My data"
_FIRST_FACTORS = (("year", 4, 0.6), ("height", 3, 0.4), ("side", 2, 0.3))
_FADES = (
    "Ticked, levels two apart have the square of the neighbours' correlation, as years often do. "
    "Otherwise all pairs of levels have the same."
)


def choose() -> tuple[Plan, str]:
    """The plan, and the digest of the data that it comes from; empty if it was typed."""
    source = st.radio(
        "Design and covariance",
        [_TYPED, _FITTED],
        horizontal=True,
        disabled=not state.has_work(),
        help="Open a pilot study on the Data page to plan with its fitted covariance.",
        **kept("source"),
    )
    if source == _TYPED or not state.has_work():
        return _typed(), ""
    data = state.data()
    with st.spinner("Fitting the covariance of your data"):
        plan = state.cached("lab-plan", data.digest, lambda: Plan.fitted(data))
    groups = f", in {plan.n_groups} groups of equal size" if plan.n_groups > 1 else ""
    show.caption(
        f"{design_name(plan.sizes)} levels of {listing(plan.within)}{groups}. The standard "
        f"deviation of {plan.value_name} is about {format_number(plan.sd, 3)}."
    )
    show.caption(
        f"The separable covariance fitted to your {count(data.n_units, 'unit')} is taken as the "
        "truth, after a correction for its small-sample bias. A small pilot is still a rough "
        "guide, so plan with a margin."
    )
    if data.has_gaps:
        show.caption("Your data have gaps, but the plan is for a study with none. Add spare units.")
    if data.covariates:
        show.caption(
            f"The plan is for a study that also adjusts for {listing(data.covariates)}. Add one "
            "unit for each covariate."
        )
    return plan, data.digest


def _typed() -> Plan:
    first, second = st.columns(2)
    unit = first.text_input("Unit", "tree", max_chars=40, **kept("unit"))
    n_groups = second.number_input(
        "Groups", 1, 50, 1, help="Such as stands or treatments, of equal size.", **kept("groups")
    )
    sd = first.number_input(
        "Standard deviation",
        1e-9,
        1e12,
        30.0,
        1.0,
        "%g",
        help="How much one measurement varies from unit to unit, in your own units.",
        **kept("sd"),
    )
    n_factors = second.number_input("Repeated factors", 1, MAX_FACTORS, 2, **kept("factors"))
    return Plan.typed([_factor(j) for j in range(n_factors)], sd, n_groups, unit)


def _factor(j: int) -> TypedFactor:
    name, size, correlation = _FIRST_FACTORS[j] if j < 3 else (f"factor {j + 1}", 2, 0.3)
    with st.container(border=True, gap="xsmall"):
        names, sizes, correlations = st.columns([4, 3, 4], gap="xsmall")
        return TypedFactor(
            names.text_input(f"Factor {j + 1}", name, max_chars=40, **kept("name", j)),
            sizes.number_input("Levels", 2, MAX_STUDY_CELLS, size, **kept("size", j)),
            correlations.number_input("Correlation", 0.0, 0.99, correlation, 0.1, **kept("r", j)),
            st.checkbox("Fades with distance", True, help=_FADES, **kept("fades", j)),
        )
