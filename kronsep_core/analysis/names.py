"""What columns are called on pages, in figures and in reports: "Temperature (°C)"."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures

_UNITS = {
    **{unit: unit for unit in ("mm", "cm", "km", "nm", "kg", "mg", "ha", "ppm", "ppb", "days")},
    **dict.fromkeys(("um", "µm", "μm"), "µm"),
    **dict.fromkeys(("degc", "deg c", "°c", "celsius"), "°C"),
    **dict.fromkeys(("pct", "percent", "%"), "%"),
    **dict.fromkeys(("yr", "yrs", "years"), "years"),
    **dict.fromkeys(("deg", "degrees"), "°"),
    **dict.fromkeys(("kg m3", "kgm3"), "kg/m³"),
    **dict.fromkeys(("g cm3", "gcm3"), "g/cm³"),
    **dict.fromkeys(("mg l", "mgl"), "mg/L"),
    **dict.fromkeys(("ug l", "ugl", "µg l"), "µg/L"),
    **dict.fromkeys(("us cm", "uscm"), "µS/cm"),
    **{"mm2": "mm²", "cm2": "cm²", "m2": "m²", "m3": "m³", "ml": "mL", "ntu": "NTU"},
    **{"mpa": "MPa", "gpa": "GPa", "kpa": "kPa", "mg kg": "mg/kg", "mg m3": "mg/m³"},
}
# An ending that is a unit only after a word for such a quantity: "site_c" is no temperature.
_DOUBTFUL = {
    "temp": {"c": "°C", "f": "°F", "k": "K"},
    "depth|height|length|width|dist|elev|altitude|diam|secchi|radius": {"m": "m", "ft": "ft"},
    "mass|weight": {"g": "g"},
    "time|duration": {"s": "s", "h": "h", "min": "min", "d": "days"},
}
_SPELLED = {"temp": "temperature", "dbh": "DBH", "ph": "pH", "id": "ID", "tp": "TP", "tn": "TN"}
_SHORT_WORDS = {"age", "date", "day", "lake", "plot", "ring", "side", "site", "time", "tree"}
_SHORT_WORDS |= {"year", "week", "hour", "core", "sex", "area", "mass", "zone", "dose"}
_BRACKETED = re.compile(r"(.*\S)\s+[(\[]([^()\[\]]{1,16})[)\]]")
_PLAIN = re.compile(r"[^\W_]+(?:[_ ./,]+[\w%°]+)*")


class Name(NamedTuple):
    """`text` as it starts a sentence, and a unit, which may be empty."""

    text: str
    unit: str = ""

    @property
    def label(self) -> str:
        """For an axis or a heading: "Temperature (°C)"."""
        return f"{self.text} ({self.unit})" if self.unit else self.text

    @property
    def noun(self) -> str:
        """Inside a sentence: "temperature", but "DBH"."""
        first = self.text.split(" ")[0]
        ordinary = first.isalpha() and first[1:].islower()
        return self.text[0].lower() + self.text[1:] if ordinary else self.text


@dataclass
class Names:
    """The name of each column of a data set. Anything else keeps the name it has."""

    columns: dict[str, Name]

    @classmethod
    def of(cls, data: RepeatedMeasures, chosen: Mapping[str, tuple[str, str]]) -> Names:
        """The `chosen` names and units, and guesses for the rest. No two come out alike."""
        columns = [data.value_name, data.unit_name, *data.between, *data.within, *data.covariates]
        columns += data.blocks
        names = {c: Name(*chosen[c]) if c in chosen else guess(c) for c in map(str, columns)}
        uses = Counter(name.text.casefold() for name in names.values())
        return cls(
            {
                column: name if name.text and uses[name.text.casefold()] == 1 else Name(column)
                for column, name in names.items()
            }
        )

    def __getitem__(self, column: str) -> Name:
        return self.columns.get(column) or Name(self.inside(str(column)))

    def crossed(self, columns: Iterable[str]) -> str:
        """ "region × depth"."""
        return " × ".join(self[column].noun for column in columns)

    def inside(self, formula: str) -> str:
        """A model's label, a term or an equation, with each column in it called by its name."""
        longest_first = sorted(filter(None, self.columns), key=len, reverse=True)
        # A column's name counts only as a whole word, though a power such as ² may follow it.
        pattern = rf"(?<![^\W²³])({'|'.join(map(re.escape, longest_first))})(?![^\W²³⁴-⁹])"
        return re.sub(pattern, lambda found: self.columns[found[0]].noun, formula)

    def relabel(self, data: RepeatedMeasures, *, spoken: bool = False) -> RepeatedMeasures:
        """A copy of `data` whose columns have their labels: to draw, or `spoken` in a sentence."""

        def label(column: str) -> str:
            name = self[column]
            return Name(name.noun, name.unit).label if spoken else name.label

        def factor(column: str) -> str:
            return self[column].noun if spoken else label(column)

        return replace(
            data,
            within={factor(name): levels for name, levels in data.within.items()},
            between={factor(name): levels for name, levels in data.between.items()},
            covariates={factor(name): x for name, x in data.covariates.items()},
            blocks={factor(name): labels for name, labels in data.blocks.items()},
            unit_name=self[data.unit_name].noun,
            value_name=label(data.value_name),
        )


def guess(column: str) -> Name:
    """A name and a unit from a column's heading. What is in doubt stays as it is written.

    Examples
    --------
    >>> guess("temperature_c").label, guess("density_kg_m3").label, guess("site_c").label
    ('Temperature (°C)', 'Density (kg/m³)', 'Site c')
    """
    bracketed = _BRACKETED.fullmatch(column)
    stem, unit = bracketed.groups() if bracketed else (column, "")
    if not _PLAIN.fullmatch(stem):
        return Name(stem, unit)
    if unit:
        unit = _unit(stem, _words(unit)) or unit
    words = _words(stem)
    for n in (2, 1):  # a unit may be the last two words, as in "kg_m3", or the last one
        if unit or len(words) <= n:
            continue
        unit = _unit(stem, words[-n:])
        if unit:
            starts = [word.start() for word in re.finditer(r"[^_ ./,]+", stem)]
            stem = stem[: starts[-n]].rstrip("_ ./,")
    # Underscores, spaces and the dots of R's names part words; a decimal point does not.
    text = " ".join(map(_spelled, re.split(r"[_ ]+|(?<=[^\W\d])\.(?=[^\W\d])", stem)))
    first = text.split(" ")[0]
    return Name(text[0].upper() + text[1:] if first.islower() and len(first) > 1 else text, unit)


def _words(text: str) -> list[str]:
    return re.split(r"[_ ./,]+", text)


def _unit(stem: str, words: list[str]) -> str:
    """The unit that `words` spell at the end of the heading `stem`; empty if they spell none."""
    ending = " ".join(words).lower()
    if ending in ("mg", "mm", "nm") and words[0] != ending:
        return ""  # Mg is magnesium or tonnes, and mM a concentration
    fitting = (units for kind, units in _DOUBTFUL.items() if re.search(kind, stem, re.IGNORECASE))
    return _UNITS.get(ending) or next((units[ending] for units in fitting if ending in units), "")


def _spelled(word: str) -> str:
    """A word as it is written in prose. Capitals stay where they may be an abbreviation."""
    lower = word.lower()
    shouted = word.isalpha() and word.isupper() and (len(word) > 4 or lower in _SHORT_WORDS)
    return _SPELLED.get(lower, lower if shouted else word)
