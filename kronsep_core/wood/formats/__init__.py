"""Profiles, images and ring widths, in and out."""
