"""Bringing scans in: the uploader, the reading options, and what each upload brought."""

from dataclasses import dataclass, field, replace
from typing import Any

import streamlit as st

from kronsep_core.data.cells import AmbiguityError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.sources import Source
from kronsep_core.report.rings import sentences
from kronsep_core.text import count, listing
from kronsep_core.wood.formats.images.averaging import ImageOptions
from kronsep_core.wood.formats.opening import (
    EVERY_SHEET,
    Opened,
    ScanOptions,
    open_scans,
    sample_files,
)
from kronsep_core.wood.formats.widths.by_year import WidthUnitError
from kronsep_core.wood.scans.label_table import laid_out
from kronsep_core.wood.scans.path_profile import picture_of
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.rereading import read_again, read_widths_again
from kronsep_core.wood.workspace.simulate import LAST_YEAR, example_work, is_example
from kronsep_core.wood.workspace.work import WoodWork
from ui import show, state
from ui.rings import edits, reference, steps, view

_BATCH, _OPTIONS = edits.UPLOAD, edits.READING_OPTIONS
_WAITING, _UPLOADS = "rings-waiting", "rings-uploads"
_MOST_PROBLEMS = 2


@dataclass(frozen=True)
class _Batch:
    """The latest upload, kept so that it can be read again with other options.

    `scans` has each scan as it was read, by the name under which it was opened. `widths` is the
    like for ring widths. `taken` names the label tables that were used, so that none is used twice.
    """

    sources: list[Source]
    options: ScanOptions
    work: WoodWork | None = None
    scans: dict[str, Scan] = field(default_factory=dict)
    widths: dict[str, str] = field(default_factory=dict)
    taken: frozenset[str] = frozenset()
    opened: Opened = field(default_factory=Opened)
    news: str = ""


def _batch() -> _Batch | None:
    """The latest upload, unless other work has been opened since."""
    batch = st.session_state.get(_BATCH)
    return batch if batch and batch.work is state.project().wood else None


def _options() -> ScanOptions:
    batch = _batch()
    return st.session_state.get(_OPTIONS, batch.options if batch else ScanOptions())


def read_pending() -> None:
    """Read a new upload, or the latest one again if the reading options have changed."""
    sources, options = st.session_state.get(_WAITING), _options()
    batch = _Batch(sources, options) if sources else _batch()
    if batch is None or (not sources and batch.options == options):
        return
    edits.observe()
    wood = state.project().wood
    was_empty = wood is None or wood.is_empty
    try:
        opened = _open(batch.sources, options)
    except show.Cancelled:
        st.session_state[_OPTIONS] = batch.options
    else:
        st.session_state[_BATCH] = _take(batch, opened, options)
    st.session_state.pop(_WAITING, None)
    state.reset_widgets()
    if was_empty and state.project().wood:
        st.rerun()  # The sidebar was drawn before there was anything to save.


def _open(sources: list[Source], options: ScanOptions) -> Opened:
    with show.progress("Reading the scans") as progress:
        opened = open_scans(sources, options, lambda done: progress(0.7 * done))
        for done, scan in enumerate(opened.scans):
            progress(0.7 + 0.3 * done / len(opened.scans))
            opened.scans[done] = laid_out(scan)
    return opened


def _work_for(opened: Opened) -> WoodWork:
    """The open work. The user's own wood takes the place of the example."""
    project = state.project()
    has_wood = bool(opened.scans) or any(not series.chronology for series in opened.widths)
    if project.wood and has_wood and is_example(project.wood):
        state.set_aside()
        project.wood = None
    if project.wood is None and (opened.scans or opened.widths):
        project.wood = WoodWork()
    if has_wood and project.table is None:
        project.source = "rings"
    return project.wood or WoodWork()


def _take(batch: _Batch, opened: Opened, options: ScanOptions) -> _Batch:
    """Put what was read into the open work, and return the batch as it is then."""
    work, scans, before = _work_for(opened), batch.scans, batch.options
    names, were_open = {scan.name for scan in work.labelled}, list(work.imported)
    widths, failed = batch.widths, bool(opened.problems)
    if opened.scans:
        other_wood = (before.grid.sheet, before.column) != (options.grid.sheet, options.column)
        scans = read_again(work, scans, opened.scans, other_wood=other_wood, keep_unread=failed)
    if opened.widths:
        widths = read_widths_again(work, widths, opened.widths, keep_unread=failed)
    imported = [x.widths for x in work.imported if x not in were_open]
    opened.labels = [table for table in opened.labels if table.file not in batch.taken]
    labelled, remarks = opened.relabel(work.labelled)
    work.put(labelled)

    added = [scan for scan in work.labelled if scan.name not in names]
    if added:
        view.turn_to(added[0])
        steps.open_tab(steps.STEP, steps.SCANS)
        steps.open_tab(steps.SCANS_VIEW, steps.ONE_SCAN if picture_of(added[0]) else steps.LABELS)
    news = [sentences.opened(list(scans.values()))] if opened.scans else []
    news += sentences.opened_widths(imported, opened.widths)
    if len(opened.sheets) > 1 and not options.grid.sheet:
        news.append("Only the first sheet was read: choose others under Reading options.")
    taken = batch.taken | {table.file for table in opened.labels}
    text = " ".join([*news, *remarks, *opened.notes])
    wood = state.project().wood
    opened = replace(opened, scans=[])
    return _Batch(batch.sources, options, wood, scans, widths, taken, opened, text)


