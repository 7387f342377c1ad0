"""The density equation and the calibration of the fraction."""

import math

import pandas as pd
import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.figures import calibration_figure
from kronsep_core.text import count
from kronsep_core.wood.base.density_units import LINDGREN, Equation, fit_equation
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.calibration import THESIS_BLUR_MM, Truth, calibrate
from kronsep_core.wood.workspace.known_limits import read_known_limits
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.selection import density_unit
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings.chart import adopt

_TRUTHS: dict[Truth, str] = {
    "file": "Limits from a file",
    "moved": "Limits that I moved here",
    "steepest": "The steepest fall, with my corrections",
}
_PIECES, _REFUSED = "rings-pieces", "rings-limits-refused"


def equation(work: WoodWork) -> None:
    converted = sum(scan.unit in ("CT number", "grey value") for scan in work.scans)
    show.caption(
        "Density in kg/m³ = intercept + slope × CT number. It applies to CT numbers and grey "
        f"values: {converted:,} of your {count(len(work.scans), 'scan')}."
    )
    now = work.equation
    with st.container(horizontal=True, vertical_alignment="bottom"):
        intercept = st.number_input(
            "Intercept", value=now.intercept, format="%g", key=state.key("a")
        )
        slope = st.number_input("Slope", value=now.slope, format="%g", key=state.key("b"))
        st.button(
            "Use Lindgren's equation",
            disabled=now == LINDGREN,
            on_click=lambda: adopt(work, equation=LINDGREN),
        )
    try:
        work.equation = Equation(intercept, slope)
    except KronsepError as error:
        show.error(str(error))
    if work.equation != now:
        st.rerun()
    _reference_pieces(work)


def saved_rings(work: WoodWork, scan: Scan) -> None:
    """Offer to detect anew the rings that a saved project brought."""
    if not any((scan.name, ray.angle) in work.kept for ray in scan.rays):
        return

    def again(scans: list[Scan]) -> None:
        state.set_aside()
        work.detect_again(scans)

    with st.popover("Find the rings again", icon=":material/refresh:"):
        show.caption(
            "The rings stand as they were saved. Finding them again keeps your corrections, but "
            "may move limits and years if Kronsep has changed since."
        )
        with st.container(horizontal=True):
            st.button("On this scan", on_click=again, args=([scan],))
            st.button("On every scan", on_click=again, args=(work.scans,))


def _reference_pieces(work: WoodWork) -> None:
    st.markdown("**Or fit it to reference pieces** of known density, scanned like your wood.")
    key, columns = state.key("pieces"), ["CT number", "density (kg/m³)"]
    # The editor keeps its own edits, so its starting rows must not change while it is on show.
    if key not in st.session_state:
        st.session_state[_PIECES] = pd.DataFrame(work.pieces, columns=columns, dtype=float)
    table, result = st.columns(2)
    rows = table.data_editor(st.session_state[_PIECES], num_rows="dynamic", key=key, placeholder="")
    work.pieces = [(float(x), float(y)) for x, y in rows.dropna().to_numpy()]
    with result:
        try:
            fit = fit_equation([x for x, _ in work.pieces], [y for _, y in work.pieces])
        except KronsepError as error:
            show.caption(str(error))
            return
        spread = "" if math.isnan(fit.residual_sd) else f" Residual SD {fit.residual_sd:.1f} kg/m³."
        show.note(f"From {count(fit.n_pieces, 'piece')}: {fit.equation}.{spread}")
        st.button("Use this equation", on_click=lambda: adopt(work, equation=fit.equation))


def calibration(work: WoodWork, series: list[RingSeries]) -> None:
    show.caption(
        "The 32% suits one medical scanner. Estimate the fraction for yours from limits that are "
        "known. Blur sharp profiles first, so that they look like your scans."
    )
    source, blurring = st.columns([3, 2])
    truth = source.radio(
        "Known limits",
        list(_TRUTHS),
        0 if work.known_limits else 2,
        format_func=_TRUTHS.__getitem__,
        key="rings-truth",
        persist_state="session",
    )
    with blurring:
        blur = _blur()
    if truth == "file":
        _upload_limits(work, series)
    names = [s.name for s in series]
    chosen = st.multiselect("Radii", names, placeholder="all", key=state.key("calibrated"))
    used = [s for s in series if s.name in (chosen or names)]
    try:
        inputs = (work.digest(), truth, blur, tuple(chosen))
        result = state.cached("calibration", inputs, lambda: calibrate(work, used, truth, blur))
    except KronsepError as error:
        show.note(str(error))
    else:
        show.verdict(sentences.calibration_result(result))
        fraction = min(round(result.fraction, 2), 0.99)
        st.button(
            f"Use {fraction:.0%} as the fraction",
            type="primary",
            on_click=lambda: adopt(work, rule="fraction", fraction=fraction),
        )
        show.figure(calibration_figure(result, work.fraction), "calibration")
        show.table(result.errors.round(3), "calibration")
        show.caption(f"Densities: {density_unit(used)}. Errors are against the unblurred profile.")


def _blur() -> tuple[float, ...]:
    thesis = "Moving averages of 0.275 and 1.275 mm imitate the scanner of Manceur (2012)."
    if not st.toggle("Blur the profiles", key="rings-blur", help=thesis, persist_state="session"):
        return ()
    return tuple(
        column.number_input(
            f"{which} average (mm)",
            0.0,
            50.0,
            width,
            0.1,
            "%.3f",
            key=f"rings-blur-{which}",
            persist_state="session",
        )
        for column, which, width in zip(
            st.columns(2), ("First", "Second"), THESIS_BLUR_MM, strict=True
        )
    )


def _upload_limits(work: WoodWork, series: list[RingSeries]) -> None:
    def read() -> None:
        st.session_state[_REFUSED] = []
        for upload in st.session_state["rings-limits"]:
            try:
                limits, notes = read_known_limits(upload.getvalue(), upload.name, series)
                work.known_limits |= limits
                st.session_state[_REFUSED] += notes
            except KronsepError as error:
                st.session_state[_REFUSED].append(str(error))

    label = "A table of radius and limit in mm, or for each radius a file with one limit a line"
    show.uploader(label, "rings-limits", read, many=True)
    for sentence in st.session_state.get(_REFUSED, []):
        show.warning(sentence)
    if work.known_limits:
        radii = count(len(work.known_limits), "radius", "radii")
        st.button(f"Forget the known limits of {radii}", on_click=work.known_limits.clear)
