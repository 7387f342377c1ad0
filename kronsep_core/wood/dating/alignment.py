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
from kronsep_core.wood.dating.shared_errors import Follower, SharedErrors
from kronsep_core.wood.dating.year_assignment import (
    BEYOND,
    Assignment,
    best_assignments,
    lost_years,
)

MAX_RING_YEARS = 10_000_000  # series × the years from the first ring of any to the last
# A series' evidence is its log likelihood given the master, less that without it.
SUPPORT = -2.0  # With less evidence, the series is left as it was counted.
FOLLOWS = 3.0  # With this much, it is taken to follow the master.
_MANY_TREES = 3  # From so many on, the trees can be dated without their own other radii.
_ROUNDS = 10
_BATCH = 1_500_000  # the most states (rings × offsets × series) that are held at once
_FEWEST, _MOST = 4, 60  # offsets to each side of the counted year

Against = Literal["nothing", "other trees", "all"]


@dataclass(frozen=True, eq=False)
class Member:
    """A dated series. A `fixed` one, the reference, is never corrected."""

    pattern: GrowthPattern
    last_year: int
    tree: str
    fixed: bool = False


def assign_years(
    patterns: Sequence[GrowthPattern],
    first: Indices,
    prediction: tuple[Floats, Floats],
    reached: tuple[int, int] = (0, 0),
) -> list[Assignment]:
    """The best years for each pattern against its row of the prediction, from its `first` column.

    Offsets are tried a little beyond those `reached` so far, and as far as faint peaks suggest.
    """
    doubts = max(np.exp(p.odds[2]).clip(0, 1).sum() for p in patterns)
    low = max(reached[0] - _FEWEST, -_MOST)
    high = min(max(reached[1] + _FEWEST, 2 + int(2 * doubts)), _MOST)
    # Series of like length go into one batch, since each is padded to the longest.
    order = sorted(range(len(patterns)), key=lambda k: -patterns[k].size)
    assignments: dict[int, Assignment] = {}
    while order:
        longest = patterns[order[0]].size
        room = max(_BATCH // (longest * (high - low + 1)), 1)
        batch, order = order[:room], order[room:]
        at = first[batch] + np.arange(low, longest + high + BEYOND)[:, None]
        at = np.clip(at, 0, prediction[0].shape[-1] - 1)
        mean, variance = (v[batch, :, at].transpose(2, 0, 1) for v in prediction)
        found = best_assignments([patterns[k] for k in batch], mean, variance, low)
        assignments.update(zip(batch, found, strict=True))
    return [assignments[k] for k in range(len(patterns))]


class Alignment:
    """The members with the years assigned to each, and the master that they make.

    The master's columns run back in time, and column 0 is the year `latest`.
    """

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
        self.assignments = [Assignment.counted(m.pattern.size) for m in members]
        for row in range(len(members)):
            self._put(row, self.assignments[row])

    def columns(self, row: int, steps: Indices | None = None) -> Indices:
        """The master's column for each ring of a member, as assigned or with other `steps`."""
        steps = self.assignments[row].steps if steps is None else steps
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

    def _put(self, row: int, assignment: Assignment) -> None:
        """Give a member these years, and enter its indices in the master accordingly."""
        self.assignments[row], first = assignment, self.latest - self.members[row].last_year
        if assignment.spread:
            self.master.put(row, first, *assignment.spread)
            return
        z = self.members[row].pattern.z
        if assignment.steps.any():
            years = self.columns(row) - first
            own, z = self.indices(row, assignment.steps), np.full((len(z), years[-1] + 1), np.nan)
            z[:, years[::-1]] = own[:, ::-1]
        known = ~np.isnan(z)
        self.master.put(row, first, np.where(known, z, 0).clip(-CLIP, CLIP), known.astype(float))

    def settle(self, progress: Callable[[float], None] = lambda done: None) -> Alignment:
        """Date each member against the rest until nothing changes.

        The members are dated in a few turns, with the radii of a tree in different ones. If two
        radii were dated at the same time, each could move to where the other had been.
        """
        free = [row for row, m in enumerate(self.members) if not m.fixed]
        oldest: dict[str, int] = {}
        for m in self.members:
            oldest[m.tree] = min(oldest.get(m.tree, m.last_year), m.last_year - m.pattern.size)
        free.sort(key=lambda row: (oldest[self.members[row].tree], self.members[row].tree))
        n_turns = min(len(free), 4 if len(free) < 16 else 2)
        turns = [free[turn::n_turns] for turn in range(n_turns)]
        # A scan with faint peaks is first dated without a master. That spreads its inner rings over
        # the years that they may have, so that they do not mislead the other series.
        self.date_again([row for row in free if self.members[row].pattern.peaks], "nothing")
        if len(free) > 5:
            self.master.learn()
        # Each radius is first dated against other trees only, so two radii of one tree cannot
        # confirm the same error.
        if self.master.has_siblings and self.master.n_trees >= _MANY_TREES:
            self._rounds(turns, "other trees", lambda done: progress(done / 2))
        self._rounds(turns, "all", lambda done: progress((1 + done) / 2))
        return self

    def _rounds(
        self, turns: list[list[int]], against: Against, progress: Callable[[float], None]
    ) -> None:
        """Date the members in their turns and estimate the master anew, until nothing changes."""
        free = active = {row for turn in turns for row in turn}
        for done in range(_ROUNDS):
            progress(done / _ROUNDS)
            changed: set[int] = set()
            for turn in turns:
                changed |= self.date_again([row for row in turn if row in active], against)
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
        new.members, new.assignments = list(self.members), list(self.assignments)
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
            new._put(row, Assignment.counted(member.pattern.size))
        new.date_again(list(members))
        trees = {member.tree for member in members.values()}
        new.date_again(
            [r for r, m in enumerate(new.members) if m.tree in trees and r not in members]
        )
        return new

    def date_again(self, rows: list[int], against: Against = "all") -> set[int]:
        """Date these members against the master as it stands, and return those that changed."""
        if not rows:
            return set()
        changed: set[int] = set()
        mean, variance = self.master.predict(own_tree=against == "all")
        if against == "nothing":
            mean, variance = np.zeros_like(mean), np.ones_like(variance)
        members = [self.members[row] for row in rows]
        reached = np.concatenate([lost_years(self.assignments[row].steps) for row in rows])
        assignments = assign_years(
            [m.pattern for m in members],
            np.array([self.latest - m.last_year for m in members]),
            (mean[rows], variance[rows]),
            (reached.min(), reached.max()),
        )
        for row, assignment in zip(rows, assignments, strict=True):
            if assignment.evidence < SUPPORT:
                assignment = Assignment.counted(assignment.steps.size, assignment.evidence)
            moved = np.count_nonzero(
                lost_years(assignment.steps) != lost_years(self.assignments[row].steps)
            )
            if moved > 2:  # A fault that moves by a ring or two hardly changes the master.
                changed.add(row)
            was_counted = not self.assignments[row].chances.any()
            if was_counted and not assignment.chances.any():
                self.assignments[row] = assignment
            else:
                self._put(row, assignment)
        return changed

    def _shift_together(self) -> set[int]:
        """Correct the miscounts that the whole master shares, and return the members moved."""
        changed: set[int] = set()
        for _ in range(_MOST):
            moved = self.shared_errors().best()
            if not moved:
                break
            for row, steps in moved.items():
                chances = np.array([steps < 0, steps > 0], dtype=float)
                self._put(row, Assignment(steps, chances, self.assignments[row].evidence))
            changed |= set(moved)
        return changed

    def shared_errors(self) -> SharedErrors:
        """The miscounts that the members which follow the master may all have in common."""
        followers = {
            row: Follower(m.pattern, assignment.steps, self.columns(row), m.fixed)
            for row, (m, assignment) in enumerate(zip(self.members, self.assignments, strict=True))
            if m.fixed or assignment.evidence >= FOLLOWS
        }
        return SharedErrors(followers, self.master.z.shape[-1], self.master.n_trees >= _MANY_TREES)
