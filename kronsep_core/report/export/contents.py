"""What a report covers: the user's questions, and the analysis of each response."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kronsep_core.analysis.analysis import Analysis

if TYPE_CHECKING:
    from kronsep_core.report.questions.answer import Answer
    from kronsep_core.wood.workspace.work import WoodWork


@dataclass(frozen=True)
class Response:
    """One response, with the `answers` to the questions about it. `wood` gave its data."""

    analysis: Analysis
    answers: Sequence[Answer] = ()
    wood: WoodWork | None = None

    @property
    def label(self) -> str:
        return self.analysis.names[self.analysis.raw.value_name].label

    @property
    def has_walk(self) -> bool:
        """One series alone has its questions, but no normality, separability or ANOVA."""
        return self.analysis.raw.n_units > 1


@dataclass(frozen=True)
class Contents:
    """The `responses`, the open one first. `left_out` gives the reason for each that is lacking."""

    responses: Sequence[Response]
    left_out: Sequence[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        answers: Sequence[Answer] = (),
        wood: WoodWork | None = None,
        others: Sequence[Analysis | str] = (),
    ) -> Contents:
        """`others` has the analyses of more responses, or for each that has none the reason."""
        more = [Response(other) for other in others if isinstance(other, Analysis)]
        reasons = [other for other in others if isinstance(other, str)]
        return cls([Response(analysis, answers, wood), *more], reasons)

    @property
    def seed(self) -> int:
        return self.responses[0].analysis.options.seed
