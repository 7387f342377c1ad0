"""Miscounts put into dated ring widths, and the scoring of their repair."""

import numpy as np
import pandas as pd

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
