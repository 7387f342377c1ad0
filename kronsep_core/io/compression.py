"""Compressed files: gzip, bzip2 and xz, unpacked no further than the limit on a file."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_UPLOAD_BYTES

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MOST_LAYERS = 3


def unpack(content: bytes, name: str) -> bytes:
    """The content without its compression, if it has any."""
    for _ in range(_MOST_LAYERS):
        opener = next((f for magic, f in _OPENERS.items() if re.match(magic, content)), None)
        if opener is None:
            return content
        try:
            with opener(io.BytesIO(content)) as stream:
                content = stream.read(MAX_UPLOAD_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError) as error:
            raise KronsepError(
                f"{name} is compressed, but damaged or cut short. Pack or download it again."
            ) from error
        check_unpacked(name, len(content))
    raise KronsepError(f"{name} is compressed several times over. Unpack it first.")


def check_unpacked(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_UPLOAD_BYTES:
        raise LimitError(
            f"{name} unpacks to more than the limit of {MAX_UPLOAD_BYTES // 2**20} MB. Remove the "
            "columns or rows that you do not need."
        )
