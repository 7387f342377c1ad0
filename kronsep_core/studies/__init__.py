"""Simulation studies: how the methods behave where the truth is known."""
