"""Where ring limits lie: the rule, and the calibration of its 32% for the user's scanner."""

from dataclasses import replace
from functools import partial

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.figures import calibration_figure
from kronsep_core.text import count, listing
from kronsep_core.wood.detect.rings import Rule
from kronsep_core.wood.scans.scan import with_ray
from kronsep_core.wood.workspace.calibration import THESIS_BLUR_MM, Truth, calibrate, displaced
from kronsep_core.wood.workspace.known_limits import add_known_limits
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.selection import density_unit
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits

_RULES: dict[Rule, str] = {"fraction": "A fraction between peaks", "steepest": "The steepest fall"}
_TRUTHS: dict[Truth, str] = {
    "file": "Limits from a file",
    "moved": "Limits that I moved here",
    "steepest": "The steepest fall, with my corrections",
}
_IS_OPEN, _NOTES = "rings-calibrating", "rings-limits-notes"


def is_open(work: WoodWork) -> bool:
    return bool(work.scans and st.session_state.get(_IS_OPEN))


def _open(is_open: bool) -> None:
    st.session_state[_IS_OPEN] = is_open


def open_button(key: str) -> None:
    hint = "Estimate, for your scanner, how far past each latewood peak the ring ends."
    st.button("Calibrate the 32% rule", on_click=_open, args=(True,), help=hint, key=key)


def _adopt(work: WoodWork, rule: Rule, fraction: float) -> None:
    work.rule, work.fraction = rule, fraction
    _open(False)
    state.reset_widgets()


def rule_controls(work: WoodWork) -> None:
    """The settings that place the limits on every scanned radius."""
    rule, fraction, smoothing, more = st.columns(4, vertical_alignment="bottom")
    with more:
        open_button("rings-calibrate-below")
    rule.selectbox(
        "Ring limits lie at",
        list(_RULES),
        list(_RULES).index(work.rule),
        format_func=_RULES.__getitem__,
        **edits.setter(state.key("rule"), partial(setattr, work, "rule")),
    )
    fraction.slider(
        "Fraction",
        0,
        99,
        min(max(round(100 * work.fraction), 0), 99),
        format="%d%%",
        disabled=work.rule != "fraction",
        help="How far each limit lies from one latewood peak towards the next.",
        **edits.setter(state.key("fraction"), lambda x: setattr(work, "fraction", x / 100)),
    )
    smoothing.number_input(
        "Smoothing (mm)",
        0.0,
        100.0,
        work.smoothing_mm,
        0.05,
        placeholder="auto",
        help="More smoothing finds fewer rings. Densities are always taken from the raw profile.",
        **edits.setter(state.key("smoothing"), partial(setattr, work, "smoothing_mm")),
    )


def mismatch(work: WoodWork, series: RingSeries) -> None:
    """Offer the other rule where the shape of this profile speaks against the chosen one."""
    sentence = sentences.rule_mismatch(work, [series])
    if sentence:
        other: Rule = "steepest" if work.rule == "fraction" else "fraction"
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            show.warning(sentence)
            edits.button(f"Use {_RULES[other].lower()}", _adopt, work, other, work.fraction)


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.markdown(
            "**Calibration of the 32% rule: where does a ring end?** The 32% suits one medical "
            "scanner. Estimate the fraction for yours from limits that are known.",
            width="stretch",
        )
        st.button("Back to the chart", icon=":material/arrow_back:", on_click=_open, args=(False,))
    known = any(scan.known_limits for scan in work.scans)
    choices, outcome = st.columns([2, 3], gap="medium")
    with choices:
        truth = st.radio(
            "Known limits",
            list(_TRUTHS),
            0 if known else 2,
            format_func=_TRUTHS.__getitem__,
            key="rings-truth",
            persist_state="session",
        )
        if truth == "file":
            _upload_limits(work)
        blur, names = _blur(), [s.name for s in series]
        chosen = st.multiselect("Radii", names, placeholder="all", key="rings-calibrated")
    with outcome:
        _result(work, [s for s in series if s.name in (chosen or names)], truth, blur)


def _result(
    work: WoodWork, series: list[RingSeries], truth: Truth, blur: tuple[float, ...]
) -> None:
    if truth == "file" and _asks_about_displaced(work, displaced(work, series)):
        return
    try:
        inputs = (tuple(series), work.fraction, truth, blur)
        result = state.cached("calibration", inputs, lambda: calibrate(work, series, truth, blur))
    except KronsepError as error:
        show.note(str(error))
        return
    show.verdict(sentences.calibration_result(result))
    fraction = min(round(result.fraction, 2), 0.99)
    label = f"Use {fraction:.0%} as the fraction"
    edits.button(label, _adopt, work, "fraction", fraction, type="primary")
    show.figure(calibration_figure(result, work.fraction), "calibration")
    show.table(result.errors.round(3), "calibration")
    show.caption(f"Densities: {density_unit(series)}. Errors are against the unblurred profile.")


def _asks_about_displaced(work: WoodWork, series: list[RingSeries]) -> bool:
    """Ask where limits belong that were given in mm, and return whether there are any such."""

    def place_again() -> None:
        for s in series:
            work.set_known_limits(s.name, s.ray.known_limits_mm)

    def keep() -> None:
        for s in series:
            scan, ray = work.radius(s.name)
            work.put([with_ray(scan, replace(ray, known_limits_mm=()))])

    if series:
        show.warning(
            f"The limits of {listing((s.name for s in series), 3)} were given in mm, and the step, "
            "pith or direction has changed since. Were they measured on the wood itself, or on "
            "the scan as it was read before?"
        )
        edits.button("On the wood: place them at their distances again", place_again)
        edits.button("On the scan: leave them on the same samples", keep)
    return bool(series)


def _blur() -> tuple[float, ...]:
    thesis = (
        "Blur sharp profiles so that they look like your scans. Moving averages of 0.275 and "
        "1.275 mm imitate the scanner of Manceur (2012)."
    )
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


def _upload_limits(work: WoodWork) -> None:
    key = state.key("rings-limits")

    def read() -> None:
        notes = st.session_state[_NOTES] = []
        for upload in st.session_state[key]:
            try:
                notes += add_known_limits(work, upload.getvalue(), upload.name)
            except KronsepError as error:
                notes.append(str(error))
        state.reset_widgets()

    def forget() -> None:
        work.forget_known_limits()
        st.session_state.pop(_NOTES, None)

    label = "A table of radius and limit in mm, or for each radius a file with one limit a line"
    show.uploader(label, key, read, many=True)
    for sentence in st.session_state.get(_NOTES, []):
        show.warning(sentence)
    n_limits = sum(len(scan.known_limits) for scan in work.scans)
    if n_limits:
        edits.button(f"Forget the {count(n_limits, 'known limit')}", forget, type="tertiary")
