"""Write chronologies in the Tucson format (.crn) of the International Tree-Ring Data Bank.

A line holds a decade: six characters of name, the year, and ten pairs of an index in thousandths
(four digits) and its number of series (three). A year without an index is 9990, with no series.
"""

import re
import unicodedata

import pandas as pd

from kronsep_core.errors import KronsepError

_NO_INDEX = 9990
_MOST_SERIES = 999


def write(site: str, version: str, table: pd.DataFrame) -> bytes:
    """A chronology, given by year with the columns index and depth.

    `version` is the suffix of each line, such as "std" or "res".
    """
    letters = unicodedata.normalize("NFKD", site).encode("ascii", "ignore").decode()
    code = re.sub(r"[^A-Za-z0-9]", "", letters).upper()[:6] or "SITE"
    table = table.dropna()
    first, last = int(table.index[0]), int(table.index[-1])
    thousandths = (1000 * table["index"]).round()
    if first < -999 or last > 9999:
        raise KronsepError("A .crn file holds the years -999 to 9999. Save the chronology as CSV.")
    unfit = thousandths[(thousandths < -999) | (thousandths >= _NO_INDEX)]
    if not unfit.empty or table["depth"].max() > _MOST_SERIES:
        raise KronsepError(
            f"A .crn file holds indices from -0.999 to 9.989, of up to {_MOST_SERIES} series, and "
            "this chronology goes beyond that. Save it as CSV."
        )
    cells = {
        year: f"{int(index):4d}{int(depth):3d}"
        for year, index, depth in zip(table.index, thousandths, table["depth"], strict=True)
    }
    lines = []
    for decade in range(first // 10 * 10, last + 1, 10):
        row = "".join(cells.get(year, f"{_NO_INDEX}  0") for year in range(decade, decade + 10))
        lines.append(f"{code:<6}{max(decade, first):4d}{row} {version}\r\n")
    return "".join(lines).encode("ascii")
