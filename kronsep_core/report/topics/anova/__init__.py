"""Which means differ, which way and by how much."""

from kronsep_core.report.topics.anova import figures, tables, verdicts

__all__ = ["figures", "tables", "verdicts"]
