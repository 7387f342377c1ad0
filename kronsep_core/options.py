"""The user's choices on the analysis pages."""

from dataclasses import dataclass


@dataclass
class Options:
    """Every choice that changes a result. Saved with the project."""

    seed: int = 0
    n_resamples: int | None = None
