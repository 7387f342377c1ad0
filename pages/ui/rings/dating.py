"""The Dating step: the last year, proposals to accept, the statistics and the reference."""

from functools import partial

import streamlit as st

from kronsep_core.report.rings import dating as report
from kronsep_core.report.rings.profile import around, profile_figure
from kronsep_core.text import count
from kronsep_core.wood.dating import sentences
from kronsep_core.wood.detect.places import PlaceToCheck
from kronsep_core.wood.workspace.radius_dating import (
    DatedRadii,
    DatingFix,
    accept,
    apply_confident,
    date_radii,
)
from kronsep_core.wood.workspace.radius_rings import RingSeries
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, reference, steps, view

_DONE = "dating-done"
_RINGS_SHOWN = 10
_METHOD = """
Each radius is compared with the **master**: what its tree's other radii, the other trees and any
reference say of each year, in width and in maximum density. Slow trends are taken out first. A
miscount shows as a match that breaks off, and goes on one year out of step.

**r** is the correlation with the master, and **t** its strength for the years compared; over 3.5
is the usual sign of a match. **Gleichläufigkeit** is the share of years in which both rise or both
fall; chance gives 50%. The **interseries correlation** is dplR's (Bunn 2008). A segment's **lag**
is the shift at which it fits best: −1 means a year earlier, so a ring is missing further out.
"""


def _dated(work: WoodWork, series: list[RingSeries]) -> DatedRadii:
    with show.progress("Cross-dating") as progress:
        return date_radii(work, series, progress, whole=True)


def verdict(work: WoodWork, series: list[RingSeries]) -> None:
    sentence, caution = report.verdict(_dated(work, series))
    show.verdict(sentence, caution=caution)


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    dating = _dated(work, series)
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        last_year_field(work)
    with st.container():
        reference.version_choice(work)
        _latest(work)
    if dating.series:
        with row:
            chosen = _radius_choice(work, dating)
        _radius(work, dating, chosen)
        _stand(dating)
    reference.draw(work)
    with st.expander("How to read this", icon=":material/menu_book:"):
        st.markdown(_METHOD)
    steps.next_button(steps.RESULTS)


def last_year_field(work: WoodWork) -> None:
    """The year of the last ring on every radius that has none of its own."""
    is_needed = any(ray.last_year is None for _, ray in work.radii())
    st.number_input(
        "Year of last ring",
        -9999,
        9998,
        work.last_year,
        placeholder="undated" if is_needed else "from the files",
        disabled=not is_needed,
        width=190,
        help="For every radius that has no year of its own under Scans.",
        **edits.setter(state.key("last-year"), partial(setattr, work, "last_year")),
    )


def accept_button(work: WoodWork, series: list[RingSeries], flag: PlaceToCheck) -> None:
    """For the flagged place on show, if cross-dating proposes a correction there."""
    fix = next((x for x in date_radii(work, series).fixes if x.key == flag.key), None)
    if fix:
        edits.button("Accept the proposal", _accept, work, fix, type="primary")


def _radius_choice(work: WoodWork, dating: DatedRadii) -> str:
    """The radius to compare: that on show, or else the first that has something to decide."""
    scan, ray = view.on_show(work)
    name, names = scan.radius_name(ray), [s.name for s in dating.series]
    placed = [radius for radius, found in dating.placements.items() if found.last_year is not None]
    waiting = list(dict.fromkeys([*(fix.radius for fix in dating.fixes), *placed]))
    default = waiting[0] if waiting and name not in waiting else name
    chosen = st.selectbox(
        "Radius to compare",
        names,
        names.index(default) if default in names else 0,
        format_func=lambda radius: f"{radius} · to decide" if radius in waiting else radius,
        key=state.key("dating-radius", default, len(waiting)),
        width=320,
    )
    sure = sum(fix.fault.confident for fix in dating.fixes) + len(dating.datable)
    if sure > 1:
        label = f"Accept the {sure:,} confident proposals"
        if dating.floating:
            label = "Accept the years of the floating chronology"
        edits.button(label, _accept_all, work, icon=":material/done_all:")
    return chosen


