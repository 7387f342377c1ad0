"""Units of measurement as field tables write them, and the steps between those of one kind."""

import re
import unicodedata

from kronsep_core.data.names import quantity

_PREFIXES = {"": 0, "k": 3, "d": -1, "c": -2, "m": -3, "u": -6, "mc": -6, "n": -9}
_PART = re.compile(r"(k|d|c|mc|m|u|n|)(g|l|mol|eq|m|s)([23]?)")
_CYRILLIC = str.maketrans("кдсмгл", "kdcmgl")
_SPELLED = {
    **{"ppm": "mg/l", "ppb": "ug/l", "micron": "um", "microns": "um", "umho/cm": "us/cm"},
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("degc", "°c", "celsius", "degreesc"), "c"),
    **dict.fromkeys(("degf", "°f", "fahrenheit", "degreesf"), "f"),
    **{"feet": "ft", "inch": "in", "inches": "in", "kelvin": "k"},
}
# The kind, and the scale and shift that lead to that kind's base unit.
_OTHERS = {
    "c": ("temperature", 1.0, 0.0),
    "f": ("temperature", 5 / 9, -160 / 9),
    "k": ("temperature", 1.0, -273.15),
    "ft": ("m1", 0.3048, 0.0),
    "in": ("m1", 0.0254, 0.0),
    **{name: (name, 1.0, 0.0) for name in ("%", "ntu", "fnu", "psu", "ph")},
}


def _parse(text: str) -> tuple[str, float, float] | None:
    """A unit's dimension, and the scale and shift to its base unit; None if it is unknown."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("−", "-")
    text = text.replace("мк", "u").translate(_CYRILLIC)
    # Ring widths are often kept in "1/100 mm" or "0.01 mm".
    multiple = re.fullmatch(r"(?:1/(10+)|(0[.,]0*1)) ?([mc]m)", text)
    if multiple:
        share = 1 / int(multiple[1]) if multiple[1] else float(multiple[2].replace(",", "."))
        return "m1", share * 10.0 ** _PREFIXES[multiple[3][0]], 0.0
    # "mg L-1", "mg per L" and "mg_l" all become "mg/l".
    text = re.sub(r"[ .·*]([a-z]+)\^?-(\d)$", r"/\1\2", text.replace(" per ", "/"))
    text = re.sub(r"[\s^]|1$", "", text.replace("_", "/"))
    text = _SPELLED.get(text, text)
    if text in _OTHERS:
        return _OTHERS[text]
    kinds, power = [], 0
    for sign, part in zip((1, -1), text.split("/", 1), strict=False):
        found = _PART.fullmatch(part)
        if not found:
            return None
        base, degree = found[2], int(found[3] or 1)
        power += sign * degree * _PREFIXES[found[1]]
        if base == "l":  # a litre is 10⁻³ m³
            base, degree, power = "m", 3, power - 3 * sign
        kinds.append(f"{base}{degree}")
    return "/".join(kinds), 10.0**power, 0.0


def is_unit(text: str, *, sure: bool = False) -> bool:
    """Whether a label is a unit. "m" or "C" counts only if the column is `sure` to hold units."""
    if sure:
        return bool(_parse(text) or re.search(r"[^\W\d] ?/ ?[^\W\d]|[%°]", text))
    return len(text) > 1 and not re.fullmatch(r"[A-Z]+\d*|[a-z]\d", text) and bool(_parse(text))


def in_brackets(name: str) -> str:
    """What stands in brackets at the end of a column's name; else empty."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    return found[1] if found else ""


def unit_in_name(name: str) -> str:
    """The unit that ends a column's name: "width_cm", "widthCm" or "TP (µg/L)"; else empty."""
    if in_brackets(name):
        return in_brackets(name) if _parse(in_brackets(name)) else ""
    spaced = re.sub(r"(?<=[a-z]{3})[A-Z][a-z]+$", lambda word: f" {word[0].lower()}", name)
    words = re.split(r"[_ ]|\.(?!\d)|(?<=[a-z]{3})(?=[CF]$)", spaced)
    # "width/mm" is in millimetres, but "cells/mL" and "cells_per_mL" are not in millilitres.
    if quantity(words[0]) in ("size", "diameter", "height", "depth", "temperature"):
        words[:1] = words[0].split("/", 1)
    endings = ["/".join(words[i:]) for i in range(1, len(words)) if words[i - 1].lower() != "per"]
    endings = [ending.replace("/per/", "/") for ending in endings]
    return next((ending for ending in endings if _parse(ending)), "")


def dimension(text: str) -> str:
    """The same word for units that can be converted to each other."""
    return (_parse(text) or (text,))[0]


def conversion(unit: str, to: str) -> tuple[float, float] | None:
    """The scale and the shift that take a value from `unit` to `to`; None where there are none."""
    if unit == to:
        return 1.0, 0.0
    start, end = _parse(unit), _parse(to)
    if not (start and end and start[0] == end[0]):
        return None
    scale, shift = start[1] / end[1], (start[2] - end[2]) / end[1]
    # Fourteen digits make 1000 of 999.9999999999999.
    return float(f"{scale:.14g}"), float(f"{shift:.14g}")
