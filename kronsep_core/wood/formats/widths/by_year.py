"""Read ring widths from a table with one row a year and one column a series, or the reverse.

That is how spreadsheets, dplR's R objects and the templates of NOAA's tree-ring archive hold them.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError
from kronsep_core.io.headers import TOTAL
from kronsep_core.text import listing
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths.collection import Collection
from kronsep_core.wood.formats.widths.year_tables import (
    UNIT,
    WIDEST_USUAL_MM,
    YearTable,
    as_numbers,
)

WIDTH_UNITS = {"1/100 mm": 0.01, "1/1000 mm": 0.001, "1/10 mm": 0.1, "mm": 1.0}

_SAMPLE_DEPTH = re.compile(r"(?i)(samp(le)?[\W_]*)?depth|n|num\W*samp\w*|sample[\W_]*size|count")
_INDEX = re.compile(
    r"(?i)(.*[\W_])?(standard|residual|arstan|std|res|ars|trsgi|rwi)|\w+std|\w{3}res"
)
_TITLE = re.compile(r"(?i)\W*(?:(?:tree\W)?(?:ring\W?)?widths?|units?)\W+(?:in\s+)?(.+)")


class WidthUnitError(KronsepError):
    """A table of widths that does not show its unit, so the user has to say.

    Attributes
    ----------
    question : str
        What to ask.
    choices : dict
        Each answer in words, with the length of its unit in mm.
    """

    def __init__(self, file: str, usual: float) -> None:
        self.question = f"{file} holds ring widths such as {usual:g}. In what unit are they?"
        self.choices = {
            f"{unit} ({usual:g} is {usual * mm:g} mm)": mm for unit, mm in WIDTH_UNITS.items()
        }
        super().__init__(
            f"{self.question} Give --width-unit 0.01 (unit_mm=0.01) for hundredths of a "
            "millimetre, 0.001 for thousandths, or 1 for millimetres."
        )


def read(table: YearTable, unit_mm: float | None) -> Collection:
    """The series of a table. `unit_mm` is for a table that neither states nor shows its unit."""
    _check_years(table)
    values, bad = as_numbers(table.cells)
    values = np.where((values < 0) | (values == _stated_missing(table.above)), np.nan, values)
    found = Collection(notes=list(table.notes))
    # Some of NOAA's files say "millimeter" over whole hundredths of one.
    too_wide_for_mm = (values > WIDEST_USUAL_MM).sum() > (values > 0).sum() / 2
    unit_of_all = _unit_in_titles(table.above)
    if unit_of_all:
        found.notes.append(f"The title of {table.file} gives the unit as {unit_of_all:g} mm.")
    without_unit, others = [], []
    for j, (title, (quantity, unit)) in enumerate(zip(table.names, table.described(), strict=True)):
        is_index = bool(_INDEX.fullmatch(title)) or "index" in quantity
        is_summary = TOTAL.fullmatch(title) and len(table.names) > 2 and j > 0
        is_other = quantity and "width" not in quantity
        if _SAMPLE_DEPTH.fullmatch(title) or (not is_index and (is_summary or is_other)):
            others.append(title)
            continue
        name = re.sub("(?i)[ _]raw$", "", UNIT.sub("", title)) or title
        with found.reading(name):
            if bad[:, j].any():
                i = int(bad[:, j].argmax())
                raise KronsepError(
                    f"{table.file} has “{table.cells[i, j][:20]}” for its width in "
                    f"{table.years[i]}. Correct it, or leave the cell empty."
                )
            series = _series(name, table.years, values[:, j])
            mm = _stated_unit(unit) or unit_of_all
            if is_index:
                note = f"{name} is a chronology: its values are indices, not mm."
                series = replace(series, chronology=True, notes=(note,))
                # Indices lie around 1, and archives write them in thousandths.
                mm = 0.001 if np.nanmedian(series.widths) > 300 else 1.0
            elif mm is None or (mm == 1 and too_wide_for_mm):
                without_unit.append(len(found.series))
            if "wood" in quantity:
                note = f"{table.file} gives {quantity}, which was read as ring width."
                series = replace(series, notes=(*series.notes, note))
            found.series.append(_scaled(series, mm or 1.0))
    if without_unit:
        _settle_unit(table.file, found, without_unit, unit_mm)
    found.note_other_quantity(table.file, table.above)
    if others:
        found.notes.append(f"Passed over in {table.file} as no ring widths: {listing(others)}.")
    if sum(s.chronology for s in found.series) > 1:
        found.series = [
            replace(s, version_of=table.file) if s.chronology else s for s in found.series
        ]
    return found


def _check_years(table: YearTable) -> None:
    steps = np.diff(table.years)
    backward = np.flatnonzero(steps * np.sign(np.median(steps)) <= 0)
    if len(backward):
        i = backward[0] + 1
        raise KronsepError(
            f"Line {table.lines[i]} of {table.file} has the year {table.years[i]} after "
            f"{table.years[i - 1]}. Give each year one row, in order."
        )


def _stated_missing(above: list[str]) -> float:
    found = re.search(r"(?im)^#\W*missing[_ ]values?:[\s,]*(\d+\.?\d*)$", "\n".join(above))
    return float(found[1]) if found else np.nan


def _stated_unit(text: str) -> float | None:
    """The length in mm of the unit that `text` ends with, as in "OAK1 (1/100 mm)"."""
    found = UNIT.search(text)
    if not found:
        return None
    unit = found["unit"].lower()
    mm = 1.0 if unit.startswith(("mm", "mil")) else 10.0 if unit.startswith("c") else 0.001
    return mm * float((found["times"] or "1").replace(",", ".")) / int(found["part"] or 1)


def _unit_in_titles(above: list[str]) -> float | None:
    """The unit in a title like "Ring widths in cm". "Measured to 0.01 mm" gives none."""
    titles = filter(None, map(_TITLE.fullmatch, above))
    units = {_stated_unit(title[1]) for title in titles if UNIT.fullmatch(title[1])}
    return units.pop() if len(units) == 1 else None


def _series(name: str, years: NDArray[np.intp], values: NDArray[np.float64]) -> WidthSeries:
    """One column, without the zeros that spreadsheets put before and after a series."""
    measured = years[values > 0]
    if not len(measured):
        raise KronsepError(f"Series {name} holds no ring widths.")
    first, last = int(measured.min()), int(measured.max())
    inside = (first <= years) & (years <= last)
    widths = np.full(last - first + 1, np.nan)
    widths[years[inside] - first] = values[inside]
    notes = []
    if (values[~inside] == 0).any():
        notes.append(f"The zeros of {name} outside {first} to {last} were read as empty cells.")
    # A table that was made from a Tucson file may have kept its end marks, or be filled with them.
    marks = np.isin(widths, (999, 9999))
    sound = widths[~marks & (widths > 0)]
    if marks.any() and len(sound) and np.median(sound) < 333:
        notes.append(f"In {name}, {widths[marks][0]:g} was read as a mark for no width.")
        widths[marks] = np.nan
    # By custom, undated series count their rings from 1.
    undated = years.min() == 1 and years.max() < 1000
    return WidthSeries(name, widths, None if undated else last, notes=tuple(notes))


def _scaled(series: WidthSeries, mm: float) -> WidthSeries:
    return series if mm == 1 else replace(series, widths=np.round(series.widths * mm, 9))


def _settle_unit(file: str, found: Collection, unsettled: list[int], unit_mm: float | None) -> None:
    """Small numbers with decimals are mm. For any others the user has to give the unit."""
    values = np.concatenate([found.series[i].widths for i in unsettled])
    values = np.sort(values[values > 0])
    usual = float(values[len(values) // 2])
    if (values % 1 != 0).any() and usual <= WIDEST_USUAL_MM:
        unused = "" if unit_mm in (None, 1) else " The unit that was given is for whole numbers."
        found.notes.append(f"{file} gives no unit, and its widths were read as mm.{unused}")
        return
    if unit_mm is None:
        raise WidthUnitError(file, usual)
    if not 0 < unit_mm < np.inf:
        raise KronsepError(
            f"The unit of the widths is a length in mm, such as 0.01, not {unit_mm}."
        )
    for i in unsettled:
        found.series[i] = _scaled(found.series[i], unit_mm)
    found.notes.append(f"The widths of {file} were read in units of {unit_mm:g} mm.")
