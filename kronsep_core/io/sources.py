"""Files that are read only when they are needed: uploads, files on disk and members of a zip."""

import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ARCHIVE_FILES, MAX_UNPACKED_BYTES, MAX_UPLOAD_BYTES

_CLUTTER = re.compile(r"(?i)\..*|__macosx|thumbs\.db|desktop\.ini|dicomdir|(readme|license)\b.*")
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)


@dataclass(frozen=True)
class Source:
    """A file. A member of a zip is named like "scans.zip/folder/file.dcm"."""

    name: str
    read: Callable[[], bytes]

    @classmethod
    def of(cls, name: str, content: bytes) -> "Source":
        return cls(name, lambda: content)


def load(source: str | os.PathLike[str] | IO[bytes] | IO[str]) -> tuple[bytes, str]:
    """The content and the name of a file on disk, or of an open one."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise KronsepError(f"Give a path or an open file, not {type(source).__name__}.")
        content = source.read(MAX_UPLOAD_BYTES + 1)
        name = Path(str(getattr(source, "name", "The file"))).name
        return content.encode() if isinstance(content, str) else content, name
    path = Path(source).expanduser()
    try:
        check_size(path.name, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(MAX_UPLOAD_BYTES + 1), path.name
    except OSError as error:
        raise KronsepError(f"Cannot open {path}: {error.strerror}. Check the path.") from error


def unzip(name: str, content: bytes) -> list[Source] | None:
    """The files in a zip; None if it is no zip, or is a spreadsheet, which is one inside."""
    suffix = PurePosixPath(name).suffix.lower()
    if suffix != ".zip" and (content[:4] != b"PK\x03\x04" or suffix.startswith((".xl", ".od"))):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_BAD_ZIP, NotImplementedError):
        raise KronsepError(f"{name} is damaged, or is no zip file. Pack it again.") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return None
    members = [m for m in archive.infolist() if m.filename and not is_clutter(m.filename)]
    if len(members) > MAX_ARCHIVE_FILES or sum(m.file_size for m in members) > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"{name} unpacks to over {MAX_UNPACKED_BYTES / 2**30:g} GB or "
            f"{MAX_ARCHIVE_FILES:,} files. Split it into smaller zips."
        )
    if not members:
        raise KronsepError(f"{name} holds no files.")
    paths = [f"{name}/{_member_name(m)}".replace("\\", "/") for m in members]
    return [Source(p, partial(_member, archive, m, p)) for p, m in zip(paths, members, strict=True)]


def _member_name(member: zipfile.ZipInfo) -> str:
    """Many programs write UTF-8 names without the flag that says so, and macOS splits accents."""
    name = member.filename
    if not member.flag_bits & 0x800:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return unicodedata.normalize("NFC", name)


def is_clutter(path: str) -> bool:
    return path.endswith("/") or any(map(_CLUTTER.fullmatch, PurePosixPath(path).parts))


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: str) -> bytes:
    check_size(path, member.file_size)
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except RuntimeError:
        raise KronsepError(
            f"{path} has a password or an unsupported compression. Pack it as a plain zip."
        ) from None
    except _BAD_ZIP:
        raise KronsepError(f"{path} is damaged inside its zip. Pack it again.") from None


def check_size(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_UPLOAD_BYTES:
        raise LimitError(
            f"{name} is {n_bytes / 2**20:,.0f} MB; the limit is {MAX_UPLOAD_BYTES // 2**20} MB. "
            "Split it, or remove what you do not need."
        )
