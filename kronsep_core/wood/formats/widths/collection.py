"""The series that were read from one file, and those that had to be left out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.width_series import WidthSeries

# As the header of a Tucson file names a quantity, and as that of a NOAA template does.
_NOT_WIDTH = re.compile(
    r"DENSITY_\w+|WIDTH_(?:EARLY|LATE)\w*|LATEWOOD_PERCENT"
    r"|Parameter_Keywords:[\s,]*([\w ]*(?:density|wood|intensity)[\w ]*)"
)


@dataclass
class Collection:
    """What a reader of ring widths found. `left_out` pairs each series' name with its fault."""

    series: list[WidthSeries] = field(default_factory=list)
    left_out: list[tuple[str, KronsepError]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note_other_quantity(self, file: str, header: list[str]) -> None:
        """Archives keep densities and parts of rings in the same form as whole widths."""
        other = next(filter(None, map(_NOT_WIDTH.search, header)), None)
        if other:
            quantity = other[1] or other[0]
            note = f"The header of {file} says {quantity}, yet its values were read as ring widths."
            self.series = [replace(s, notes=(*s.notes, note)) for s in self.series]

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Read one series inside this block, so that a fault in it costs no other."""
        try:
            yield
        except KronsepError as error:
            self.left_out.append((name, error.with_traceback(None)))
