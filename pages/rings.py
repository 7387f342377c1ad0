"""Rings: from scans to checked and dated ring densities."""

from functools import partial

import streamlit as st

from kronsep_core.report.rings import sentences
from kronsep_core.wood.review import flags
from kronsep_core.wood.work import WoodWork
from ui import show, state
from ui.rings import chart as rings_chart
from ui.rings import files as rings_files
from ui.rings import results as rings_results
from ui.rings import scan as rings_scan
from ui.rings import settings as rings_settings
from ui.rings import upload as rings_upload
from ui.rings import view as rings_view

HOW = r"""
Each ring has one peak of dense **latewood**. Kronsep finds those peaks, and puts a limit between
each two. Years count back from the last ring.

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
    name = rings_chart.controls(work)
    with top, show.progress("Finding the rings") as progress:
        series, problems = work.measure(lambda done: progress(done / 2))
        doubts = flags(work, series, lambda done: progress((1 + done) / 2))
    current = next((s for s in series if s.name == name), None)
    with top:
        if current and (flag := rings_view.in_view(current, doubts)):
            show.note(sentences.flag_sentence(flag))
        elif series:
            show.verdict(sentences.verdict(series, doubts))
        rings_upload.problems()
        rings_files.unmeasured(work, problems)
        rings_files.ask_for_step(work)
    with st.container():
        if current:
            rings_chart.draw(work, current, series, doubts)
        rings_upload.news(work)

    views = {
        "Send on": partial(rings_results.send_on, work, series),
        "Ring table": partial(rings_results.table, work, series),
        "To check": partial(rings_results.to_check, work, series, doubts),
        "Scan": partial(rings_scan.draw, work, name, series),
        "Files": partial(rings_files.manage, work),
        "Density equation": partial(rings_settings.equation, work),
        "Calibration": partial(rings_settings.calibration, work, series),
    }
    if not series:
        waiting = partial(show.note, "No rings are found yet. Check each scan's step under Files.")
        views |= dict.fromkeys(("Send on", "Ring table", "To check", "Calibration"), waiting)
    show.tabs(rings_upload.TAB, views)


show.heading("rings")
rings_upload.read_pending()
wood = state.project().wood
if wood is None or not wood.scans:
    rings_upload.welcome()
else:
    workbench(wood)
show.how_it_works(HOW)
if state.project().source == "rings":
    show.next_step("normality")
