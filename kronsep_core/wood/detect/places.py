"""The record of a place on a radius that the user should look at."""

from dataclasses import dataclass
from typing import Literal

# fmt: off
PlaceKind = Literal[
    "reading", "step", "direction", "inverted", "gaps",  # the radius as a whole
    "gap", "crack", "speck", "bark",  # something that is not ordinary wood
    "missed", "weak", "width",  # a ring that may be missed or false
    "dating",  # a fault that cross-dating has found
]
# fmt: on


@dataclass(frozen=True)
class PlaceToCheck:
    """Something to check by eye, found by reading, detection or cross-dating.

    Attributes
    ----------
    radius : str
        The name of the radius. It is empty for a bare profile.
    position_mm : float or None
        The distance from the pith. None if the doubt concerns the whole radius.
    reason : str
        A plain sentence for the user.
    """

    radius: str = ""
    position_mm: float | None = None
    reason: str = ""
    kind: PlaceKind = "dating"

    @property
    def key(self) -> str:
        """A label that identifies the place, and stays the same when the years change."""
        place = self.reason if self.position_mm is None else f"{self.position_mm:.1f} mm"
        return f"{self.radius}: {place}"
