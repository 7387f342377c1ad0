"""Sentences, tables and figures on the simulation studies."""
