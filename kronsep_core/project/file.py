"""The project file: a zip of one JSON document, the uploaded table and plain arrays.

The document mirrors the dataclasses under `Project`, and is read back by their type hints. So a
new field needs no code here, and an older file gives it its default. Nothing in a file can name
a class or run code. Beside the project, the document lists the present rings of each radius.
"""

import io
import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from kronsep_core import __version__
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.io.headers import MOST_HEADER_ROWS
from kronsep_core.io.sheets import ZIP_ERRORS, check_unpacked_size
from kronsep_core.limits import MAX_RESAMPLES, MAX_UPLOAD_BYTES
from kronsep_core.project.migrations import format_2
from kronsep_core.project.options import Options
from kronsep_core.project.questions import DriverQuestion
from kronsep_core.project.state import Project
from kronsep_core.table.drivers import Season
from kronsep_core.table.filters import Filter
from kronsep_core.wood.workspace.saved_rings import SavedRadius

Part = bytes | NDArray[Any]
_Members = dict[int, tuple[str, Part]]  # by identity, so that scans can share one image

# Raise it when a field changes its meaning, add a migration, and keep a file of each format.
FORMAT = 3

_DOCUMENT, _KIND = "project.json", "kronsep project"
_MOST_DOCUMENT_BYTES = 32 * 2**20
_PLAIN = frozenset((str, int, float, bool, NoneType))
_THIS_FILE = "This project file"
# What the dashboard's own fields allow.
_RANGES: dict[type, dict[str, tuple[float, float]]] = {
    Options: {
        "seed": (0, 2**53 - 1),
        "n_resamples": (1, MAX_RESAMPLES),
        "power": (-10, 10),
        "penalty": (0, 1e300),
    },
    ReadOptions: {"header_line": (1, 2**53 - 1), "header_rows": (0, MOST_HEADER_ROWS)},
    Season: {"first": (-11, 12), "last": (-11, 12)},
    DriverQuestion: {"first_month": (-11, 12), "last_month": (-11, 12)},
    Filter: {"low": (-1e300, 1e300), "high": (-1e300, 1e300)},
}


class _MismatchError(ValueError):
    """A part of the document that is not what its type hint says."""


def save_project(project: Project) -> bytes:
    """The content of a project file. The same project always gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in project_parts(project).items():
            archive.writestr(zipfile.ZipInfo(name), part_bytes(part), zipfile.ZIP_DEFLATED, 3)
    return buffer.getvalue()


def project_parts(project: Project) -> dict[str, Part]:
    """The members of the zip by name. One that has not changed is the same object as before.

    Rings are detected only on radii that were never measured.
    """
    members: _Members = {}
    document = {"kind": _KIND, "format": FORMAT, "saved_by": __version__}
    document["project"] = _encode(project, members)
    document["rings"] = _encode(project.wood.rings_to_save() if project.wood else [], members)
    # Indenting would take the slow encoder.
    return {
        _DOCUMENT: json.dumps(document, separators=(",\n", ": ")).encode(),
        **dict(members.values()),
    }


def part_bytes(part: Part) -> bytes:
    if isinstance(part, bytes):
        return part
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(part), allow_pickle=False)
    return buffer.getvalue()


def load_project(content: bytes) -> Project:
    """Open what `save_project` wrote, in this or any earlier release, with the rings that it had.

    Raises `KronsepError` where the file is no project, is damaged, is past a limit, or was saved
    by a newer Kronsep.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked_size(archive, _THIS_FILE)
            return _Reader(archive).project()
    except KronsepError:
        raise
    except (*ZIP_ERRORS, AttributeError, KeyError, TypeError, OverflowError) as error:
        raise KronsepError(
            "This file is damaged, or is not a Kronsep project. Choose a file that “Save project” "
            "made, or another copy of it. Tables are opened on the Data page."
        ) from error


