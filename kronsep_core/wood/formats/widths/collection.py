"""The series that were read from one file, and those that had to be left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.width_series import WidthSeries


@dataclass
class Collection:
    """What a reader of ring widths found. `left_out` pairs each series' name with its fault."""

    series: list[WidthSeries] = field(default_factory=list)
    left_out: list[tuple[str, KronsepError]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Read one series inside this block, so that a fault in it costs no other."""
        try:
            yield
        except KronsepError as error:
            self.left_out.append((name, error.with_traceback(None)))
