"""Sentences and figures on scans and rings."""
