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
    table: pd.DataFrame, names: list[str], unit: str, shaping: Shaping, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The columns row by row as numbers, and which of them stand in for a cell like "<0.1"."""
    kinds = {name: dtype.kind for name, dtype in table.dtypes.items()}
    limits = {name: shaping.detection_limits.get(name) for name in names}
    # A wide table's thousands of columns are converted in one step.
    if names[1:] and not any(limits.values()) and all(kinds.get(n) in ("i", "f") for n in names):
        y = table[names].to_numpy(float).ravel()
        return y, np.zeros(len(y), bool)
    words: list[str] | None = [] if shaping.skip_words else None
    values = np.empty((len(table), len(names)))
    below, above = np.zeros((2, *values.shape), bool)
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
        if limits[name] and shaping.below_limit != "ask":
            undetected = not_detected(table, name)
            values[undetected, j], below[undetected, j] = limits[name], True
    if words:
        quoted = listing(f"“{word[:30]}”" for word in dict.fromkeys(words))
        notes.append(f"Taken as missing: {count(len(words), 'cell')} with no number ({quoted}).")
    total = int(np.isfinite(values).sum())
    sides = {"below a detection": (below, shaping.below_limit), "above a": (above, "limit")}
    for side, (censored, rule) in sides.items():
        if n := int(censored.sum()):
            how, share = SUBSTITUTES[rule]
            notes.append(
                f"{count(n, 'value')} of {total:,} ({100 * n / total:.3g}%) lay {side} limit "
                f"({listing(map(label, np.unique(values[censored])), last='or')}) and "
                f"{'was' if n == 1 else 'were'} set to {how}."
            )
            values[censored] *= share
    return values.ravel(), (below | above).ravel()


def not_detected(table: pd.DataFrame, name: str) -> NDArray[np.bool_]:
    """Which cells of a column say "ND". In a column of numbers, only its reader has seen them."""
    found = table.index.isin(Provenance.of(table).not_detected_rows(name))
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
        if not (levels := records.levels.get(change.column) or records.spare.get(change.column)):
            continue
        steps = {text.casefold(): step for text, step in change.steps.items()}
        ways = [steps.get(text.casefold(), (1.0, 0.0)) for text in [*levels.labels, ""]]
        scale, shift = np.array(ways)[levels.codes].T
        done = (f"{text} × {a:g}{f' {b:+g}' if b else ''}" for text, (a, b) in change.steps.items())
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
