"""The user's own questions, as a project saves them. They name levels, and hold no results.

A question is kept as it was asked, even when the data change so that it has no answer.
"""

from dataclasses import dataclass, field
from typing import Literal

from kronsep_core.table.drivers import DriverFile, Season

# Which chronology of the rings a question is about. Empty means the data that are open.
ChronologyKind = Literal["", "standard", "residual"]


@dataclass
class ComparisonQuestion:
    """Does the response differ between some `levels` of a factor and those they are set `against`?

    Attributes
    ----------
    control : str
        The group, or the level of one grouping factor, whose difference is taken from that of each
        other group. Empty for none.
    at : dict
        The levels to keep of other repeated factors. The rest are averaged over all their levels.
    ratio : bool
        Whether to compare logarithms, whatever transformation the other analyses use.
    """

    factor: str
    levels: list[str]
    against: list[str]
    control: str = ""
    at: dict[str, list[str]] = field(default_factory=dict)
    ratio: bool = False


@dataclass
class TimeQuestion:
    """Is the response changing over time: along a trend, or by a step from `against` to `levels`?

    Attributes
    ----------
    factor : str
        The repeated factor that is time, or the column of the units where those are years.
    by : str
        A repeated factor, such as depth, whose every level gets an answer too. Empty for none.
    at : dict
        The levels to keep of other repeated factors.
    span : tuple of str, optional
        The first and the last time to use. The default is all.
    """

    factor: str
    shape: Literal["trend", "step"] = "trend"
    levels: list[str] = field(default_factory=list)
    against: list[str] = field(default_factory=list)
    by: str = ""
    at: dict[str, list[str]] = field(default_factory=dict)
    span: tuple[str, str] | None = None
    chronology: ChronologyKind = ""


@dataclass
class DriverQuestion:
    """Does the response follow the variables in the project's driver files, from year to year?

    Attributes
    ----------
    seasons : list of Season
        The runs of months that the user names. They are tested apart from the single months.
    first_month, last_month : int
        The single months to test, numbered as in `Season`: by default last June to this October.
    left_out : list of str
        The variables whose single months are not tested.
    factor, at, span
        As for `TimeQuestion`.
    """

    factor: str
    seasons: list[Season] = field(default_factory=list)
    first_month: int = -6
    last_month: int = 10
    left_out: list[str] = field(default_factory=list)
    at: dict[str, list[str]] = field(default_factory=dict)
    span: tuple[str, str] | None = None
    chronology: ChronologyKind = ""


@dataclass
class RelationQuestion:
    """Does the response `y` go with the response `x`, within units and between them?

    Each is a response or a column of the table, or a measure of the rings such as "width_mm".
    """

    y: str
    x: str


Question = ComparisonQuestion | TimeQuestion | DriverQuestion | RelationQuestion


@dataclass
class Questions:
    """All the questions of a project, and the files of climate or other drivers that they use."""

    comparisons: list[ComparisonQuestion] = field(default_factory=list)
    times: list[TimeQuestion] = field(default_factory=list)
    drivers: list[DriverQuestion] = field(default_factory=list)
    relations: list[RelationQuestion] = field(default_factory=list)
    driver_files: list[DriverFile] = field(default_factory=list)

    @property
    def asked(self) -> list[Question]:
        return [*self.comparisons, *self.times, *self.drivers, *self.relations]

    def add(self, question: Question) -> int:
        """Save a question, unless the same one is there, and return its place in `asked`."""
        if question not in self.asked:
            self._list_for(question).append(question)
        return self.asked.index(question)

    def remove(self, question: Question) -> None:
        """Remove this very question, if it is still there, and not one that equals it."""
        kept = self._list_for(question)
        kept[:] = [other for other in kept if other is not question]

    def _list_for(self, question: Question) -> list:
        lists: dict[type, list] = {
            ComparisonQuestion: self.comparisons,
            TimeQuestion: self.times,
            DriverQuestion: self.drivers,
            RelationQuestion: self.relations,
        }
        return lists[type(question)]
