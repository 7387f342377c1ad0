"""Find a miscount that the whole master shares: a year that it lacks, or one too many.

Comparing series cannot tell a false ring in one radius from a ring that all the others lack, since
both readings line the series up equally well. Only each series' own odds can: its faint peaks, weak
limits and odd widths. So this module weighs a shift, which gives every series one year more or one
less near the same year, by the sum of what that does to their own log odds.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import betaln

from kronsep_core.wood.dating.patterns import Floats, GrowthPattern, Indices

# How many years apart the series' miscounts may lie and still count as one: to make a shift, to
# cast doubt on one series' fault, and to make a shift among more than _CROWD series. Many series
# scatter their corrections widely around a year that the master has in error.
_SAME, _DOUBTED, _SCATTERED = 1, 3, 7
_CROWD = 6
_WORTH = 0.5  # the log odds from which a shift is made
_BARRED = -50.0  # the log odds of a step that is not possible
_BAD_YEAR = -5.0  # the prior log odds of a year in which many trees form no visible ring
_CLEAR = 4.0  # the log odds from which a ring counts as clear evidence of such a year
_COINCIDENCE = 0.7  # the log odds that each such ring loses, since false rings may coincide too


class Follower(NamedTuple):
    """A series that follows the master, with its steps and the column of each ring."""

    pattern: GrowthPattern
    steps: Indices
    columns: Indices
    fixed: bool


class SharedErrors:
    """The odds of a shift in each year. A sign of 1 adds a year to every series, and -1 takes one.

    Years are the master's columns. No shift is made within the years of a reference.
    """

    def __init__(self, followers: dict[int, Follower], n_years: int, many_trees: bool) -> None:
        self._followers = followers
        self._own = {
            sign: [_gains(f, sign, many_trees) for f in followers.values()] for sign in (-1, 1)
        }
        self._gains = {sign: np.full((len(followers), n_years), -np.inf) for sign in (-1, 1)}
        self._steps = np.zeros((len(followers), n_years), dtype=np.int8)
        self._pinned = self._all_begun = 0
        for k, f in enumerate(followers.values()):
            self._steps[k, f.columns[f.steps != 0]] = f.steps[f.steps != 0]
            self._pinned = max(self._pinned, f.columns[-1] * f.fixed)
            self._all_begun = max(self._all_begun, f.columns[0])
            for sign, own in self._own.items():
                # A series that ends earlier follows a shift by a fault at its own bark.
                self._gains[sign][k, : f.columns[0]] = own[k][0]
                self._gains[sign][k, f.columns[::-1]] = own[k][::-1]

    def doubts(self) -> Floats:
        """By year, the log odds that the master lacks a year (row 0), or has one over (row 1)."""
        return np.array([self._log_odds(sign, _DOUBTED) for sign in (1, -1)])

    def _log_odds(self, sign: int, reach: int) -> Floats:
        """For each year, the log odds of a shift that each series makes within `reach` years."""
        # Each series takes its best ring within reach. That may undo a correction that it has, or
        # else it makes a new one.
        gains, undoes = (
            maximum_filter1d(values, 2 * reach + 1, axis=1)
            for values in (self._gains[sign], self._steps * sign < 0)
        )
        there = np.isfinite(gains)
        undone, made = (np.where(own, gains, 0).sum(axis=0) for own in (undoes, there & ~undoes))
        n, m = there.sum(axis=0), undoes.sum(axis=0)
        # In a bad year any share of the trees may lack a ring: that is one event, not many.
        # With a uniform prior on that share, m of n series have the weight B(m + 1, n - m + 1).
        clear = (there & (undoes == (sign > 0)) & (sign * gains > _CLEAR)).sum(axis=0)
        bad_year = _BAD_YEAR + betaln(m + 1, n - m + 1) - _COINCIDENCE * clear
        bad_year[clear < np.maximum(0.7 * (m if sign > 0 else n - m), 3)] = -np.inf
        if sign < 0:
            undone = np.minimum(undone, -bad_year)
        elif reach == _SAME:
            made[self._all_begun :] = np.maximum(made, bad_year)[self._all_begun :]
        is_free = np.arange(n.size) >= self._pinned
        return np.where(
            is_free & (n > (_CROWD if reach == _SCATTERED else 1)), undone + made, -np.inf
        )

    def best(self) -> dict[int, Indices]:
        """The steps of each series after the likeliest shift; empty if none is worth making."""
        for reach in (_SAME, _SCATTERED):
            odds = np.array([self._log_odds(sign, reach) for sign in (-1, 1)])
            side, column = np.unravel_index(odds.argmax(), odds.shape)
            if odds[side, column] > _WORTH:
                return self._shifted(2 * int(side) - 1, int(column), reach)
        return {}

    def _shifted(self, sign: int, column: int, reach: int) -> dict[int, Indices]:
        """The steps of each series that can follow this shift, at its best ring within reach."""
        moved = {}
        for (row, f), gains in zip(self._followers.items(), self._own[sign], strict=True):
            is_near = np.abs(f.columns - column) <= reach
            is_near[0] |= f.columns[0] > column
            ring = np.where(is_near, gains, _BARRED).argmax()
            if is_near[ring] and gains[ring] > _BARRED and not f.fixed:
                moved[row] = f.steps + sign * (np.arange(f.steps.size) == ring)
        return moved


def _gains(follower: Follower, sign: int, many_trees: bool) -> Floats:
    """What one year more (or less) at each ring adds to a series' own log odds."""
    own, steps = follower.pattern, follower.steps
    odds, rings, wanted = own.odds, np.arange(steps.size), steps + sign
    if many_trees:  # A narrow ring may be narrow in all the trees, so its width proves nothing.
        odds = np.vstack([np.minimum(odds[0], np.log(own.false + 1e-20)), odds[1:]])
    gains = odds[np.clip(wanted, -1, 2) + 1, rings] - odds[steps + 1, rings]
    # A ring that is joined to the one before it can take no step of its own.
    barred = (wanted < -1) | (wanted > 2)
    barred[1:] |= steps[:-1] < 0
    barred[:-1] |= (wanted[:-1] < 0) & (steps[1:] != 0)
    return np.where(barred, _BARRED, gains)
