"""What a user chooses about a table. A project file saves these classes field by field."""

from dataclasses import dataclass, field, replace
from typing import Literal

from kronsep_core.errors import KronsepError
from kronsep_core.table.bins import Bins
from kronsep_core.table.filters import Filter

Substitute = Literal["ask", "half", "zero", "limit"]

# The roles that are lists of columns, each with what a message calls a column that has it.
LIST_ROLES = {
    "values": "the response",
    "within": "a repeated factor",
    "between": "a grouping factor",
    "blocks": "a blocking factor",
    "covariates": "a covariate",
}


@dataclass
class Roles:
    """What each column is.

    Attributes
    ----------
    unit : str
        The column that names the tree, lake or plot that is measured repeatedly.
    within, between, blocks : list of str
        The repeated, grouping and blocking factors.
    unit_parts : list of str
        The columns that name a unit together, where one does not suffice: its block and its
        treatment, or its site and its number. `unit` is then only what the units are called.
    values : list of str
        The columns of measurements. Several are stacked, and their names give more factors.
    covariates : list of str
        Numbers that describe a unit.
    separate : bool
        Whether each of `values` is a response of its own instead.
    named_by : str
        A column, or a factor in the names of `values`, whose every label is a response.
    response : str
        Which of several responses is analysed. The default is the first.
    """

    unit: str = ""
    within: list[str] = field(default_factory=list)
    between: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    separate: bool = False
    named_by: str = ""
    response: str = ""
    blocks: list[str] = field(default_factory=list)
    unit_parts: list[str] = field(default_factory=list)

    @property
    def factors(self) -> list[str]:
        return [*self.within, *self.between, *self.blocks]

    @property
    def used(self) -> set[str]:
        """The columns that have a role."""
        lists = (getattr(self, role) for role in LIST_ROLES)
        return {*(self.unit_parts or [self.unit]), self.named_by}.union(*lists) - {""}

    def check(self) -> None:
        """Refuse a column that has two roles."""
        seen = {self.unit: "the unit"}
        for role, noun in LIST_ROLES.items():
            for name in getattr(self, role):
                if name in seen:
                    raise KronsepError(
                        f"The column “{name}” is chosen as {seen[name]} and again as {noun}. "
                        "Give each column one role."
                    )
                seen[name] = noun

    def name_units_by(self, columns: list[str]) -> None:
        """Let one column, or several together, name the units."""
        own = [name for name in columns if name not in (*self.between, *self.blocks)]
        # A plot may have no label of its own, and be known only by its block and its treatment.
        self.unit = own[-1] if own else " / ".join(columns)
        self.unit_parts = list(columns) if len(columns) > 1 else []

    def assign(self, role: str, chosen: str | list[str]) -> bool:
        """Give columns a role, and return whether any had to leave another.

        A repeated factor that becomes the unit changes places with the unit.
        """
        names = {chosen} if isinstance(chosen, str) else set(chosen)
        before = replace(self, **{role: chosen})  # type: ignore[arg-type]
        if role == "unit" and self.unit and not self.unit_parts:
            self.within = [self.unit if name == chosen else name for name in self.within]
        self.unit, self.named_by = ("" if n in names else n for n in (self.unit, self.named_by))
        if role == "unit" or not self.unit:
            self.unit_parts = []
        for other in LIST_ROLES:
            setattr(self, other, [name for name in getattr(self, other) if name not in names])
        setattr(self, role, chosen)
        return self != before


# The `to` of a conversion that was made for certain values, and not for a stated unit.
TO_THE_REST = "the scale of the rest"


@dataclass
class Conversion:
    """Brings the rows with some labels of `column` to the unit `to`, as value × scale + shift."""

    column: str
    to: str
    steps: dict[str, tuple[float, float]]


@dataclass
class Shaping:
    """How the table becomes a grid.

    Attributes
    ----------
    split_names : bool
        Whether the names of several response columns are split into factors.
    renamed : dict
        The user's names for the factors and the response that come from column names.
    unlabelled : str
        Whether a row with an empty label is an error, takes the label above it, or is dropped.
    nested : bool
        Whether the labels of the units start again in each group.
    skip_words : bool
        Whether a cell of the response that is no number counts as missing, and not as an error.
    missing : str
        The remedy for missing cells; "ask" makes them an error.
    nested_in : str
        A column, other than a group, in whose every level the labels of the units start again.
    members : str
        The column that names the trees which are averaged into each unit, where that is a plot.
    bins : dict
        How each measured factor is made into levels.
    left_out : dict
        The units, and the levels of each factor, that are left out as the analysis names them.
    below_limit : str
        What stands in for a cell like "<0.1": half the limit, zero, or the limit.
    as_missing, conversions : dict
        For each response, the values that count as missing, and its changes of unit.
    accepted : list of str
        The keys of the doubts that the user has looked at and set aside.
    detection_limits : dict
        For each response in which "ND" means "not detected", the limit of detection.
    earlier_rules : bool
        Whether the table is shaped as release 0.2.0 did it. Only a migration sets this; see
        `upgrade.from_format_2`.
    """

    split_names: bool = True
    renamed: dict[str, str] = field(default_factory=dict)
    filters: dict[str, Filter] = field(default_factory=dict)
    level_order: dict[str, list[str]] = field(default_factory=dict)
    unlabelled: Literal["ask", "fill", "drop"] = "ask"
    nested: bool = False
    skip_words: bool = False
    average: bool = False
    missing: Literal["ask", "keep", "units", "levels", "grid"] = "ask"
    nested_in: str = ""
    members: str = ""
    bins: dict[str, Bins] = field(default_factory=dict)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    below_limit: Substitute = "ask"
    as_missing: dict[str, list[float]] = field(default_factory=dict)
    conversions: dict[str, list[Conversion]] = field(default_factory=dict)
    accepted: list[str] = field(default_factory=list)
    detection_limits: dict[str, float] = field(default_factory=dict)
    earlier_rules: bool = False

    @property
    def changes_data(self) -> bool:
        """Whether anything may be left out, altered or averaged."""
        dropping = self.unlabelled == "drop" or self.missing not in ("ask", "keep")
        altering = self.skip_words or self.average or self.below_limit != "ask"
        listed = self.filters or self.left_out or self.bins or self.as_missing or self.conversions
        return dropping or altering or bool(listed)

    def name_of(self, name: str) -> str:
        """The user's name for a factor or a response that comes from column names."""
        return self.renamed.get(name) or name
