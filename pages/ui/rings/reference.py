"""The reference that radii are dated against: uploading it, and choosing among its versions."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import Source, unzip
from kronsep_core.text import count, listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.dating.stand import is_datable
from kronsep_core.wood.formats.widths.by_year import WidthUnitError
from kronsep_core.wood.formats.widths.reading import read_widths
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits

_REFUSED, _WITHOUT_UNIT = "reference-refused", "reference-without-unit"


def draw(work: WoodWork) -> None:
    for refusal in st.session_state.pop(_REFUSED, ()):
        show.error(refusal)
    waiting = st.session_state.get(_WITHOUT_UNIT)
    if waiting:
        ask_for_unit(
            waiting[0][1], partial(_read, work, [file for file, _ in waiting]), "reference"
        )
    label = f"Reference: {count(len(work.reference), 'series', 'series')}"
    with st.expander(label if work.reference else "Add a reference chronology"):
        if work.reference:
            first = min(s.years[0] for s in work.reference)
            last = max(s.years[-1] for s in work.reference)
            names = listing(s.name for s in work.reference)
            notes = dict.fromkeys(note for s in work.reference for note in s.notes)
            show.caption(" ".join([f"{names}, from {first} to {last}.", *list(notes)[:20]]))
            edits.button("Remove the reference", _remove, work)
        key = state.key("dating-reference")

        def take() -> None:
            _read(work, [Source(file.name, file.getvalue) for file in st.session_state[key]])

        show.uploader("Dated ring widths or a chronology from nearby", key, take, many=True)


def ask_for_unit(doubt: WidthUnitError, answer: Callable[[float], None], key: str) -> None:
    show.warning(doubt.question)
    with st.container(horizontal=True):
        for label, unit_mm in doubt.choices.items():
            st.button(show.md(label), on_click=answer, args=(unit_mm,), key=f"{key}-unit-{label}")


def version_choice(work: WoodWork) -> None:
    """For each file with several chronologies, let the user choose the one to date against."""
    for chosen in work.reference:
        own = {s.name: s for s in work.versions if s.version_of == chosen.version_of}
        if len(own) > 1 and chosen.name in own:
            st.selectbox(
                show.md(f"{chosen.version_of} holds {len(own)} chronologies. Date against"),
                list(own),
                list(own).index(chosen.name),
                width=420,
                **edits.setter(
                    state.key("version", chosen.version_of), partial(_choose, work, own)
                ),
            )


def _choose(work: WoodWork, versions: dict[str, WidthSeries], name: str) -> None:
    work.choose_version(versions[name])


def _remove(work: WoodWork) -> None:
    work.reference, work.versions = [], []


def _read(work: WoodWork, uploads: list[Source], unit_mm: float | None = None) -> None:
    found: list[WidthSeries] = []
    refused, without_unit = [], []
    for upload in uploads:
        try:
            for file in unzip(upload.name, upload.read()) or [upload]:
                found += read_widths(file.name, file.read(), unit_mm)
        except WidthUnitError as doubt:
            without_unit.append((upload, doubt))
        except KronsepError as error:
            refused.append(str(error))
    usable = [s for s in found if s.last_year is not None and is_datable(s.widths)]
    others = [s.name for s in found if s not in usable]
    if others:
        refused.append(f"A reference needs dated rings, so {listing(others)} cannot be one.")
    work.add_reference(usable)
    st.session_state[_REFUSED], st.session_state[_WITHOUT_UNIT] = refused, without_unit
    state.reset_widgets()
