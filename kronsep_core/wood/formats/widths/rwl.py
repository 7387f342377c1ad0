"""Ring widths in the Tucson decadal format, in thousandths of a millimetre."""

import itertools
import re
import unicodedata

import pandas as pd

from kronsep_core.errors import KronsepError

_END = -9999  # closes a series, and says that its unit is 0.001 mm
_ID_LENGTH = 8


def series_ids(names: list[str]) -> dict[str, str]:
    """A different identifier of up to eight letters and digits for each name."""
    ids: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        words = re.findall(r"[A-Za-z]+|[0-9]+", letters) or ["S"]
        # Shorten the longest words first, and keep numbers whole: they tell trees apart.
        while len("".join(words)) > _ID_LENGTH:
            longest = max(range(len(words)), key=lambda i: words[i].isalpha() * len(words[i]))
            if words[longest].isdigit() or len(words[longest]) == 1:
                break
            words[longest] = words[longest][:-1]
        stem = "".join(words)
        suffixes = itertools.chain([""], (f"x{n}" for n in itertools.count(2)))
        candidates = (stem[: _ID_LENGTH - len(suffix)] + suffix for suffix in suffixes)
        ids[name] = next(c for c in candidates if c.upper() not in taken)
        taken.add(ids[name].upper())
    return ids


def rwl_bytes(table: pd.DataFrame) -> bytes:
    """A ring table's widths. A missing ring is 0, and an undated radius starts in year 1."""
    ids, lines = series_ids(list(table["radius"].unique())), []
    for name, rings in table.groupby("radius", sort=False):
        first = int(rings["year"].fillna(rings["ring"]).iloc[0])
        widths = [*(rings["width_mm"] * 1000).round().astype(int), _END]
        if first < -999 or first + len(widths) > 10_000 or max(widths) > 999_999:
            raise KronsepError(
                f"{name} does not fit the Tucson format, which holds the years -999 to 9998 and "
                "widths under 1,000 mm. Check its last year and its step."
            )
        for _, decade in itertools.groupby(enumerate(widths, first), key=lambda p: p[0] // 10):
            years, values = zip(*decade, strict=True)
            lines.append(f"{ids[str(name)]:<8}{years[0]:>4}" + "".join(f"{v:>6}" for v in values))
    return "".join(f"{line}\r\n" for line in lines).encode("ascii")
