"""Bringing the projects that earlier releases saved up to date."""
