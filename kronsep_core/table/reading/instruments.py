"""The grid of a file that holds a table, which may be in an instrument's own format.

Sea-Bird's .cnv casts have their column names, and their flag for bad values, in a block above the
data. Other instruments' exports need no format of their own: see `sessions` and `io.headers`.
"""

import re
from dataclasses import replace

from kronsep_core.io.compression import unpack
from kronsep_core.io.decoding import close_guess, to_utf8
from kronsep_core.io.grid import Grid, ReadOptions, read_grid
from kronsep_core.io.sources import check_size

_END = re.compile(r"(?m)^\*END\*[ \t]*$")
_NAME = re.compile(r"(?m)^# name \d+ = *(.*?)\s*$")
_BAD_FLAG = re.compile(r"(?m)^# bad_flag = *(\S+)")
_FIELD = 11  # characters for each number of a cast
_LONGEST_HEAD = 2**20


def read_table_grid(content: bytes, name: str, options: ReadOptions | None = None) -> Grid:
    """Like `read_grid`, with the columns of a Sea-Bird cast under their names."""
    options = options or ReadOptions()
    check_size(name, len(content))
    content = unpack(content, name)
    start = content[:_LONGEST_HEAD].replace(b"\0", b"")  # without the zero bytes of UTF-16
    if b"*END*" not in start or b"# name " not in start:
        return read_grid(content, name, options)
    text, notes = to_utf8(content, name, options.encoding)
    doubts = tuple(close_guess(content, name)) if notes else ()
    head, *body = _END.split(text.decode(), maxsplit=1)
    if not body or not _NAME.search(head):
        return read_grid(content, name, options)
    plain, about_cast = _as_tab_separated(head, body[0].removeprefix("\n"))
    options = replace(options, decimal=".", encoding=None, header_line=None)
    grid = read_grid(plain.encode(), name, options)
    n_settings = sum(bool(line.strip()) for line in head.split("\n"))
    return replace(
        grid,
        notes=(*notes, *about_cast, *grid.notes),
        doubts=doubts,
        set_aside={"titles": n_settings},
    )


def _as_tab_separated(head: str, body: str) -> tuple[str, list[str]]:
    """A cast as a plain table, with each row still on its own line; and notes."""
    names = [re.sub(r":\s+[\d.e+-]+$", "", name) for name in _NAME.findall(head)]
    names = [name.replace("\t", " ").replace('"', "") for name in names]
    flag, n_bad = "".join(_BAD_FLAG.findall(head)[:1]), 0
    lines = [""] * head.count("\n") + ["\t".join(names)]
    for line in body.split("\n"):
        cells = line.split()
        if len(cells) < len(names) and len(line.rstrip()) == _FIELD * len(names):
            # Long numbers fill their fields, and touch.
            cells = [line[i : i + _FIELD].strip() for i in range(0, _FIELD * len(names), _FIELD)]
        n_bad += cells.count(flag)
        lines.append("\t".join("NA" if cell == flag else cell for cell in cells))
    notes = ["The columns were named from the block above the cast."]
    if n_bad:
        notes.append(
            f"The instrument's flag {flag} was read as a missing value ({n_bad:,} in all)."
        )
    return "\n".join(lines), notes
