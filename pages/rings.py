"""Rings: from scans to checked and dated ring densities."""

import streamlit as st

from kronsep_core.report import ring_sentences as sentences
from kronsep_core.wood.review import flags
from kronsep_core.wood.work import WoodWork
from ui import rings_chart, rings_files, rings_results, rings_scan, rings_settings, show, state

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
TABS = ("Send on", "Ring table", "To check", "Scan", "Files", "Density equation", "Calibration")


def workbench(work: WoodWork) -> None:
    top = st.container()
    rings_files.ask_for_step(work)
    name = rings_chart.controls(work)
    series, problems = work.measure()
    doubts = flags(work, series)
    current = next((s for s in series if s.name == name), None)
    with top:
        if series:
            show.verdict(sentences.verdict(series, doubts))
        rings_files.messages()
        rings_files.unmeasured(work, problems)
    if current:
        rings_chart.draw(work, current, [flag for flag in doubts if flag.radius == name])

    first = "Send on" if series else "Files"
    send, table, check, scan, files, equation, calibration = st.tabs(
        TABS, default=first, key="rings-tab", on_change="rerun"
    )
    if send.open and series:
        with send:
            rings_results.send_on(work, series)
    elif table.open and series:
        with table:
            rings_results.table(work, series)
    elif check.open and series:
        with check:
            rings_results.to_check(doubts)
    elif scan.open:
        with scan:
            rings_scan.draw(work, name, series)
    elif files.open:
        with files:
            rings_files.manage(work)
    elif equation.open:
        with equation:
            rings_settings.equation(work)
    elif calibration.open:
        with calibration:
            rings_settings.calibration(work, series)


show.heading("rings")
rings_files.read_pending()
wood = state.project().wood
if wood is None or not wood.scans:
    rings_files.welcome()
else:
    workbench(wood)
show.how_it_works(HOW)
if state.project().source == "rings" or state.project().table:
    show.next_step("normality")
