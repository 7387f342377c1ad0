"""The examples that come with Kronsep."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, NamedTuple

from kronsep_core.errors import KronsepError
from kronsep_core.paths import ASSETS
from kronsep_core.text import Cited, listing

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.project.state import Project

RECONSTRUCTED = (
    "These trees are reconstructed from the published mean and covariance in Manceur (2012). "
    "They give its fit, separability test and ANOVA, but they are not the measured trees."
)
_LAKES = (
    "Swedish lake temperatures from the SLU monitoring of liming effects, "
    "as tabled by Klein (2021)."
)
_THINNED = "Thinned as an example of gaps: every seventh row of the complete table was taken out."
_DENTAL = "Dental growth data from Potthoff and Roy (1964)."
CREDITS = (
    Cited(RECONSTRUCTED, "manceur2012"),
    Cited(_LAKES, "klein2021"),
    Cited(_DENTAL, "potthoff1964"),
)


class Example(NamedTuple):
    title: str
    summary: str


EXAMPLES = {
    "spruce": Example(
        "Spruce wood",
        "Ring density in 11 trees. Reconstructed from published figures (Manceur 2012).",
    ),
    "lakes": Example(
        "Swedish lakes",
        "Temperature in 17 lakes, at 3 depths in 3 years. Real data (SLU; Klein 2021).",
    ),
    "lakes-gaps": Example(
        "Lakes with gaps",
        "Thinned from the Swedish lakes: without every seventh value, no lake is complete.",
    ),
    "ct": Example(
        "CT scans",
        "Bark-to-bark profiles of 16 trees at 2 heights, with rings to find. Simulated.",
    ),
    "dental": Example(
        "Dental growth",
        "A jaw distance in 27 children at 4 ages. Real data (Potthoff and Roy 1964).",
    ),
}


def example_data(name: str) -> RepeatedMeasures:
    """An example, ready to analyse.

    Parameters
    ----------
    name : {"spruce", "lakes", "lakes-gaps", "ct", "dental"}
        Ring densities reconstructed from the mean and covariance in Manceur (2012); the lake
        temperatures of Klein (2021); those thinned by every seventh row; rings found in simulated
        CT profiles; or the jaw distances of Potthoff and Roy (1964).

    Returns
    -------
    RepeatedMeasures
        The data. Their `notes` say where they come from.

    Examples
    --------
    >>> lakes = ks.example_data("lakes")
    >>> lakes.values.shape
    (17, 3, 3)
    >>> list(lakes.within)
    ['depth_m', 'year']
    >>> ks.example_data("lakes-gaps").n_missing
    21
    """
    work = load_example(name).work
    assert work is not None
    return work.build()


def load_example(name: str) -> Project:
    """An example as the dashboard opens it."""
    if name not in EXAMPLES:
        raise KronsepError(f"There is no example “{name}”. Choose {listing(EXAMPLES, last='or')}.")
    import pandas as pd

    from kronsep_core.project.state import Project
    from kronsep_core.table.work import TableWork
    from kronsep_core.wood.workspace.simulate import example_work

    if name == "ct":
        return Project(wood=example_work(), source="rings")
    if name == "spruce":
        file, table, notes = "spruce_reconstructed.csv", _spruce(), [RECONSTRUCTED]
    else:
        file, note = ("dental.csv", _DENTAL) if name == "dental" else ("swedish_lakes.csv", _LAKES)
        table, notes = pd.read_csv(ASSETS / "examples" / file), [note]
    if has_gaps := name == "lakes-gaps":
        file, table = "swedish_lakes_thinned.csv", table.drop(table.index[6::7])
        notes.append(_THINNED)
    # Each table has the unit, then its groups, then the repeated factors, then the response.
    unit, *factors, value = table.columns
    between = [f for f in factors if table.groupby(unit)[f].nunique().max() == 1]
    within = [f for f in factors if f not in between]
    work = TableWork.from_frame(
        table,
        file,
        unit=unit,
        within=within,
        between=between,
        value=value,
        missing="keep" if has_gaps else "ask",
        notes=notes,
    )
    return Project(table=work)


def _spruce() -> pd.DataFrame:
    """Eleven trees that have exactly the published mean and covariance."""
    import numpy as np
    import pandas as pd

    moments = json.loads((ASSETS / "examples" / "spruce_moments.json").read_text("utf-8"))
    n, cells = moments["n_trees"], moments["cells"]
    noise = np.random.default_rng(0).standard_normal((n, len(cells)))
    noise -= noise.mean(axis=0)
    white = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / n), noise.T)
    values = moments["mean"] + (np.linalg.cholesky(moments["covariance_divisor_11"]) @ white).T
    rows = [
        (f"T{k + 1:02}", *cell, value)
        for k in range(n)
        for cell, value in zip(cells, values[k], strict=True)
    ]
    return pd.DataFrame(rows, columns=["tree", *moments["factors"], "density (kg/m³)"])
