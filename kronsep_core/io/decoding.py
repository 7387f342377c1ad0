"""From the bytes of a text file to UTF-8 with Unix line ends."""

import codecs
import re

from kronsep_core.errors import KronsepError

CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp932": "Japanese",
    "gbk": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp949": "Korean",
}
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
            f"{name} is neither text nor a workbook. Save the table as CSV, xlsx, xls or ods."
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


def _from_code_page(content: bytes) -> tuple[bytes, str]:
    lines = re.findall(rb"(?m)^[\x00-\x09\x0b-\x7f]*+[\x80-\xff].*", content[: 256 * _SAMPLE])
    fields = dict.fromkeys(re.split(rb"[,;\t\n]", b"\n".join(lines[:5000])))
    sample = b" ".join(field for field in fields if not field.isascii())[:_SAMPLE]
    valid = len(sample.decode(errors="ignore").encode()) - len(sample.decode("ascii", "ignore"))
    if valid > 0.7 * sum(byte > 127 for byte in sample) or not sample:
        text = content.decode(errors="surrogateescape")
        text = _STRAY.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
        return text.encode(), "UTF-8 with some Western European (cp1252) characters"
    page = _guess_code_page(sample)
    return content.decode(page, "replace").encode(), f"{CODE_PAGES[page]} text ({page})"


def _guess_code_page(sample: bytes) -> str:
    """Western European where that gives ordinary words: a few labels fool any detector."""
    western = sample.decode("cp1252", "replace")
    odd = r"[À-ÿ]{4}|\ufffd|[^\W\d_][^\x00-\x7fÀ-ÿšžœŠŽŒ\xa0’–—°µ·][^\W\d_]|[ƒ„†‡ˆ‹¤¦¨¬¯¸¥¹]"
    if not re.search(odd, western) and re.search("[A-Za-z]|[°µ]", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    latin = len(re.findall(rb"[A-Za-z]", sample)) > sum(byte > 127 for byte in sample)
    pages = ["cp1250", "cp1252", "cp1254", "cp1257"] if latin else list(CODE_PAGES)
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best and best.encoding in CODE_PAGES else "cp1252"
