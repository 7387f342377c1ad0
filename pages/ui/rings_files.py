"""Bringing scans in, and checking what was guessed about them."""

from dataclasses import dataclass, field, replace
from typing import Any, get_args

import streamlit as st

from kronsep_core.cells import AmbiguityError
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.images import ImageOptions
from kronsep_core.io.profiles import ProfileOptions
from kronsep_core.io.scans import ScanOptions, open_scans, sample_files
from kronsep_core.io.sources import Source
from kronsep_core.report import ring_sentences as sentences
from kronsep_core.text import listing
from kronsep_core.wood import sheet
from kronsep_core.wood.labels import PART
from kronsep_core.wood.scan import Layout, with_layout
from kronsep_core.wood.simulate import LAST_YEAR, example_work, is_example
from kronsep_core.wood.strip import join
from kronsep_core.wood.units import DensityUnit, LengthUnit
from kronsep_core.wood.work import WoodWork
from ui import show, state

_BATCH, _OPTIONS, _UPLOADS, _SHEET_ERROR = (f"rings-{k}" for k in ("batch", "how", "n", "error"))


@dataclass
class _Batch:
    """The latest upload, kept so that it can be read again with other options."""

    sources: list[Source]
    read_with: ScanOptions | None = None
    work: WoodWork | None = None
    names: list[str] = field(default_factory=list)
    problems: list[KronsepError] = field(default_factory=list)
    news: str = ""


def _options() -> ScanOptions:
    return st.session_state.get(_OPTIONS, ScanOptions())


def _batch() -> _Batch | None:
    """The latest upload, unless other work has been opened since."""
    batch = st.session_state.get(_BATCH)
    return batch if batch and (not batch.read_with or batch.work is state.project().wood) else None


def read_pending() -> None:
    """Read a new upload, or the latest one again if the reading options have changed."""
    batch, project = _batch(), state.project()
    if batch is None or batch.read_with == _options():
        return
    with show.progress("Reading the scans") as progress:
        opened = open_scans(batch.sources, _options(), progress)
    if opened.scans:
        if project.wood is None or is_example(project.wood):
            project.wood = WoodWork()
        earlier = {s.name: s for s in project.wood.scans if s.name in batch.names}
        project.wood.scans = [s for s in project.wood.scans if s.name not in earlier]
        added = project.wood.add(sheet.as_before(scan, earlier) for scan in opened.scans)
        batch.names, batch.news = [scan.name for scan in added], sentences.opened(added)
        if project.table is None:
            project.source = "rings"
        state.reset_widgets()
    batch.read_with, batch.work, batch.problems = _options(), project.wood, opened.problems


def messages() -> None:
    """What the latest upload brought, and why any of its files did not open."""
    if (batch := _batch()) is None:
        return
    if batch.news:
        show.caption(batch.news)
    for problem in batch.problems[:5]:
        if isinstance(problem, AmbiguityError):
            show.warning(f"{problem.question} Choose the decimal mark under Reading options.")
        else:
            show.error(str(problem))
    if len(batch.problems) > 5:
        with st.expander(f"{len(batch.problems) - 5:,} more problems"):
            st.text("\n".join(map(str, batch.problems[5:200])))


def unmeasured(work: WoodWork, problems: list[str]) -> None:
    """Radii without rings, but for those that only wait for their step."""
    asked = tuple(f"{scan.name} has no distances" for scan in work.scans if scan.step is None)
    if others := [problem for problem in problems if not problem.startswith(asked)]:
        show.warning(" ".join(others[:3]) + (f" And {len(others) - 3} more." * (len(others) > 3)))
    if grey := [s.name for s in work.scans if not s.is_calibrated(work.equation)]:
        show.warning(
            f"The values of {listing(grey, 3)} fit no usual unit, so they are shown as they are. "
            "Set the unit under Files, or your own line under Density equation."
        )


def ask_for_step(work: WoodWork) -> None:
    if not (waiting := [scan for scan in work.scans if scan.step is None]):
        return
    show.note(
        f"{listing((scan.name for scan in waiting), 3)} came without distances. How far apart are "
        "the samples? You can give each scan its own step under Files."
    )
    key = state.key("step")
    step = st.number_input("Step (mm)", 1e-4, 100.0, None, 0.001, "%g", key=key, width=240)
    if step is not None:
        work.put(sheet.with_step(replace(scan, length_unit="mm"), step) for scan in waiting)
        state.reset_widgets()
        st.rerun()


def welcome() -> None:
    st.markdown(
        "Upload **density profiles** (text or spreadsheets) or **CT images** (DICOM, TIFF or a "
        "zip of them) of strips or whole discs. Names like `T07_breast_N.csv` give the tree, "
        "height and direction. A study without tree rings skips this page."
    )
    messages()
    _uploader()
    st.markdown("**No scans at hand?**")
    with st.container(horizontal=True):
        if st.button("Open the simulated example", icon=":material/forest:"):
            state.project().wood, state.project().source = example_work(), "rings"
            state.reset_widgets()
            st.rerun()
        _samples()


