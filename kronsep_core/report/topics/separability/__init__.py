"""Whether the covariance is separable, what its factors say, and other models for it."""

from kronsep_core.report.topics.separability import figures, tables, verdicts

__all__ = ["figures", "tables", "verdicts"]
