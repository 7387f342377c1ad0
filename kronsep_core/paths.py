"""Where the dashboard and its assets are, and where and when Kronsep may keep things on disk."""

import os
import threading
from pathlib import Path

from kronsep_core.errors import KronsepError

_PACKAGE = Path(__file__).parent

APP_ROOT = _PACKAGE / "_app" if (_PACKAGE / "_app").is_dir() else _PACKAGE.parent
ASSETS = APP_ROOT / "assets"

# Set once this process is known to serve other machines.
shared = threading.Event()


def keeping() -> str:
    """Where things are kept unasked: "disk", "memory" or "off".

    ``KRONSEP_KEEP`` decides. Without it a shared server uses its memory, and all else the disk.
    """
    choice = os.environ.get("KRONSEP_KEEP", "").strip().lower()
    if choice not in ("", "disk", "memory", "off"):
        raise KronsepError(f"KRONSEP_KEEP is “{choice}”. Set it to disk, memory or off.")
    return choice or ("memory" if shared.is_set() else "disk")


def data_folder() -> Path:
    """The user's own folder for Kronsep, or ``KRONSEP_DATA_DIR``. It may not exist yet."""
    from platformdirs import user_data_path

    chosen = os.environ.get("KRONSEP_DATA_DIR")
    return Path(chosen).expanduser() if chosen else user_data_path("kronsep", appauthor=False)


def writable_folder(name: str) -> Path | None:
    """The place for `name` in the data folder, or None where nothing may be written unasked."""
    return data_folder() / name if keeping() == "disk" else None


def make_private(folder: Path) -> None:
    """Make a folder, and those above it that are missing, for this user alone."""
    if not folder.is_dir():
        make_private(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file for this user alone. A crash leaves the old one or the new one, never a part."""
    make_private(path.parent)
    draft = path.with_name(f"{path.name}.{os.getpid()}-{threading.get_ident()}.draft")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
