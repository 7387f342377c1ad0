"""One sheet of an Excel or OpenDocument workbook, as columns of text."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.delimited import check_shape
from kronsep_core.limits import MAX_UNPACKED_BYTES
from kronsep_core.text import listing

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SMALL_SHEET, _BLOCK = 10**7, 2**22
_STRAY = "Delete any stray cell far from the table, or copy the table to a new workbook."
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_CELL_PAST_Z = re.compile(rb'c r="([A-Z]{2,3})(\d{1,9})"[^>/]*>')
_ODS_ROWS = re.compile(rb'number-rows-repeated="(\d{1,9})"')
_ODS_COLUMN_GAP = re.compile(rb'columns-repeated="(\d{1,9})"[^>]*/>\s*<[^>]*office:value-type')
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml")
_BARE_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,9})"(?![^>]*"str")[^>]*>'
    rb"<f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)
_HALF_SECOND, _LAST_TIME = datetime.timedelta(seconds=0.5), datetime.datetime(9999, 12, 31)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def check_unpacked_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a zip whose directory promises more than the limit."""
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"{name} would unpack to {size / 2**30:,.1f} GB; the limit is "
            f"{MAX_UNPACKED_BYTES // 2**30} GB. Keep only the data that you need in it."
        )


def sheet_names(content: bytes, name: str) -> tuple[str, ...]:
    """The sheets of a workbook; none for text, or for a workbook that cannot be opened."""
    with suppress(KronsepError), _refusing_damage(name):
        return tuple(_open(content, name).sheet_names) if is_workbook(content) else ()
    return ()


