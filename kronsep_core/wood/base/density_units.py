"""Units of density and length: telling them from the numbers, and converting them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kronsep_core.errors import KronsepError

DensityUnit = Literal["CT number", "kg/m³", "g/cm³", "lb/ft³", "grey value"]
LengthUnit = Literal["µm", "mm", "cm", "m", "in"]

MM_PER: dict[LengthUnit, float] = {"µm": 0.001, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_KG_PER_M3 = {"g/cm³": 1000.0, "lb/ft³": 16.018463}


@dataclass(frozen=True)
class Equation:
    """Density in kg/m³ = intercept + slope × CT number. The default is Lindgren's (1991)."""

    intercept: float = 1053.0
    slope: float = 1.052

    def __post_init__(self) -> None:
        if not (np.isfinite([self.intercept, self.slope]).all() and self.slope > 0):
            raise KronsepError(
                "The density equation needs two numbers and a slope above zero, since denser "
                f"wood gives a higher CT number. The slope here is {self.slope:g}."
            )

    def __call__(self, values: NDArray[np.floating]) -> NDArray[np.float64]:
        return self.intercept + self.slope * values.astype(float)

    def written(self, unit: str) -> str:
        return f"density = {self.intercept:g} + {self.slope:g} × {unit}"

    def __str__(self) -> str:
        return self.written("CT number")


LINDGREN = Equation()


@dataclass(frozen=True)
class EquationFit:
    """A fitted equation, and its residual standard deviation (NaN for two pieces)."""

    equation: Equation
    residual_sd: float
    n_pieces: int


def fit_equation(ct_numbers: ArrayLike, densities: ArrayLike) -> EquationFit:
    """Fit the equation by least squares to reference pieces of known density in kg/m³."""
    x, y = np.asarray(ct_numbers, dtype=float), np.asarray(densities, dtype=float)
    complete = np.isfinite(x) & np.isfinite(y)
    x, y = x[complete], y[complete]
    if np.unique(x).size < 2:
        raise KronsepError("Enter at least two reference pieces with different values.")
    if y.max() < 5:
        raise KronsepError("The reference densities look like g/cm³. Multiply them by 1,000.")
    slope = float(np.cov(x, y)[0, 1] / x.var(ddof=1))
    intercept = float(y.mean() - slope * x.mean())
    squares = np.sum((y - intercept - slope * x) ** 2)
    spread = float(np.sqrt(squares / (x.size - 2))) if x.size > 2 else np.nan
    return EquationFit(Equation(round(intercept, 4), float(f"{slope:.7g}")), spread, x.size)


def conversion(unit: DensityUnit, equation: Equation) -> Equation:
    """What turns values into kg/m³. Grey values stay as they are until the user calibrates."""
    if unit == "CT number" or (unit == "grey value" and equation != LINDGREN):
        return equation
    return Equation(0.0, _KG_PER_M3.get(unit, 1.0))


def guess_density_unit(values: NDArray[np.floating]) -> DensityUnit:
    """The likeliest unit of these values.

    Dry wood is about −600 as a CT number, 450 in kg/m³ and 0.45 in g/cm³; air is less.

    What fits in one byte is taken for grey values.
    """
    low, middle, high = np.nanpercentile(values, [2, 50, 98])
    if middle < -100 or low < -400 or (low < -20 and high < 300):
        return "CT number"
    if high < 3:
        return "g/cm³"
    return "kg/m³" if 255 < high < 2000 else "grey value"


def guess_length_unit(step: float, span: float) -> LengthUnit:
    """The likeliest unit: profiles have steps of 0.005 to 2 mm, and are 20 to 1,000 mm long."""
    if step > 2 and span > 1500:
        return "µm"
    if step < 0.001 and span < 1.5:
        return "m"
    return "cm" if (step < 0.005 and span < 60) or (step < 0.01 and span < 8) else "mm"
