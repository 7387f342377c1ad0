"""Lesson 5: plan a study."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
import streamlit as st

from kronsep_core.io.export import csv_bytes
from kronsep_core.report.lab import figures, planning, tables
from kronsep_core.studies.anova import AnovaResult
from kronsep_core.studies.departures import gottfridsson
from kronsep_core.studies.plan import PowerCurve, separability_curves, verdict_power
from kronsep_core.studies.separability import SeparabilityResult
from kronsep_core.text import plural_unit
from ui import show
from ui.lab import controls, design, live
from ui.lab.controls import linked
from ui.lab.design import PlannedStudy

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_PARTS = {"difference": "Detect a difference", "test": "Test separability", "sheets": "Data sheets"}
_KAPPAS = {f"κ = {kappa:g}": kappa for kappa in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)}
_HOW = """
**Power** is the share of simulated studies in which the test is significant at 5%. For a difference
it is that of the test that the ANOVA page would choose: the separable correction, or the Welch-type
test with one repeated factor or too few units to fit the covariance. In blocks, Greenhouse and
Geisser's correction takes the place of the Welch-type test. The number of units is interpolated
between the simulated sizes, and allows nothing for lost samples.

**κ** is the distance from the true covariance to the nearest separable one, as a share of its size.
Here all cells start with the same spread, which then grows along the first factor at one end of the
second and shrinks at the other, until that κ is reached. Another kind of departure with the same κ
can have another power. The κ of a small sample is far above the true one, so do not plan with it.
The two *lag* choices are those of Gottfridsson (2011), and replace your correlations: two cells are
correlated by how far apart they are when all cells stand in a row.
"""


def draw() -> None:
    st.markdown(
        "Describe the study, and the Lab runs it thousands of times to see how often it would "
        "find what you are looking for. Notice that half the difference takes about four times "
        "the trees, and that correlation between years makes a change between years easier to see."
    )
    choices, answer = st.columns([7, 13], gap="medium")
    with choices:
        study = design.choose()
        n_runs, seed = controls.runs_and_seed("plan", st.columns(2), 2_000)
    with answer:
        st.markdown(show.md(planning.fewest_sentence(study.plan)))
        part = controls.part("plan", _PARTS)
        if part == "sheets":
            _sheets(study, seed)
        elif part == "difference":
            _difference(study, n_runs, seed)
        else:
            _separability(study, n_runs, seed)
    show.how_it_works(_HOW)


def _effect(study: PlannedStudy) -> tuple[str, float, DeltaGenerator]:
    """The chosen effect, its size as stated, and a column that is left for a third control."""
    plan, scale, digest = study
    effects, sizes, third = st.columns([3, 2, 2])
    effect = effects.selectbox(
        "Effect",
        list(plan.effects),
        list(plan.effects).index("factor1"),
        format_func=plan.effects.__getitem__,
        **linked("effect", zlib.crc32(repr(plan.effects).encode())),
    )
    # Half a standard deviation to begin with, before any blocks so that their gain shows.
    usual = min(scale.change(plan.sd * math.sqrt(1 + plan.block_variance) / 2), 1e12)
    stated = sizes.number_input(
        "Difference (%)" if scale.kind == "log" else "Difference",
        0.0,
        1e15,
        value=float(f"{usual:.2g}"),
        step=10.0 ** math.floor(math.log10(usual / 2)),
        format="%g",
        help=show.md(planning.difference_help(plan.effects[effect])),
        **linked("difference", digest[:8]),
    )
    return effect, stated, third


def _difference(study: PlannedStudy, n_runs: int, seed: int) -> None:
    plan, scale, digest = study
    effect, stated, third = _effect(study)
    difference = planning.analysed_difference(scale, stated)
    target = third.selectbox(
        "Power",
        (0.5, 0.8, 0.9, 0.95),
        1,
        format_func="{:.0%}".format,
        help="The chance that the study finds the difference, if it is there.",
        **linked("power"),
    )
    studies = {
        k: plan.anova_study(k, effect, difference)
        for k in plan.units_for_effect(effect, difference, target)
    }

    def curve(results: dict[int, AnovaResult]) -> PowerCurve:
        points = {k: verdict_power(result, effect) for k, result in results.items()}
        return PowerCurve.through(points, target, plan.n_groups)

    def picture(results: dict[int, AnovaResult]) -> live.Picture:
        power = curve(results)
        sentence = planning.needed_sentence(plan, power, effect, stated, scale)
        return sentence, {"power": figures.power_figure(power, plural_unit(plan.unit_name))}

    results = live.run(studies, n_runs, seed, picture, private=bool(digest))
    live.table(tables.power_table(results, curve(results), effect), "power")


def _separability(planned: PlannedStudy, n_runs: int, seed: int) -> None:
    plan, _, digest = planned
    if len(plan.sizes) < 2:
        show.note("Separability is about two or more repeated factors, and this design has one.")
        return
    lagged = gottfridsson(math.prod(plan.sizes))
    chosen = st.multiselect(
        "Departures from separability",
        [*_KAPPAS, *lagged],
        list(_KAPPAS)[1:4],
        help="κ runs from 0, which is separable, towards 1. “How this works” says more.",
        **linked("departures"),
    )
    if not chosen:
        show.note("Choose at least one departure to see the chance of detecting it.")
        return
    studies = {
        (name, str(study.method), study.n_units): study
        for name in chosen
        for study in plan.separability_studies(_KAPPAS.get(name, 0.0), lagged.get(name))
    }

    def picture(results: dict[tuple[str, str, int], SeparabilityResult]) -> live.Picture:
        curves, kappas = separability_curves(results), {k[0]: r.kappa for k, r in results.items()}
        figure = figures.separability_power_figure(curves, plural_unit(plan.unit_name))
        sentence = planning.separability_power_sentence(curves, kappas, plan.unit_name)
        return sentence, {"separability_power": figure}

    results = live.run(studies, n_runs, seed, picture, private=bool(digest))
    live.table(tables.separability_power_table(results), "separability_power")


def _sheets(study: PlannedStudy, seed: int) -> None:
    plan, scale, _ = study
    effect, stated, third = _effect(study)
    difference = planning.analysed_difference(scale, stated)
    back = None if scale.kind == "none" else scale.back
    fewest = 2 * plan.n_groups
    if plan.blocked:
        most = plan.most_units // plan.n_groups
        n_units = plan.n_groups * third.number_input("Blocks", 2, most, 6, **linked("sheet-blocks"))
    else:
        label = plural_unit(plan.unit_name).capitalize()
        key = linked("sheet-units", fewest)
        n_units = third.number_input(label, fewest, plan.most_units, max(fewest, 20), **key)
    plan.check_sheet(n_units)
    show.note(
        "Fill in the last column of the empty sheet as you measure, then open it on the Data page. "
        "The simulated data have the difference above and no other, to rehearse the analysis with."
    )
    with st.container(horizontal=True):
        _download("Empty data sheet", "data_sheet", lambda: plan.empty_sheet(n_units))
        _download(
            "Simulated data set",
            "simulated_data",
            lambda: plan.simulated(n_units, effect, difference, seed, back),
        )
    st.dataframe(plan.empty_sheet(fewest).head(8), hide_index=True, placeholder="")
    show.caption(f"The first of the sheet's {n_units * math.prod(plan.sizes):,} rows.")
    if plan.blocked:
        show.caption("Within each block, draw lots for which unit gets which treatment.")


def _download(label: str, name: str, make: Callable[[], pd.DataFrame]) -> None:
    show.download_button(label, lambda: csv_bytes(make()), f"{name}.csv", mime="text/csv")
