"""Simulated nulls on disk. They depend on the shape of a study alone, and hold nobody's data.

A file is named by a digest of its key and of the code that made it, and begins with a digest of
that name and its numbers. So a stale, misplaced or damaged file is never used.
"""

import hashlib
import io
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy

from kronsep_core.paths import writable_folder, write_whole
from kronsep_core.stats.numeric.tensors import Array

MOST_BYTES = 100 * 2**20
_WORTH_KEEPING = 0.5  # seconds
_DIGEST = hashlib.sha256().digest_size


def stored(key: Hashable, compute: Callable[[], Array]) -> Array:
    """The result of `compute`, which the repr of `key` must determine. Slow ones are kept."""
    folder = writable_folder("nulls")
    if folder is None or not _CODE:
        return compute()
    path = folder / f"{hashlib.sha256(_CODE + repr(key).encode()).hexdigest()}.null"
    with suppress(OSError):
        if path.stat().st_size <= MOST_BYTES:
            content = path.read_bytes()
            if content[:_DIGEST] == _checksum(path, content[_DIGEST:]):
                path.touch()
                return np.load(io.BytesIO(content[_DIGEST:]))
    start, draws = time.monotonic(), compute()
    if time.monotonic() - start >= _WORTH_KEEPING and writable_folder("nulls"):
        buffer = io.BytesIO()
        np.save(buffer, draws)
        with suppress(OSError):
            write_whole(path, _checksum(path, buffer.getvalue()) + buffer.getvalue())
            _trim(folder)
    return draws


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _trim(folder: Path) -> None:
    """Delete the files that were used longest ago, until the rest fit."""
    total = 0
    for path in sorted(folder.glob("*.null*"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MOST_BYTES:
            path.unlink()


def _read_code() -> bytes:
    """A digest of the statistics' source and their libraries' versions; empty without source."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    with suppress(OSError):
        files = sorted(Path(__file__).parent.parent.rglob("*.py"))
        if files:
            digest.update(b"".join(file.read_bytes() for file in files))
            return digest.digest()
    return b""


_CODE = _read_code()  # at import, since an upgrade may replace the files under a running server
