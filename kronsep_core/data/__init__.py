"""What a measurement is: the grid of values, its levels, and what a cell's text means."""