def _encode(value: Any, members: _Members) -> Any:
    """`value` for JSON. Bytes and arrays go into `members`, and leave their names."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, list | tuple):
        return [item if type(item) in _PLAIN else _encode(item, members) for item in value]
    if isinstance(value, bytes | np.ndarray):
        name = f"files/{len(members)}" if isinstance(value, bytes) else f"arrays/{len(members)}.npy"
        return members.setdefault(id(value), (name, value))[0]
    if isinstance(value, dict):
        return {key: _encode(item, members) for key, item in value.items()}
    if is_dataclass(value):
        kind: Any = type(value)
        return {name: _encode(getattr(value, name), members) for name in _hints(kind)}
    return value.item() if isinstance(value, np.generic) else value


class _Reader:
    """Turns the document back into dataclasses, checking every part against its type hint."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        # Each member is read once, so the limit on the unpacked size bounds the memory too.
        self.unread = {member.filename: member for member in archive.infolist()}
        self.read: dict[tuple[str, bool], Part] = {}

    def project(self) -> Project:
        document = self._document()
        is_old = document["format"] < 3
        old_edits = format_2.split_document(document) if is_old else {}
        project: Project = self.decode(document["project"], Project)
        edits = self.decode(old_edits, format_2.EditsByName)
        if document["format"] == 1:
            from kronsep_core.project.migrations import format_1

            rings = format_1.upgrade(project, edits.equation)
        else:
            rings = self.decode(document["rings"], list[SavedRadius])
        if is_old:
            format_2.upgrade(project, edits)
        if project.wood:
            project.wood.restore(rings)
        return project

    def _document(self) -> dict[str, Any]:
        document = json.loads(self._member(_DOCUMENT, _MOST_DOCUMENT_BYTES))
        _require(document["kind"] == _KIND and document["format"] >= 1)
        if document["format"] > FORMAT:
            raise _newer(f"it has format {document['format']}, and this one reads up to {FORMAT}")
        return document

    def decode(self, value: Any, hint: Any) -> Any:
        origin, arguments = get_origin(hint), get_args(hint)
        if origin in (Union, UnionType):
            return self._first_fit(value, arguments)
        if origin is Literal:
            _require(value in arguments)
            return value
        if origin in (list, tuple):
            _require(isinstance(value, list))
            if origin is list or arguments[-1] is ...:
                arguments = arguments[:1] * len(value)
            return origin(self.decode(*pair) for pair in zip(value, arguments, strict=True))
        if origin is dict:
            _require(isinstance(value, dict))
            return {key: self.decode(item, arguments[1]) for key, item in value.items()}
        if origin in (np.ndarray, NDArray):
            return self._once(value, hint, self._array)
        if hint is bytes:
            return self._once(value, hint, partial(self._member, most=MAX_UPLOAD_BYTES))
        if is_dataclass(hint):
            return self._dataclass(value, hint)
        _require(type(value) is hint or (hint is float and type(value) is int))
        return value if hint is NoneType else hint(value)

    def _first_fit(self, value: Any, hints: tuple[Any, ...]) -> Any:
        for hint in hints:
            try:
                return self.decode(value, hint)
            except _MismatchError:
                continue
        raise _MismatchError

    def _dataclass(self, value: Any, kind: Any) -> Any:
        _require(isinstance(value, dict))
        hints = _hints(kind)
        unknown = value.keys() - hints.keys()
        if unknown:
            raise _newer(f"this one does not know its setting “{min(unknown)[:40]}”")
        settings = {name: self.decode(item, hints[name]) for name, item in value.items()}
        for name, (least, most) in _RANGES.get(kind, {}).items():
            if settings.get(name) is not None and not least <= settings[name] <= most:
                raise KronsepError(
                    f"{_THIS_FILE} is damaged: its setting “{name}” is {settings[name]!s:.20}, and "
                    f"must be from {least:,} to {most:,}. Open another copy, or correct it in "
                    f"{_DOCUMENT} inside the file."
                )
        return kind(**settings)

    def _once(self, name: str, hint: Any, read: Callable[[str], Part]) -> Part:
        _require(isinstance(name, str))
        key = (name, hint is bytes)
        if key not in self.read:
            self.read[key] = read(name)
        return self.read[key]

    def _member(self, name: str, most: float = math.inf) -> bytes:
        member = self.unread.pop(name)
        # Other methods unpack a whole block at once, whatever size the directory states.
        _require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED))
        if member.file_size > most:
            raise LimitError(
                f"{_THIS_FILE} has a part of {member.file_size / 2**20:,.0f} MB; the limit is "
                f"{most / 2**20:,.0f} MB. Open another copy, or start again from the data."
            )
        with self.archive.open(member) as stream:
            return stream.read(member.file_size)

    def _array(self, name: str) -> NDArray[Any]:
        """NumPy's own reader would allocate whatever shape the header states."""
        content = self._member(name)
        stream = io.BytesIO(content)
        np.lib.format.read_magic(stream)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        _require(dtype.kind in "fiub" and not fortran_order)
        return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {
        field.name: hints[field.name] for field in fields(kind) if field.metadata.get("saved", True)
    }


def _require(condition: bool) -> None:
    if not condition:
        raise _MismatchError


def _newer(reason: str) -> KronsepError:
    return KronsepError(
        f"{_THIS_FILE} was saved by a newer Kronsep than {__version__}: {reason}. "
        "Update Kronsep to open it."
    )
