"""The page on trends, steps, drivers and relations: reference values and false rejections."""

import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import kronsep_core as ks
from validation.row import rows

STATIONS = Path(__file__).parent.parent / "cases" / "questions" / "stations.csv"
DATA_SETS, DATA_SETS_WITH_GAPS = 1000, 500
COLLECTIONS = ("ca533", "co021", "wa082", "fagr_drop", "tiam_drop")
_LIMITS = ["estimate", "lower", "upper", "p"]
SIMULATED = f"""\
The percent of simulated data sets in which a true hypothesis is rejected at 5%. The trees share
autocorrelated years, and have autocorrelated errors of the same size. A row has {DATA_SETS:,} data
sets (standard error 0.7), or {DATA_SETS_WITH_GAPS:,} with gaps (1.0). The aim is at most 9% for
trends and steps up to ρ = 0.6, and 7% for drivers and relations."""
REAL = f"""\
The percent of {DATA_SETS:,} simulated drivers that are linked at 5% to the last 40 years that ten
series reach, using the series that span them all.
"""


def stations():
    table = pd.read_csv(STATIONS)
    return ks.RepeatedMeasures.from_long(table, unit="station", within="year", value="temp")


def station_rows():
    data = stations()
    trend = ks.time_test(data, "year").table.loc[0, _LIMITS]
    step = ks.time_test(data, "year", levels=range(2008, 2021), against=range(1996, 2008))
    names = [f"Simulated stations, trend a year: {name}" for name in _LIMITS]
    yield from rows(names, "0.07071 -0.00475 0.13612 0.06076", trend)
    names = [f"The same, 2008–2020 against 1996–2007: {name}" for name in _LIMITS]
    yield from rows(names, "0.63073 -0.70326 1.80613 0.27972", step.table.loc[0, _LIMITS])


def outside_rows(reference):
    index = pd.read_csv(reference / "climate" / "rothenburg_spruce.csv", index_col=0)["rtstd"]
    rain = pd.read_csv(reference / "climate" / "rothenburg_rain.csv", index_col=0)
    found = ks.time_test(index, drivers=rain[["May", "Jun", "Jul"]].sum(axis=1)).table
    names = [f"Rothenburg spruce on May–July rain: {name}" for name in _LIMITS]
    yield from rows(names, "0.002671 0.001712 0.003633 0.000001", found.loc[0, _LIMITS])
    rings = pd.read_csv(reference / "field" / "patti_pine_rings.csv").query("1988 <= Year <= 2004")
    roles = {"unit": "Tree", "within": "Year"}
    pair = (ks.RepeatedMeasures.from_long(rings, value=name, **roles) for name in ("RD", "RW"))
    table = ks.relation_test(*pair).table
    names = [f"Pine density on width: {name}" for name in ("within", "its error", "between")]
    ours = [*table.loc["within", ["estimate", "se"]], table.loc["between", "estimate"]]
    yield from rows(names, "0.0057238 0.0059076 0.0038638", ours)


def autoregression(random, rho, shape):
    """Stationary AR(1) series of variance 1, along the last axis."""
    noise = random.standard_normal(shape)
    noise[..., 1:] *= math.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


