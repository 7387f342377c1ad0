"""Rings: from scans and ring widths to checked and dated rings."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from kronsep_core.report.rings import sentences
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.review import flags
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import chart, dating, files, results, scan, send, settings, upload, view, widths

HOW = r"""
Each ring has one peak of dense **latewood**. Kronsep finds those peaks, and puts a limit between
each two. Years count back from the last ring, so one miscount shifts every year inside it.
**Cross-dating** finds such places, by comparing each radius's pattern of wide and narrow rings with
the others'.

A scanner blurs the sudden fall in density at the end of a ring, so by default the limit lies at
$\text{peak}_i + 0.32\,(\text{peak}_{i+1} - \text{peak}_i)$, going from pith to bark (Manceur 2012,
appendix G). The 32% was calibrated for one medical scanner. On sharp profiles the **steepest fall**
is closer, and under Calibration you can estimate your own fraction.

CT numbers become kg/m³ by $1053 + 1.052 \times \text{CT number}$ (Lindgren 1991, for dry wood)
unless you change the equation. A ring's latewood is the part at or above the midpoint of its lowest
and highest density, and its earlywood is the rest.
"""


def workbench(work: WoodWork) -> None:
    top = st.container()
    name = chart.controls(work)
    with top, show.progress("Finding the rings") as progress:
        series, problems = work.measure(lambda done: progress(done / 2))
        doubts = flags(work, series, lambda done: progress((1 + done) / 2))
    current = next((s for s in series if s.name == name), None)
    with top:
        if current and (flag := view.in_view(current, doubts)):
            remedy = " Change it under Scan." if flag.kind in ("inverted", "direction") else ""
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                show.note(sentences.flag_sentence(flag) + remedy)
                dating.accept_button(work, series, flag)
        elif series:
            show.verdict(sentences.verdict(series, doubts), caution=bool(doubts))
        upload.problems()
        files.unmeasured(work, problems)
        files.ask_for_step(work)
    with st.container():
        if current:
            chart.draw(work, current, series, doubts)
        upload.news(work)

    scanned = [s for s in series if not s.imported]
    views: dict[str, Callable[[], None]] = {
        "Send on": partial(send.draw, work, series),
        "Dating": partial(dating.draw, work, series, name),
        "Ring table": partial(results.table, work, series),
        "To check": partial(results.to_check, work, series, doubts),
        "Scan": partial(_scan, work, name, scanned),
        "Files": partial(_files, work),
        "Density equation": partial(settings.equation, work),
        "Calibration": partial(settings.calibration, work, scanned),
    }
    if not series:
        waiting = partial(show.note, "No rings are found yet. Check each scan's step under Files.")
        views |= dict.fromkeys(
            ("Send on", "Dating", "Ring table", "To check", "Calibration"), waiting
        )
    if not work.scans:
        del views["Scan"], views["Density equation"], views["Calibration"]
    show.tabs(upload.TAB, views)


def _scan(work: WoodWork, name: str, series: list[RingSeries]) -> None:
    shown = next((s for s in work.scans if name in map(s.radius_name, s.rays)), None)
    if shown is None:
        show.note(f"{name} was measured elsewhere, so it has no scan. Its labels are under Files.")
        return
    scan.draw(work, name, series)
    settings.saved_rings(work, shown)


def _files(work: WoodWork) -> None:
    if work.imported:
        widths.manage(work)
    if work.scans:
        files.manage(work)
    else:
        upload.uploader("Add scans or ring widths")


show.heading("rings")
upload.read_pending()
wood = state.project().wood
if wood is None or wood.is_empty:
    upload.welcome()
else:
    workbench(wood)
show.how_it_works(HOW)
if state.project().source == "rings":
    show.next_step("normality")
