"""From the text of a table's columns to numbers, dates and labels."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kronsep_core.data.cells import (
    AmbiguityError,
    are_ids,
    as_arrow,
    date_readings,
    is_missing,
    looks_like_date,
    matches,
    missing_codes,
    parse_numbers,
    settle_dates,
)
from kronsep_core.io.grid import Grid
from kronsep_core.text import listing

# Labels stand at the edges of a very wide table. The columns between are read in one piece.
_EDGE, _VERY_WIDE = 50, 500
_COMPACT_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$"
_CAN_BE_LABEL = re.compile(r"(?!nan)(\w|-9)[\w/.]+|-+|[–—]", re.IGNORECASE)
_MOST_LEVELS = 20


class ColumnReader:
    """Gives each column its type, and remembers what the user should be told.

    `marks` and `non_labels` are those of `Provenance`, and `orders` is its `dayfirst`. `remarks`
    lists the columns to which each remark applies.
    """

    def __init__(self, grid: Grid, lines: NDArray[np.intp]) -> None:
        self.grid, self.lines = grid, lines
        self.marks: dict[str, str] = {}
        self.non_labels: dict[str, list[str]] = {}
        self.orders: set[bool] = set()
        self.remarks: dict[str, list[str]] = {}

    def notes(self) -> list[str]:
        return [f"In {listing(names)}, {remark}." for remark, names in self.remarks.items()]

    def frame(self, texts: dict[str, pa.Array]) -> pd.DataFrame:
        names = list(texts)
        if len(names) > _VERY_WIDE:
            middle = names[_EDGE:-_EDGE]
            joined = pa.concat_arrays([texts[name] for name in middle])
            values = self._numbers(f"{middle[0]}” to “{middle[-1]}", joined)
            if values is not None:
                left, right = ({n: texts[n] for n in e} for e in (names[:_EDGE], names[-_EDGE:]))
                block = pd.DataFrame(values.reshape(len(middle), -1).T, columns=middle)
                return pd.concat([self.frame(left), block, self.frame(right)], axis=1)
        return pd.DataFrame({name: self._convert(name, texts[name]) for name in names}, copy=False)

    def _remark(self, name: str, remark: str) -> None:
        self.remarks.setdefault(remark, []).append(f"“{name}”")

    def _convert(self, name: str, text: pa.Array) -> Any:
        if re.search("dat(e|um)", name, re.IGNORECASE) and matches(text[:1], _COMPACT_DATE).all():
            text = pc.replace_substring_regex(text, _COMPACT_DATE, r"\1-\2-\3")
        for read in (self._numbers, self._dates):
            values = read(name, text)
            if values is not None:
                return values
        # Not pc.if_else with a null: up to pyarrow 23 at least, it garbles a sliced array of text.
        empty = pc.equal(text, "").to_numpy(zero_copy_only=False)
        return pd.array(text.take(pa.array(np.arange(len(text)), mask=empty)), dtype="str")

    def _numbers(self, name: str, text: pa.Array) -> Any:
        """The column as whole numbers or floats; None if it is to stay text."""
        if len(text) > 5000 and parse_numbers(text[:200]).bad.any():
            return None
        # Factors have few distinct cells, so only those need reading.
        few = len(text) > 5000 and len(pc.unique(text[:5000])) < 2500
        coded = text.dictionary_encode() if few else None
        distinct = text if coded is None else coded.dictionary
        numbers = parse_numbers(distinct)
        gaps = np.isnan(numbers.values)
        if numbers.bad.any() or gaps.all() or are_ids(distinct, name):
            return None
        if name in self.grid.orders and _would_merge(self.grid.orders[name]):
            return None
        if gaps.any() and _has_level_none(distinct.filter(gaps), numbers.values[~gaps], len(text)):
            return None
        if pc.any(pc.ends_with(distinct, "%")).as_py():
            self._remark(name, "the % sign was left off")
        decimal = "."
        if numbers.doubtful:
            cells = pd.Series(text, np.resize(self.lines, len(text)), dtype="str")
            decimal = self.grid.decimal_mark(numbers, cells.drop_duplicates() if few else cells)
        values = numbers.with_decimal(decimal)
        if values is not numbers.values:
            other = "point" if decimal == "," else "comma"
            self._remark(name, f"the {other} was read as grouping thousands")
        elif "," in numbers.marks or "," in numbers.doubtful:
            self._remark(name, "the comma was read as the decimal mark")
        absent = missing_codes(values)
        marks = pc.unique(distinct.filter(gaps | absent)).to_pylist()
        if len({mark.casefold() for mark in marks}) == 1 and _CAN_BE_LABEL.fullmatch(marks[0]):
            uses = [pc.sum(pc.equal(text, mark)).as_py() for mark in marks]
            self.marks[name] = marks[int(np.argmax(uses))]
        elif any(marks) and len(self.non_labels) < _EDGE:
            self.non_labels[name] = marks[:4]
        if absent.any():
            codes = listing((f"{code:g}" for code in np.unique(values[absent])), last="or")
            self._remark(name, f"{codes} was read as a missing value")
            values = np.where(absent, np.nan, values)
        elif (values % 1 == 0).all() and np.abs(values).max() < 2**53:
            values = values.astype(np.int64)
        return values if coded is None else values[coded.indices.to_numpy()]

    def _dates(self, name: str, text: pa.Array) -> Any:
        """The column as dates; None if it has none, or they can be read in two ways."""
        if not any(map(looks_like_date, text[:: max(1, len(text) // 50)].to_pylist())):
            return None
        codes, labels = pd.factorize(pd.Series(text, dtype="str").mask(is_missing(text)))
        try:
            settled = settle_dates(name, labels, self.grid.options.dayfirst)
        except AmbiguityError:
            # Asked only if the column is given a role.
            return None
        if settled is None:
            return None
        order, dates = settled
        if order is not None:
            if len(date_readings(labels)) == 1:
                self.orders.add(order)
            self._remark(name, f"dates were read with the {'day' if order else 'month'} first")
        return dates.take(codes, allow_fill=True, fill_value=pd.NaT).array


def _would_merge(levels: list[str]) -> bool:
    """Whether two levels of a factor, such as 1.1 and 1.10, are the same number."""
    values = parse_numbers(as_arrow(levels)).values
    known = values[~np.isnan(values)]
    return len(np.unique(known)) < len(known)


def _has_level_none(marks: pa.Array, numbers: NDArray[np.float64], n_rows: int) -> bool:
    """Whether a dose of "none" stands beside another mark, so that NaN cannot serve for both."""
    words = set(pc.unique(pc.utf8_lower(marks)).to_pylist())
    few = len(np.unique(numbers)) <= min(_MOST_LEVELS, n_rows / 4)
    return len(words) > 1 and few and bool(words & {"none", "nil"})