def problems() -> None:
    """Why files of the latest upload did not open. Doubts are put as questions."""
    batch = _batch()
    found = batch.opened.problems if batch else []
    doubt = next((problem for problem in found if isinstance(problem, AmbiguityError)), None)
    if doubt:
        show.warning(doubt.question)
        with st.container(horizontal=True):
            for answer, mark in doubt.choices.items():
                st.button(show.md(f"Read {answer}"), on_click=_set_decimal, args=(mark,))
    unit = next((problem for problem in found if isinstance(problem, WidthUnitError)), None)
    if unit:
        reference.ask_for_unit(unit, _set_width_unit, "upload")
    errors = [p for p in found if not isinstance(p, AmbiguityError | WidthUnitError)]
    texts = list(dict.fromkeys(map(str, errors)))
    for text in texts[:_MOST_PROBLEMS]:
        show.error(text)
    _the_rest(texts, "more problem")
    if texts:
        st.button("Dismiss", type="tertiary", icon=":material/close:", on_click=found.clear)


def _set_decimal(mark: Any) -> None:
    st.session_state[_OPTIONS] = replace(_options(), grid=replace(_options().grid, decimal=mark))


def _set_width_unit(unit_mm: float) -> None:
    st.session_state[_OPTIONS] = replace(_options(), width_unit_mm=unit_mm)


def welcome() -> None:
    st.markdown(
        "Upload **density profiles** (text or spreadsheets), **images** of cores or whole discs "
        "(DICOM, TIFF, PNG, JPEG and others, or a zip of them) or **ring widths** (Tucson, "
        "Heidelberg, CooRecorder, WinDENDRO or a table by year). Names like `T07_breast_N.csv` "
        "give the tree, height and direction. A study without tree rings skips this page."
    )
    wood = state.project().wood
    if wood and wood.reference:
        names = listing((series.name for series in wood.reference), 3)
        show.note(f"{names} will serve as the reference. Now add the scans or ring widths to date.")
        reference.version_choice(wood)
    problems()
    _uploader("Profiles, images, ring widths or zips")
    st.markdown("**No scans at hand?**")
    with st.container(horizontal=True):
        if st.button("Open the simulated example", icon=":material/forest:"):
            if wood and wood.reference:
                state.set_aside()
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


def add_more(work: WoodWork) -> None:
    """The uploader beside open work, and what the latest upload brought."""
    is_replaced = is_example(work)
    _uploader("Replace the example with your own scans" if is_replaced else "Add more files")
    batch = _batch()
    with st.container():
        if batch and batch.news:
            show.caption(batch.news)
        # They name series that were left out or look wrong, so they stay for as long as the file.
        notes = list(dict.fromkeys(note for x in work.imported for note in x.widths.notes))
        if notes:
            show.warning(" ".join(notes[:_MOST_PROBLEMS]))
        _the_rest(notes, "more note")


def _the_rest(texts: list[str], kind: str) -> None:
    rest = texts[_MOST_PROBLEMS:]
    if rest:
        with st.expander(count(len(rest), kind)):
            st.text("\n".join(rest[:500]))


def _uploader(label: str) -> None:
    key = f"rings-upload-{st.session_state.get(_UPLOADS, 0)}"

    def keep(sources: list[Source]) -> None:
        # A sheet, a column or a decimal mark chosen for one upload would misread the next.
        if _batch():
            st.session_state[_OPTIONS] = ScanOptions(images=_options().images)
        st.session_state[_WAITING] = sources
        st.session_state[_UPLOADS] = st.session_state.get(_UPLOADS, 0) + 1

    def paste() -> None:
        keep([Source.of("pasted", st.session_state[f"{key}-text"].encode())])

    def take_files() -> None:
        keep([Source(file.name, file.getvalue) for file in st.session_state[key]])

    files, others = st.columns([3, 2], vertical_alignment="bottom")
    with files:
        show.uploader(label, key, take_files, many=True)
    with others, st.container(horizontal=True):
        with st.popover("Paste a profile"):
            hint = "Densities from a spreadsheet, with or without distances"
            st.text_area(hint, key=f"{key}-text", width=420)
            st.button("Add the pasted profile", on_click=paste, key=f"{key}-paste")
        with st.popover("Reading options"):
            show.caption("The latest upload is read again at once, and keeps your edits.")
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
    return replace(now, grid=grid, column=column, images=images)
