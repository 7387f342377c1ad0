"""The factors hidden in the column names of a wide table, such as 1997_N_breast or wtr_0.5."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from kronsep_core.io.headers import JOINER
from kronsep_core.levels import month_key

_LETTER = r"[^\W\d_]"
_SEPARATORS = (
    re.escape(JOINER),
    r"_+",
    r"\s+",
    r"[_\s]+",
    r"[_\s/:;]+|(?<=\w)-|(?<!\d)\.|\.(?!\d)",
    r"\.",
    rf"(?<=\d)(?={_LETTER}\D*\d)",
)
_PREFIXED_NUMBER = re.compile(rf"({_LETTER}+)[ .]?(\d+(?:\.\d+)?)")
_FACTOR_WORDS = re.compile(
    r"(year|yr|month|week|day|hour|time|t|age|visit|session|depth|height|ring|dose)", re.IGNORECASE
)
_COMPASS = {"n", "e", "s", "w", "ne", "se", "sw", "nw", "north", "east", "south", "west"}


@dataclass(frozen=True)
class NameFactors:
    """Factors taken from column names.

    Attributes
    ----------
    labels : dict
        Each factor's label for each column.
    value : str
        What the names suggest that the response is called.
    patterned : bool
        Whether the names follow a pattern, rather than each being a level.
    """

    labels: dict[str, list[str]]
    value: str
    patterned: bool


def split_names(
    names: Sequence[str], *, split: bool = True, row_names: Sequence[str] = ()
) -> NameFactors:
    """Split names into as many crossed factors as they hold, or else take them as one factor."""
    parts = [list(names)]
    if split:
        ways = [way for separator in _SEPARATORS if (way := _split_at(names, separator))]
        parts = max(ways, key=lambda way: sum(len(set(part)) > 1 for part in way), default=parts)
    labels: dict[str, list[str]] = {}
    fixed = [part[0] for part in parts if len(set(part)) == 1]
    patterned = len(parts) > 1
    for j, part in enumerate(parts):
        if len(set(part)) == 1:
            continue
        word = parts[j - 1][0] if j and len(set(parts[j - 1])) == 1 else ""
        found = [match for cell in part if (match := _PREFIXED_NUMBER.fullmatch(cell))]
        if split and len(found) == len(part) and len({match[1] for match in found}) == 1:
            patterned = True
            # R puts an X before a name that starts with a digit.
            if found[0][1] == "X" or _FACTOR_WORDS.fullmatch(found[0][1]):
                word, part = found[0][1], [match[2] for match in found]
        name = row_names[j] if len(row_names) == len(parts) else _factor_name(part, word)
        if name in fixed:
            fixed.remove(name)
        patterned |= name in ("year", "month", "direction") or all(map(_is_number, part))
        labels[name if name and name not in labels else f"factor {len(labels) + 1}"] = part
    if list(labels) == ["factor 1"]:
        labels = {"measure": labels["factor 1"]}
    # In the Global Lake Ecological Observatory Network's files, wtr_5 is the water at 5 m.
    value = "water temperature" if fixed == ["wtr"] else " ".join(fixed) or "value"
    return NameFactors(labels, value, patterned)


def _split_at(names: Sequence[str], separator: str) -> list[list[str]] | None:
    """The parts of the names, if they are the levels of factors that are mostly crossed."""
    fewest = min(len(re.split(separator, name)) for name in names)
    if fewest < 2:
        return None
    rows = [re.split(separator, name, maxsplit=fewest - 1) for name in names]
    parts = [list(part) for part in zip(*rows, strict=True)]
    crossed = math.prod(len(set(part)) for part in parts) < 2 * len(names)
    distinct = len({tuple(row) for row in rows}) == len(names)
    return parts if crossed and distinct and all(map(all, rows)) else None


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d+)?", text))


def _factor_name(labels: list[str], word_before: str) -> str:
    if word_before == "wtr":
        return "depth"
    if _FACTOR_WORDS.fullmatch(word_before):
        return word_before
    if all(re.fullmatch(r"(1[6-9]|20)\d\d", text) for text in labels):
        return "year"
    if all(map(month_key, labels)):
        return "month"
    return "direction" if {text.casefold() for text in labels} <= _COMPASS else ""
