"""How numbers and lists read in a sentence."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

_UNIT_NOUNS = {
    *("tree", "lake", "pond", "site", "station", "stand", "plot", "plant", "core", "year"),
    *("subject", "participant", "patient", "student", "animal", "sample", "specimen"),
}


class Cited(str):
    """A sentence that cites `works`, which are keys of the report's list of references."""

    works: tuple[str, ...]

    def __new__(cls, sentence: str, *works: str) -> "Cited":
        cited = super().__new__(cls, sentence)
        cited.works = works
        return cited


def format_p(p: float) -> str:
    """A p-value with three decimals, or "< 0.001"; empty where it is not defined."""
    if math.isnan(p):
        return ""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_equals(p: float) -> str:
    """ "p = 0.148" or "p < 0.001"."""
    if p > 0.9995:
        return "p > 0.999"
    return f"p {format_p(p)}" if p < 0.001 else f"p = {format_p(p)}"


def format_number(value: float, digits: int = 4) -> str:
    """About `digits` significant digits, never dropping one before the decimal point."""
    if math.isnan(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def listing(items: Iterable[object], most: int = 6, last: str = "and") -> str:
    """ "a, b and c", cut after `most` items with a count of the rest."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def plural_unit(name: str) -> str:
    """ "trees" for a unit column called "Tree"; "units" where its name is no ordinary noun."""
    word = name.lower().removesuffix("id").rstrip("_ .")
    return f"{word}s" if word in _UNIT_NOUNS else "units"


def count(n: int, noun: str, plural: str | None = None) -> str:
    """ "1 ring" or "2,400 rings"."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def cell_titles(levels: Mapping[str, Sequence[str]], names: Iterable[str]) -> list[str]:
    """Each combination of the levels of `names`. Words speak for themselves; numbers do not."""
    named = (
        levels[name]
        if all(x[:2].isalpha() for x in levels[name])
        else [f"{name} {x}" for x in levels[name]]
        for name in names
    )
    return [", ".join(cell) for cell in itertools.product(*named)]
