"""Whether the data may be treated as normal, and what to do if not."""

from kronsep_core.report.topics.normality import figures, tables, verdicts

__all__ = ["figures", "tables", "verdicts"]
