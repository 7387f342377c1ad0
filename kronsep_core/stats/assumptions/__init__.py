"""Checks of what the tests assume about gaps and about time."""
