"""Ring widths that were measured elsewhere."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError

MAX_RINGS = 20_000
MAX_YEAR = 99_999


@dataclass(frozen=True, eq=False)
class WidthSeries:
    """One radius, or one chronology, from pith to bark.

    Attributes
    ----------
    widths, earlywood, latewood : ndarray
        In mm. A ring that the tree did not form is 0, and one that was not measured is NaN.
    last_year : int or None
        The year of the outermost ring, if the file dates it.
    pith_offset_mm : float or None
        From the pith to the start of the first ring, if the file gives it.
    tree, core : str
        As the file gives them, or as the names suggest.
    chronology : bool
        Whether it is a mean of many trees. Its values may then be indices, not mm.
    notes : tuple of str
        What was assumed in reading it.
    version_of : str
        For each of several chronologies in one file, that file's name. They are alternatives,
        such as the standard and the residual chronology, of which the user chooses one.
    """

    name: str
    widths: NDArray[np.float64] = field(repr=False)
    last_year: int | None = None
    earlywood: NDArray[np.float64] | None = field(default=None, repr=False)
    latewood: NDArray[np.float64] | None = field(default=None, repr=False)
    pith_offset_mm: float | None = None
    tree: str = ""
    core: str = ""
    chronology: bool = False
    notes: tuple[str, ...] = ()
    # Left out of the repr, from which saved projects have their fingerprints of a series.
    version_of: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        if self.widths.size > MAX_RINGS:
            raise LimitError(f"Series {self.name} has over {MAX_RINGS:,} rings. Split it.")
        if self.widths.ndim != 1 or not (self.widths > 0).any() or np.isinf(self.widths).any():
            raise KronsepError(f"Series {self.name} holds no ring widths. Export it again.")
        if abs(self.last_year or 0) > MAX_YEAR:
            raise KronsepError(f"Series {self.name} ends in {self.last_year}. Check its date.")

    @property
    def years(self) -> NDArray[np.intp]:
        """The year of each ring. An undated series counts from 1."""
        last = self.widths.size if self.last_year is None else self.last_year
        return np.arange(last + 1 - self.widths.size, last + 1)
