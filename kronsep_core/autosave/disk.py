"""Kept work on disk: a folder for each project, with the members of its project file.

A large member is a file named by the hash of its content, so a correction rewrites no scan.
The index holds a line that describes the project, a line that names those files, and a zip of the
small members. It is replaced last, so a kill at any moment leaves the last whole version.
"""

from __future__ import annotations

import hashlib
import io
import json
import shutil
import time
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kronsep_core.errors import KronsepError
from kronsep_core.paths import write_whole

if TYPE_CHECKING:
    from kronsep_core.project.state import Project

# The hash of each file and array already written, by its id. Holding the object keeps its id.
Hashes = dict[int, tuple[Any, str]]

_INDEX = "index"
_SMALL = 4096  # bytes, under which a member goes into the index
_DAY = 86_400


@dataclass(frozen=True)
class Entry:
    """One kept project. `owner` stands for a browser, and `revision` is new after each change."""

    owner: str
    key: str
    revision: str
    title: str
    page: str
    changed_at: float
    size: int


def write(root: Path, entry: Entry, project: Project, hashes: Hashes) -> None:
    """Put `project` in the place of its last version. `hashes` is brought up to date."""
    from kronsep_core.project.file import part_bytes, project_parts

    folder, members, used = root / entry.owner / entry.key, {}, {}
    present = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    small = io.BytesIO()
    with zipfile.ZipFile(small, "w") as archive:
        for member, part in project_parts(project).items():
            name = hashes.get(id(part), (None, ""))[1]
            if name not in present:
                content = part_bytes(part)
                if len(content) < _SMALL:
                    archive.writestr(member, content)
                    continue
                name = hashlib.sha256(content).hexdigest()
                if name not in present:
                    write_whole(folder / name, content)
                    present.add(name)
            members[member], used[id(part)] = name, (part, name)
    lines = f"{json.dumps(asdict(entry))}\n{json.dumps(members)}\n"
    write_whole(folder / _INDEX, lines.encode() + small.getvalue())
    hashes.clear()
    hashes.update(used)
    for stale in present - {_INDEX, *members.values()}:
        (folder / stale).unlink(missing_ok=True)


def entry(root: Path, owner: str, key: str) -> Entry | None:
    """The description of a kept project. Where that line is damaged, the files give one."""
    path = root / owner / key / _INDEX
    try:
        with path.open("rb") as index:
            line = index.readline()
        written = path.stat().st_mtime
        found = _parsed(line)
        if found and (found.owner, found.key) == (owner, key):
            return found
        size = sum(file.stat().st_size for file in path.parent.iterdir())
    except OSError:
        return None
    return Entry(owner, key, f"{key}-recovered", "Recovered work", "data", written, size)


def _parsed(line: bytes) -> Entry | None:
    try:
        found = Entry(**json.loads(line))
    except (ValueError, TypeError, RecursionError):
        return None
    texts = (found.revision, found.title, found.page)
    if not (isinstance(found.changed_at, int | float) and isinstance(found.size, int)):
        return None
    # A time far in the future would never expire.
    is_sound = found.changed_at < time.time() + _DAY and all(isinstance(x, str) for x in texts)
    return found if is_sound else None


def entries(root: Path, owner: str = "*") -> list[Entry]:
    found = (entry(root, folder.parent.name, folder.name) for folder in _folders(root, owner))
    return [each for each in found if each]


def project_file(root: Path, entry: Entry) -> bytes:
    """The kept project as the content of a project file."""
    folder = root / entry.owner / entry.key
    try:
        # The first line is passed over, whatever has become of it.
        lines, mark, rest = (folder / _INDEX).read_bytes().partition(b"}\nPK")
        members, small = lines[lines.rindex(b"{") :] + b"}", mark[2:] + rest
        buffer = io.BytesIO(small)
        with zipfile.ZipFile(buffer, "a") as archive:
            for member, name in json.loads(members).items():
                content = (folder / name).read_bytes()
                if hashlib.sha256(content).hexdigest() != name:
                    raise ValueError(name)
                archive.writestr(member, content)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise KronsepError(
            f"The kept copy of “{entry.title}” is damaged or cannot be read. Open a saved project "
            "file, or start again from the data."
        ) from error
    return buffer.getvalue()


def delete(root: Path, entry: Entry) -> None:
    folder = root / entry.owner / entry.key
    (folder / _INDEX).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def sweep(root: Path, before: float) -> None:
    """Remove what first writes that were cut short have left, if it is older than `before`."""
    for folder in _folders(root, "*"):
        if not (folder / _INDEX).exists() and folder.stat().st_mtime < before:
            shutil.rmtree(folder, ignore_errors=True)


def _folders(root: Path, owner: str) -> list[Path]:
    try:
        return list(root.glob(f"{owner}/*"))
    except OSError:
        return []
