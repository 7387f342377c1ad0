"""The parts of the Rings page."""
