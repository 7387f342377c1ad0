"""How release 0.1.0 found rings, which is all that says what a format 1 file holds.

Nothing here may change its results, and nothing here uses the rest of Kronsep.
"""
