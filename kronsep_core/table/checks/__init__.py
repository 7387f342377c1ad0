"""What looks wrong in a table that can be analysed all the same. `check.py` gathers it."""
