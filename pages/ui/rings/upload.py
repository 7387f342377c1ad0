"""Bringing scans in: the uploader, the reading options, and what each upload brought."""

from dataclasses import dataclass, field, replace
from typing import Any

import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.sources import Source
from kronsep_core.report.rings import sentences
from kronsep_core.text import count
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.formats.opening import (
    EVERY_SHEET,
    Opened,
    ScanOptions,
    open_scans,
    sample_files,
)
from kronsep_core.wood.scans import label_table
from kronsep_core.wood.scans.path_profile import picture_of
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.simulate import LAST_YEAR, example_work, is_example
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import view

TAB = "rings-tab"
_BATCH, _OPTIONS, _UPLOADS = "rings-batch", "rings-options", "rings-uploads"
_MOST_PROBLEMS = 2


@dataclass
class _Batch:
    """The latest upload, kept so that it can be read again with other options."""

    sources: list[Source]
    read_with: ScanOptions | None = None
    work: WoodWork | None = None
    opened: Opened = field(default_factory=Opened)
    names: list[str] | None = None
    news: list[str] = field(default_factory=list)


def _options() -> ScanOptions:
    return st.session_state.get(_OPTIONS, ScanOptions())


def _batch() -> _Batch | None:
    """The latest upload, unless other work has been opened since."""
    batch = st.session_state.get(_BATCH)
    return batch if batch and (not batch.read_with or batch.work is state.project().wood) else None


def forget() -> None:
    """Stop following the latest upload, so that what was removed of it does not come back."""
    st.session_state.pop(_BATCH, None)


def read_pending() -> None:
    """Read a new upload, or the latest one again if the reading options have changed."""
    batch, project = _batch(), state.project()
    if batch is None or batch.read_with == _options():
        return
    options, before = _options(), batch.read_with or _options()
    # Another sheet or column is other wood, to which no label or correction carries over.
    same_wood = (before.grid.sheet, before.column) == (options.grid.sheet, options.column)
    names = set(batch.names or ())
    earlier = {
        s.name: s for s in (project.wood or WoodWork()).scans if same_wood and s.name in names
    }
    try:
        opened = _open(batch.sources, options, earlier)
    except show.Cancelled:
        forget()
        return
    if (opened.scans or opened.widths) and (project.wood is None or is_example(project.wood)):
        if project.wood is not None:
            state.set_aside()
        project.wood = WoodWork()
    work = project.wood or WoodWork()
    if opened.widths and not batch.read_with:
        work.add_widths(opened.widths)
    if (opened.scans or opened.widths) and project.table is None:
        project.source = "rings"
    if opened.scans:
        work.remove(names - earlier.keys())
        work.scans = [scan for scan in work.scans if scan.name not in earlier]
        added = work.add(opened.scans)
        batch.names = [scan.name for scan in added]
        if added and not batch.read_with:
            st.session_state[view.RADIUS] = added[0].radius_name(added[0].rays[0])
            st.session_state[TAB] = "Scan" if picture_of(added[0]) else "Files"
    work.scans, labelled = opened.relabel(work.scans)
    batch.read_with, batch.work = _options(), project.wood
    if len(opened.sheets) > 1 and not _options().grid.sheet:
        labelled.append("Only the first sheet was read: choose others under Reading options.")
    batch.opened, batch.news = replace(opened, scans=[]), [*labelled, *opened.notes]
    state.reset_widgets()


def _open(sources: list[Source], options: ScanOptions, earlier: dict[str, Scan]) -> Opened:
    with show.progress("Reading the scans") as progress:
        opened = open_scans(sources, options, lambda done: progress(0.7 * done))
        for done, scan in enumerate(opened.scans):
            progress(0.7 + 0.3 * done / len(opened.scans))
            opened.scans[done] = label_table.as_before(scan, earlier)
    return opened


def news(work: WoodWork) -> None:
    """What the latest upload brought, as it is read now."""
    if batch := _batch():
        names = set(batch.names or ())
        opened = sentences.opened([scan for scan in work.scans if scan.name in names])
        show.caption(" ".join(batch.news if batch.names is None else [opened, *batch.news]))


def problems() -> None:
    """Why files of the latest upload did not open. A doubtful decimal mark is asked about."""
    if (batch := _batch()) is None or not (found := batch.opened.problems):
        return
    if doubt := next((p for p in found if isinstance(p, AmbiguityError)), None):
        show.warning(doubt.question)
        with st.container(horizontal=True):
            for answer, mark in doubt.choices.items():
                st.button(show.md(f"Read {answer}"), on_click=_set_decimal, args=(mark,))
    texts = list(dict.fromkeys(str(p) for p in found if not isinstance(p, AmbiguityError)))
    for text in texts[:_MOST_PROBLEMS]:
        show.error(text)
    if rest := texts[_MOST_PROBLEMS:]:
        with st.expander(count(len(rest), "more problem")):
            st.text("\n".join(rest[:500]))
    if texts:
        st.button("Dismiss", type="tertiary", icon=":material/close:", on_click=found.clear)


