"""Autosave for one browser tab. If two tabs edit the same project, the second saves a copy."""

from __future__ import annotations

import re
import secrets
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

from kronsep_core.autosave.disk import Entry, Hashes
from kronsep_core.autosave.snapshot import same, size, snapshot
from kronsep_core.autosave.store import STORE, Store, memory_bytes
from kronsep_core.errors import LimitError
from kronsep_core.limits import MAX_UNPACKED_BYTES
from kronsep_core.paths import keeping, shared
from kronsep_core.text import count

if TYPE_CHECKING:
    from kronsep_core.project.state import Project

_KEY = re.compile("[0-9a-f]{12}")
_tabs: WeakSet[Tab] = WeakSet()
_lock = threading.RLock()


class Earlier(NamedTuple):
    """Work to go back to. The project itself is held only where the store does not have it."""

    key: str
    title: str
    page: str
    project: Project | None = None


def title(project: Project | None) -> str:
    """What a project holds, in a few words; nothing if it is empty."""
    names = [project.table.title] if project and project.table else []
    wood = project.wood if project else None
    if wood and not wood.is_empty:
        parts = [scan.name for scan in wood.scans] + [series.name for series in wood.imported]
        kind = "simulated scan" if all(scan.simulated for scan in wood.scans) else "scan"
        amount = f"{len(parts):,} ring series" if wood.imported else count(len(parts), kind)
        first = f"{parts[0]}, …" if len(parts) > 1 else parts[0]
        names.append(f"{amount} ({first})")
    return " and ".join(names)


def check_room(n_bytes: int) -> None:
    """On a shared server, refuse data that do not fit beside those of the connected tabs."""
    with _lock:
        held = sum(tab.size for tab in _tabs if tab.is_connected())
    if shared.is_set() and held + n_bytes > memory_bytes():
        raise LimitError(
            "This server's memory is too full for these data. Try fewer files, try later, or run "
            "Kronsep on your own computer."
        )


class Tab:
    """Saves one tab's project, and never over another tab's.

    `owner` stands for the browser; without one nothing is kept. `key` names the open work in the
    page's address, and is empty while there is none, or only an example as it comes.
    """

    def __init__(
        self, owner: str, is_connected: Callable[[], bool] = lambda: True, store: Store = STORE
    ) -> None:
        self.owner = owner if keeping() != "off" else ""
        self.is_connected, self.store = is_connected, store
        self.project: Project | None = None
        self.earlier: Earlier | None = None
        self.key, self.page, self.size = "", "data", 0
        # Whether another tab has deleted the open work. It is then not saved until the user asks.
        self.is_deleted = False
        self._revision, self._is_writer = "", False
        self._saved: Project | None = None
        self._hashes: Hashes = {}
        with _lock:
            _tabs.add(self)

    @property
    def is_kept(self) -> bool:
        entry = self._entry()
        return bool(entry and entry.revision == self._revision)

    @property
    def is_on_disk(self) -> bool:
        """Whether the open work is on the disk or on its way there, as far as is known."""
        return keeping() == "disk" and self.size < MAX_UNPACKED_BYTES and not self.problem()

    def look_back(self) -> None:
        """Offer the browser's latest work as the one to go back to."""
        for entry in self.recent()[:1]:
            self.earlier = Earlier(entry.key, entry.title, entry.page)

    def recent(self) -> list[Entry]:
        return self.store.entries(self.owner) if self.owner else []

    def save(self) -> None:
        """Keep the project if it has changed. Where another tab has it too, keep a copy."""
        with _lock:
            name = title(self.project)
            if not name or self.is_deleted:
                return
            entry, is_changed = self._entry(), not same(self.project, self._saved)
            # Another tab has saved under this key, or the kept copy has expired.
            is_overtaken = bool(entry and entry.revision != self._revision)
            is_gone = bool(self.owner and self.key and not entry)
            self._is_writer = not self._has_rival()
            if not (is_changed or is_overtaken or is_gone):
                return
            if not self.key or is_overtaken or not self._is_writer:
                self.key, self._is_writer = secrets.token_hex(6), True
            # A project file holds the rings, which the memos save the writer from finding again.
            self._saved = snapshot(self.project, remembering=True)
            self._revision = secrets.token_hex(6)
            self.size = size(self._saved)
            if self.owner and self._saved:
                facts = (self._revision, name, self.page, time.time(), self.size)
                self.store.put(Entry(self.owner, self.key, *facts), self._saved, self._hashes)

    def keep_again(self) -> None:
        self.is_deleted = False

    def wait(self, seconds: float) -> bool:
        """Wait for the write of the open work, and tell whether it has ended, well or badly."""
        return self.store.wait(seconds, (self.owner, self.key))

    def set_aside(self) -> None:
        """Leave the open work as it is now. What the project becomes is kept under a new key."""
        with _lock:
            self.save()
            if self.key:
                latest = self.project if self.is_deleted else self._saved
                held = None if self.is_kept and self.is_on_disk else snapshot(latest)
                self.earlier = Earlier(self.key, title(latest), self.page, held)
            self.key, self._saved, self._hashes, self.is_deleted = "", None, {}, False

    def begin(self, project: Project | None, *, is_example: bool = False) -> None:
        """Switch to other work. An example is kept only once it is changed."""
        with _lock:
            self.set_aside()
            self.project, self.size = project, size(project)
            self._saved = snapshot(project) if is_example else None

    def resume(self, key: str) -> Project | None:
        """Switch to work of this browser's that is kept, or else return None."""
        earlier = self.earlier if self.earlier and self.earlier.key == key else None
        found = self.store.open(self.owner, key) if self.owner and _KEY.fullmatch(key) else None
        with _lock:
            if found:
                entry, project = found
                self.begin(project, is_example=True)
                self.key, self._revision, self.page = key, entry.revision, entry.page
                self._is_writer = not self._has_rival()
            elif earlier and earlier.project:
                self.begin(snapshot(earlier.project))
                self.page = earlier.page
            if self.earlier is earlier:
                self.earlier = None
        return self.project if found or (earlier and earlier.project) else None

    def delete(self, entry: Entry) -> None:
        """Delete kept work. If it is open here it is closed, and other tabs stop saving it."""
        with _lock:
            self.store.delete(entry)
            for tab in _tabs:
                if tab.owner == entry.owner and tab.earlier and tab.earlier.key == entry.key:
                    tab.earlier = None
                if tab is not self and (tab.owner, tab.key) == (entry.owner, entry.key):
                    tab.is_deleted = True
            if self.key == entry.key:
                self.project = self._saved = None
                self.key, self.size, self._hashes = "", 0, {}

    def problem(self) -> str:
        """Why the open work could not be written to the disk, if so."""
        return self.store.problem(self.owner, self.key)

    def _entry(self) -> Entry | None:
        return self.store.entry(self.owner, self.key) if self.owner and self.key else None

    def _has_rival(self) -> bool:
        """Whether another connected tab already saves under this key."""
        mine = (self.owner, self.key)
        return any(
            tab is not self and tab._is_writer and (tab.owner, tab.key) == mine
            for tab in _tabs
            if tab.is_connected()
        )
