"""Miscounts put into dated ring widths, and the scoring of their repair."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from kronsep_core.wood.scans.scan import Ray, Scan
from kronsep_core.wood.workspace.review import flags
from kronsep_core.wood.workspace.work import WoodWork
from marked_cores import micro_ct

LAST_YEAR, STEP_MM = 2020, 0.04
COLLECTIONS = ("ca533", "co021", "wa082", "fagr_drop", "tiam_drop")


def miscount(widths, years, random):
    """Merge two rings, or split one 70 : 30, at least five rings from the ends."""
    at = int(random.integers(5, widths.size - 6))
    if random.random() < 0.5:
        merged = np.concatenate([widths[:at], [widths[at] + widths[at + 1]], widths[at + 2 :]])
        return merged, np.delete(years, at)
    split = np.concatenate([widths[:at], widths[at] * np.array([0.7, 0.3]), widths[at + 1 :]])
    return split, np.insert(years, at, years[at])


def spoil(collection, seed):
    """The last 100 rings of each series that has 60, with two miscounts in every third series.

    Returns the widths by counted year, the true year of each ring, and the spoilt series.
    """
    random = np.random.default_rng(seed)
    kept = [
        own.loc[own.first_valid_index() : own.last_valid_index()].iloc[-100:].interpolate()
        for _, own in collection.items()
        if own.count() >= 60
    ]
    counted, true, spoilt = {}, {}, [own.name for own in kept[seed % 3 :: 3]]
    for own in kept:
        widths, years = own.to_numpy(), own.index.to_numpy()
        for _ in range(2 * (own.name in spoilt)):
            widths, years = miscount(widths, years, random)
        index = np.arange(years[-1] - years.size + 1, years[-1] + 1)
        counted[own.name], true[own.name] = pd.Series(widths, index), pd.Series(years, index)
    return pd.DataFrame(counted), pd.DataFrame(true), spoilt


def trial(collection, seed, date):
    """The share of the spoilt series' rings in their true year, by counting and when dated, and
    the share of the other series that are left wholly alone."""
    widths, true, spoilt = spoil(collection, seed)
    years = date(widths)
    rings = true[spoilt].count().sum()
    right = (years == true).fillna(False).astype(bool)
    alone = (right | true.isna()).drop(columns=spoilt).all().mean()
    return (
        true[spoilt].eq(true.index, axis=0).sum().sum() / rings,
        right[spoilt].sum().sum() / rings,
        alone,
    )


def stand(seed, *, n_trees=10, rings=(50, 80), shared=0.4, faults=0.02, bad_years=0.0):
    """Simulated cores, two a tree, with faint and false rings; and each core's true edges in mm.

    `shared` is the stand's part of the variance of the log widths, and `faults` the share of
    faint rings, and of false ones. `bad_years` is the share of years that are faint in most trees.
    """
    random = np.random.default_rng(seed)
    climate = random.standard_normal((2, rings[1]))
    is_bad = random.random(rings[1]) < bad_years
    scans, edges = [], {}
    for tree in range(n_trees):
        own = random.standard_normal(climate.shape)
        for side in "AB":
            n = int(random.integers(*rings))
            parts = (climate, own, random.standard_normal(climate.shape))
            weights = np.sqrt([shared, (1 - shared) / 2, (1 - shared) / 2])
            growth, density = np.tensordot(weights, parts, 1)[:, -n:]
            growth = lfilter([1], [1, -0.4], growth)
            widths = (1.2 + 1.5 * np.exp(-np.arange(n) / 20)) * np.exp(0.25 * growth)
            is_faint = random.random(n) < np.where(is_bad[-n:], 0.7, faults)
            is_faint[-1] = False
            late = (420 + 35 * density) * np.where(is_faint, random.uniform(0.1, 0.4, n), 1)
            false = (random.random(n) < faults) * random.uniform(200, 400, n)
            name = f"T{tree + 1:02}{side}"
            edges[name] = np.append(0, np.cumsum(widths))
            x = np.arange(0, edges[name][-1], STEP_MM)
            ring = np.searchsorted(edges[name], x, side="right") - 1
            along = (x - edges[name][ring]) / widths[ring]
            band = np.exp(-0.5 * ((along - random.uniform(0.3, 0.6, n)[ring]) / 0.06) ** 2)
            wood = 350 + late[ring] * along**3 + false[ring] * band
            wood = gaussian_filter1d(wood, 1.0, mode="nearest") + random.normal(0, 8, x.size)
            rays = (Ray(direction=side),)
            scans.append(Scan(name, wood, step=STEP_MM, rays=rays, tree=name[:-1], simulated=True))
    return WoodWork(scans, rule="steepest", last_year=LAST_YEAR), edges


def in_true_year(work, edges):
    """For every true ring, whether the wood at its middle has its true year."""
    right = []
    for series in work.measure()[0]:
        own, last = edges[series.name], series.rings.last_year
        years = np.arange(last + 2 - own.size, last + 1)
        right.append(series.rings.year_at((own[1:] + own[:-1]) / 2) == years)
    return np.concatenate(right)


def micro_ct_work(wood, without=0):
    """The three long micro-CT cores, cut to their marked rings less the outer `without`, dated."""
    scans, edges = [], {}
    for core in micro_ct(wood):
        last = int(np.loadtxt(wood / "xct" / f"{core.name}_ringwidth.txt", delimiter=",")[-1, 1])
        marks = core.edges[: core.edges.size - without]
        density, last = core.density[: int(marks[-1]) + 1], last - without
        rays = (Ray(direction=core.name[-1], last_year=last),)
        scans.append(Scan(core.name, density, step=core.step_mm, rays=rays, tree=core.name[:-2]))
        edges[core.name] = marks * core.step_mm
    return WoodWork(scans, rule="steepest"), edges


def pine_work(cores):
    """Marked cores as the trees of one stand, all ending in the same year."""
    scans = [Scan(core.name, core.density, step=core.step_mm, tree=core.name) for core in cores]
    return WoodWork(scans, rule="steepest", last_year=LAST_YEAR)


def scored(work, cores):
    """The limits found, marked and detected; and the counts of `Core.listed` for the whole list."""
    series = work.measure()[0]
    places, counts, listed = flags(work, series), [], []
    for core, own in zip(cores, series, strict=True):
        limits = own.rings.limits_mm / core.step_mm
        at = [p.position_mm for p in places if p.radius == own.name and p.position_mm is not None]
        counts.append(core.counts(limits))
        listed.append(core.listed(limits, np.array(at) / core.step_mm))
    return np.sum(counts, axis=0), np.sum(listed, axis=0)
