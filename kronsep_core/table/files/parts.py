"""The part that one file has in a table that is made of several."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.text import listing


@dataclass(frozen=True)
class Part:
    """What one file or sheet is taken for.

    Attributes
    ----------
    name : str
    table : DataFrame
        Its own table.
    use : str
        "aside" is the user's choice, while "unused" means that it fits nowhere, for the reason
        given in `problem`.
    rows : slice or ndarray of bool
        The rows of the whole table that come from it, or that it was joined to.
    label : str
        What stands for it in the column of the stacked files' names.
    keys, near_misses, unmatched
        For a file that is joined, as in `joining.Joined`. One that is unused has `near_misses`
        if its labels could be those of the measurements, written in another way.
    rival_keys : list of list of str
        Other sets of its columns by which it could be joined.
    """

    name: str
    table: pd.DataFrame = field(repr=False)
    use: Literal["stacked", "joined", "aside", "unused"]
    rows: slice | NDArray[np.bool_] = field(default_factory=lambda: slice(0), repr=False)
    label: str = ""
    keys: dict[str, str] = field(default_factory=dict)
    near_misses: list[tuple[str, str]] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)
    rival_keys: list[list[str]] = field(default_factory=list)
    problem: str = ""

    @property
    def description(self) -> str:
        """Its use in a few words."""
        return {
            "stacked": "Measurements, stacked" if self.label else "Measurements",
            "joined": f"Joined by {listing(self.keys.values())}",
            "aside": "Set aside",
            "unused": "Not used: it fits nowhere",
        }[self.use]