def _samples() -> None:
    st.download_button(
        "Download simulated sample files",
        lambda: sample_files(example_work().scans),
        "simulated_ct_profiles.zip",
        on_click="ignore",
        icon=":material/download:",
        help=f"Bark-to-bark CT profiles to upload here. Their last ring is {LAST_YEAR}.",
    )


def _uploader() -> None:
    key = f"rings-upload-{st.session_state.get(_UPLOADS, 0)}"

    def keep(sources: list[Source]) -> None:
        st.session_state[_BATCH] = _Batch(sources)
        st.session_state[_UPLOADS] = st.session_state.get(_UPLOADS, 0) + 1

    st.file_uploader(
        "Profiles, images or zips",
        accept_multiple_files=True,
        key=key,
        on_change=lambda: keep([Source(f.name, f.getvalue) for f in st.session_state[key]]),
    )
    with st.expander("Paste from a spreadsheet"):
        text = st.text_area("Densities, with or without distances", key=f"{key}-text")
        pasted = [Source.of("pasted", text.encode())]
        st.button("Add the pasted profile", on_click=keep, args=(pasted,))
    with st.expander("Reading options"):
        show.caption("These apply to the latest upload at once, and to later ones.")
        before, st.session_state[_OPTIONS] = _options(), _reading_options()
    if _batch() and before != _options():
        st.rerun()


def _reading_options() -> ScanOptions:
    def choose(label: str, words: dict[Any, str]) -> Any:
        key = f"rings-{label}"
        return next(places).selectbox(
            label, list(words), format_func=words.__getitem__, key=key, persist_state="session"
        )

    def number(label: str, value: int | None) -> int | None:
        return next(places).number_input(
            label, 1, None, value, placeholder="last", key=f"rings-{label}", persist_state="session"
        )

    def word(label: str, placeholder: str) -> str | None:
        typed = next(places).text_input(
            label, placeholder=placeholder, key=f"rings-{label}", persist_state="session"
        )
        return typed.strip() or None

    places = iter([*st.columns(4), *st.columns(5)])
    marks = {"": "Detect", ".": "Point", ",": "Comma"}
    grid = ReadOptions(
        sheet=word("Sheet", "the first"),
        decimal=choose("Decimal mark", marks) or None,
        encoding=word("Encoding", "detect"),
    )
    profiles = ProfileOptions(grid, word("Column of densities", "detect"))
    images = ImageOptions(
        choose("Images show", {"auto": "Detect", "strip": "A strip", "disc": "A whole disc"}),
        choose("Image files are", {"auto": "Detect", "together": "One stack", "apart": "Separate"}),
        number("Rows of a strip", 25) or 25,
        number("First slice", 1) or 1,
        number("Last slice", None),
    )
    return ScanOptions(profiles, images)


def manage(work: WoodWork) -> None:
    _sheet(work)
    _join_or_remove(work)
    if is_example(work):
        show.caption("Your own files will take the place of this simulated example.")
    _uploader()
    _samples()


def _sheet(work: WoodWork) -> None:
    def choice(kind: object) -> Any:
        return st.column_config.SelectboxColumn(options=get_args(kind), required=True)

    show.caption("Guessed from the files and their names. Double-click a cell to change it.")
    if error := st.session_state.pop(_SHEET_ERROR, None):
        show.error(error)
    rows = st.data_editor(
        sheet.sheet(work.scans),
        hide_index=True,
        disabled=["scan"],
        placeholder="",
        key=state.key("scans"),
        column_config={
            "last year": st.column_config.NumberColumn(
                format="%d", min_value=-9999, max_value=9998
            ),
            "step": st.column_config.NumberColumn(format="%g"),
            "runs": choice(Layout),
            "values": choice(DensityUnit),
            "step unit": choice(LengthUnit),
        },
    )
    try:
        pairs = list(zip(work.scans, rows.to_dict("records"), strict=True))
        changed = [(old, new) for old, row in pairs if (new := sheet.edited(old, row)) is not old]
    except KronsepError as refusal:
        st.session_state[_SHEET_ERROR] = str(refusal)
        state.reset_widgets()
        st.rerun()
    if changed:
        work.put(new for _, new in changed)
        # The editor replays its edits on every run, so it starts afresh if one was tidied.
        if not sheet.sheet(work.scans).equals(rows):
            state.reset_widgets()
        st.rerun()


def _join_or_remove(work: WoodWork) -> None:
    scans = {scan.name: scan for scan in work.scans}
    picker, joining, removing = st.columns([4, 2, 1], vertical_alignment="bottom")
    names = picker.multiselect("Scans to join or remove", list(scans), key=state.key("picked"))
    order = "Choose overlapping scans of one strip, in their order along it."
    if joining.button(
        "Join by their overlap", disabled=len(names) < 2, help=order, width="stretch"
    ):
        try:
            joined = join([scans[name] for name in names], PART.sub("", names[0]) or "strip")
        except KronsepError as error:
            show.error(str(error))
            return
        work.remove(names)
        work.add([sheet.laid_out(with_layout(joined, "pith to bark"))])
    elif removing.button("Remove", disabled=not names, width="stretch"):
        work.remove(names)
    else:
        return
    st.session_state.pop(_BATCH, None)
    state.reset_widgets()
    st.rerun()
