"""What goes on from the Rings page to the analysis."""

from functools import partial
from typing import get_args

import streamlit as st

from kronsep_core.data.levels import natural
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.report.rings import sentences
from kronsep_core.report.rings.figures import years_figure
from kronsep_core.wood.workspace.choice import Choice, Time
from kronsep_core.wood.workspace.radius_rings import MEASURES, RingSeries
from kronsep_core.wood.workspace.selection import (
    index_note,
    responses,
    set_aside,
    too_thin,
    trait_roles,
    traits,
)
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import dating, edits, steps


def draw(work: WoodWork, series: list[RingSeries]) -> None:
    _design(work, series)
    _roles(work, series)
    aside = set_aside(work.selection)
    if aside:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(f"Left out: {aside}.")
            st.button("Put back", icon=":material/undo:", type="tertiary", on_click=work.put_back)
    try:
        choice = work.choice(series)
        if _lacks_years(work, series, choice):
            return
        _remarks(work, choice)
        _years(work, choice)
        data = choice.data([])
    except KronsepError as error:
        show.note(str(error))
        return
    lacking = sentences.left_out(choice)
    if lacking:
        show.warning(lacking)
    thin = _offer_to_drop(work, data)
    with st.container(horizontal=True, vertical_alignment="center"):
        icon = ":material/arrow_forward:"
        if st.button("Send to the analysis", type="secondary" if thin else "primary", icon=icon):
            state.project().source = "rings"
            if not choice.keep_gaps:
                work.selection.years = choice.years
            st.switch_page("normality.py")
        st.text(sentences.design(data))


def _design(work: WoodWork, series: list[RingSeries]) -> None:
    selection, options = work.selection, responses(series)
    response, time, directions, heights = st.columns([5, 3, 4, 4])
    selection.response = response.selectbox(
        "Response",
        options,
        options.index(selection.response) if selection.response in options else 0,
        format_func=lambda name: MEASURES[name].capitalize(),
        key=state.key("response", len(options)),
    )
    chosen = time.selectbox(
        "Align the trees by",
        get_args(Time),
        get_args(Time).index(selection.time),
        format_func=str.capitalize,
        key=state.key("time"),
        help="Cambial age counts the rings from the pith, so trees are compared at the same age.",
    )
    if chosen != selection.time:
        selection.time, selection.years = chosen, None
    with directions:
        labels = {s.ray.direction for s in series}
        selection.skipped_directions = _skip("Directions", labels, selection.skipped_directions)
        if len(labels) > 1:
            selection.average = st.checkbox(
                "Average them",
                selection.average,
                key=state.key("average"),
                help="For cores whose letters or numbers mean nothing from tree to tree.",
            )
    with heights:
        labels = {s.scan.height for s in series}
        selection.skipped_heights = _skip("Heights", labels, selection.skipped_heights)


def _skip(label: str, present: set[str], skipped: list[str]) -> list[str]:
    if len(present) < 2:
        return []
    options = sorted(present, key=natural)
    kept = st.multiselect(
        label,
        options,
        [option for option in options if option not in skipped],
        format_func=lambda option: option or "unlabelled",
        key=state.key(label, options),
    )
    return [option for option in options if option not in kept]


def _years(work: WoodWork, choice: Choice) -> None:
    """Let the user choose a span of years or single ones, and see what each one costs."""
    selection, every, years = work.selection, choice.all_years, choice.years
    first, last = (years[0], years[-1]) if years else (every[0], every[-1])
    is_span = years == [year for year in every if first <= year <= last]
    key = state.key("years", hash(tuple(years)), every[0], every[-1])

    def choose(years: list[int] | None) -> None:
        selection.years = None if not years or years == every else sorted(years)
        selection.left_levels = {k: v for k, v in selection.left_levels.items() if k != choice.time}

    def keep_gaps(keep: bool) -> None:
        selection.keep_gaps, selection.years = keep, years

    def span() -> None:
        low, high = sorted(st.session_state[f"{key}-{end}"] for end in ("From", "To"))
        choose([year for year in every if low <= year <= high])

    *ends, picker, shared = st.columns([2, 2, 8, 4], vertical_alignment="bottom")
    for place, end, year in zip(ends, ("From", "To"), (first, last), strict=True):
        label = f"{end} {choice.time.removeprefix('cambial ')}"
        place.selectbox(label, every, every.index(year), key=f"{key}-{end}", on_change=span)
    picker.multiselect(
        f"Or only these {choice.time}s",
        every[::-1],
        [] if is_span else years,
        key=key,
        on_change=lambda: choose(st.session_state[key]),
    )
    common = choice.shared_years
    shared.button(
        f"All shared {choice.time}s", on_click=choose, args=(common,), disabled=not common
    )
    show.caption(sentences.shared_years(choice))
    if not set(years) <= set(common) or not selection.keep_gaps:
        st.toggle(
            "Keep the trees that lack some of these rings",
            selection.keep_gaps,
            **edits.setter(state.key("keep-gaps"), keep_gaps),
        )
    costs = st.expander(f"The trees of each {choice.time}", key="rings-costs", on_change="rerun")
    if costs.open:
        inputs = (choice.complete.tobytes(), tuple(every), tuple(years), choice.time)
        with costs:
            show.figure(state.cached("ring-years", inputs, lambda: years_figure(choice)), "years")
            show.table(choice.costs(), "years")


def _roles(work: WoodWork, series: list[RingSeries]) -> None:
    """Which further columns of the label table are blocks, and which covariates."""
    columns, selection = traits(series), work.selection
    if not columns:
        return
    blocks, covariates = trait_roles(series, selection)
    left, right = st.columns(2)
    left.multiselect(
        "Blocks",
        [name for name in columns if name not in covariates],
        blocks,
        placeholder="none",
        help="Groups are compared within blocks, such as the replicates of a field trial.",
        **edits.setter(state.key("blocks", covariates), partial(setattr, selection, "blocks")),
    )
    others = [name for name in columns if name not in blocks]
    if others:
        right.multiselect(
            "Covariates",
            others,
            covariates,
            placeholder="none",
            help="Numbers that describe a tree, such as its diameter, to adjust the results for.",
            **edits.setter(
                state.key("covariates", blocks), partial(setattr, selection, "covariates")
            ),
        )


def _lacks_years(work: WoodWork, series: list[RingSeries], choice: Choice) -> bool:
    """Ask for the years of undated rings, and return whether the answer is still awaited."""
    if choice.time != "year" or any(s.is_dated for s in series):
        return False
    show.warning(
        "These rings have no years yet. Enter the year of the last ring, date them under Dating, "
        "or align the trees by cambial age."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        dating.last_year_field(work)
        goes_on = st.checkbox(
            f"Go on without: all trees end in the same year, called {choice.all_years[-1]}",
            bool(work.selection.years or work.selection.left_levels),
            key="rings-without-years",
            persist_state="session",
        )
    return not goes_on


def _remarks(work: WoodWork, choice: Choice) -> None:
    """Point to the settings elsewhere that the chosen response rests on."""
    if choice.time != "year" or choice.response == "basal_area_mm2":
        show.caption(f"For cores that miss the pith, see “{steps.RADII}” under Scans.")
    if choice.response == "chronology_index":
        show.caption(f"{index_note(work.chronology)} Change that under Chronology.")


def _offer_to_drop(work: WoodWork, data: RepeatedMeasures) -> bool:
    """Name the levels that too few trees have, and return whether there are any."""
    thin = too_thin(data)
    if thin:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            show.warning(sentences.thin(data, thin))
            edits.button("Drop just those", work.leave_out, (), thin, type="primary")
    return bool(thin)
