"""Tests between nested fits, and their exact or simulated null distributions."""
