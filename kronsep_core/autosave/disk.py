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

_INDEX, _SMALL = "index", 4096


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
    with zipfile.ZipFile(small := io.BytesIO(), "w") as archive:
        for member, part in project_parts(project).items():
            name = hashes.get(id(part), (None, ""))[1]
            if name not in present:
                if len(content := part_bytes(part)) < _SMALL:
                    archive.writestr(member, content)
                    continue
                if (name := hashlib.sha256(content).hexdigest()) not in present:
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
    try:
        with (root / owner / key / _INDEX).open("rb") as index:
            found = Entry(**json.loads(index.readline()))
    except (OSError, ValueError, TypeError):
        return None
    return found if (found.owner, found.key) == (owner, key) else None


def entries(root: Path, owner: str = "*") -> list[Entry]:
    found = (entry(root, folder.parent.name, folder.name) for folder in _folders(root, owner))
    return [each for each in found if each]


def project_file(root: Path, entry: Entry) -> bytes:
    """The kept project as the content of a project file."""
    folder = root / entry.owner / entry.key
    try:
        _, members, small = (folder / _INDEX).read_bytes().split(b"\n", 2)
        with zipfile.ZipFile(buffer := io.BytesIO(small), "a") as archive:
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
