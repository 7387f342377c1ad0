"""Sea-Bird's .cnv casts, whose column names and flag for bad values are in a block above."""

import re

_END = re.compile(rb"(?m)^\*END\*[ \t]*$")
_NAME = re.compile(r"(?m)^# name \d+ = *(.*?)\s*$")
_BAD_FLAG = re.compile(r"(?m)^# bad_flag = *(\S+)")
_FIELD = 11


def plain_cast(text: bytes) -> tuple[bytes, list[str]]:
    """A cast as tab-separated text, each row on its own line still, and notes. Else unchanged."""
    end = _END.search(text, 0, 2**20) if text.startswith((b"*", b"#")) else None
    head = text[: end.start()].decode() if end else ""
    if not end or not (names := _NAME.findall(head)):
        return text, []
    names = [
        re.sub(r":\s+[\d.e+-]+$", "", name).replace("\t", " ").replace('"', "") for name in names
    ]
    flag, n_bad = "".join(_BAD_FLAG.findall(head)[:1]), 0
    lines = [""] * head.count("\n") + ["\t".join(names)]
    for line in text[end.end() + 1 :].decode().split("\n"):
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
    return "\n".join(lines).encode(), notes
