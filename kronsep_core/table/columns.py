"""The columns that can take a role: a table's own, the parts of its dates and its row numbers."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from kronsep_core.data.cells import (
    CENSORED,
    AmbiguityError,
    are_ids,
    as_arrow,
    date_question,
    date_readings,
    matches,
    parse_numbers,
)
from kronsep_core.data.levels import Levels
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.table.labels import factor_levels, find_column
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.table.wide import NameFactors, split_names

ROW_NUMBER = "row number"
# The unit of a table that holds a single lake or chronology: every row has the same label.
ONE_SERIES = "one series"

_PARTS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "year": lambda dates: dates.dt.year,
    "month": lambda dates: dates.dt.month,
    "day of the year": lambda dates: dates.dt.dayofyear,
    "day": lambda dates: dates.dt.normalize(),
    "hour": lambda dates: dates.dt.hour,
}


class Columns:
    """A table as read, which remembers what was worked out about it. It is never changed.

    `sheet` is the sheet that it is on, and `dayfirst` settles dates in the names of its columns.
    Without `derive`, the parts of its dates are not offered as columns.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sheet: str | None = None,
        dayfirst: bool | None = None,
        *,
        derive: bool = True,
    ) -> None:
        self.frame, self.sheet, self.dayfirst = frame, sheet, dayfirst
        self.record = Provenance.of(frame)
        self._derive, self._memo = derive, Memo()

    @cached_property
    def numeric(self) -> list[str]:
        return [name for name, dtype in self.frame.dtypes.items() if dtype.kind in "if"]

    @cached_property
    def measures(self) -> list[str]:
        """Columns of numbers, and those that detection limits or stray words have kept as text."""

        def mostly_numbers(name: str) -> bool:
            cells = as_arrow(self.frame[name].iloc[:2000].dropna())
            if not len(cells) or are_ids(cells, name):
                return False
            if len(pc.unique(cells)) > len(cells) / 2:
                # With its unit in each cell it is still the response, though to be corrected.
                cells = pc.replace_substring_regex(cells, r"(\d[.,]\d+) ?[\pL°][\pL/]*$", r"\1")
            numbers = np.isfinite(parse_numbers(cells).values)
            return bool(numbers.any() and (numbers | matches(cells, CENSORED)).mean() > 0.7)

        kinds = {name: dtype.kind for name, dtype in self.frame.dtypes.items()}
        return [
            n for n, kind in kinds.items() if kind in "if" or (kind == "O" and mostly_numbers(n))
        ]

    @property
    def has_numbers(self) -> bool:
        """Whether some column could be measurements, if only after a correction."""
        cells = (column.iloc[:2000].dropna() for _, column in self.frame.items())
        return bool(self.measures) or any(
            c.dtype.kind == "O" and c.str.match(r"[<>≤≥+-]? ?[.,]?\d").sum() > len(c) / 4
            for c in cells
        )

    @cached_property
    def dates(self) -> list[str]:
        return [name for name, dtype in self.frame.dtypes.items() if dtype.kind == "M"]

    @cached_property
    def date_parts(self) -> dict[str, tuple[str, str]]:
        """Names such as "month", each with its column of dates and the part that it takes."""
        if not self._derive:
            return {}
        text = [name for name, dtype in self.frame.dtypes.items() if dtype.kind == "O"]
        # Dates that can be read in two ways are still text. Their parts are offered all the same.
        unsettled = [name for name in text if date_readings(self._labels(name, 50))]
        taken = {name.casefold() for name in self.frame.columns}
        parts = {}
        sources = [*self.dates, *unsettled]
        for column in sources:
            dates = self.frame[column]
            timed = column in self.dates and dates.dt.hour.nunique() > 1
            for part in _PARTS if timed else ("year", "month", "day of the year"):
                plain = len(sources) == 1 and part not in taken
                parts[part if plain else f"{part} of {column}"] = (column, part)
        return {name: part for name, part in parts.items() if name.casefold() not in taken}

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.frame.columns, *self.date_parts, ROW_NUMBER, ONE_SERIES]))

    def column(self, name: str) -> pd.Series:
        if name == ROW_NUMBER and name not in self.frame:
            return pd.Series(np.arange(1, len(self.frame) + 1), name=name)
        if name == ONE_SERIES and name not in self.frame:
            return pd.Series(
                pd.Categorical.from_codes(np.zeros(len(self.frame), np.int8), ["all"]), name=name
            )
        if name not in self.date_parts:
            return self.frame[find_column(self.frame.columns, name)]
        source, part = self.date_parts[name]
        if source not in self.dates:
            question = self.date_question(source)
            if question:
                raise question
            labels = self._labels(source, None)
            odd = next((text for text in labels if not date_readings(pd.Index([text]))), None)
            found = f"holds “{odd}”, which is no date" if odd else "mixes ways of writing a date"
            raise KronsepError(f"“{source}” {found}. Correct it to take the {part} from it.")
        return self._memo.get(("part", name), lambda: _PARTS[part](self.frame[source]).rename(name))

    def with_sources(self, names: set[str]) -> set[str]:
        """`names`, and the columns of dates of which some of them are parts."""
        return names | {source for name, (source, _) in self.date_parts.items() if name in names}

    def is_day_count(self, name: str) -> bool:
        """Whether `name` is the day of the year of some dates, which can be rounded."""
        source, part = self.date_parts.get(name, ("", ""))
        return part == "day of the year" and source in self.dates

    def date_question(self, name: str) -> AmbiguityError | None:
        """What to ask about a column whose dates can be read in two ways."""

        def compute() -> AmbiguityError | None:
            labels = self._labels(name, None)
            readings = date_readings(labels)
            return date_question(name, labels, readings) if len(readings) > 1 else None

        unsettled = name not in self.dates and any(name == s for s, _ in self.date_parts.values())
        return self._memo.get(("question", name), compute) if unsettled else None

    def split_names(self, names: list[str], *, split: bool = True) -> NameFactors:
        row_names = self.record.row_names
        return self._memo.get(
            ("names", split, *names), lambda: split_names(names, split=split, row_names=row_names)
        )

    def n_distinct(self, name: str) -> int:
        """How many different cells a column has. Empty ones count as one more."""
        return int(self.codes(name).max()) + 1

    def levels(self, name: str, *, is_unit: bool = False) -> Levels:
        return self._memo.get(
            ("levels", name, is_unit),
            lambda: factor_levels(self.column(name), self.record, is_unit=is_unit),
        )

    def codes(self, name: str) -> np.ndarray:
        """Equal cells as equal small numbers, for guessing; quicker than `levels`."""

        def compute() -> np.ndarray:
            column = self.column(name)
            empty = column.isna().to_numpy()
            # People write a label once, on the first row of its block.
            if not empty[0] and empty.mean() >= 0.5 and name not in self.record.marks:
                column = column.ffill()
            codes, cells = pd.factorize(column, use_na_sentinel=False)
            if column.dtype == "str":
                spelt = cells.str.normalize("NFC").str.lower()
                codes = pd.factorize(spelt, use_na_sentinel=False)[0][codes]
            return codes.astype(np.int32)

        return self._memo.get(("codes", name), compute)

    def _labels(self, name: str, most: int | None) -> pd.Index:
        return pd.Index(self.frame[name].iloc[:most].dropna().unique())
