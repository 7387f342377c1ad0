"""The numbers of the response: detection limits, words, codes and changes of unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.data.cells import CENSORED, as_arrow, matches
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.table.choices import Shaping, Substitute
from kronsep_core.table.numbers import as_numbers
from kronsep_core.table.reading.provenance import NOT_DETECTED, Provenance
from kronsep_core.table.records import Records
from kronsep_core.text import count, listing

_MOST_SUBSTITUTED = 0.15
SUBSTITUTES: Mapping[Substitute, tuple[str, float]] = {
    "half": ("half the limit", 0.5),
    "zero": ("zero", 0.0),
    "limit": ("the limit", 1.0),
}


def read_values(
    table: pd.DataFrame, names: list[str], value: str, unit: str, shaping: Shaping, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]:
    """The columns `names` of the response `value`, row by row.

    Returns the numbers, which of them stand in for a cell like "<0.1", and which cells say "ND"
    and were left missing.
    """
    kinds = {name: dtype.kind for name, dtype in table.dtypes.items()}
    shape = (len(table), len(names))
    below, above, undetected = np.zeros((3, *shape), bool)
    are_numbers = all(kinds.get(name) in ("i", "f") for name in names)
    if len(names) > 1 and are_numbers and not Provenance.of(table).not_detected:
        # A wide table's thousands of columns are converted in one step.
        return table[names].to_numpy(float).ravel(), below.ravel(), undetected.ravel()
    words: list[str] | None = [] if shaping.skip_words else None
    values = np.empty(shape)
    for j, name in enumerate(names):
        if name not in kinds:
            raise KronsepError(f"“{name}” is not a column of measurements. Choose the response.")
        if shaping.below_limit != "ask" and kinds[name] == "O":
            text = table[name].fillna("")
            censored = matches(as_arrow(text), CENSORED)
            above[:, j] = censored & text.str.match("[>≥]")
            below[:, j] = censored & ~above[:, j]
            table = table.assign(**{name: text.mask(censored, text.str.lstrip("<>≤≥= "))})
        values[:, j] = as_numbers(table, name, unit, words)
        undetected[:, j] = _not_detected(table, name) & np.isnan(values[:, j])
    if value in shaping.detection_limits and shaping.below_limit != "ask":
        values[undetected] = shaping.detection_limits[value]
        below, undetected = below | undetected, np.zeros(shape, bool)
    if words:
        quoted = listing(f"“{word[:30]}”" for word in dict.fromkeys(words))
        notes.append(f"Taken as missing: {count(len(words), 'cell')} with no number ({quoted}).")
    total = int(np.isfinite(values).sum())
    sides = {"below a detection": (below, shaping.below_limit), "above a": (above, "limit")}
    for side, (censored, rule) in sides.items():
        n = int(censored.sum())
        if n:
            how, share = SUBSTITUTES[rule]
            notes.append(
                f"{count(n, 'value')} of {total:,} ({100 * n / total:.3g}%) lay {side} limit "
                f"({listing(map(label, np.unique(values[censored])), last='or')}) and "
                f"{'was' if n == 1 else 'were'} set to {how}."
            )
            values[censored] *= share
    return values.ravel(), (below | above).ravel(), undetected.ravel()


def _not_detected(table: pd.DataFrame, name: str) -> NDArray[np.bool_]:
    """Which cells of a column say "ND". In a column of numbers, only its reader has seen them."""
    rows = Provenance.of(table).not_detected_rows(name)
    found = table.index.isin(rows) if len(rows) else np.zeros(len(table), bool)
    if table[name].dtype == "str":
        found |= matches(as_arrow(table[name].fillna("")), NOT_DETECTED)
    return found


def limit_doubts(records: Records) -> list[Doubt]:
    """A doubt where substitutes are over 15% of the values, or over half of those of a level."""
    if not records.substituted.any():
        return []
    known = ~np.isnan(records.y)
    shares = {f"the values of “{records.value}”": records.substituted.sum() / max(known.sum(), 1)}
    if max(shares.values()) <= _MOST_SUBSTITUTED:
        shares = {}
        for name in [*records.within, *records.between]:
            levels = records.levels[name]
            share = np.bincount(levels.codes, records.substituted) / np.bincount(
                levels.codes, known
            ).clip(1)
            if share.max() > 0.5:
                shares[f"the values for {name} {levels.labels[share.argmax()]}"] = share.max()
    return [
        Doubt(
            "limit",
            f"{share:.0%} of {where} are substitutes for a detection limit "
            f"({records.places(records.substituted)}), so means and spreads depend on the "
            "substitute.",
            "Try the other substitutes, and trust only the conclusions that hold with all.",
            records.value,
            rows=records.lines(records.substituted),
        )
        for where, share in list(shares.items())[:1]
    ]


def corrected(records: Records, shaping: Shaping) -> Records:
    """With the chosen values missing, and the rest in one unit."""
    y, notes = records.y, list(records.notes)
    unwanted = shaping.as_missing.get(records.value, [])
    gone = np.isin(y, unwanted)
    for change in shaping.conversions.get(records.value, []):
        levels = records.levels.get(change.column) or records.spare.get(change.column)
        if not levels:
            continue
        steps = {text.casefold(): step for text, step in change.steps.items()}
        # The last entry serves the rows that have no label.
        ways = [steps.get(text.casefold(), (1.0, 0.0)) for text in [*levels.labels, ""]]
        scale, shift = np.array(ways)[levels.codes].T
        done = [_step_in_words(text, *step) for text, step in change.steps.items()]
        changed = np.isfinite(y) & ((scale != 1) | (shift != 0))
        notes.append(
            f"{count(int(changed.sum()), 'value')} of “{records.value}” were converted to "
            f"{change.to}, by “{change.column}”: {listing(done)}."
        )
        y = y * scale + shift
        gone |= np.isin(y, unwanted)
    if gone.any():
        numbers = listing(map(label, np.unique(y[gone])), 12, "or")
        notes.append(
            f"Taken as missing by choice: {numbers}, in {count(int(gone.sum()), 'cell')} "
            f"({records.places(gone)})."
        )
        y = np.where(gone, np.nan, y)
    return records if y is records.y else replace(records, y=y, notes=tuple(notes))


def _step_in_words(text: str, scale: float, shift: float) -> str:
    return f"{text} × {scale:g} {shift:+g}" if shift else f"{text} × {scale:g}"
