"""Parse R's serialization format, as .rds and .RData files hold it (R Internals, section 1.8).

Functions, environments and byte code are walked past, and never run. Vectors stay in the file's
bytes until a table needs them, so that a large workspace is quick to list or to refuse.
"""

import array
import codecs
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from kronsep_core.errors import LimitError
from kronsep_core.io.stored_table import check_stated_shape

MAX_R_TEXTS = 10_000_000
MAX_R_OBJECTS = 300_000
MAX_R_ASCII_LINES = 5_000_000
NA_INTEGER = -(2**31)

_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


class Kind:
    """R's numbers for the types of object that are told apart here."""

    SYMBOL = 1
    PAIRS = 2
    ENVIRONMENT = 4
    CALL = 6
    TEXT = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    TEXTS = 16
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    CODE_REFERENCE = 243
    CODE_DEFINITION = 244
    NULL = 254
    REFERENCE = 255


# Pair lists, functions, promises, calls and "..." are all stored as chains of pairs.
_CHAINS = (Kind.PAIRS, 3, 5, Kind.CALL, 17)
_BUILT_IN_FUNCTIONS = (7, 8)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, Kind.NULL)  # such as the global environment
_CODE_CHAINS = (Kind.PAIRS, Kind.CALL, Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES)


@dataclass(eq=False, slots=True)
class RObject:
    """One object of a file.

    `value` is a symbol's name, a list's items, or a chain's pairs of name and item. A vector has
    its `length`, and as its `value` a function that returns its numbers or texts.
    """

    kind: int
    value: Any = None
    length: int = 0
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[str | None]:
        """An attribute that is a vector of text, such as "names"; empty if there is none."""
        found = self.attributes.get(attribute)
        return found.value().to_pylist() if found and found.kind == Kind.TEXTS else []


_NULL = RObject(Kind.NULL)


