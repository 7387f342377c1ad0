"""Deciding which tables are stacked and which are joined on, and making one table of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from kronsep_core.data.levels import natural
from kronsep_core.data.names import IDENTIFIER
from kronsep_core.errors import KronsepError
from kronsep_core.table.files import doubts, joining, stacking
from kronsep_core.table.files.choices import FileChoices
from kronsep_core.table.files.keys import Key, Matching, find_keys
from kronsep_core.table.files.opening import OpenedTables
from kronsep_core.table.files.parts import Part
from kronsep_core.table.files.stacking import short_name
from kronsep_core.table.labels import plain_name
from kronsep_core.table.reading.provenance import Provenance
from kronsep_core.text import listing

# Tables with like columns, by their names.
Family = dict[str, pd.DataFrame]
# The ways to compare labels that need the user's consent.
_LOOSE: tuple[Matching, ...] = ("loose", "digits")


@dataclass(frozen=True)
class Combined:
    """One table, and the part that each file has in it.

    Where files are stacked, `file_column` is the column that holds their names.
    """

    table: pd.DataFrame
    parts: dict[str, Part]
    file_column: str = ""

    @property
    def unused(self) -> list[Part]:
        return [part for part in self.parts.values() if part.use == "unused"]

    def check_all_used(self) -> None:
        """Refuse a file that could be neither stacked nor joined."""
        if self.unused:
            raise KronsepError(self.unused[0].problem)


def combine(opened: OpenedTables, choices: FileChoices, *, exact: bool = False) -> Combined:
    """One table from several, with notes on how and doubts where the evidence is not clear.

    With `exact`, keys are found as release 0.2.0 found them, and 01 does not match 1.
    """
    tables = {
        name: stacking.renamed(opened.tables[name], choices.use_of(name).renamed)
        for name in sorted(opened.tables, key=natural)
    }
    tables = {name: stacking.converted(table, choices.units) for name, table in tables.items()}
    is_one_workbook = len(choices.all_sheets) == 1 and any(
        all(name.startswith(f"{book}/") for name in tables) for book in opened.workbooks
    )
    noun = stacking.SHEET if is_one_workbook else stacking.FILE
    combined = _Combiner(tables, choices, noun, exact).best()
    parts = {name: combined.parts.get(name) or Part(name, tables[name], "aside") for name in tables}
    record = _with_other_files(Provenance.of(combined.table), parts.values())
    record.notes += opened.notes
    record.notes += [
        f"{short_name(name)}: “{old}” was taken for “{new}”."
        for name, table in opened.tables.items()
        for old, new in choices.use_of(name).renamed.items()
        if old in table and old not in tables[name]
    ]
    record.doubts += map(asdict, doubts.about_files(opened, parts, choices))
    return replace(combined, table=record.attach(combined.table.copy(deep=False)), parts=parts)


def _with_other_files(record: Provenance, parts: Iterable[Part]) -> Provenance:
    """A copy of the stack's record that also counts the rows of the files outside the stack."""
    record = replace(record, notes=list(record.notes), doubts=list(record.doubts))
    for part in parts:
        if part.use != "stacked":
            own = Provenance.of(part.table)
            reason = "joined on" if part.use == "joined" else "in files that are not used"
            record.add_lines(replace(own, set_aside=own.set_aside | {reason: len(part.table)}))
        if part.use == "aside":
            record.notes.append(f"{short_name(part.name)} was set aside by choice.")
    return record


