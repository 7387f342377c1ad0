"""Columns that look like the blocks of a trial, and are not analysed as blocks."""

import re
from collections.abc import Iterator

import numpy as np

from kronsep_core.data import names
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import Levels, encode
from kronsep_core.table.records import Records, is_constant_within
from kronsep_core.text import listing

_WITHIN_A_UNIT = re.compile(r"(?i)direction|side|face|radius|ring|age|layer|session|visit")


def describes_units(records: Records, levels: Levels) -> bool:
    """Whether a column sorts the units into sets: each has one level, which it shares."""
    units = records.levels[records.unit]
    return bool(
        (levels.codes >= 0).all()
        and 1 < len(levels.labels) <= 0.75 * len(units.labels)
        and is_constant_within(units.codes, levels.codes)
    )


def could_be_blocks(records: Records, name: str, levels: Levels) -> bool:
    """Whether a column describes the units, and has units of several groups in a level."""
    groups = [records.levels[other].codes for other in records.between if other != name]
    if not groups or not describes_units(records, levels):
        return False
    # Blocks within the blocks that are taken already are still new; a second name for them is not.
    if any(is_constant_within(records.levels[b].codes, levels.codes) for b in records.blocks):
        return False
    combinations = np.ravel_multi_index(groups, [codes.max() + 1 for codes in groups])
    return not is_constant_within(levels.codes, combinations)


def unused_blocks(records: Records) -> Iterator[Doubt]:
    """A column that is named like blocks, and has no role or is taken for groups."""
    groups = {name: records.levels[name] for name in records.between}
    candidates = records.spare | groups
    if names.BLOCK.fullmatch(records.unit) and records.unit in records.table:
        # The units are plots that are named by their block and their treatment.
        own = encode(records.table[records.unit], strict_dates=False)
        candidates[records.unit] = own.take(records.rows)
    for name, levels in candidates.items():
        if names.BLOCK.fullmatch(name) and could_be_blocks(records, name, levels):
            others = listing(group for group in groups if group != name)
            taken = "is taken for a group" if name in groups else "is not allowed for"
            yield Doubt(
                "blocks",
                f"“{name}” looks like the blocks of a trial: its {len(levels.labels):,} levels "
                f"hold more than one {others}. So far it {taken}. Comparing within blocks keeps "
                f"the differences between them from hiding an effect of {others}.",
                f'If they are blocks, say so: --blocks {name}, or blocks=["{name}"].',
                name,
            )


def blocks_as_units(records: Records) -> Iterator[Doubt]:
    """A trial whose plots have no label, so that its blocks are taken for the units."""
    if records.between or len(records.within) < 2 or not names.BLOCK.fullmatch(records.unit):
        return
    treatments = [
        name
        for name in records.within
        if name in records.table
        and not any(kind.search(name) for kind in (names.TIME, names.POSITION))
        and not _WITHIN_A_UNIT.fullmatch(name)
    ]
    if 0 < len(treatments) < len(records.within):
        block, treatment = records.unit, listing(treatments)
        yield Doubt(
            "blocks",
            f"This looks like a trial in blocks, in which each {treatment} has its own plot in "
            f"each “{block}”. So far a whole {block} is the unit, and {treatment} is repeated "
            "on it.",
            f"If so, name the plots and the blocks: --unit {','.join([block, *treatments])} "
            f"--between {','.join(treatments)} --blocks {block}.",
            block,
            tuple(treatments),
        )
