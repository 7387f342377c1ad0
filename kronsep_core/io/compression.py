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
_BZIP2_BLOCK = 0x314159265359


def unpack(content: bytes, name: str) -> bytes:
    """The content without its compression, if it has any."""
    for _ in range(_MOST_LAYERS):
        opener = next((f for magic, f in _OPENERS.items() if re.match(magic, content)), None)
        if opener is None:
            return content
        try:
            # These two are slow to unpack, so a file is first judged by its structure.
            check_unpacked(name, max(_least_bzip2_size(content), _least_xz_size(content)))
            with opener(io.BytesIO(content)) as stream:
                content = stream.read(MAX_UPLOAD_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError) as error:
            raise KronsepError(
                f"{name} is compressed, but damaged or cut short. Pack or download it again."
            ) from error
        check_unpacked(name, len(content))
    raise KronsepError(f"{name} is compressed several times over. Unpack it first.")


def _least_bzip2_size(content: bytes) -> int:
    """The bytes in the full blocks of a bzip2 file, which are all but the last of each stream."""
    if not content.startswith(b"BZh"):
        return 0
    # A block may start at any bit, so look for the five bytes that its mark fills at each shift.
    marks = ((_BZIP2_BLOCK << shift).to_bytes(7)[1:6] for shift in range(1, 9))
    n_blocks = sum(map(content.count, marks))
    starts = [found.start() for found in re.finditer(rb"BZh\d1AY&SY", content)]
    level = min((int(content[at + 3 : at + 4]) for at in starts), default=0)
    if n_blocks == len(starts) > 100:
        # pbzip2 packs pieces of one size as streams of their own, so a few of them are measured.
        pieces = (content[at : at + 2**20] for at in starts[: -1 : len(starts) // 5])
        return (n_blocks - 1) * min(len(bz2.BZ2Decompressor().decompress(p, 10**6)) for p in pieces)
    return (n_blocks - len(starts)) * level * 100_000


def _least_xz_size(content: bytes) -> int:
    """The size of the last stream of an xz file, by the index before its 12 bytes of footer."""
    if not content.startswith(b"\xfd7zXZ") or not content.endswith(b"YZ"):
        return 0
    n_bytes = 4 * (int.from_bytes(content[-8:-4], "little") + 1)
    index = content[-12 - n_bytes : -12]
    if zlib.crc32(index[:-4]).to_bytes(4, "little") != index[-4:]:
        return 0
    # Each number has seven bits a byte. After their count, blocks give a packed and a full size.
    numbers = re.findall(rb"[\x80-\xff]{0,8}[\0-\x7f]", index[1:-4][:100_000])
    return sum((byte & 127) << 7 * k for size in numbers[2::2] for k, byte in enumerate(size))


def check_unpacked(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_UPLOAD_BYTES:
        raise LimitError(
            f"{name} unpacks to more than the limit of {MAX_UPLOAD_BYTES // 2**20} MB. Remove the "
            "columns or rows that you do not need."
        )
