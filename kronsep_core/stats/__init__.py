"""Fitting and testing. Knows nothing of wood, files or figures."""
