"""The Density step: the equation that turns CT numbers or grey values into kg/m³."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings.sentences import UNIT_PLURALS
from kronsep_core.text import count, listing
from kronsep_core.wood.base.density_units import LINDGREN, Equation, fit_equation
from kronsep_core.wood.scans.scan import RAW_UNITS, Scan
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, steps

_PIECES = "rings-pieces"


def uncalibrated(work: WoodWork) -> None:
    grey = [scan.name for scan in work.scans if not scan.is_calibrated]
    if grey:
        show.warning(
            f"The values of {listing(grey, 3)} are grey values, not densities. Enter their "
            "equation under Density, or set their unit under Scans."
        )


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    st.markdown("**Density calibration: from CT numbers or grey values to kg/m³**")
    kinds = {unit: [scan for scan in work.scans if scan.unit == unit] for unit in RAW_UNITS}
    kinds = {unit: scans for unit, scans in kinds.items() if scans}
    if not kinds:
        show.note(
            "Your scans hold densities already, so they need no equation. If they are CT numbers "
            "or grey values after all, change the column “values” under Scans."
        )
        steps.next_button(steps.RINGS)
        return
    unit = next(iter(kinds))
    if len(kinds) > 1:
        unit = st.radio(
            "Each kind of scan has its own equation",
            list(kinds),
            0 if all(scan.is_calibrated for scan in work.scans) else 1,
            format_func=lambda u: f"{UNIT_PLURALS[u]} ({count(len(kinds[u]), 'scan')})",
            key="rings-density-kind",
            horizontal=True,
        )
    left, right = st.columns(2, gap="large")
    with left:
        scans = _chosen(kinds[unit], unit)
        _equation(work, scans, unit)
        _in_use(kinds[unit], series)
        steps.next_button(steps.RINGS)
    with right:
        _reference_pieces(work, scans, unit)


def _chosen(scans: list[Scan], unit: str) -> list[Scan]:
    if len(scans) == 1:
        return scans
    names = st.multiselect(
        "For these scans",
        [scan.name for scan in scans],
        placeholder=f"all {len(scans):,} in {UNIT_PLURALS[unit]}",
        help="Choose some if they come from another scanner, or another day.",
        key=f"rings-density-scans-{unit}",
    )
    return [scan for scan in scans if scan.name in names] or scans


def _adopt(work: WoodWork, scans: list[Scan], equation: Equation) -> None:
    names = {scan.name for scan in scans}
    work.set_equation([scan for scan in work.scans if scan.name in names], equation)


def _equation(work: WoodWork, scans: list[Scan], unit: str) -> None:
    first, key = scans[0], state.key("equation", unit, scans[0].name, len(scans))

    def change(part: str, value: float) -> None:
        now = next(scan.equation for scan in work.scans if scan.name == first.name)
        _adopt(work, scans, replace(now, **{part: value}))

    def reset() -> None:
        _adopt(work, scans, LINDGREN)
        state.reset_widgets()

    intercept, slope = st.columns(2)
    intercept.number_input(
        "Intercept (kg/m³)",
        value=float(first.equation.intercept),
        format="%g",
        **edits.setter(f"{key}-intercept", lambda value: change("intercept", value)),
    )
    slope.number_input(
        f"Slope (per {unit})",
        value=float(first.equation.slope),
        format="%g",
        **edits.setter(f"{key}-slope", lambda value: change("slope", value)),
    )
    if any(unit in scan.equations for scan in scans):
        label = "Use Lindgren's equation" if unit == "CT number" else "Use no equation"
        edits.button(label, reset, type="tertiary", icon=":material/restart_alt:")


def _in_use(scans: list[Scan], series: list[RingSeries]) -> None:
    """Each equation in use, with the density that it gives, so that a wrong one stands out."""
    users: dict[Equation, list[Scan]] = {}
    for scan in scans:
        users.setdefault(scan.equation, []).append(scan)
    for equation, own in users.items():
        names = listing((scan.name for scan in own), 2)
        if not own[0].is_calibrated:
            show.caption(f"{names}: no equation yet.")
            continue
        source = " (Lindgren 1991, for dry wood)" if equation == LINDGREN else ""
        members = set(own)
        rings = [s.measure("mean_density") for s in series if s.scan in members]
        mean = f" Their rings average {np.nanmean(np.hstack(rings)):,.0f} kg/m³." if rings else ""
        show.caption(f"{names}: {equation.written(own[0].unit)}{source}.{mean}")


def _reference_pieces(work: WoodWork, scans: list[Scan], unit: str) -> None:
    st.markdown("Or fit it to **reference pieces** of known density, scanned like your wood.")
    key, pieces = state.key("pieces", unit), work.pieces.get(unit, [])
    # The editor keeps its own edits, so its starting rows must not change while it is on show.
    if key not in st.session_state:
        columns = [unit, "density (kg/m³)"]
        st.session_state[_PIECES] = pd.DataFrame(pieces, columns=columns, dtype=float)
    rows = st.data_editor(st.session_state[_PIECES], num_rows="dynamic", key=key, placeholder="")
    typed = [(float(x), float(y)) for x, y in rows.dropna().to_numpy()]
    if typed != pieces:
        work.pieces = work.pieces | {unit: typed}
        st.rerun()
    try:
        fit = fit_equation([x for x, _ in pieces], [y for _, y in pieces])
    except KronsepError as error:
        show.caption(str(error))
        return

    def use() -> None:
        _adopt(work, scans, fit.equation)
        state.reset_widgets()

    spread = "" if math.isnan(fit.residual_sd) else f" Residual SD {fit.residual_sd:.1f} kg/m³."
    show.note(f"From {count(fit.n_pieces, 'piece')}: {fit.equation.written(unit)}.{spread}")
    edits.button("Use this equation", use, type="primary")
