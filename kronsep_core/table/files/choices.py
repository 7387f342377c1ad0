"""What a user chooses about the open files. A project file saves these classes field by field."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass
class FileUse:
    """What one file, or one sheet, is taken for.

    Attributes
    ----------
    how : str
        Whether it is stacked with the measurements, joined on to them, or set aside. By default
        its columns decide.
    keys : list of str
        Its columns by which it is joined. By default they are found from their names and labels.
    loose : bool
        Whether a join ignores zeros before a number, spaces and punctuation: T-5 matches T05.
        Where that finds no partners, the numbers alone decide, so that 5 matches T05.
    renamed : dict
        For each of its columns that the other files call by another name, that name.
    """

    how: Literal["guess", "stack", "join", "aside"] = "guess"
    keys: list[str] = field(default_factory=list)
    loose: bool = False
    renamed: dict[str, str] = field(default_factory=dict)


@dataclass
class FileChoices:
    """How the files are put together.

    Attributes
    ----------
    uses : dict
        The use of each file, by its name. Files that are not listed are left to the guess.
    all_sheets : list of str
        The workbooks whose sheets are each taken like a file.
    units : dict
        The unit of measurement to which a column is converted, from the unit that each file states.
    """

    uses: dict[str, FileUse] = field(default_factory=dict)
    all_sheets: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    @property
    def changes_data(self) -> bool:
        """Whether any values are converted, or any file is set aside."""
        return bool(self.units) or any(use.how == "aside" for use in self.uses.values())

    def use_of(self, name: str) -> FileUse:
        return self.uses.get(name, FileUse())
