"""All that one user has open: the inputs, choices, questions and rings, but no statistics."""

from dataclasses import dataclass, field
from typing import Literal

from kronsep_core.project.options import Options
from kronsep_core.project.questions import Questions
from kronsep_core.table.work import TableWork
from kronsep_core.wood.workspace.work import WoodWork


@dataclass
class Project:
    """The state of the dashboard, and the content of a project file.

    `source` says which work feeds the analysis pages. Both kinds offer ``digest()``, a hash
    of all that ``build()`` depends on, and ``build()``, which gives `RepeatedMeasures`.
    """

    table: TableWork | None = None
    wood: WoodWork | None = None
    source: Literal["table", "rings"] = "table"
    options: Options = field(default_factory=Options)
    questions: Questions = field(default_factory=Questions)

    @property
    def work(self) -> TableWork | WoodWork | None:
        return self.wood if self.source == "rings" else self.table

    def start_another_study(self) -> None:
        """Drop what was chosen for the last table, once that work has been set aside.

        Where rings are open the questions stay, since they may be about those.
        """
        self.options = Options(seed=self.options.seed)
        if self.wood is None:
            self.questions = Questions()