def parse(content: bytes, name: str) -> RObject:
    """The object in an .rds file, or the chain of named objects in an .RData file."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if not start:
        raise ValueError("no R stream follows the header")
    is_ascii = start[1] == b"A"
    if is_ascii and content.count(b"\n") > MAX_R_ASCII_LINES:
        raise LimitError(
            f"{name} has over {MAX_R_ASCII_LINES:,} lines, the limit for an R file in ASCII. Save "
            "it with ascii = FALSE."
        )
    stream = (_TextStream if is_ascii else _Stream)(content, start.end())
    if start[1] == b"B":
        stream.order = "<"
    version = stream.vector("i4", 3)()[0]
    if version == 3:
        stream.set_encoding(stream.text(max(stream.integer(), 0)).decode())
    return _Parser(stream, name).item()


class _Stream:
    """Numbers and texts in binary form, which R writes unless it is asked for ASCII."""

    def __init__(self, content: bytes, position: int) -> None:
        self.content, self.position = content, position
        self.order, self.encoding = ">", "utf-8"

    def set_encoding(self, name: str) -> None:
        """The encoding of the computer that saved the file, for texts that state none."""
        try:
            codec = codecs.lookup(name).name
        except LookupError:
            return
        self.encoding = "utf-8" if codec == "ascii" else codec

    def integer(self) -> int:
        self.position += 4
        return int(struct.unpack_from(self.order + "i", self.content, self.position - 4)[0])

    def vector(self, code: str, n: int) -> Callable[[], NDArray[Any]]:
        """Walk past `n` numbers of a NumPy type such as "f8"."""
        first = self.position
        self.position += n * int(code[1])
        if self.position > len(self.content):
            raise EOFError
        return partial(self._numbers, code, n, first)

    def _numbers(self, code: str, n: int, first: int) -> NDArray[Any]:
        return np.frombuffer(self.content, self.order + code, n, first).astype(code)

    def text(self, n_bytes: int) -> bytes:
        self.position += n_bytes
        return self.content[self.position - n_bytes : self.position]

    def decoded(self, text: bytes, flags: int) -> str:
        # R treats its "latin1" as the Windows code page.
        encoding = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self.encoding
        try:
            return text.decode(encoding)
        except UnicodeDecodeError:
            return text.decode("cp1252", "replace")

    def texts(self, n: int) -> Callable[[], pa.Array]:
        """Walk past `n` texts, each after its flags and its length, which is -1 for NA."""
        content, first = self.content, self.position
        unpack = struct.Struct(self.order + "4xi").unpack_from
        lengths, position = array.array("i"), first
        for _ in range(n):
            (length,) = unpack(content, position)
            lengths.append(length)
            position += 8 + length if length > 0 else 8
        if position > len(content):
            raise EOFError
        self.position = position
        return lambda: self._gathered(first, position, np.frombuffer(lengths, np.intc))

    def _gathered(self, first: int, end: int, lengths: NDArray[np.intc]) -> pa.Array:
        """The texts between two positions, cut out together rather than one by one."""
        block = np.frombuffer(self.content, np.uint8, end - first, first)
        offsets = np.append(0, np.cumsum(np.maximum(lengths, 0), dtype=np.int64))
        heads = offsets[:-1] + 8 * np.arange(len(lengths))
        is_text = np.ones(len(block), bool)
        for byte in range(8):
            is_text[heads + byte] = False
        data = block[is_text]
        present = pa.py_buffer(np.packbits(lengths >= 0, bitorder="little"))
        buffers = [present, pa.py_buffer(offsets), pa.py_buffer(data)]
        raw = pa.Array.from_buffers(pa.large_binary(), len(lengths), buffers)
        if data.max(initial=0) < 128:
            return raw.cast(pa.large_string())
        # Each distinct text is decoded once, by the flags of its first use.
        coded = raw.dictionary_encode()
        codes, uses = np.unique(coded.indices.fill_null(-1).to_numpy(), return_index=True)
        starts = first + heads[uses[codes >= 0]]
        flags = [struct.unpack_from(self.order + "i", self.content, at)[0] for at in starts]
        distinct = map(self.decoded, coded.dictionary.to_pylist(), flags)
        return pa.array(distinct, pa.large_string()).take(coded.indices)


class _TextStream(_Stream):
    """The same in ASCII: one number or one escaped text a line."""

    def _line(self) -> bytes:
        start, end = self.position, self.content.index(b"\n", self.position)
        self.position = end + 1
        return self.content[start:end].rstrip(b"\r")

    def integer(self) -> int:
        return _whole(self._line())

    def vector(self, code: str, n: int) -> Callable[[], NDArray[Any]]:
        lines = (self._line() for _ in range(n))
        converters: dict[str, Callable[[bytes], float]] = {
            "i4": _whole,
            "f8": _real,
            "u1": partial(int, base=16),
        }
        return np.fromiter(map(converters[code], lines), code).copy

    def text(self, n_bytes: int) -> bytes:
        return self._line().replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def texts(self, n: int) -> Callable[[], pa.Array]:
        found = []
        for _ in range(n):
            flags, length = self.integer(), self.integer()
            found.append(None if length < 0 else self.decoded(self.text(length), flags))
        return lambda: pa.array(found, pa.large_string())


def _whole(line: bytes) -> int:
    return NA_INTEGER if line == b"NA" else int(line)


def _real(line: bytes) -> float:
    if line == b"NA":
        return np.nan
    return float.fromhex(line.decode()) if b"x" in line else float(line)


class _Parser:
    def __init__(self, stream: _Stream, name: str) -> None:
        self.stream, self.name = stream, name
        self.references: list[RObject] = []
        self.n_texts, self.n_objects = 0, 0.0

    def _count(self, n_objects: float = 0, n_texts: int = 0) -> None:
        """These two take the time, so they are limited before they are read."""
        self.n_objects += n_objects
        self.n_texts += n_texts
        if self.n_texts > MAX_R_TEXTS or self.n_objects > MAX_R_OBJECTS:
            raise LimitError(
                f"{self.name} is past the limit for an R file, which is {MAX_R_TEXTS:,} cells of "
                f"text and {MAX_R_OBJECTS:,} objects. Save only the table that you need with "
                "saveRDS(), with its text as factors."
            )

    def item(self, flags: int | None = None) -> RObject:
        stream = self.stream
        flags = stream.integer() if flags is None else flags
        kind = flags & 255
        # Constants and references are much quicker to read than other objects.
        if kind in _CONSTANTS:
            self._count(0.25)
            return _NULL
        if kind == Kind.REFERENCE:
            self._count(0.25)
            return self.references[(flags >> 8 or stream.integer()) - 1]
        self._count(1)
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == Kind.COMPACT:
            return self._compact(self.item(), self.item(), self._attributes())
        found = RObject(kind)
        if kind == Kind.SYMBOL:
            found.value = self.item().value
            self.references.append(found)
        elif kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            self._items(self._length())
            self.references.append(found)
        elif kind == Kind.ENVIRONMENT:
            stream.integer()
            self.references.append(found)
            self._items(4)  # its parent, its variables in two forms, and its attributes
        else:
            self._content(found, flags)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = self._attributes()
        return found

    def _items(self, n: int) -> list[RObject]:
        return [self.item() for _ in range(n)]

    def _attributes(self) -> dict[str, RObject]:
        return dict(self.item().value or ())

    def _length(self) -> int:
        n = self.stream.integer()
        if n == -1:  # A length past 2³¹ follows in two halves.
            n = (self.stream.integer() << 32) + self.stream.integer() % 2**32
        if n < 0:
            raise ValueError("a negative length")
        return n

    def _chain(self, flags: int) -> RObject:
        found = RObject(flags & 255, [])
        while (flags & 255) in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            name = self.item().value if flags & _HAS_TAG else ""
            found.value.append((name if isinstance(name, str) else "", self.item()))
            flags = self.stream.integer()
        self.item(flags)
        return found

    def _content(self, found: RObject, flags: int) -> None:
        stream, kind = self.stream, found.kind
        if kind == Kind.TEXT or kind in _BUILT_IN_FUNCTIONS:
            n = stream.integer()
            found.value = stream.decoded(stream.text(n), flags) if n >= 0 else None
        elif kind in (Kind.LOGICAL, Kind.INTEGER, Kind.REAL, Kind.COMPLEX, Kind.RAW):
            found.length = self._length()
            code = "u1" if kind == Kind.RAW else "i4" if kind <= Kind.INTEGER else "f8"
            found.value = stream.vector(code, found.length * (2 if kind == Kind.COMPLEX else 1))
        elif kind == Kind.TEXTS:
            found.length = self._length()
            self._count(n_texts=found.length)
            found.value = stream.texts(found.length)
        elif kind in (Kind.LIST, Kind.EXPRESSION):
            found.length = self._length()
            found.value = self._items(found.length)
        elif kind in (Kind.POINTER, Kind.WEAK_REFERENCE):
            self.references.append(found)
            self._items(2 if kind == Kind.POINTER else 0)
        elif kind == Kind.BYTE_CODE:
            stream.integer()
            self._skip_byte_code()
        elif kind != Kind.S4:
            raise ValueError(f"no R object has the type {kind}")

    def _skip_byte_code(self) -> None:
        """The instructions, and then the constants, each after its type."""
        self.item()
        for _ in range(self.stream.integer()):
            kind = self.stream.integer()
            if kind == Kind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        self._count(0.25)
        while kind in _CODE_CHAINS or kind == Kind.CODE_DEFINITION:
            if kind == Kind.CODE_DEFINITION:
                _, kind = self.stream.integer(), self.stream.integer()
            if kind in (Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES):
                self.item()
            self.item()  # the pair's name
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == Kind.CODE_REFERENCE:
            self.stream.integer()
        else:
            self.item()

    def _compact(self, about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
        """A vector that R stores in a compact form (ALTREP): 1:n by its start and its length."""
        form = about.value[0][1].value
        if form in ("compact_intseq", "compact_realseq"):
            n, start, step = map(int, state.value()[:4])
            kind = Kind.INTEGER if form == "compact_intseq" else Kind.REAL

            def sequence() -> NDArray[Any]:
                check_stated_shape(self.name, n, 1)
                return (start + step * np.arange(n)).astype("i4" if kind == Kind.INTEGER else "f8")

            return RObject(kind, sequence, n, attributes)
        if form != "deferred_string" and not form.startswith("wrap_"):
            return RObject(Kind.COMPACT)  # A form that only its own package can expand.
        inner = state.value[0] if state.kind == Kind.LIST else state.value[0][1]
        if form != "deferred_string":
            return RObject(inner.kind, inner.value, inner.length, attributes)
        self._count(n_texts=max(inner.length, 0))
        return RObject(Kind.TEXTS, partial(_as_character, inner), inner.length, attributes)


def _as_character(numbers: RObject) -> pa.Array:
    """The result of as.character(), which R puts off until a text is needed."""
    values = numbers.value()
    missing = np.isnan(values) | (values == NA_INTEGER)
    if numbers.kind == Kind.INTEGER:
        return pa.array(values, mask=missing).cast(pa.large_string())
    return pa.array([f"{x:.15g}" for x in values.tolist()], pa.large_string(), mask=missing)
