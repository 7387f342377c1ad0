"""The way back from a transformed response to the units in which it was measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.project.options import Transformation

_LARGEST_EXPONENT = 700  # exp() overflows a little above it
_NAMES = {"none": "", "log": "logarithmic", "sqrt": "square-root", "boxcox": "Box-Cox"}


@dataclass(frozen=True)
class Scale:
    """The scale on which the response is analysed.

    `typical` is the mean of the analysed values. Box-Cox has a `power`, and is scaled by the
    `geometric_mean` of the measured values.
    """

    kind: Transformation = "none"
    typical: float = 0.0
    power: float = 1.0
    geometric_mean: float = 1.0

    @classmethod
    def of(cls, analysis: Analysis) -> Scale:
        from kronsep_core.stats.normality.transformation import box_cox_power

        kind, power, raw = analysis.options.transformation, analysis.options.power, analysis.raw
        typical = float(np.nanmean(analysis.data.values))
        if kind != "boxcox":
            return cls(kind, typical)
        if power is None:
            power = analysis.memory.get((raw.digest, "Box-Cox power"), lambda: box_cox_power(raw))
        return cls(kind, typical, power, float(np.exp(np.nanmean(np.log(raw.values)))))

    @property
    def name(self) -> str:
        """As in "on the square-root scale"."""
        return _NAMES[self.kind]

    @property
    def is_power(self) -> bool:
        """Whether a difference on this scale is neither a fixed amount nor a fixed percentage."""
        return self.kind in ("sqrt", "boxcox")

    def back(self, value: float) -> float:
        """A mean or a limit in the measured units. One past the scale's end gives 0 or infinity."""
        if self.kind == "none":
            return value
        if self.kind == "sqrt":
            return max(value, 0.0) ** 2
        if self.kind == "log":
            return float(np.exp(min(value, _LARGEST_EXPONENT)))
        # The inverse of g (1 + ((y / g)^λ − 1) / λ), with the geometric mean g (Box and Cox 1964).
        shape = value / self.geometric_mean - 1
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log1p(max(self.power * shape, -1)) / self.power if self.power else shape
            return float(self.geometric_mean * np.exp(logs))

    def change(self, difference: float, about: float | None = None) -> float:
        """A difference as it is told: in percent after a logarithm, else in the measured units.

        After a power, it is that between two values centred on `about`, or on the typical value.
        """
        if self.kind == "log":
            return float(100 * np.expm1(min(difference, _LARGEST_EXPONENT)))
        if not self.is_power:
            return difference
        centre = self.typical if about is None else about
        return self.back(centre + difference / 2) - self.back(centre - difference / 2)

    def formula(self, x: str) -> str:
        """`back` as a NumPy expression of the variable `x`, for a script."""
        if self.kind != "boxcox":
            return {"none": x, "log": f"np.exp({x})", "sqrt": f"np.maximum({x}, 0) ** 2"}[self.kind]
        g, power = self.geometric_mean, self.power
        if not power:
            return f"{g!r} * np.exp({x} / {g!r} - 1)"
        return f"{g!r} * np.maximum(1 + {power!r} * ({x} / {g!r} - 1), 0) ** (1 / {power!r})"
