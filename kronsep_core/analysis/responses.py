"""The analyses of a table's other responses, with the same roles and choices."""

from copy import deepcopy

from kronsep_core.analysis.analysis import REMEMBERED, Analysis
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.table.work import TableWork

MOST_RESPONSES = 30


def other_responses(work: TableWork, analysis: Analysis) -> list[Analysis | str]:
    """For each response but the open one, its analysis or the reason why it has none."""
    names = [name for name in work.responses if name != work.response]
    found = [_of(work, name, analysis) for name in names[: MOST_RESPONSES - 1]]
    if len(names) >= MOST_RESPONSES:
        found.append(f"A report covers {MOST_RESPONSES} responses; the table has {len(names) + 1}.")
    return found


def _of(work: TableWork, name: str, like: Analysis) -> Analysis | str:
    try:
        data = work.with_response(name).build()
        memory = like.memory.get(data.digest, lambda: Memo(REMEMBERED), slot="responses")
        analysis = Analysis(data, deepcopy(like.options), memory, like.progress)
        analysis.anova()
    except KronsepError as error:
        return f"“{name}” was not analysed. {error}"
    return analysis
