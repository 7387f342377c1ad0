"""The way back from a transformed response to the units in which it was measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from kronsep_core.stats.numeric.tensors import Array

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.project.options import Transformation

Values = TypeVar("Values", float, Array)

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

    def back(self, value: Values) -> Values:
        """Means or limits in the measured units. One past the scale's end gives 0 or infinity."""
        found: Any = value
        if self.kind == "sqrt":
            found = np.maximum(value, 0.0) ** 2
        elif self.kind == "log":
            found = np.exp(np.minimum(value, _LARGEST_EXPONENT))
        elif self.kind == "boxcox":
            # The inverse of g (1 + ((y / g)^λ − 1) / λ), where g is the geometric mean (Box and
            # Cox 1964).
            shape, power = value / self.geometric_mean - 1, self.power
            with np.errstate(divide="ignore", over="ignore"):
                logs = np.log1p(np.maximum(power * shape, -1)) / power if power else shape
                found = self.geometric_mean * np.exp(logs)
        return found

    def change(self, difference: Values, about: Values | None = None) -> Values:
        """Differences as they are told: in percent after a logarithm, else in the measured units.

        After a power, each is that between two values centred on `about`, or on the typical value.
        """
        found: Any = difference
        if self.kind == "log":
            found = 100 * np.expm1(np.minimum(difference, _LARGEST_EXPONENT))
        elif self.is_power:
            centre = self.typical if about is None else about
            with np.errstate(invalid="ignore"):  # both ends may lie past the end of the scale
                found = self.back(centre + difference / 2) - self.back(centre - difference / 2)
        return found

    def limits(
        self, lower: Values, upper: Values, levels: tuple[Values, Values]
    ) -> tuple[Values, Values]:
        """A difference's limits as they are told, where the level lies between two `levels`.

        After a power, the amount depends on the level, which is uncertain too. So each limit is
        converted at whichever end of `levels` moves it outwards. That errs on the wide side.
        """

        def at_both_levels(limit: Values) -> Array:
            found = np.array([self.change(limit, level) for level in levels])
            # NaN comes from two values past the end of the scale, which leaves the limit open.
            return np.where(np.isnan(found), np.sign(limit) * np.inf, found)

        with np.errstate(invalid="ignore"):
            return at_both_levels(lower).min(axis=0), at_both_levels(upper).max(axis=0)

    def formula(self, x: str) -> str:
        """`back` as a NumPy expression of the variable `x`, for a script."""
        if self.kind != "boxcox":
            return {"none": x, "log": f"np.exp({x})", "sqrt": f"np.maximum({x}, 0) ** 2"}[self.kind]
        g, power = self.geometric_mean, self.power
        if not power:
            return f"{g!r} * np.exp({x} / {g!r} - 1)"
        return f"{g!r} * np.maximum(1 + {power!r} * ({x} / {g!r} - 1), 0) ** (1 / {power!r})"
