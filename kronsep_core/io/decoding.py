"""From the bytes of a text file to UTF-8 with Unix line ends."""

import codecs
import re

from kronsep_core.data.doubt import Doubt
from kronsep_core.errors import KronsepError
from kronsep_core.io.code_pages import CODE_PAGES, likeliest
from kronsep_core.text import listing

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_MARKUP = re.compile(rb'\s*(<(!doctype|html|table|\?xml)|\[?\s*\{\s*")', re.IGNORECASE)
_STRAY = re.compile("[\udc80-\udcff]")
_SAMPLE = 2**16


def to_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a note where its encoding had to be guessed."""
    notes: list[str] = []
    encoding = _declared(content) or encoding
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except LookupError as error:
            raise KronsepError(
                f"There is no encoding called “{encoding}”. Try utf-8, utf-16 or cp1252."
            ) from error
        except ValueError as error:
            raise KronsepError(
                f"{name} is not valid {encoding} text. Choose another encoding, or save it "
                "again as CSV UTF-8."
            ) from error
    head = content[:_SAMPLE]
    if len(_CONTROL.findall(head)) > len(head) / 100 or head.startswith(b"%PDF"):
        raise KronsepError(
            f"{name} is neither text nor a workbook, nor a Parquet, Stata, SPSS or R file. "
            "Save the table as CSV or xlsx."
        )
    content = content.removeprefix(codecs.BOM_UTF8)
    if _MARKUP.match(content):
        raise KronsepError(
            f"{name} is a web page, XML or JSON, not a table. Open it in your spreadsheet program "
            "and save it as xlsx or CSV."
        )
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content, how = _from_code_page(content)
            notes.append(f"{name} was read as {how}. If labels look wrong, set the encoding.")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), notes


def _declared(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def beyond_ascii(content: bytes) -> bytes:
    """The different cells that are not ASCII, if the text is in some code page; else nothing."""
    if _declared(content) or content.isascii():
        return b""
    lines = re.findall(rb"(?m)^[\x00-\x09\x0b-\x7f]*+[\x80-\xff].*", content[: 256 * _SAMPLE])
    fields = dict.fromkeys(re.split(rb'[,;"\t\r\n]', b"\n".join(lines[:5000])))
    sample = b"\n".join(field for field in fields if not field.isascii())[:_SAMPLE]
    # The bytes beyond ASCII that form valid UTF-8. In a code page, few do so by chance.
    valid = len(sample.decode(errors="ignore").encode()) - len(sample.decode("ascii", "ignore"))
    return b"" if valid > 0.7 * sum(byte > 127 for byte in sample) else sample


def close_guess(content: bytes, name: str) -> list[Doubt]:
    """A doubt where other code pages read the labels otherwise, and just as plausibly."""
    sample = beyond_ascii(content)
    pages = likeliest(sample) if sample else []
    if len(pages) < 2:
        return []
    cells = sample.split(b"\n")
    cell = max(cells, key=lambda c: len({c.decode(page, "replace") for page in pages}))
    first, *others = (f"“{cell.decode(p, 'replace')[:40]}” as {CODE_PAGES[p]}" for p in pages)
    finding = f"A label of {name} reads {first}, which was used, but {listing(others, last='or')}."
    advice = f"If it is wrong, set the encoding to {listing(pages[1:], last='or')}."
    return [Doubt("encoding", finding, advice, "", tuple(pages[1:]))]


def _from_code_page(content: bytes) -> tuple[bytes, str]:
    """The text as UTF-8, and words for the encoding that it was taken to have."""
    sample = beyond_ascii(content)
    if sample:
        page = likeliest(sample)[0]
        return content.decode(page, "replace").encode(), f"{CODE_PAGES[page]} text ({page})"
    # Most of it is valid UTF-8. Each stray byte is read as a character of its own.
    text = content.decode(errors="surrogateescape")
    text = _STRAY.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
    return text.encode(), "UTF-8 with some Western European (cp1252) characters"
