"""The factors hidden in the column names of a wide table, such as 1997_N_breast or wtr_0.5."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from kronsep_core.data.cells import looks_like_date
from kronsep_core.data.levels import month_key
from kronsep_core.data.names import FACTOR_WORDS, quantity
from kronsep_core.io.headers import JOINER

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
_AFFIXED_NUMBER = re.compile(rf"({_LETTER}*)[ .(\[]?(-?\d+(?:\.\d+)?)[)\]]?([cm]?m|ft)?")
_LENGTH = re.compile(r"(\d) ([cm]?m|ft)\b")
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(\d+),(\d+)(?![\d,])")
_KEPT_POINT = "\ue000"
_IN_PROFILES = ("temperature", "oxygen", "conductivity", "salinity", "chlorophyll")
_KNOWN_LEVELS = {
    "direction": {"n", "e", "s", "w", "ne", "se", "sw", "nw", "north", "east", "south", "west"},
    "height": {"stump", "base", "breast", "bh", "stem", "crown"},
}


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
    names: Sequence[str],
    *,
    split: bool = True,
    row_names: Sequence[str] = (),
    decimals: bool = True,
) -> NameFactors:
    """Split names into as many crossed factors as they hold, or else take them as one factor.

    With `decimals`, a point between digits is a decimal mark wherever it can be one, and a word
    before such numbers is the response. Release 0.1.0 read names without.
    """
    parts = [list(names)]
    if split and not all(map(looks_like_date, names)):
        parts = _best_split(names, decimals)
    labels: dict[str, list[str]] = {}
    # A part that is the same in every name is no factor, and helps to name the response.
    fixed = [part[0] for part in parts if len(set(part)) == 1]
    patterned = len(parts) > 1
    for j, part in enumerate(parts):
        if len(set(part)) == 1:
            continue
        word = parts[j - 1][0] if j and len(set(parts[j - 1])) == 1 else ""
        unit = ""
        affixed = _affixes(part) if split else None
        if affixed:
            patterned, (prefix, numbers, suffix) = True, affixed
            # R puts an X before a name that starts with a digit.
            if prefix in ("", "X") or FACTOR_WORDS.fullmatch(prefix) or suffix:
                word, part, unit = prefix or word, numbers, suffix
            elif decimals and (quantity(prefix) or any("." in number for number in numbers)):
                word, part = prefix, numbers
                fixed.append(prefix)
        name = row_names[j] if len(row_names) == len(parts) else _factor_name(part, word)
        if name in fixed:
            fixed.remove(name)
        patterned |= bool(name)
        name = f"{name or 'position'} ({unit})" if unit else name
        if decimals and not name and quantity(word) in _IN_PROFILES and _have_decimals(part):
            name = "depth"
        labels[name if name and name not in labels else f"factor {len(labels) + 1}"] = part
    if list(labels) == ["factor 1"]:
        labels = {"measure": labels["factor 1"]}
    # In the Global Lake Ecological Observatory Network's files, wtr_5 is the water at 5 m.
    value = "water temperature" if fixed == ["wtr"] else " ".join(fixed) or "value"
    return NameFactors(labels, value, patterned)


def _best_split(names: Sequence[str], decimals: bool) -> list[list[str]]:
    """The parts of the names, at the separator that gives the most factors."""
    tidied = [_LENGTH.sub(r"\1\2", _DECIMAL_COMMA.sub(r"\1.\2", name)) for name in names]
    hidden = tidied
    if decimals and _have_decimals(tidied):
        # A decimal point is hidden from the separators, and put back afterwards.
        hidden = [re.sub(r"(?<=\d)\.(?=\d)", _KEPT_POINT, name) for name in tidied]
    ways = filter(None, (_split_at(hidden, separator) for separator in _SEPARATORS))
    best = max(ways, key=lambda way: sum(len(set(part)) > 1 for part in way), default=[tidied])
    return [[text.replace(_KEPT_POINT, ".") for text in part] for part in best]


def _have_decimals(names: Sequence[str]) -> bool:
    """Whether the points between digits are decimal marks, unlike ring.side: 1.1, 1.2, 2.1."""
    if any(re.search(r"\d\.\d+\.\d", name) for name in names):
        return False
    tails = {tail for name in names for tail in re.findall(r"\d\.(\d+)", name)}
    counted = all(len(tail) < 3 for tail in tails) and tails == {
        str(i + 1) for i in range(len(tails))
    }
    years = any(re.search(r"(?<!\d)(19|20)\d\d\.\d|\d\.(19|20)\d\d(?!\d)", name) for name in names)
    return bool(tails) and not counted and not years


def _affixes(part: list[str]) -> tuple[str, list[str], str] | None:
    """Labels like day1 or 5m, as the word before, the numbers and the unit of length after."""
    found = list(filter(None, map(_AFFIXED_NUMBER.fullmatch, part)))
    if len(found) < len(part) or len({(match[1], match[3]) for match in found}) > 1:
        return None
    return found[0][1], [match[2] for match in found], found[0][3] or ""


def _split_at(names: Sequence[str], separator: str) -> list[list[str]] | None:
    """The parts of the names, if they are the levels of factors that are mostly crossed."""
    pattern = re.compile(separator)
    if not all(map(pattern.search, names)):
        return None
    fewest = min(len(pattern.split(name)) for name in names)
    rows = [pattern.split(name, fewest - 1) for name in names]
    parts = [list(part) for part in zip(*rows, strict=True)]
    crossed = math.prod(len(set(part)) for part in parts) < 2 * len(names)
    distinct = len({tuple(row) for row in rows}) == len(names)
    return parts if crossed and distinct and all(map(all, rows)) else None


def _factor_name(labels: list[str], word_before: str) -> str:
    if word_before == "wtr":
        return "depth"
    if FACTOR_WORDS.fullmatch(word_before):
        return word_before
    if all(re.fullmatch(r"(1[6-9]|20)\d\d", text) for text in labels):
        return "year"
    if all(map(month_key, labels)):
        return "date" if month_key(labels[0])[2] else "month"
    if all(map(looks_like_date, labels)):
        return "date"
    words = {text.casefold() for text in labels}
    return next((name for name, known in _KNOWN_LEVELS.items() if words <= known), "")
