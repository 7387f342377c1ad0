"""Finding the rings in a density profile."""
