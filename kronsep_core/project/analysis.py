"""The data and the user's options, turned into results. Pages, command and report all ask here."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import kronsep_core
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.project.options import Blocks, Options
from kronsep_core.stats.numeric.multiplicity import ALPHA

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.stats.anova.table import Anova
    from kronsep_core.stats.growth.curve import GrowthCurve
    from kronsep_core.stats.model.compare import Comparison
    from kronsep_core.stats.model.fit import Fit
    from kronsep_core.stats.normality.check import Normality
    from kronsep_core.stats.numeric.simulation import Progress
    from kronsep_core.stats.separability.homogeneity import EqualCovariance

T = TypeVar("T")

REMEMBERED = 80
_SIMULATING = {
    "normality_test": "Simulating normal data to compare with",
    "separability_test": "Simulating separable data to compare with",
    "covariance_test": "Simulating data from the model",
    "slice_tests": "Testing each slice",
    "grouping_tests": "Testing each grouping",
    "rank_covariances": "Fitting covariance models",
    "equal_covariance_test": "Comparing the groups' covariances",
    "fit_growth_curve": "Bootstrapping the intervals and tests",
}


@dataclass(eq=False)
class Analysis:
    """Each result is one call of the public interface, made when it is first asked for.

    `memory` keeps results, and errors, under the call and a digest of the data, so it can outlive
    this object. `calls` records the calls, from which the script is written.
    """

    raw: RepeatedMeasures
    options: Options = field(default_factory=Options)
    memory: Memo = field(default_factory=lambda: Memo(REMEMBERED))
    progress: Callable[[str], AbstractContextManager[Progress]] = lambda _: nullcontext()
    calls: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.options.suit(self.raw)

    @cached_property
    def data(self) -> RepeatedMeasures:
        """The data after the chosen transformation."""
        kind, power = self.options.transformation, self.options.power
        if kind == "none":
            return self.raw
        key = (self.raw.digest, kind, power)
        return self.memory.get(key, lambda: kronsep_core.transform(self.raw, kind, power=power))

    def normality(self) -> Normality:
        return self._call("normality_test", **self._draws)

    def fit(self) -> Fit:
        return self._call("fit_separable", mean=self.options.mean)

    def separability(self) -> Comparison:
        keywords = {"mean": self.options.mean, "method": self.options.method, **self._draws}
        test = self._call("separability_test", **keywords)
        self.calls["separability_test"] = keywords | {"penalty": self.options.penalty}
        return test.with_penalty(self.options.penalty)

    def free_separability(self) -> Comparison:
        """The test that later pages rely on: about free means, since a wrong mean also rejects."""
        keywords = {"mean": "free", "method": self.options.method, **self._draws}
        return self._call("separability_test", False, **keywords)

    def slices(self) -> pd.DataFrame:
        pairs = self.options.slice_pair and [self.options.slice_pair]
        return self._call("slice_tests", pairs=pairs, penalty=self.options.penalty, **self._draws)

    def groupings(self) -> pd.DataFrame:
        return self._call("grouping_tests", **self._draws)

    def ranking(self) -> pd.DataFrame:
        return self._call("rank_covariances", mean=self.options.mean)

    def equal_covariance(self) -> EqualCovariance:
        return self._call("equal_covariance_test", **self._draws)

    def model_test(self) -> Comparison:
        options = self.options
        return self._call(
            "covariance_test",
            structure=spec(options.model),
            against=spec(options.against),
            mean=options.mean,
            method=options.model_method,
            **self._draws,
        )

    def model_fit(self) -> Fit:
        structure = spec(self.options.model)
        return self._call("fit_separable", False, structure=structure, mean=self.options.mean)

    def anova(self) -> Anova:
        return self._call("rm_anova", pooled=self.options.pooled)

    def correction(self) -> str:
        """The verdict's ε: "separable", or "gg" where that is rejected or cannot be fitted."""
        table = self.anova().table
        if table["separable_eps"].hasnans:
            return "gg"
        if self.options.pooled:
            return "separable"
        test = attempt(self.free_separability)
        return "separable" if test and test.pvalue > ALPHA else "gg"

    def effect_pvalues(self) -> pd.Series:
        """The ANOVA's p-values that give the verdict."""
        table = self.anova().table
        return table[f"{self.correction()}_p"]

    def effect(self) -> list[str]:
        """The factors whose means are shown: the user's, or else the most telling effect's."""
        anova = self.anova()
        if self.options.effect and set(self.options.effect) <= set(anova.levels):
            return self.options.effect
        pvalues = self.effect_pvalues().fillna(1)
        ranks = [
            (p > ALPHA, abs(len(e) - 2), p) for e, p in zip(anova.effects, pvalues, strict=True)
        ]
        factors = anova.effects[ranks.index(min(ranks))]
        return sorted(factors, key=lambda name: -len(anova.levels[name]))

    def degrees(self) -> dict[str, int | dict[str, int] | None]:
        """Each factor's degree: the user's, or else a line where the levels are numbers."""
        lines = {
            name: None if self.data.positions(name) is None else 1 for name in self.data.within
        }
        return {**lines, **self.options.degrees}

    def trend_axes(self) -> list[str]:
        """The factors that a curve can run along; all, if none has numbers for levels."""
        names = list(self.data.within)
        return [name for name in names if self.data.positions(name) is not None] or names

    def trend(self) -> GrowthCurve:
        kind = self.options.trend
        degrees = kind if kind in ("surface", "constant") else self.degrees()
        structure = spec(self.options.trend_model)
        return self._call("fit_growth_curve", degrees=degrees, structure=structure, **self._draws)

    def derived(self, make: Callable[..., T], *inputs: Any) -> T:
        """``make(*inputs)``, such as a figure, remembered while the inputs stay the same."""
        key = (make, *(x if isinstance(x, Hashable) else repr(x) for x in inputs))
        return self.memory.get(key, lambda: make(*inputs))

    @property
    def _draws(self) -> dict[str, Any]:
        return {"n_resamples": self.options.n_resamples, "rng": self.options.seed}

    def _call(self, function: str, record: bool = True, /, **keywords: Any) -> Any:
        def compute() -> Any:
            call = getattr(kronsep_core, function)
            if function not in _SIMULATING:
                return call(self.data, **keywords)
            with self.progress(_SIMULATING[function]) as progress:
                result = call(self.data, **keywords, progress=progress)
                if function == "fit_growth_curve":
                    _ = result.coefficients, result.tests  # now, while the progress bar is there
                return result

        result = self.memory.get((self.data.digest, function, repr(keywords)), compute)
        if record:
            self.calls[function] = keywords
        return result


def attempt(result: Callable[[], T]) -> T | None:
    """A result, or None where these data cannot give it."""
    try:
        return result()
    except KronsepError:
        return None


def spec(blocks: Blocks | None) -> dict[str | tuple[str, ...], str] | None:
    """`blocks` as the public functions take them, without what goes without saying."""
    if blocks is None:
        return None
    kept = ((names, kind) for names, kind in blocks if len(names) > 1 or kind != "unstructured")
    return {names[0] if len(names) == 1 else names: kind for names, kind in kept}
