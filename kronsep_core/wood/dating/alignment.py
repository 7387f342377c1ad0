"""Date the series of a stand against each other, round after round."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kronsep_core.errors import LimitError
from kronsep_core.wood.dating.master import Master
from kronsep_core.wood.dating.patterns import CLIP, Floats, GrowthPattern, Indices
from kronsep_core.wood.dating.shared_errors import Follower, Shifts
from kronsep_core.wood.dating.year_assignment import BEYOND, Path, best_paths, lost_years

MAX_RING_YEARS = 10_000_000  # series × the years from the first ring of any to the last
SUPPORT = -2.0  # the evidence under which the master is taken to say nothing of a series
FOLLOWS = 3.0  # and that from which the series is taken to follow it
_MANY_TREES = 3
_ROUNDS = 10
_BATCH = 1_500_000  # states
_FEWEST, _MOST = 4, 60  # offsets to each side of the counted year

Against = Literal["nothing", "other trees", "all"]


@dataclass(frozen=True, eq=False)
class Member:
    """A dated series. A `fixed` one, the reference, is never corrected."""

    pattern: GrowthPattern
    last_year: int
    tree: str
    fixed: bool = False


def trace(
    patterns: Sequence[GrowthPattern],
    first: Indices,
    prediction: tuple[Floats, Floats],
    reached: tuple[int, int] = (0, 0),
) -> list[Path]:
    """The best path of each pattern against its row of the prediction, from its `first` column.

    Offsets are tried a little beyond those `reached` so far, and as far as faint peaks suggest.
    """
    doubts = max(np.exp(p.odds[2]).clip(0, 1).sum() for p in patterns)
    low = max(reached[0] - _FEWEST, -_MOST)
    high = min(max(reached[1] + _FEWEST, 2 + int(2 * doubts)), _MOST)
    order = sorted(range(len(patterns)), key=lambda k: -patterns[k].size)
    paths: dict[int, Path] = {}
    while order:
        longest = patterns[order[0]].size
        room = max(_BATCH // (longest * (high - low + 1)), 1)
        batch, order = order[:room], order[room:]
        at = first[batch] + np.arange(low, longest + high + BEYOND)[:, None]
        at = np.clip(at, 0, prediction[0].shape[-1] - 1)
        mean, variance = (v[batch, :, at].transpose(2, 0, 1) for v in prediction)
        found = best_paths([patterns[k] for k in batch], mean, variance, low)
        paths.update(zip(batch, found, strict=True))
    return [paths[k] for k in range(len(patterns))]


class Alignment:
    """The members with a path each, and the master that they make. Column 0 is the latest year."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = list(members)
        # The first and last columns stay empty, and stand for all the years beyond them.
        self.latest = max(m.last_year for m in members) + 1
        earliest = min(m.last_year - m.pattern.size * 4 // 3 for m in members) - 2 * _FEWEST
        if len(members) * (self.latest - earliest) > MAX_RING_YEARS:
            raise LimitError(
                f"{len(members):,} series over {self.latest - earliest:,} years are too "
                "many to date at once. Check their last years, or date one site at a time."
            )
        trees = np.unique([m.tree for m in members], return_inverse=True)[1]
        n_traits = max(len(m.pattern.z) for m in members)
        self.master = Master(trees, [m.fixed for m in members], n_traits, self.latest - earliest)
        self.paths = [Path.counted(m.pattern.size) for m in members]
        for row in range(len(members)):
            self._put(row, self.paths[row])

    def columns(self, row: int, steps: Indices | None = None) -> Indices:
        """The master's column for each ring of a member, on its path or with other `steps`."""
        steps = self.paths[row].steps if steps is None else steps
        first = self.latest - self.members[row].last_year
        columns = first + np.arange(steps.size) + lost_years(steps)
        return np.minimum(columns, self.master.z.shape[-1] - 1)

    def indices(self, row: int, steps: Indices) -> Floats:
        """A member's indices, with a false ring joined to its year and none for a double ring."""
        own = self.members[row].pattern
        z = own.z.copy()
        z[0] = np.where(steps < 0, own.joined, np.where(steps > 0, np.nan, z[0]))
        z[:, 1:][:, steps[:-1] < 0] = np.nan
        return z

    def _put(self, row: int, path: Path) -> None:
        self.paths[row], first = path, self.latest - self.members[row].last_year
        if path.spread:
            self.master.put(row, first, *path.spread)
            return
        z = self.members[row].pattern.z
        if path.steps.any():
            years = self.columns(row) - first
            own, z = self.indices(row, path.steps), np.full((len(z), years[-1] + 1), np.nan)
            z[:, years[::-1]] = own[:, ::-1]
        known = ~np.isnan(z)
        self.master.put(row, first, np.where(known, z, 0).clip(-CLIP, CLIP), known.astype(float))

    def settle(self, progress: Callable[[float], None] = lambda done: None) -> Alignment:
        """Date each member against the rest until nothing changes.

        Radii that lean on each other take turns: at once, each would move to where the other was.
        """
        free = [row for row, m in enumerate(self.members) if not m.fixed]
        oldest: dict[str, int] = {}
        for m in self.members:
            oldest[m.tree] = min(oldest.get(m.tree, m.last_year), m.last_year - m.pattern.size)
        free.sort(key=lambda row: (oldest[self.members[row].tree], self.members[row].tree))
        n_turns = min(len(free), 4 if len(free) < 16 else 2)
        turns = [free[turn::n_turns] for turn in range(n_turns)]
        # At first a profile is trusted only as far from the bark as its own peaks allow.
        self.redo([row for row in free if self.members[row].pattern.peaks], "nothing")
        if len(free) > 5:
            self.master.learn()
        # Two radii of a tree would hold each other in a wrong year, so the stand speaks first.
        if self.master.has_kin and self.master.n_trees >= _MANY_TREES:
            self._rounds(turns, "other trees", lambda done: progress(done / 2))
        self._rounds(turns, "all", lambda done: progress((1 + done) / 2))
        return self

    def _rounds(
        self, turns: list[list[int]], against: Against, progress: Callable[[float], None]
    ) -> None:
        free = active = {row for turn in turns for row in turn}
        for done in range(_ROUNDS):
            progress(done / _ROUNDS)
            changed: set[int] = set()
            for turn in turns:
                changed |= self.redo([row for row in turn if row in active], against)
            if done < _ROUNDS - 2:
                changed |= self._shift_together()
            self.master.learn()
            if not changed and (done > 0 or len(free) > 5):
                break
            # In a large stand a few corrections hardly move the master of the other trees.
            if len(changed) < len(free) / 10:
                trees = {self.members[row].tree for row in changed}
                active = {row for row in free if self.members[row].tree in trees}

    def replaced(self, members: dict[int, Member]) -> Alignment | None:
        """With a few members changed, and only their trees dated again. None if they do not fit."""
        new = copy.copy(self)
        new.members, new.paths = list(self.members), list(self.paths)
        new.master = copy.copy(self.master)
        new.master.z, new.master.weight = self.master.z.copy(), self.master.weight.copy()
        for row, member in members.items():
            old = self.members[row]
            if (member.last_year, member.tree, len(member.pattern.z)) != (
                old.last_year,
                old.tree,
                len(old.pattern.z),
            ) or abs(member.pattern.size - old.pattern.size) > _FEWEST:
                return None
            new.members[row] = member
            new._put(row, Path.counted(member.pattern.size))
        new.redo(list(members))
        trees = {member.tree for member in members.values()}
        new.redo([r for r, m in enumerate(new.members) if m.tree in trees and r not in members])
        return new

    def redo(self, rows: list[int], against: Against = "all") -> set[int]:
        """Date these members against the master as it stands, and return those that changed."""
        if not rows:
            return set()
        changed: set[int] = set()
        mean, variance = self.master.predict(kin=against == "all")
        if against == "nothing":
            mean, variance = np.zeros_like(mean), np.ones_like(variance)
        members = [self.members[row] for row in rows]
        reached = np.concatenate([lost_years(self.paths[row].steps) for row in rows])
        paths = trace(
            [m.pattern for m in members],
            np.array([self.latest - m.last_year for m in members]),
            (mean[rows], variance[rows]),
            (reached.min(), reached.max()),
        )
        for row, path in zip(rows, paths, strict=True):
            if path.evidence < SUPPORT:
                path = Path.counted(path.steps.size, path.evidence)
            moved = np.count_nonzero(lost_years(path.steps) != lost_years(self.paths[row].steps))
            changed |= {row} if moved > 2 else set()
            was_counted = not self.paths[row].chances.any()
            if was_counted and not path.chances.any():
                self.paths[row] = path
            else:
                self._put(row, path)
        return changed

    def _shift_together(self) -> set[int]:
        """Move each year that the whole master lacks, or has over, to where it is likelier."""
        changed: set[int] = set()
        for _ in range(_MOST):
            moved = self.shifts().best()
            if not moved:
                break
            for row, steps in moved.items():
                chances = np.array([steps < 0, steps > 0], dtype=float)
                self._put(row, Path(steps, chances, self.paths[row].evidence))
            changed |= set(moved)
        return changed

    def shifts(self) -> Shifts:
        followers = {
            row: Follower(m.pattern, path.steps, self.columns(row), m.fixed)
            for row, (m, path) in enumerate(zip(self.members, self.paths, strict=True))
            if m.fixed or path.evidence >= FOLLOWS
        }
        return Shifts(followers, self.master.z.shape[-1], self.master.n_trees >= _MANY_TREES)
