"""Turn a file's distances into even steps, and tell their unit."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_ROWS
from kronsep_core.wood.base.density_units import LengthUnit

Floats = NDArray[np.float64]

_UNITS: dict[LengthUnit, str] = {
    "µm": "[uµμ]m|microns?|micromet[a-z]*",
    "mm": "mm|millimet[a-z]*",
    "cm": "cm|centimet[a-z]*",
    "m": "(?<![µμ])m|met(?:re|er)s?",
    # "in" is a unit only at the end of a name: "distance in pixels" has none.
    "in": r"inch(?:es)?|zoll|pouces?|in(?=\W*$)",
}
_STEP = re.compile(
    r"(?i)(?:step|resolution|spacing|(?:pixel|voxel)[ _]?size)\D{0,12}?"
    r"([0-9]+(?:[.,][0-9]+)?)\s*([^\W\d_]+)"
)
_WIDEST_BRIDGE = 3  # steps: uneven samples further apart than this have a gap between them


def named_unit(name: str) -> LengthUnit | None:
    """The unit of length in a column's name, such as "distance_mm" or "PositionMicrons"."""
    name = re.sub(r'["″”]\W*$', " in", re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", name).lower())
    found = (u for u, word in _UNITS.items() if re.search(f"(?<![a-z])({word})\\b", name))
    return next(found, None)


def named_multiple(name: str) -> float:
    """The 0.01 in "distance (1/100 mm)" or "distance (0.01 mm)"."""
    found = re.search(r"(?<![0-9.,])(?:1\s*/\s*(10+)|(0[.,]0*1))(?![0-9])", name)
    if found:
        return 1 / int(found[1]) if found[1] else float(found[2].replace(",", "."))
    return 1.0


def step_in_title(text: str) -> tuple[float, LengthUnit] | None:
    """The step in a line such as "# pixel size: 25 µm"."""
    dots = re.search(r"(?i)(?<![0-9.,])([1-9][0-9]{1,4})\s*[dp]pi\b", text)
    if dots:
        return 25.4 / int(dots[1]), "mm"
    found = _STEP.search(text)
    unit = named_unit(found[2]) if found else None
    return (float(found[1].replace(",", ".")), unit) if found and unit else None


def is_counter(values: Floats) -> bool:
    """Whether these are sample numbers: whole, and mostly one apart."""
    known = values[~np.isnan(values)]
    return known.size > 1 and not (known % 1).any() and abs(np.median(np.diff(known))) == 1


def even_steps(
    x: Floats, series: Floats, lines: pd.Index, subject: str
) -> tuple[float, float, Floats, list[str]]:
    """The first distance, the step, the rows of `series` at even steps, and notes.

    Distances that are left out become gaps. Uneven ones are interpolated.
    """
    lost = ~(np.abs(x) < 1e12)
    unplaced = lost & ~np.isnan(series[0])
    if unplaced.any():
        raise KronsepError(
            f"{subject}, line {lines[np.argmax(unplaced)]}: a density has no distance. "
            "Fill it in, or remove the line."
        )
    order = np.flatnonzero(~lost)[np.argsort(x[~lost], kind="stable")]
    notes = ["The rows were sorted by distance."] if (np.diff(order) < 0).any() else []
    x, series = x[order], series[:, order]
    gaps = np.diff(x)
    if not gaps.all():
        i = int(np.argmin(gaps))
        raise KronsepError(
            f"{subject} has the distance {x[i]:g} twice, on lines {lines[order[i]]} and "
            f"{lines[order[i + 1]]}. Remove one, give the distances more decimals, or add a "
            "column that tells the profiles apart."
        )
    # The mean of the single steps. A gap of nearly two steps or more spans a sample left out.
    usual = gaps[gaps < 1.75 * np.median(gaps)].mean()
    if x[-1] - x[0] > usual * min(MAX_ROWS, 100 * x.size):
        line = lines[order[np.argmax(gaps) + 1]]
        raise LimitError(f"{subject}, line {line}: the distance is far from the rest. Correct it.")
    place = np.append(0, np.cumsum(np.maximum(np.rint(gaps / usual), 1))).astype(np.intp)
    step = float(f"{(x[-1] - x[0]) / place[-1]:.9g}")
    # Distances that were rounded for printing still lie within about half a step of their place.
    if np.abs(x - x[0] - step * place).max() <= 0.55 * step:
        even = np.full((len(series), place[-1] + 1), np.nan)
        even[:, place] = series
        n_missing = place[-1] + 1 - x.size
        if n_missing:
            notes.append(f"Distances that the file leaves out were read as gaps: {n_missing:,}.")
        return float(x[0]), step, even, notes
    step = float(f"{np.median(gaps):.3g}")
    at = x[0] + step * np.arange(int((x[-1] - x[0]) / step) + 1)
    even = np.array([np.interp(at, x, row) for row in series])
    before = np.clip(np.searchsorted(x, at, side="right") - 1, 0, gaps.size - 1)
    even[:, (gaps[before] > _WIDEST_BRIDGE * step) & (at > x[before])] = np.nan
    notes.append(f"The distances are uneven, so the profile was interpolated every {step:g}.")
    return float(x[0]), step, even, notes
