"""Readers of density profiles, and of the table that labels them."""