@dataclass(frozen=True)
class Stand:
    """Trees that share autocorrelated years, with no trend, step, driver or relation on average."""

    years: int
    rho: float
    trees: int = 12
    own_slopes: float = 0
    gaps: float = 0
    blocks: bool = False

    def __str__(self):
        parts = {
            f"{self.years} years, ρ = {self.rho}": True,
            f"{self.trees} trees in 2 groups" if self.trees > 1 else "one series": True,
            "own slopes": self.own_slopes,
            f"{self.gaps:.0%} gaps": self.gaps,
            "blocks": self.blocks,
        }
        return ", ".join(text for text, applies in parts.items() if applies)

    def measures(self, values, seen):
        groups = np.arange(self.trees) % 2
        blocks = {"blocks": {"block": np.arange(self.trees) // 4}} if self.blocks else {}
        return ks.RepeatedMeasures.from_array(
            np.where(seen, values, np.nan),
            within=["year"],
            between={"group": groups} if self.trees > 1 else None,
            missing="keep",
            **blocks,
        )

    def seen(self, random):
        """Gaps at random, but for the three trees of each group that every year needs."""
        while True:
            seen = random.random((self.trees, self.years)) >= self.gaps
            if not self.gaps or min(seen[0::2].sum(0).min(), seen[1::2].sum(0).min()) >= 4:
                return seen

    def pvalues(self, seed):
        random = np.random.default_rng([seed, self.years, self.trees, round(10 * self.rho)])
        shape, seen = (self.trees, self.years), self.seen(random)
        shared, driver = autoregression(random, self.rho, (2, self.years))
        noise, x = autoregression(random, self.rho, (2, *shape))
        slopes = self.own_slopes * random.standard_normal((3, self.trees, 1))
        if self.blocks:
            noise += (
                2 * random.standard_normal((self.trees, self.years))[np.arange(self.trees) // 4]
            )
        y = shared + noise + slopes[0] * np.linspace(-2, 2, self.years) + slopes[1] * driver
        data, later = self.measures(y, seen), range(self.years // 2 + 1, self.years + 1)
        tests = {
            "trend": ks.time_test(data),
            "step": ks.time_test(data, levels=later),
            "driver": ks.time_test(data, drivers=pd.Series(driver, range(1, self.years + 1))),
        }
        found = {name: test.table["p"].iloc[0] for name, test in tests.items()}
        if self.trees > 1:
            found["groups' trends differ"] = tests["trend"].table["p"].iloc[-1]
            related = self.measures(shared + noise + slopes[2] * x, seen)
            table = ks.relation_test(related, self.measures(x + shared, seen)).table
            found |= {f"relation {name}": p for name, p in table["p"].items()}
        return found

    def rejections(self, n):
        return (pd.DataFrame(map(self.pvalues, range(n))) <= 0.05).mean()


STANDS = [
    *(Stand(years, rho) for years in (6, 12, 30) for rho in (0, 0.6)),
    *(Stand(years, 0.6, trees=1) for years in (6, 12, 30)),
    Stand(30, 0.3, own_slopes=1),
    Stand(12, 0.3, own_slopes=1, blocks=True),
    Stand(12, 0.6, trees=16, gaps=0.15),
    Stand(8, 0.3, trees=16, own_slopes=1, gaps=0.15),
    Stand(8, 0.3, trees=24, gaps=0.15, blocks=True),
    Stand(30, 0.8),
]


def unrelated_driver(path, n, years=40):
    """The share of AR(1) drivers that are linked to the last `years` of a real collection."""
    widths = ks.read_ring_widths(path)
    window = widths.loc[: widths.count(axis=1)[lambda depth: depth >= 10].index[-1]].tail(years)
    complete = window.dropna(axis=1)
    data = ks.RepeatedMeasures.from_array(complete.T.to_numpy(), within={"year": window.index})
    random, shares = np.random.default_rng(0), []
    for rho in (0, 0.6):
        drivers = pd.DataFrame(autoregression(random, rho, (n, years)).T, window.index)
        shares.append((ks.time_test(data, drivers=drivers).table["p"] <= 0.05).mean())
    return complete.shape[1], shares


def lines():
    if "KRONSEP_REFERENCE_DATA" not in os.environ:
        sys.exit("Set KRONSEP_REFERENCE_DATA to the folder that holds the outside data.")
    reference = Path(os.environ["KRONSEP_REFERENCE_DATA"])
    yield "# Trends, steps, drivers and relations\n\n## Reference values\n"
    yield "The references were computed independently. The spruce index and its rain are from Zang"
    yield "and others (2011). The pines are 88 trees of a thinning trial, from 1988 to 2004.\n"
    yield "| Quantity | Reference | Kronsep |\n|---|---|---|"
    for row in [*station_rows(), *outside_rows(reference)]:
        verdict = "" if row.agrees else " **differs**"
        yield f"| {row.quantity} | {row.published} | {row.ours:.{row.decimals + 1}f}{verdict} |"

    yield "\n## False rejections on simulated stands\n"
    yield SIMULATED
    rates = [s.rejections(DATA_SETS_WITH_GAPS if s.gaps else DATA_SETS) for s in STANDS]
    table = 100 * pd.DataFrame(rates, list(map(str, STANDS)))
    yield f"\n| Stand | {' | '.join(name.capitalize() for name in table)} |"
    yield "|---" * (table.shape[1] + 1) + "|"
    for name, row in table.iterrows():
        yield f"| {name} | {' | '.join('' if math.isnan(x) else f'{x:.1f}' for x in row)} |"

    yield "\n## An unrelated driver on real ring widths\n"
    yield REAL
    yield "| Collection | Series | Driver with ρ = 0 | With ρ = 0.6 |\n|---|---|---|---|"
    for name in COLLECTIONS:
        n, shares = unrelated_driver(reference / "ring_widths" / f"{name}.rwl", DATA_SETS)
        yield f"| {name} | {n} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |"
