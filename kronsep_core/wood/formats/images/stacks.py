"""Sort slices into stacks, one for each sample."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Literal

import numpy as np

from kronsep_core.data.levels import natural
from kronsep_core.text import count, listing
from kronsep_core.wood.base.labels import PART, sample_name, strip_suffix
from kronsep_core.wood.formats.images.slices import Slice

Stacking = Literal["auto", "together", "apart"]

_SLICE_NUMBER = re.compile(
    r"(?i)(?:(?<![a-z])(slice|image|img|im|rec|frame|ct|i|z)[\s_.-]*)?([0-9]+)$"
)
_NUMBERS_A_SAMPLE = re.compile(
    r"(?i)(?<![a-z])(tree|dis[ck]|core|sample|strip|log|height|t|h)[\s_.-]*$"
)


@dataclass(frozen=True)
class Stack:
    """The slices of one sample in order, and what to say on how they were chosen."""

    name: str
    slices: list[Slice]
    notes: tuple[str, ...] = ()


def stacks(slices: list[Slice], stacking: Stacking) -> list[Stack]:
    """DICOM files go together by their series, and others by names but for a slice number."""
    files = {s.source.name: s for s in slices if s.series}.values()
    series = Counter((_folder(s), s.series) for s in files)
    places = Counter((_folder(s), s.series, s.part, s.position, s.number) for s in files)
    # Copies of one header, as some exports make, put different samples in one series.
    reused = {key[:2] for key, n in places.items() if n > 1 and key[3:] != (None, None)}
    groups: dict[tuple[str, ...], list[Slice]] = {}
    for s in slices:
        own = (_folder(s), s.series)
        if stacking != "auto":
            key = (_folder(s), "" if stacking == "together" else s.source.name)
        elif series[own] > 1 and own not in reused:
            key = own
        else:
            key = (_folder(s), _without_slice_number(_stem(s), wary=series[own] == 1))
        groups.setdefault(key, []).append(s)
    found = []
    for shared, group in groups.items():
        doubtful = stacking == "auto" and shared not in series and not _is_run(group)
        found += by_file(group) if doubtful else [group]
    return [stack for group in found for stack in _samples(group, split=stacking != "together")]


def _samples(slices: list[Slice], *, split: bool) -> list[Stack]:
    """A group without its scout views, and parted where it holds several samples."""
    kept = [s for s in slices if not s.scout] or slices
    normals = Counter(tuple(np.round(s.normal, 1)) for s in kept if s.normal)
    if normals:
        usual = np.array(normals.most_common(1)[0][0])
        # A slice is kept if the cosine of its angle to the usual plane is 0.95 or more (18°).
        least = 0.95 * np.linalg.norm(usual)
        kept = [s for s in kept if not s.normal or abs(usual @ s.normal) >= least] or kept
    notes = []
    left = len(slices) - len(kept)
    if left:
        notes.append(f"Left out as scout views or views from another side: {count(left, 'image')}.")
    elif slices[0].scout:
        notes.append("It is a scout view, whose values and distances are not those of a slice.")
    parts: dict[str, list[Slice]] = {}
    for s in kept:
        parts.setdefault(s.part, []).append(s)
    # Some scanners count each turn as an acquisition; those of one sample share no place.
    if not split or len(parts) == 1 or (kept[0].series and not repeats_places(kept)):
        return [Stack(_stack_name(kept), _in_order(kept), tuple(notes))]
    notes.append(f"Its series or file holds {len(parts)} scans, numbered {listing(parts)}.")
    return [
        Stack(
            f"{_stack_name(own)}_{part}"
            if _stack_name(own) == _stack_name(kept)
            else _stack_name(own),
            _in_order(own),
            tuple(notes),
        )
        for part, own in parts.items()
    ]


def repeats_places(slices: list[Slice]) -> bool:
    """Whether two of the slices lie at the same position."""
    places = [round(s.position, 4) for s in slices if s.position is not None]
    return len(set(places)) < len(places)


def by_file(slices: list[Slice]) -> list[list[Slice]]:
    return [list(group) for _, group in itertools.groupby(slices, key=lambda s: s.source.name)]


def _is_run(slices: list[Slice]) -> bool:
    """Whether numbered files are slices, as "core_0001" on are, and not samples like "AF1003"."""
    numbers = list(filter(None, (_SLICE_NUMBER.search(_stem(s)) for s in slices)))
    if len(numbers) < 2 or len(by_file(slices)) < len(slices):
        return False
    steps = set(np.diff(sorted(float(number[2]) for number in numbers)))
    counted = len(numbers) >= 10 or any(number[2][0] == "0" for number in numbers)
    return bool(numbers[0][1] or not numbers[0].start() or (counted and len(steps) == 1))


def _folder(s: Slice) -> str:
    return s.source.name.rpartition("/")[0]


def _stem(s: Slice) -> str:
    return strip_suffix(PurePosixPath(s.source.name).name)


def _without_slice_number(stem: str, *, wary: bool = False) -> str:
    """ "T1_slice07" gives "T1", but "tree07" stays. If `wary`, only "slice" marks a number."""
    number = _SLICE_NUMBER.search(stem)
    if number is None or PART.search(stem):
        return stem
    rest, word = stem[: number.start()], (number[1] or "").lower()
    # Slice numbers are padded with zeros. Trees and cores may be numbered up to 999.
    padded = len(number[2]) > (3 if _NUMBERS_A_SAMPLE.search(rest) else 2)
    is_slice = word == "slice" if wary else word or padded or not rest
    return rest.rstrip(" _.-") if is_slice else stem


def _stack_name(slices: list[Slice]) -> str:
    stems = {_stem(s) for s in slices}
    if len(stems) > 1:
        stems = {_SLICE_NUMBER.sub("", stem).rstrip(" _.-") for stem in stems}
    folder = _folder(slices[0])
    stem = stems.pop() if len(stems) == 1 else ""
    if folder and len({s.source.name for s in slices}) > 1 and len(stem) < 3 and stem.isalpha():
        stem = ""
    return sample_name(f"{folder}/{stem}") or "stack"


def _in_order(slices: list[Slice]) -> list[Slice]:
    placed = all(s.position is not None for s in slices)
    return sorted(
        slices,
        key=lambda s: (s.position if placed else 0, s.number or 0, natural(s.source.name), s.frame),
    )
