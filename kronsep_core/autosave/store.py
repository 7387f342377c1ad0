"""The work that a server keeps unasked, for each browser: how much, how long, and where.

A project goes into memory at once. Where the disk may be written, a thread then moves it there;
if that fails it stays in memory.
"""

from __future__ import annotations

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from kronsep_core.autosave import disk
from kronsep_core.autosave.disk import Entry, Hashes
from kronsep_core.autosave.snapshot import snapshot
from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_UNPACKED_BYTES
from kronsep_core.paths import keeping, writable_folder

if TYPE_CHECKING:
    from kronsep_core.project.state import Project

FOLDER = "work"
MOST_PROJECTS = 100
DISK_DAYS, DISK_BYTES = 90, 10 * 2**30
MEMORY_DAYS, MEMORY_MEGABYTES = 1, 1000

_DAY = 86_400
# What a project takes beside its files and arrays, so that small ones count too.
_OVERHEAD = 50_000


def memory_bytes() -> int:
    """The most data that a server holds in memory for its browsers: ``KRONSEP_MEMORY_MB``."""
    text = os.environ.get("KRONSEP_MEMORY_MB", "").strip() or str(MEMORY_MEGABYTES)
    if not text.isdecimal() or int(text) < 1:
        raise KronsepError(f"KRONSEP_MEMORY_MB is “{text}”. Set it to a whole number, like 1000.")
    return int(text) * 2**20


def check_settings() -> None:
    """Raise `KronsepError` for a wrong setting, so that it is told once and not on every page."""
    keeping()
    memory_bytes()


def surplus(entries: Iterable[Entry], days: float, most_bytes: int) -> list[Entry]:
    """The entries to drop: the expired, a browser's oldest past its number, and what won't fit.

    Room is made at the cost of the browser that holds most, so that one cannot push out the rest.
    """
    dropped, staying = [], dict[str, list[Entry]]()
    sizes = Counter[str]()
    for entry in sorted(entries, key=lambda entry: -entry.changed_at):
        own = staying.setdefault(entry.owner, [])
        if entry.changed_at < time.time() - days * _DAY or len(own) >= MOST_PROJECTS:
            dropped.append(entry)
        else:
            own.append(entry)
            sizes[entry.owner] += entry.size + _OVERHEAD
    while sizes.total() > most_bytes:
        largest_owner, _ = sizes.most_common(1)[0]
        entry = staying[largest_owner].pop()
        dropped.append(entry)
        sizes[entry.owner] -= entry.size + _OVERHEAD
    return dropped


@dataclass
class _InMemory:
    entry: Entry
    project: Project
    hashes: Hashes
    # Where it is still to be written.
    root: Path | None
    problem: str = ""

    def stay_in_memory(self) -> None:
        """Give up the write, and hold no more than the project itself."""
        self.root, self.project, self.hashes = None, snapshot(self.project), {}


class Store:
    """Kept projects by browser and key. Threads may share it."""

    def __init__(self) -> None:
        self._held: dict[tuple[str, str], _InMemory] = {}
        self._changed, self._disk = threading.Condition(), threading.Lock()
        self._is_writing = False

    def put(self, entry: Entry, project: Project, hashes: Hashes) -> None:
        """Keep a snapshot, which nobody changes later. This never waits for the disk."""
        root = writable_folder(FOLDER) if entry.size < MAX_UNPACKED_BYTES else None
        with self._changed:
            problem = self.problem(entry.owner, entry.key)
            held = self._held[entry.owner, entry.key] = _InMemory(
                entry, project, hashes, root, problem
            )
            if not root:
                held.stay_in_memory()
            self._make_room()
            if root and not self._is_writing:
                self._is_writing = True
                threading.Thread(target=self._write_all, name="kronsep-keep", daemon=False).start()

    def entry(self, owner: str, key: str) -> Entry | None:
        held = self._held.get((owner, key))
        if held:
            return held.entry
        root = writable_folder(FOLDER)
        return disk.entry(root, owner, key) if root else None

    def entries(self, owner: str) -> list[Entry]:
        """One browser's projects, the latest first."""
        with self._changed:
            self._make_room()
            held = [held.entry for held in self._held.values() if held.entry.owner == owner]
        root = writable_folder(FOLDER)
        found = {entry.key: entry for entry in (disk.entries(root, owner) if root else []) + held}
        return sorted(found.values(), key=lambda entry: -entry.changed_at)

    def problem(self, owner: str, key: str) -> str:
        """Why the latest write of a project failed, if it did."""
        held = self._held.get((owner, key))
        return held.problem if held else ""

    def open(self, owner: str, key: str) -> tuple[Entry, Project] | None:
        """A kept project, as a copy of the caller's own."""
        from kronsep_core.project.file import load_project

        held = self._held.get((owner, key))
        if held:
            return held.entry, snapshot(held.project)
        with self._disk:
            root = writable_folder(FOLDER)
            entry = disk.entry(root, owner, key) if root else None
            if not (root and entry):
                return None
            content = disk.project_file(root, entry)
        return entry, load_project(content)

    def delete(self, entry: Entry) -> None:
        with self._disk, self._changed:
            self._held.pop((entry.owner, entry.key), None)
            try:
                root = writable_folder(FOLDER)
                if root:
                    disk.delete(root, entry)
            except (FileNotFoundError, NotADirectoryError):
                pass
            except OSError as error:
                message = f"“{entry.title}” could not be deleted: {error.strerror}."
                raise KronsepError(message) from error

    def wait(self, seconds: float | None = None, name: tuple[str, str] | None = None) -> bool:
        """Wait until every write has ended, or that of one (owner, key). False on a time-out."""

        def has_ended() -> bool:
            if name is None:
                return not self._is_writing
            return name not in self._held or not self._held[name].root

        with self._changed:
            return self._changed.wait_for(has_ended, seconds)

    def tidy(self) -> None:
        """Delete from the disk what is past the limits."""
        root = writable_folder(FOLDER)
        if root:
            with self._disk, suppress(OSError):
                for entry in surplus(disk.entries(root), DISK_DAYS, DISK_BYTES):
                    disk.delete(root, entry)
                disk.sweep(root, time.time() - _DAY)

    def _make_room(self) -> None:
        unwritten = (held.entry for held in self._held.values() if not held.root)
        for entry in surplus(unwritten, MEMORY_DAYS, memory_bytes()):
            del self._held[entry.owner, entry.key]

    def _write_all(self) -> None:
        while True:
            with self._changed:
                held = next((held for held in self._held.values() if held.root), None)
                if held is None:
                    self._is_writing = False
                    self._changed.notify_all()
                    return
            self._write(held)

    def _write(self, held: _InMemory) -> None:
        assert held.root
        name, problem, has_grown = (held.entry.owner, held.entry.key), "", False
        try:
            with self._disk:
                if name in self._held:
                    before = disk.entry(held.root, *name)
                    has_grown = not before or before.size < held.entry.size
                    disk.write(held.root, held.entry, held.project, held.hashes)
        except OSError as error:
            problem = error.strerror or "the disk refused it"
        except Exception:
            logging.getLogger(__name__).exception("A project could not be kept")
            problem = "it could not be written"
        with self._changed:
            held.stay_in_memory()
            # A newer version goes to the end of the queue, so that no project starves the rest.
            latest = self._held.pop(name, None)
            if latest and (problem or latest is not held):
                self._held[name], latest.problem = latest, problem
            self._make_room()
            self._changed.notify_all()
        if has_grown:
            self.tidy()


STORE = Store()
