"""How the response changes along the repeated factors."""

from kronsep_core.report.topics.trends import figures, tables, verdicts

__all__ = ["figures", "tables", "verdicts"]
