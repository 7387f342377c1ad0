"""Simulated data sets for tests."""

from dataclasses import replace
from functools import reduce

import numpy as np

import kronsep_core as ks
from kronsep_core.data.sparse_cells import thin_cells
from kronsep_core.paths import ASSETS
from kronsep_core.project.state import Project
from kronsep_core.table.work import TableWork


def ar1(n, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def separable(sizes, rho=0.5):
    """A separable covariance with unequal variances."""
    scales = [np.linspace(1, 1.6, n) for n in sizes]
    return reduce(np.kron, [ar1(len(s), rho) * np.outer(s, s) for s in scales])


def normal_data(sizes, n_units, seed=0, *, covariance=None, groups=1):
    """Normal data on factors a, b, ...; with `groups`, a factor g of unequal groups."""
    random = np.random.default_rng(seed)
    covariance = separable(sizes) if covariance is None else covariance
    x = random.standard_normal((n_units, len(covariance))) @ np.linalg.cholesky(covariance).T
    labels = np.arange(n_units) ** 2 * groups // n_units**2
    between = {"g": [f"g{i}" for i in labels]} if groups > 1 else None
    x += 20 + 3 * labels[:, None]
    return ks.RepeatedMeasures.from_array(
        x.reshape(-1, *sizes), within=list("abcdef"[: len(sizes)]), between=between
    )


def project_of(data):
    """`data` as the dashboard would hold them after an upload."""
    roles = {"within": list(data.within), "between": list(data.between)}
    work = TableWork.from_frame(
        data.to_long(), "table.csv", unit=data.unit_name, value=data.value_name, **roles
    )
    return Project(table=work)


def hostile_data(link="http://127.0.0.1:9/fetched"):
    """Data whose every label would be markup, a formula or code, were it not kept as text."""
    data = normal_data((3, 2), 14, groups=2)
    return replace(
        data,
        within={
            f"![x]({link})": ("1", "2", "4"),
            "</script><b>p": ("=1+1", '"""\'); raise SystemExit(7) #{0}\\'),
        },
        between={"@SUM(A1)": (f'<a href="{link}">a</a>', "%{y}$x$ {{ 1 }}")},
        unit_name="**tree**",
        value_name=f"=HYPERLINK(1) <img src={link}>",
    )


def with_gaps(data, share=0.15, seed=0):
    """`data` with values missing at random, but three units a group left in each cell."""
    random = np.random.default_rng(seed)
    while thin_cells(seen := random.random(data.values.shape) >= share, data.groups).any():
        pass
    return replace(data, values=np.where(seen, data.values, np.nan)).without()


def with_covariate(data, slope=1.0, seed=0):
    """`data` with a covariate x that adds `slope` to every cell and differs between groups."""
    x = np.random.default_rng(seed).normal(10 + data.groups, 1)
    values = data.values + slope * x.reshape(-1, *[1] * len(data.sizes))
    return replace(data, values=values, covariates={"x": x})


def thinned_lakes():
    """The lakes without every seventh row, which leaves no lake complete."""
    table = ks.read_table(ASSETS / "examples" / "swedish_lakes.csv")
    roles = {"within": ["depth_m", "year"], "between": ["region"], "value": "temperature_c"}
    rows = table[np.arange(len(table)) % 7 != 6]
    return ks.RepeatedMeasures.from_long(rows, unit="lake", missing="keep", **roles)