def _radius(work: WoodWork, dating: DatedRadii, chosen: str) -> None:
    """What there is to decide on one radius, and its match with the master."""
    k = [s.name for s in dating.series].index(chosen)
    own = work.series(dating.series[k].scan, dating.series[k].ray)
    fixes = [fix for fix in dating.fixes if fix.radius == chosen]
    with st.container():
        if fixes:
            _proposal(work, own, fixes)
        elif chosen in dating.placements:
            _placement(work, dating, k)
    counted, found = dating.stand.series[k], dating.placements.get(chosen)
    if counted.pattern and (counted.last_year is not None or (found and found.candidates)):
        figure = state.cached(
            "dating-series", (dating, k), partial(report.series_figure, dating, k)
        )
        show.figure(figure, "radius-over-master")
    if (dating.stand.segments["series"] == chosen).any():
        draw_it = partial(report.segments_figure, dating, [chosen])
        show.figure(state.cached("dating-segments", (dating, k), draw_it), "radius-segments")


def _proposal(work: WoodWork, own: RingSeries, fixes: list[DatingFix]) -> None:
    """The outermost first, since the years of the others depend on it."""
    fix = fixes[0]
    more = f" This radius has {count(len(fixes) - 1, 'more proposal')}." if fixes[1:] else ""
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        show.note(fix.sentence + more)
        edits.button("Accept", _accept, work, fix, type="primary")
        edits.button("Keep my count", work.mark_checked, own, fix.at_mm)
    window = around(own, fix.at_mm, _RINGS_SHOWN)
    flags = [PlaceToCheck(x.radius, x.at_mm, x.sentence) for x in fixes]
    draw_it = partial(profile_figure, own, flags, window, fix.at_mm)
    show.figure(state.cached("dating-place", (own, *flags), draw_it), "proposal")


def _placement(work: WoodWork, dating: DatedRadii, k: int) -> None:
    found, own = dating.stand.placements[k], dating.series[k]
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        show.note(sentences.placement(dating.stand.series[k], found, dating.relative))
        if found.last_year is not None and not dating.relative:
            label = f"Date it to {found.last_year}"
            is_floating = dating.has_floating_years
            edits.button(label, _date, work, own, found.last_year, is_floating, type="primary")
    if found.candidates:
        show.caption("The best last year, and the runners-up:")
        show.table(report.candidates_table(found, relative=dating.relative), "last-years")


def _stand(dating: DatedRadii) -> None:
    if dating.fixes[1:]:
        with st.expander(f"All {len(dating.fixes):,} proposals"):
            show.table(report.proposals_table(dating), "proposals")
    if dating.table["r"].isna().all():
        return
    table = state.cached("dating-table", dating, partial(report.statistics_table, dating))
    show.table(table, "cross-dating")
    if dating.stand.segments.empty:
        return
    label = "Correlations by segment, for every radius"
    box = st.expander(label, key="dating-segments", on_change="rerun")
    if box.open:
        with box:
            names = list(table["radius"][: report.MOST_ROWS])
            draw_it = partial(report.segments_figure, dating, names)
            show.figure(state.cached("dating-segments", dating, draw_it), "segments")
            if len(table) > len(names):
                show.caption(f"The first {len(names)} radii of the table. The download has all.")
            show.csv_button(report.segments_table(dating), "segments")


def _accept(work: WoodWork, fix: DatingFix) -> None:
    before = len(work.corrections)
    line = accept(work, fix)
    st.session_state[_DONE] = [line], work.corrections[before:]
    view.go_to(PlaceToCheck(fix.radius, fix.at_mm, ""), work.measure()[0])


def _accept_all(work: WoodWork) -> None:
    before = len(work.corrections)
    st.session_state[_DONE] = apply_confident(work), work.corrections[before:]


def _date(work: WoodWork, own: RingSeries, year: int, is_floating: bool) -> None:
    work.set_last_year(own, year, dated=True, floating=is_floating)
    st.session_state[_DONE] = [f"{own.name}: last ring dated to {year}."], work.corrections[-1:]


def _latest(work: WoodWork) -> None:
    """What was accepted last, for as long as no other correction has followed it."""
    lines, made = st.session_state.get(_DONE, ((), ()))
    if not made or work.corrections[-len(made) :] != made:
        return
    if len(lines) == 1:
        show.caption(lines[0])
    else:
        st.expander(f"{len(lines):,} corrections were made").text("\n".join(lines))
