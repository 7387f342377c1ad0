"""One doubt about a table."""

from dataclasses import dataclass, field
from typing import Literal

Kind = Literal[
    "encoding",
    "quantities",
    "id",
    "label",
    "unit change",
    "scale",
    "code",
    "far",
    "limit",
    "replicates",
    "plots",
    "copied",
    "blocks",
    "not detected",
    "choice",
    "earlier rules",
    "file units",
    "column names",
    "stack or join",
    "unused file",
    "join key",
    "no partner",
    "second copy",
    "sheets",
    "unread rows",
    "time zone",
]


@dataclass(frozen=True)
class Doubt:
    """Something that may make the results wrong, and that only the user can settle.

    Attributes
    ----------
    kind : str
        What is suspected, such as "code", "unit change", "plots" or "copied".
    finding : str
        What was seen, and where.
    advice : str
        What to do about it.
    column : str
        The column or factor concerned.
    labels : tuple of str
        The labels concerned.
    numbers : tuple of float
        The values concerned; for a change of scale, the factor that would undo it.
    rows : tuple of int
        The positions of the rows concerned in the table; none where it concerns them all.
    text : str
        The finding and the advice, as the notes give them.
    key : str
        What tells it from the other doubts about the table.
    """

    kind: Kind
    finding: str
    advice: str
    column: str
    labels: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()
    rows: tuple[int, ...] = field(default=(), repr=False)

    @property
    def text(self) -> str:
        return f"{self.finding} {self.advice}"

    @property
    def key(self) -> str:
        # A doubt about plots, once settled, stays so when the groups change.
        named = map(str, (*self.labels, *self.numbers)) if self.kind != "plots" else ()
        return " | ".join([self.kind, self.column, *named])