def _set_decimal(mark: Any) -> None:
    st.session_state[_OPTIONS] = replace(_options(), grid=replace(_options().grid, decimal=mark))


def welcome() -> None:
    st.markdown(
        "Upload **density profiles** (text or spreadsheets), **images** of cores or whole discs "
        "(DICOM, TIFF, PNG, JPEG and others, or a zip of them) or **ring widths** (Tucson, "
        "Heidelberg, CooRecorder). Names like `T07_breast_N.csv` give the tree, height and "
        "direction. A study without tree rings skips this page."
    )
    problems()
    uploader()
    st.markdown("**No scans at hand?**")
    with st.container(horizontal=True):
        if st.button("Open the simulated example", icon=":material/forest:"):
            state.project().wood, state.project().source = example_work(), "rings"
            state.reset_widgets()
            st.rerun()
        samples()


def samples() -> None:
    show.download_button(
        "Download simulated sample files",
        lambda: sample_files(example_work().scans),
        "simulated_ct_profiles.zip",
        help=f"Bark-to-bark CT profiles to upload here. Their last ring is {LAST_YEAR}.",
    )


def uploader(label: str = "Profiles, images or zips") -> None:
    key = f"rings-upload-{st.session_state.get(_UPLOADS, 0)}"

    def keep(sources: list[Source]) -> None:
        # A sheet, a column or a decimal mark chosen for one upload would misread the next.
        if (batch := _batch()) and batch.read_with:
            st.session_state[_OPTIONS] = ScanOptions(images=_options().images)
        st.session_state[_BATCH] = _Batch(sources)
        st.session_state[_UPLOADS] = st.session_state.get(_UPLOADS, 0) + 1

    def paste() -> None:
        keep([Source.of("pasted", st.session_state[f"{key}-text"].encode())])

    show.uploader(
        label,
        key,
        lambda: keep([Source(f.name, f.getvalue) for f in st.session_state[key]]),
        many=True,
    )
    with st.container(horizontal=True):
        with st.popover("Paste from a spreadsheet"):
            st.text_area("Densities, with or without distances", key=f"{key}-text", width=420)
            st.button("Add the pasted profile", on_click=paste)
        with st.popover("Reading options"):
            show.caption("The latest upload is read again at once.")
            before = _options()
            st.session_state[_OPTIONS] = _reading_options(before)
    if _batch() and before != _options():
        st.rerun()


def _reading_options(now: ScanOptions) -> ScanOptions:
    def choose(label: str, value: Any, words: dict[Any, str]) -> Any:
        index = list(words).index(value) if value in words else 0
        return place.selectbox(
            label, list(words), index, format_func=words.__getitem__, key=state.key(label)
        )

    def number(label: str, value: int | None, empty: str) -> int | None:
        shown = None if str(value) == empty else value
        return place.number_input(label, 1, None, shown, placeholder=empty, key=state.key(label))

    def word(label: str, value: str | None) -> str | None:
        typed = place.text_input(label, value or "", placeholder="detect", key=state.key(label))
        return typed.strip() or None

    batch = _batch()
    sheets = {"": "The first table", EVERY_SHEET: "Every sheet"}
    sheets |= {s: s for s in (batch.opened.sheets if batch else ())}
    marks = {"": "Detect", ".": "Point", ",": "Comma"}
    place, right = st.columns(2, width=460)
    grid = ReadOptions(
        sheet=choose("Sheet", now.grid.sheet, sheets) or None,
        decimal=choose("Decimal mark", now.grid.decimal, marks) or None,
        encoding=word("Encoding", now.grid.encoding),
    )
    column, place = word("Column of densities", now.column), right
    kinds = {"auto": "Detect", "strip": "A strip", "disc": "A whole disc"}
    stackings = {"auto": "Detect", "together": "One stack", "apart": "Separate samples"}
    images = ImageOptions(
        choose("Images show", now.images.kind, kinds),
        choose("Image files are", now.images.stacking, stackings),
        number("Central rows of a strip", now.images.rows, "25") or 25,
        number("First slice", now.images.first_slice, "1") or 1,
        number("Last slice", now.images.last_slice, "last"),
        number("Channel", now.images.channel, "1") or 1,
    )
    return ScanOptions(grid, column, images)
