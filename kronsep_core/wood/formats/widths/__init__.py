"""Readers and writers of ring widths and chronologies."""
