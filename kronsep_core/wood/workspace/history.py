"""Undo for every change to the open wood, with words for what each change did and dropped."""

from __future__ import annotations

from collections import Counter
from copy import copy
from dataclasses import dataclass, field, fields

from kronsep_core.text import count, listing
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.corrections import ACTIONS
from kronsep_core.wood.workspace.samples import Samples
from kronsep_core.wood.workspace.work import WoodWork

_MOST_CHANGES = 100
_FIELDS = [own.name for own in fields(Samples)]
# What a user calls each field, the most telling first.
_OF_SCANS = {
    "values": "reading",
    "layout": "direction of reading",
    "pith": "pith",
    "step": "step",
    "equations": "density equation",
    "known_limits": "known limits",
}
_OF_ALL = {
    "rule": "rule for ring limits",
    "fraction": "fraction",
    "smoothing_mm": "smoothing",
    "last_year": "year of the last ring",
    "checked": "checked places",
    "reference": "reference",
    "pieces": "reference pieces",
    "restored": "saved rings",
}


@dataclass(frozen=True)
class UndoStep:
    """One step to undo. `dropped` names the edits that it could not carry along, if any."""

    before: Samples
    context: object
    description: str
    dropped: str


@dataclass
class History:
    """The changes to one `WoodWork`, found by comparing it with a copy from the last look.

    No action has to announce itself, so none can be left out. Scans and corrections never change
    in place, which makes a copy cheap. `revision` goes up with each change and each undo.
    """

    work: WoodWork
    revision: int = 0
    changes: list[UndoStep] = field(default_factory=list)
    context: object = None

    def __post_init__(self) -> None:
        self._seen = _copy(self.work)

    def observe(self, context: object = None) -> None:
        """Record what has changed since the last call as one step.

        `context` is any state of the caller's own that `undo` should hand back with it.
        """
        before, work = self._seen, self.work
        if any(getattr(before, name) != getattr(work, name) for name in _FIELDS):
            change = UndoStep(
                before, self.context, _described(before, work), _dropped(before, work)
            )
            self.changes = [*self.changes, change][-_MOST_CHANGES:]
            self._seen = _copy(work)
            self.revision += 1
        self.context = context

    def undo(self) -> None:
        """Take back the latest change, and with it `context`."""
        change, radii = self.changes.pop(), self.work.radii()
        for name in _FIELDS:
            setattr(self.work, name, copy(getattr(change.before, name)))
        self.work.follow_labels(radii)
        self._seen, self.context = change.before, change.context
        self.revision += 1


def _copy(work: Samples) -> Samples:
    return Samples(**{name: copy(getattr(work, name)) for name in _FIELDS})


def _described(before: Samples, after: Samples) -> str:
    old, new = ({scan.name: scan for scan in work.labelled} for work in (before, after))
    added, removed = ([x for x in one if x not in other] for one, other in ((new, old), (old, new)))
    if added or removed:
        verbs = (("removed", removed), ("added", added))
        return " and ".join(f"{listing(names, 2)} {verb}" for verb, names in verbs if names)
    changed = [name for name in new if new[name] is not old[name]]
    if changed:
        return f"{_aspect(old[changed[0]], new[changed[0]])} of {listing(changed, 2)} changed"
    made = after.corrections[len(before.corrections) :]
    if made:
        what = count(len(made), "correction") if made[1:] else ACTIONS[made[0].kind]
        return f"{what} on {listing(dict.fromkeys(c.scan for c in made), 2)}"
    if before.corrections != after.corrections:
        return "correction taken back"
    names = [
        word for name, word in _OF_ALL.items() if getattr(before, name) != getattr(after, name)
    ]
    return f"{listing(names or ['settings'])} changed"


def _aspect(old: Scan, new: Scan) -> str:
    if old.values is not new.values and old.geometry != new.geometry:
        return _OF_SCANS["values"]
    for name, word in _OF_SCANS.items():
        if name != "values" and getattr(old, name) != getattr(new, name):
            return word
    if [ray.pith_offset_mm for ray in old.rays] != [ray.pith_offset_mm for ray in new.rays]:
        return "pith offset" if len(old.rays) == len(new.rays) else "rays"
    return "settings" if old.geometry != new.geometry else "labels"


def edits_by_scan(work: Samples) -> dict[str, Counter[str]]:
    """For each scan, how many edits of each kind it has."""
    counts: dict[str, Counter[str]] = {}
    for scan in work.labelled:
        offsets = sum(ray.pith_offset_mm is not None for ray in scan.rays)
        counts[scan.name] = Counter({"known limit": len(scan.known_limits), "pith offset": offsets})
    for kind, edits in (("correction", work.corrections), ("checked place", work.checked)):
        for edit in edits:
            counts.setdefault(edit.scan, Counter())[kind] += 1
    return counts


def _values(work: Samples) -> dict[str, object]:
    """The array of each scan and imported series. It is another object once it is read anew."""
    scanned = {scan.name: scan.values for scan in work.scans}
    return {**scanned, **{x.name: x.widths.widths for x in work.imported}}


def _dropped(before: Samples, after: Samples) -> str:
    """The edits that went with scans which were closed or read anew."""
    now = _values(after)
    replaced = [name for name, values in _values(before).items() if now.get(name) is not values]
    if not replaced:
        return ""
    had, has = edits_by_scan(before), edits_by_scan(after)
    lost = {name: had[name] - has.get(name, Counter()) for name in replaced}
    total = sum(lost.values(), Counter[str]())
    if not total:
        return ""
    kinds = listing(count(n, kind) for kind, n in total.items())
    return f"{kinds} on {listing((name for name, own in lost.items() if own), 3)}"