@dataclass(frozen=True)
class _Combiner:
    tables: Mapping[str, pd.DataFrame]
    choices: FileChoices
    noun: str
    exact: bool

    def best(self) -> Combined:
        """The measurements are in the family with the most rows, unless that is a long register."""
        families = _families(self._chosen("guess", "stack"))
        if not families:
            raise KronsepError("One file at least must hold the measurements, and be stacked.")
        largest = self._around(families[0])
        for family in families[1:3] if largest.unused else ():
            other = self._around(family)
            if not other.unused and _outweighs(other, families[0]):
                return other
        return largest

    def _chosen(self, *ways: str) -> Family:
        return {n: t for n, t in self.tables.items() if self.choices.use_of(n).how in ways}

    def _around(self, family: Family) -> Combined:
        """The table with `family`, and what the user has added to it, as the measurements."""
        members = family | self._chosen("stack")
        stacked = {name: table for name, table in self.tables.items() if name in members}
        rest = {n: t for n, t in self._chosen("guess", "join").items() if n not in members}
        table, waiting = stacking.stack(stacked, self.noun), _families(rest)
        parts: dict[str, Part] = {}
        # A table of sites may find its key only once the table of trees is joined.
        while waiting:
            for others in waiting:
                table, outcome = self._join(table, others, stacked)
                parts |= outcome
                if outcome[next(iter(others))].use == "joined":
                    waiting = [family for family in waiting if family is not others]
                    break
            else:
                break
        file_column, start = table.columns[0] if len(stacked) > 1 else "", 0
        for name, own in stacked.items():
            label = table[file_column].iloc[start] if file_column else ""
            parts[name] = Part(name, own, "stacked", slice(start, start + len(own)), label)
            start += len(own)
        return Combined(table, parts, file_column)

    def _join(
        self, table: pd.DataFrame, family: Family, stacked: Family
    ) -> tuple[pd.DataFrame, dict[str, Part]]:
        """`table` with a family joined on, if it can be, and the part of each of its files."""
        other, title = stacking.stack(family), listing(map(short_name, family), 3)
        uses = [self.choices.use_of(name) for name in family]
        chosen = next((use.keys for use in uses if use.keys), [])
        is_loose = any(use.loose for use in uses)
        strict: Matching = "exact" if self.exact else "numbers"

        def outcome(use: Literal["joined", "unused"], **about: Any) -> dict[str, Part]:
            return {name: Part(name, own, use, **about) for name, own in family.items()}

        for matching in _LOOSE if is_loose else (strict, *_LOOSE):
            keyed, keys = _keyed(table, other, matching, chosen)
            if keys:
                break
        else:
            problem = (
                f"{title} cannot be stacked with {listing(map(short_name, stacked), 3)}, since its "
                f"columns ({listing(other.columns)}) are others, and no column ties it to them. "
                "Give the column that they share the same name and the same labels in both, or "
                "open it alone."
            )
            return table, outcome("unused", problem=problem)
        try:
            joined = joining.join(keyed, other, keys[0], title, matching)
        except joining.RepeatedKeysError as error:
            return table, outcome("unused", problem=_not_stacked(family, stacked) or str(error))
        if matching != strict and not is_loose and joined.respelled:
            ((own, its),) = joined.respelled
            problem = (
                f"{title} is not joined, since its labels under “{listing(joined.keys.values())}” "
                f"are written in another way: it has {its} where the measurements have {own}. If "
                "these are the same, say so on the Data page, or write them alike."
            )
            return table, outcome("unused", problem=problem, near_misses=joined.respelled)
        return joined.table, outcome(
            "joined",
            rows=joined.matched,
            keys=joined.keys,
            near_misses=joined.near_misses,
            unmatched=joined.unmatched,
            rival_keys=[list(key.values()) for key in keys[1:]],
        )


def _keyed(
    table: pd.DataFrame, other: pd.DataFrame, matching: Matching, chosen: Sequence[str]
) -> tuple[pd.DataFrame, list[Key]]:
    """The keys that tie `other` to `table`, and `table` with the labels that they need."""
    keys = find_keys(table, other, matching, chosen)
    if keys or matching != "numbers":
        return table, keys
    # As a last resort, tree7.csv is the 7 in a column that is named like a label.
    numbered = joining.with_file_numbers(table)
    labels = chosen or [name for name in other if IDENTIFIER.search(name)]
    if numbered is None or not labels:
        return table, []
    return numbered, find_keys(numbered.iloc[:, :1], other, matching, labels)


def _not_stacked(family: Family, stacked: Family) -> str:
    """Why several files that differ from the measurements only in names were not stacked."""
    usual_name, usual = next(iter(stacked.items()))
    pairs = doubts.paired_columns(next(iter(family.values())), usual)
    if len(family) < 2 or not pairs:
        return ""
    return (
        f"{listing(map(short_name, family), 3)} are not stacked with {short_name(usual_name)}, "
        f"since each {doubts.in_place(pairs)}. If these are the same quantities, give them the "
        "same column names."
    )


def _families(tables: Family) -> list[Family]:
    """The tables in sets with like columns, the set with the most rows first."""
    families: list[Family] = []
    for name, table in tables.items():
        for family in families:
            if _alike(next(iter(family.values())), table):
                family[name] = table
                break
        else:
            families.append({name: table})
    return sorted(families, key=lambda family: -sum(map(len, family.values())))


def _alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """The same columns, give or take a few, with the last column of fractions among them."""
    a, b = (set(map(plain_name, table)) for table in (first, second))
    if a <= b or b <= a:
        return True
    fractions = [plain_name(name) for name, dtype in first.dtypes.items() if dtype.kind == "f"]
    return len(a & b) > len(a | b) / 2 and bool(fractions) and fractions[-1] in b


def _outweighs(combined: Combined, register: Family) -> bool:
    """Whether a table looks more like the measurements than a longer one that was joined to it.

    It does if it has several rows for each key, or else more columns of numbers.
    """
    name, other = next(iter(register.items()))
    n_keys = len(combined.table[list(combined.parts[name].keys)].drop_duplicates())
    own = next(part.table for part in combined.parts.values() if part.use == "stacked")
    more_numbers = own.select_dtypes(np.number).shape[1] > other.select_dtypes(np.number).shape[1]
    return n_keys > 1 and (len(combined.table) >= 2 * n_keys or more_numbers)
