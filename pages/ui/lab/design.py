"""The planner's design and covariance: typed, or fitted to the open data."""

from dataclasses import replace
from typing import NamedTuple

import streamlit as st

from kronsep_core.analysis.analysis import REMEMBERED, Analysis
from kronsep_core.analysis.scale import Scale
from kronsep_core.limits import MAX_FACTORS, MAX_STUDY_CELLS
from kronsep_core.memo import Memo
from kronsep_core.report.lab.planning import pilot_sentence
from kronsep_core.studies.plan import StudyPlan, TypedFactor
from kronsep_core.text import count, listing
from ui import show, state
from ui.lab.controls import linked

_TYPED, _FITTED = "Typed values", "My data"
_FIRST_FACTORS = (("year", 4, 0.6), ("height", 3, 0.4), ("side", 2, 0.3))
_FADES = (
    "Ticked, levels two apart have the square of the neighbours' correlation, as years often do. "
    "Otherwise all pairs of levels have the same."
)
_BLOCKS = (
    "A block is a set of units that are alike, such as neighbouring plots. Each block has one unit "
    "of every group, so groups are compared within blocks."
)
_SHARE = (
    "The share of the variance between units that is due to their blocks, and so drops out of the "
    "comparisons. If you are unsure, try 0 as well: that shows what needless blocks cost."
)


class PlannedStudy(NamedTuple):
    """A `plan` on its `scale`. `digest` names the data that it comes from, if it was not typed."""

    plan: StudyPlan
    scale: Scale
    digest: str = ""


def choose() -> PlannedStudy:
    source = st.radio(
        "Design and covariance",
        [_TYPED, _FITTED],
        horizontal=True,
        disabled=not state.has_work(),
        help="Open a pilot study on the Data page to plan with its fitted covariance.",
        **linked("source"),
    )
    if source == _FITTED and state.has_work():
        study = _fitted()
        return study._replace(plan=_with_blocks(study.plan))
    return PlannedStudy(_typed(), Scale())


def _fitted() -> PlannedStudy:
    raw = state.data()
    memory = state.cached("results", raw.digest, lambda: Memo(REMEMBERED))  # the pages' own
    analysis = Analysis(raw, state.project().options, memory)
    data, scale = analysis.data, Scale.of(analysis)
    with st.spinner("Fitting the covariance of your data"):
        plan = state.cached("lab-plan", data.digest, lambda: StudyPlan.fitted(data))
    plan = replace(plan, value_name=raw.value_name)
    show.caption(pilot_sentence(plan, scale))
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
    if plan.blocked:
        show.caption(
            "The plan is for complete blocks, each with one unit of every group, that take out as "
            f"much of the variation as {listing(data.blocks)} did."
        )
    elif data.blocks:
        show.caption(f"The plan is for units as alike as those of one {listing(data.blocks)}.")
    return PlannedStudy(plan, scale, data.digest)


def _with_blocks(plan: StudyPlan) -> StudyPlan:
    """Offer a block trial, where there are groups to compare and no blocks yet."""
    if plan.n_groups == 1 or plan.blocked:
        return plan
    choice, amount = st.columns(2, vertical_alignment="bottom")
    if not choice.checkbox("In blocks", help=_BLOCKS, **linked("blocks")):
        return plan
    share = amount.number_input("Block share (%)", 0, 95, 40, 5, help=_SHARE, **linked("share"))
    return plan.in_blocks(share / 100)


def _typed() -> StudyPlan:
    first, second = st.columns(2)
    unit = first.text_input("Unit", "tree", max_chars=40, **linked("unit"))
    n_groups = second.number_input(
        "Groups", 1, 50, 1, help="Such as stands or treatments, of equal size.", **linked("groups")
    )
    sd = first.number_input(
        "Standard deviation",
        1e-9,
        1e12,
        30.0,
        1.0,
        "%g",
        help="How much one measurement varies from unit to unit, in your own units.",
        **linked("sd"),
    )
    n_factors = second.number_input("Repeated factors", 1, MAX_FACTORS, 2, **linked("factors"))
    blocks = st.container()  # beside the groups, above the list of factors
    plan = StudyPlan.typed([_factor(j) for j in range(n_factors)], sd, n_groups, unit)
    with blocks:
        return _with_blocks(plan)


def _factor(j: int) -> TypedFactor:
    name, size, correlation = _FIRST_FACTORS[j] if j < 3 else (f"factor {j + 1}", 2, 0.3)
    with st.container(border=True, gap="xsmall"):
        names, sizes, correlations = st.columns([4, 3, 4], gap="xsmall")
        return TypedFactor(
            names.text_input(f"Factor {j + 1}", name, max_chars=40, **linked("name", j)),
            sizes.number_input("Levels", 2, MAX_STUDY_CELLS, size, **linked("size", j)),
            correlations.number_input("Correlation", 0.0, 0.99, correlation, 0.1, **linked("r", j)),
            st.checkbox("Fades with distance", True, help=_FADES, **linked("fades", j)),
        )
