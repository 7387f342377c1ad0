"""A scan, its units and labels, and the radii that are cut from it."""