def _open(content: bytes, name: str) -> CalamineWorkbook:
    if content.startswith(_ZIP):
        _check_archive(content, name)
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def read_sheet(
    content: bytes, name: str, wanted: str | None
) -> tuple[list[pa.Array], tuple[str, ...], str, list[str]]:
    """The columns, the names of all sheets, the name of the one read, and notes."""
    with _refusing_damage(name):
        book = _open(content, name)
        names = tuple(book.sheet_names)
        sheet = _named(book, name, wanted) if wanted else _first_table(book)
        if sheet.end is None:
            raise KronsepError(
                f"The sheet “{sheet.name}” of {name} is empty. Its sheets are {listing(names)}."
            )
        check_shape(name, sheet.end[0] + 1, sheet.end[1] + 1)
        rows = [list(map(_as_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        merged = sheet.merged_cell_ranges or []
    # A label merged down over several rows belongs to each of them.
    for (top, left), (bottom, right) in merged:
        if left == right < len(rows[0]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    columns = [pa.array(column, pa.large_string()) for column in zip(*rows, strict=True)]
    note = f"Read the sheet “{sheet.name}” of {name}, which has {len(names)} sheets."
    return columns, names, sheet.name, [note] if len(names) > 1 else []


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except KronsepError:
        raise
    except BaseException as error:
        # A panic in the reader's Rust code is no Exception, and its class cannot be imported.
        panic = type(error).__name__ == "PanicException"
        if not panic and not isinstance(error, (CalamineError, OverflowError, *ZIP_ERRORS)):
            raise
        raise KronsepError(
            f"{name} cannot be opened as a workbook: it is damaged, has a password or is another "
            "kind of file. Open it in your spreadsheet program and save it again as xlsx or CSV."
        ) from error


def _check_archive(content: bytes, name: str) -> None:
    """The reader allocates the whole rectangle of a sheet, so find its size first."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(archive, name)
        for member in archive.infolist():
            if _SHEET_PART.fullmatch(member.filename):
                with archive.open(member) as sheet:
                    _check_xlsx_sheet(sheet, member.file_size, name)
            elif member.filename == "content.xml":
                with archive.open(member) as sheets:
                    _check_ods_sheets(sheets.read(16 * _BLOCK), name)


def _check_xlsx_sheet(sheet: IO[bytes], n_bytes: int, name: str) -> None:
    block = sheet.read(_BLOCK)
    stated = _DIMENSION.search(block)
    n_rows = n_columns = 0
    # A short sheet is searched whatever it states: some programs state a wrong size.
    if n_bytes > _BLOCK and stated and int(stated[2]) * _column_number(stated[1]) < _SMALL_SHEET:
        return
    while block:
        # The end of a block shows how far down it reaches, and any cell past Z how far across.
        last = _FILLED_CELL.findall(block[-_BLOCK // 64 :])
        cells = _CELL_PAST_Z.findall(block) + last if last else _FILLED_CELL.findall(block)
        for letters, row in dict(cells).items():
            n_rows, n_columns = max(n_rows, int(row)), max(n_columns, _column_number(letters))
        _check_rectangle(name, n_rows, n_columns, n_bytes)
        # The blocks overlap, since a cell's tag may lie across the end of one.
        more = sheet.read(_BLOCK)
        block = block[-200:] + more if more else b""


def _check_ods_sheets(xml: bytes, name: str) -> None:
    for sheet in xml.split(b"</table:table>"):
        used = sheet[: sheet.rfind(b"office:value-type") + len(b"office:value-type")]
        repeats = list(map(int, _ODS_ROWS.findall(used)))
        if max(repeats, default=0) >= 100_000:
            raise LimitError(f"{name} has a sheet with a gap of 100,000 rows or more. {_STRAY}")
        n_rows = used.count(b"<table:table-row") + sum(repeats) - len(repeats)
        n_columns = 1 + max(map(int, _ODS_COLUMN_GAP.findall(used)), default=0)
        _check_rectangle(name, n_rows, n_columns, len(used))


def _check_rectangle(name: str, n_rows: int, n_columns: int, n_bytes: int) -> None:
    check_shape(name, n_rows, n_columns)
    # A filled cell takes some 30 bytes of XML.
    if n_rows * n_columns > max(_SMALL_SHEET, n_bytes // 4):
        raise LimitError(
            f"{name} has a sheet that reaches to row {n_rows:,} and column {n_columns:,}, but is "
            f"nearly empty. {_STRAY}"
        )


def _column_number(letters: bytes) -> int:
    """1 for the column A, and 27 for AA."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _named(book: CalamineWorkbook, name: str, wanted: str) -> CalamineSheet:
    names = book.sheet_names
    known = {str(i): sheet for i, sheet in enumerate(names, 1)}
    known |= {sheet.strip().casefold(): sheet for sheet in names}
    if wanted.strip().casefold() not in known:
        sheets = listing((f"“{sheet}”" for sheet in names), most=20)
        raise KronsepError(f"{name} has no sheet “{wanted}”. Choose among {sheets}.")
    return book.get_sheet_by_name(known[wanted.strip().casefold()])


def _first_table(book: CalamineWorkbook) -> CalamineSheet:
    """The first visible sheet with several rows of numbers, which passes over a cover sheet."""
    best, most = None, -1
    for about in book.sheets_metadata:
        if about.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(about.name)
            rows = sheet.to_python(nrows=100)
            numeric = sum(any(isinstance(cell, int | float) for cell in row) for row in rows)
            if numeric >= 4:
                return sheet
            if len(rows) > most:
                best, most = sheet, len(rows)
    return best or book.get_sheet_by_index(0)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    # A time is a binary fraction of a day, so one that is filled down drifts by milliseconds.
    if isinstance(cell, datetime.datetime):
        return (min(cell, _LAST_TIME) + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, datetime.time):
        moment = datetime.datetime.combine(datetime.date.min, cell) + _HALF_SECOND
        return moment.time().isoformat("seconds")
    return label(cell) if isinstance(cell, datetime.timedelta) else str(cell)


def uncomputed_columns(content: bytes, columns: list[pa.Array]) -> list[int]:
    """The columns of an xlsx sheet with a formula that has no saved result, as scripts write."""
    found: set[int] = set()
    with suppress(*ZIP_ERRORS), zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in filter(_SHEET_PART.fullmatch, archive.namelist()):
            with archive.open(member) as sheet:
                for letters, row in _BARE_FORMULA.findall(sheet.read(_BLOCK // 16)):
                    i, j = int(row) - 1, _column_number(letters) - 1
                    if j < len(columns) and 0 <= i < len(columns[j]) and not columns[j][i].as_py():
                        found.add(j)
    return sorted(found)
