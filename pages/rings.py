"""Rings: from scans and ring widths to checked and dated rings, in the order of the work."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from kronsep_core.report.rings import sentences
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.review import flags
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import (
    calibration,
    chart,
    dating,
    density,
    edits,
    labels,
    results,
    scan,
    steps,
    upload,
    view,
)

HOW = r"""
Each ring has one peak of dense **latewood**. Kronsep finds those peaks, and puts a limit between
each two. Years count back from the last ring, so one miscount shifts every year inside it.
**Cross-dating** finds such places, by comparing each radius's pattern of wide and narrow rings with
the others'.

Two things can be calibrated for your scanner:

- **Density**, under Density. CT numbers become kg/m³ by $1053 + 1.052 \times \text{CT number}$
  (Lindgren 1991, for dry wood) unless you enter your own equation.
- **The 32% rule**, under Rings. A scanner blurs the sudden fall in density at the end of a ring, so
  by default the limit lies at $\text{peak}_i + 0.32\,(\text{peak}_{i+1} - \text{peak}_i)$, going
  from pith to bark (Manceur 2012, appendix G). The 32% suits one medical scanner. On sharp profiles
  the **steepest fall** is closer.

A ring's latewood is the part at or above the midpoint of its lowest and highest density, and its
earlywood is the rest.
"""


def answer(work: WoodWork, series: list[RingSeries], places: list[PlaceToCheck]) -> None:
    """What was found, or while a place is being checked the reason for it."""
    shown, step = view.shown(work, series), steps.current()
    is_checking = step == steps.RINGS and not calibration.is_open(work)
    place = view.in_view(shown, places) if shown and is_checking else None
    if series and step == steps.DATING:
        dating.verdict(work, series)
    elif shown and place:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            show.note(sentences.flag_sentence(place) + sentences.remedy(place))
            dating.accept_button(work, series, place)
            view.looks_right_button(work, shown, series, places)
    elif series:
        show.verdict(sentences.verdict(series, places, "Dating"), caution=bool(places))


def scans_step(work: WoodWork, series: list[RingSeries]) -> None:
    upload.add_more(work)
    views: dict[str, Callable[[], None]] = {steps.LABELS: partial(labels.draw, work)}
    if work.scans:
        views[steps.ONE_SCAN] = partial(scan.draw, work, series)
    if series:
        views[steps.RADII] = partial(labels.radii, work, series)
    steps.tabs(steps.SCANS_VIEW, views)
    steps.next_button(steps.DENSITY if work.scans else steps.RINGS)


def all_steps(work: WoodWork) -> RingSeries | None:
    """Draw the answer and the steps, and return the radius on show."""
    with st.container(gap="small"):
        with show.progress("Finding the rings") as progress:
            series, problems = work.measure(lambda done: progress(done / 2))
            places = flags(work, series, lambda done: progress((1 + done) / 2))
        answer(work, series, places)
        edits.notices()
        upload.problems()
        labels.without_rings(work, problems)
        scan.idle_corrections(work)
        if steps.current() != steps.RINGS:  # There the chart needs the room, and its axis says so.
            density.uncalibrated(work)
    views: dict[str, Callable[[], None]] = {
        steps.SCANS: partial(scans_step, work, series),
        steps.DENSITY: partial(density.draw, work, series),
        steps.RINGS: partial(chart.draw, work, series, places),
        steps.DATING: partial(dating.draw, work, series),
        steps.RESULTS: partial(results.draw, work, series),
    }
    if not series:
        waiting = partial(show.note, "No rings are found yet. Check each scan's step under Scans.")
        views |= dict.fromkeys((steps.DATING, steps.RESULTS), waiting)
    if not work.scans:
        del views[steps.DENSITY]
    steps.tabs(steps.STEP, views, steps.RINGS if series else steps.SCANS)
    return view.shown(work, series)


title, corner = st.columns([3, 2], vertical_alignment="bottom")
with title:
    show.heading("rings")
with st.container():
    steps.style()
    upload.read_pending()
edits.observe()
wood, on_show = state.project().wood, None
if wood is None or wood.is_empty:
    edits.notices()
    upload.welcome()
else:
    on_show = all_steps(wood)
if wood is not None:
    with corner:
        edits.undo_button(on_show)
show.how_it_works(HOW)
if state.project().source == "rings":
    show.next_step("normality")
