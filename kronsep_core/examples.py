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
_ASPARAGUS = (
    "Asparagus yields from Snedecor and Cochran (1989), as in the R package agridat. The treatment "
    "is the last date of cutting."
)
SIMULATED_STAND = (
    "These trees and their climate are simulated. Half of the trees were thinned after 2009, which "
    "widens their rings by 30%. Rain from May to July widens all rings, and wide rings are lighter."
)
SIMULATED_CLIMATE = "simulated_climate.csv"
CREDITS = (
    Cited(RECONSTRUCTED, "manceur2012"),
    Cited(_LAKES, "klein2021"),
    Cited(_DENTAL, "potthoff1964"),
    Cited(_ASPARAGUS, "snedecor1989"),
)


class Example(NamedTuple):
    """`page` is the one on which the dashboard opens it."""

    title: str
    summary: str
    page: str = "data"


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
        "rings",
    ),
    "dental": Example(
        "Dental growth",
        "A jaw distance in 27 children at 4 ages. Real data (Potthoff and Roy 1964).",
    ),
    "asparagus": Example(
        "Asparagus trial",
        "Does late cutting lower the yield? Real data in blocks (Snedecor and Cochran 1989).",
        "questions",
    ),
    "stand": Example(
        "Simulated stand",
        "Did thinning work, and does rain matter? 12 trees and their climate, all simulated.",
        "questions",
    ),
}


def example_data(name: str) -> RepeatedMeasures:
    """An example, ready to analyse.

    Parameters
    ----------
    name : {"spruce", "lakes", "lakes-gaps", "ct", "dental", "asparagus", "stand"}
        Ring densities reconstructed from the mean and covariance in Manceur (2012); the lake
        temperatures of Klein (2021); those thinned by every seventh row; rings found in simulated
        CT profiles; the jaw distances of Potthoff and Roy (1964); the block trial of Snedecor and
        Cochran (1989); or the ring widths of a simulated thinning trial.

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
    if name == "ct":
        from kronsep_core.project.state import Project
        from kronsep_core.wood.workspace.simulate import example_work

        return Project(wood=example_work(), source="rings")
    if name == "asparagus":
        return _asparagus()
    if name == "stand":
        return _stand()
    if name == "spruce":
        return _plain_project(_spruce(), "spruce_reconstructed.csv", [RECONSTRUCTED])
    if name == "dental":
        return _plain_project(_bundled("dental.csv"), "dental.csv", [_DENTAL])
    lakes = _bundled("swedish_lakes.csv")
    if name == "lakes":
        return _plain_project(lakes, "swedish_lakes.csv", [_LAKES])
    thinned = lakes.drop(lakes.index[6::7])
    return _plain_project(thinned, "swedish_lakes_thinned.csv", [_LAKES, _THINNED], has_gaps=True)


def _bundled(file: str) -> pd.DataFrame:
    import pandas as pd

    return pd.read_csv(ASSETS / "examples" / file)


def _plain_project(
    table: pd.DataFrame, file: str, notes: list[str], *, has_gaps: bool = False
) -> Project:
    """A table whose columns are the unit, its groups, the repeated factors and the response."""
    from kronsep_core.project.state import Project
    from kronsep_core.table.work import TableWork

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


def _asparagus() -> Project:
    from kronsep_core.project.questions import ComparisonQuestion
    from kronsep_core.project.state import Project
    from kronsep_core.table.work import TableWork

    table = _bundled("asparagus.csv")
    # A spreadsheet's "Jun-01" could be June 2001, so the example spells the dates out.
    dates = {"Jun-01": "1 June", "Jun-15": "15 June", "Jul-01": "1 July", "Jul-15": "15 July"}
    table["trt"] = table["trt"].map(dates)
    table.insert(0, "plot", table["block"] + ", " + table["trt"])
    work = TableWork.from_frame(
        table.rename(columns={"trt": "last cutting", "yield": "yield (oz)"}),
        "asparagus.csv",
        unit="plot",
        within=["year"],
        between=["last cutting"],
        blocks=["block"],
        value="yield (oz)",
        notes=[_ASPARAGUS],
    )
    project = Project(table=work)
    late, early = ["1 July", "15 July"], ["1 June", "15 June"]
    project.questions.add(ComparisonQuestion("last cutting", late, early))
    project.questions.add(ComparisonQuestion("year", ["1932", "1933"], ["1929"], control="1 June"))
    return project


def _stand() -> Project:
    from kronsep_core.project import questions
    from kronsep_core.project.state import Project
    from kronsep_core.table.drivers import DriverFile, Season
    from kronsep_core.table.work import TableWork, UploadedFile

    rings, climate = _simulated_stand()
    width, density = "ring width (mm)", "density (kg/m³)"
    work = TableWork.from_frame(
        rings,
        "simulated_stand.csv",
        unit="tree",
        within=["year"],
        between=["treatment"],
        value=width,
        notes=[SIMULATED_STAND],
    )
    work.roles.values, work.roles.separate = [width, density], True
    after, before = ([str(year) for year in range(first, first + 5)] for first in (2010, 2005))
    file = UploadedFile(SIMULATED_CLIMATE, climate.to_csv(index=False).encode())
    asked = questions.Questions(
        [questions.ComparisonQuestion("year", after, before, control="unthinned", ratio=True)],
        [questions.TimeQuestion("year")],
        [questions.DriverQuestion("year", [Season("rain (mm)", 5, 7)])],
        [questions.RelationQuestion(density, width)],
        [DriverFile(file)],
    )
    return Project(table=work, questions=asked)


def _simulated_stand() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rings of 12 trees over 30 years, and the monthly climate from the year before."""
    import numpy as np
    import pandas as pd

    rng, years, n_trees = np.random.default_rng(0), np.arange(1990, 2020), 12
    months = pd.MultiIndex.from_product([range(1989, 2020), range(1, 13)], names=["year", "month"])
    climate = months.to_frame(index=False)
    seasons = 8 - 9 * np.cos(2 * np.pi * (climate["month"] - 1) / 12)
    climate["rain (mm)"] = rng.gamma(5, 13, len(climate)).round().astype(int)
    climate["temperature (°C)"] = (seasons + rng.normal(0, 1.5, len(climate))).round(1)
    summer = climate[climate["month"].between(5, 7)].groupby("year")["rain (mm)"].sum()[years]

    # Logarithms of width: each 100 mm of rain adds 0.25, and all trees share the rest of a year.
    shared = 0.0025 * (summer.to_numpy() - 195) + rng.normal(0, 0.04, len(years))
    is_thinned = np.arange(n_trees) >= n_trees // 2
    release = np.log(1.3) * np.outer(is_thinned, years >= 2010)
    own = rng.normal(0, 0.15, (n_trees, 1)) + rng.normal(0, 0.1, release.shape)
    width = 2 * np.exp(shared + release + own)
    density = 500 - 25 * width + rng.normal(0, 12, (n_trees, 1)) + rng.normal(0, 12, width.shape)
    rings = {
        "tree": np.repeat([f"T{k + 1:02}" for k in range(n_trees)], len(years)),
        "treatment": np.repeat(np.where(is_thinned, "thinned", "unthinned"), len(years)),
        "year": np.tile(years, n_trees),
        "ring width (mm)": width.ravel().round(2),
        "density (kg/m³)": density.ravel().round(1),
    }
    return pd.DataFrame(rings), climate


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
