"""Bytes to a grid of cells or a DataFrame, and back. Knows no subject."""
