"""Questions: the user's own, in plain words. They are saved with the project."""

import streamlit as st

from kronsep_core.analysis.analysis import REMEMBERED, Analysis, attempt
from kronsep_core.analysis.question_data import has_chronology
from kronsep_core.analysis.question_offers import offers
from kronsep_core.analysis.questions import Inquiry
from kronsep_core.data.sparse_cells import ThinCellsError
from kronsep_core.examples import SIMULATED_STAND
from kronsep_core.memo import Memo
from kronsep_core.project.questions import (
    ComparisonQuestion,
    DriverQuestion,
    Question,
    RelationQuestion,
    TimeQuestion,
)
from kronsep_core.report.questions.answers import answer, title
from ui import show, state
from ui.analysis import remedies, results
from ui.questions import ask, drivers, editors, view

KINDS = {
    ComparisonQuestion: (
        "Compare my levels",
        ":material/compare_arrows:",
        "Before and after a treatment, against a control. A drought year against the years "
        "before. Surface against bottom.",
    ),
    TimeQuestion: (
        "Is it changing?",
        ":material/trending_up:",
        "Is the lake warming? Did growth step down after a fire? By group, depth or height.",
    ),
    DriverQuestion: (
        "Does climate drive it?",
        ":material/rainy:",
        "Does summer rain make wider rings? Bring a table of rain, temperature or other drivers.",
    ),
    RelationQuestion: (
        "Do two go together?",
        ":material/scatter_plot:",
        "One response against another: is the wood lighter in a tree's fast years?",
    ),
}
HOW = r"""
A **comparison** is a contrast of the ANOVA's means, with the trees or lakes as replicates. A
**control** takes out what all groups share, such as a wet decade. A ratio compares logarithms.

A **trend**, a **step** and a **driver** are about years in general, so the years are the sample:
all trees share a good or a bad year, and more trees do not make more years. The mean series is
fitted by generalised least squares. Neighbouring years may be alike, so the fit is averaged over
that autocorrelation. A driver is fitted beside a straight trend, so that two series which both
drift are not taken for cause and effect. Holm's method allows for the number of months tested.

Two responses have two slopes, which can differ widely. The one **within** units compares a tree
with itself, and its error comes from leaving out each tree in turn. The one **between** units
compares the trees' means.
"""


def open_inquiry() -> Inquiry:
    """Saved questions and a chronology keep the page open, even where the data cannot be built."""
    project = state.project() if state.has_work() else None
    if project and project.wood:
        with show.progress("Finding the rings") as progress:
            project.wood.measure(progress)
    work = project.work if project else None
    data = (
        attempt(lambda: state.cached("data", work.digest(), work.build, keep=2)) if work else None
    )
    if data is None and project and (project.questions.asked or has_chronology(project)):
        return Inquiry(project, None, state.cached("results", "", lambda: Memo(REMEMBERED)))
    data = state.data()
    memory = state.cached("results", data.digest, lambda: Memo(REMEMBERED), keep=4)
    analysis = Analysis(data, state.project().options, memory, show.progress, draft=True)
    return Inquiry(state.project(), analysis, memory)


def kinds(inquiry: Inquiry, *, as_cards: bool) -> None:
    """A button for each kind of question that the data allow, and the reason for each other."""
    offered = offers(inquiry)
    places = st.columns(len(KINDS)) if as_cards else [st.container() for _ in KINDS]
    for place, (kind, (label, icon, example)) in zip(places, KINDS.items(), strict=True):
        offer = offered[kind]
        with place.container(border=as_cards, height="stretch", gap="small" if as_cards else None):
            if isinstance(offer, str):
                st.markdown(f":gray[{icon} {label}]")
                show.caption(offer)
            else:
                st.button(
                    label,
                    icon=icon,
                    type="primary",
                    width="stretch",
                    on_click=ask.add,
                    args=(offer,),
                )
                st.caption(example)


def switcher(inquiry: Inquiry, question: Question) -> None:
    asked = inquiry.project.questions.asked
    titles = [f"{i}. {title(other)}" for i, other in enumerate(asked, 1)]
    place = next(i for i, other in enumerate(asked) if other is question)
    key = state.key("questions", place, hash(tuple(titles)))

    def turn() -> None:
        chosen = st.session_state[key]
        ask.open_question(question if chosen is None else asked[chosen])

    with st.container(horizontal=True, vertical_alignment="center"):
        st.segmented_control(
            "Your questions",
            range(len(asked)),
            default=place,
            format_func=lambda i: show.md(titles[i]),
            key=key,
            on_change=turn,
            label_visibility="collapsed",
        )
        more = st.popover(
            "Ask another", icon=":material/add:", key=state.key("ask"), on_change="rerun"
        )
        if more.open:
            with more:
                kinds(inquiry, as_cards=False)


def headline(text: str, inquiry: Inquiry, question: Question) -> None:
    def remove() -> None:
        inquiry.project.questions.remove(question)
        state.reset_widgets()

    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.markdown(f"##### {show.md(text)}", anchors=False, width="stretch")
        key, icon = state.key("remove-question"), ":material/delete:"
        st.button("Remove", key=key, icon=icon, type="tertiary", on_click=remove)


def remedy(inquiry: Inquiry) -> None:
    """Where the data themselves stand in an answer's way, offer what would mend them."""
    if inquiry.analysis is None:
        show.link("rings" if inquiry.project.source == "rings" else "data")
        return
    try:
        inquiry.analysis.check_cells()
    except ThinCellsError as error:
        remedies.thin_cells(inquiry.analysis, error)


def is_simulated(inquiry: Inquiry, question: Question) -> bool:
    project = inquiry.project
    if getattr(question, "chronology", "") or project.source == "rings":
        return bool(project.wood and any(scan.simulated for scan in project.wood.scans))
    return bool(project.table and SIMULATED_STAND in project.table.notes)


def one_question(inquiry: Inquiry, question: Question) -> None:
    switcher(inquiry, question)
    top = st.container()
    editors.draw(inquiry, question)
    place, analysis = st.container(), inquiry.analysis
    if isinstance(question, DriverQuestion) and not drivers.are_ready():
        with top:
            headline("Which climate, or other driver?", inquiry, question)
        return
    with place:
        found = answer(inquiry, question)
        view.verdict(found, analysis)
        if not found.is_answered:
            remedy(inquiry)
        elif analysis and analysis.raw.doubts:
            show.link("data", "Settle on")
    with top:
        headline(found.heading, inquiry, question)
    if is_simulated(inquiry, question):
        st.caption("These data are simulated.")
    view.details(found)
    if analysis and analysis.pending:
        results.finish(analysis, place)


show.heading("questions")
inquiry = open_inquiry()
question = ask.open_one()
if question is None:
    st.markdown("#### What do you want to know?")
    kinds(inquiry, as_cards=True)
    st.caption("Your questions are saved with the project, and come first in its report.")
else:
    one_question(inquiry, question)
show.how_it_works(HOW)
if inquiry.analysis and not getattr(question, "chronology", ""):
    results.footer(inquiry.analysis)
show.next_step("report")
