"""Figures, result sentences and the exported report."""
