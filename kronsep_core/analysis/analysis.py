"""The data and the user's options, turned into results. Pages, command and report all ask here."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import kronsep_core
from kronsep_core.analysis.cycles import Cycle, cycle_of
from kronsep_core.analysis.names import Name, Names
from kronsep_core.data.factors import scale_of
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.data.names import UNSCALED
from kronsep_core.errors import KronsepError
from kronsep_core.memo import Memo
from kronsep_core.project.options import Blocks, Options
from kronsep_core.stats.numeric.multiplicity import ALPHA

if TYPE_CHECKING:
    import pandas as pd

    from kronsep_core.stats.anova.result import Anova
    from kronsep_core.stats.assumptions.gaps import GapPattern
    from kronsep_core.stats.assumptions.serial import Serial
    from kronsep_core.stats.fitting.explicit import ExplicitEstimates
    from kronsep_core.stats.fitting.fit import Fit
    from kronsep_core.stats.growth.curve import GrowthCurve
    from kronsep_core.stats.inference.compare import Comparison
    from kronsep_core.stats.normality.check import Normality
    from kronsep_core.stats.numeric.simulation import Progress
    from kronsep_core.stats.separability.homogeneity import EqualCovariance

T = TypeVar("T")

REMEMBERED = 160  # results for one data set
_QUICK_VALUES = 1000  # up to which complete data are simulated in full at once
_FIRST_DRAWS = 199
# With gaps each draw is slow. So few draws could never reject normality, so it is not listed.
_FIRST_DRAWS_WITH_GAPS = {"rm_anova": 0, "separability_test": 39, "fit_growth_curve": 39}
# What the progress bar says for each function that simulates.
_SIMULATING = {
    "normality_test": "Simulating normal data to compare with",
    "separability_test": "Simulating separable data to compare with",
    "covariance_test": "Simulating data from the model",
    "slice_tests": "Testing each slice",
    "grouping_tests": "Testing each grouping",
    "rank_covariances": "Fitting covariance models",
    "equal_covariance_test": "Comparing the groups' covariances",
    "rm_anova": "Calibrating the p-values for the gaps",
    "fit_growth_curve": "Bootstrapping the intervals and tests",
}


@dataclass(eq=False)
class Analysis:
    """Each result is one call of the public interface, made when it is first asked for.

    `memory` keeps results, and errors, under the call and a digest of the data, so it can outlive
    this object. `calls` records the calls, from which the script is written.

    A `draft` answers from few draws where the full result is slow and not yet there, and leaves the
    work that remains in `pending`.
    """

    raw: RepeatedMeasures
    options: Options = field(default_factory=Options)
    memory: Memo = field(default_factory=lambda: Memo(REMEMBERED))
    progress: Callable[[str], AbstractContextManager[Progress]] = lambda _: nullcontext()
    draft: bool = False
    calls: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict, init=False)
    pending: dict[Hashable, Callable[[], Any]] = field(default_factory=dict, init=False)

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

    @cached_property
    def names(self) -> Names:
        """What the columns are called. A transformed response has no unit."""
        names = Names.of(self.raw, self.options.names)
        before, after = self.raw.value_name, self.data.value_name
        if after != before:
            wrapper = after.removesuffix(f"({before})")
            names.columns[after] = Name(f"{wrapper}({names[before].noun})")
        return names

    @property
    def choices(self) -> Hashable:
        """A cache key for whatever depends on all the options."""
        return key_of(self.options)

    def check_cells(self) -> None:
        """Raise `ThinCellsError` where gaps leave a cell too few units."""
        from kronsep_core.stats.fitting.degeneracy import check_cells

        if self.raw.has_gaps:
            self.memory.get((self.raw.digest, "cells"), lambda: check_cells(self.raw))

    def normality(self) -> Normality:
        return self.call("normality", "normality_test", **self.draws)

    def fit(self) -> Fit:
        return self.call("fit", "fit_separable", mean=self.options.mean)

    def separability(self) -> Comparison:
        keywords = {"mean": self.options.mean, "method": self.options.method, **self.draws}
        test = self.call(None, "separability_test", **keywords)
        keywords["penalty"] = self.options.penalty
        self.calls["separability"] = "separability_test", keywords
        return test.with_penalty(self.options.penalty)

    def free_separability(self) -> Comparison:
        """The test that later pages rely on: about free means, since a wrong mean also rejects."""
        keywords = {"mean": "free", "method": self.options.method, **self.draws}
        return self.call(None, "separability_test", **keywords)

    def sign_test(self) -> Comparison:
        return self.call("sign", "separability_test", method="sign", **self.draws)

    def unit_spread(self) -> pd.Series:
        """Each unit's spread relative to a typical one, the widest first."""
        spread = self.sign_test().spread
        assert spread is not None
        return spread.sort_values(ascending=False)

    def conclusion(self) -> str | None:
        """On separability: "stands", "rejected", or unequal "spread"; None if it has no test."""
        from kronsep_core.stats.separability.check import conclusion

        usual = attempt(self.free_separability)
        if not usual:
            return None
        return conclusion(usual, attempt(self.sign_test) if usual.pvalue <= ALPHA else None)

    def explicit(self) -> list[ExplicitEstimates]:
        """The explicit estimates for each repeated factor."""
        return [self.call(None, "explicit_estimates", factor=name) for name in self.data.within]

    def slices(self) -> pd.DataFrame:
        pairs = self.options.slice_pair and [self.options.slice_pair]
        keywords = {"pairs": pairs, "penalty": self.options.penalty, **self.draws}
        return self.call("slices", "slice_tests", **keywords)

    def groupings(self) -> pd.DataFrame:
        return self.call("groupings", "grouping_tests", **self.draws)

    def ranking(self) -> pd.DataFrame:
        return self.call("ranking", "rank_covariances", mean=self.options.mean)

    def equal_covariance(self) -> EqualCovariance:
        return self.call("groups", "equal_covariance_test", **self.draws)

    def model_test(self) -> Comparison:
        options = self.options
        return self.call(
            "model",
            "covariance_test",
            structure=spec(options.model),
            against=spec(options.against),
            mean=options.mean,
            method=options.model_method,
            exact=True,
            **self.draws,
        )

    def model_fit(self) -> Fit:
        structure = spec(self.options.model)
        return self.call(None, "fit_separable", structure=structure, mean=self.options.mean)

    def anova(self) -> Anova:
        """The ANOVA, carrying the error that the verdict on separability calls for."""
        keywords: dict[str, Any] = {"pooled": self.options.pooled}
        if self.data.has_gaps:
            keywords |= self.draws
        anova = self.call(None, "rm_anova", **keywords)
        # Separability is slow to test, so it is asked only where it decides.
        if anova.reason == "separable" and self.conclusion() not in ("stands", "spread"):
            keywords["separable"] = False
            anova = self.derived(_without_separability, anova)
        self.calls["anova"] = "rm_anova", keywords
        return anova

    def rough_anova(self) -> Anova:
        """The table alone, quickly: without the calibration for gaps or a test of separability."""
        draws = self.draws | {"n_resamples": 0} if self.data.has_gaps else {}
        return self.call(None, "rm_anova", pooled=self.options.pooled, **draws)

    def choice(self) -> tuple[str, str]:
        """The test that gives the ANOVA's verdict, and the reason, as `Anova.choose` has them."""
        anova = self.rough_anova() if self.data.has_gaps else self.anova()
        if anova.reason == "not_separable" and self.conclusion() is None:
            return anova.correction, "no_fit"
        return anova.correction, anova.reason

    def correction(self) -> str:
        """ "separable", "welch" or "gg"."""
        return self.choice()[0]

    def effect(self) -> list[str]:
        """The factors whose means are shown: the user's, or else the most telling effect's."""
        anova = self.anova()
        if self.options.effect and set(self.options.effect) <= set(anova.levels):
            return self.options.effect
        studied = set(anova.levels) - set(anova.blocks)
        pvalues = anova.tests["p"].mask(anova.tests["exact"], 0).fillna(1)
        # Best is a clear effect of the studied factors, and among those a two-way interaction.
        ranks = [
            (not set(effect) <= studied, p > ALPHA, abs(len(effect) - 2), p)
            for effect, p in zip(anova.effects, pvalues, strict=True)
        ]
        factors = anova.effects[ranks.index(min(ranks))]
        return sorted(factors, key=lambda name: -len(anova.levels[name]))

    def gaps(self) -> GapPattern:
        from kronsep_core.stats.assumptions.gaps import gap_pattern

        return self.memory.get((self.data.digest, "gaps"), lambda: gap_pattern(self.data))

    def serial(self) -> Serial | None:
        from kronsep_core.stats.assumptions.serial import serial_check

        return self.memory.get((self.data.digest, "serial"), lambda: serial_check(self.data))

    @cached_property
    def cycles(self) -> dict[str, Cycle]:
        """The repeated factors whose levels lie on a circle, such as months or compass points."""
        cycles = {name: cycle_of(self.data, name) for name in self.data.within}
        return {name: cycle for name, cycle in cycles.items() if cycle}

    def harmonics(self) -> dict[str, int]:
        """The number of sine and cosine pairs for each factor whose trend is a wave.

        They are the user's. Where no factor is numeric, each cyclic one gets a pair unasked.
        """
        lines = any(self.data.positions(name) is not None for name in self.data.within)
        usual = {name: 1 for name in self.cycles if not lines and name not in self.options.degrees}
        chosen = usual | self.options.harmonics
        return {name: n for name, n in chosen.items() if name in self.cycles}

    def wave(self, factor: str) -> Cycle | None:
        """The circle of a factor along which the trend is a wave."""
        waving = self.options.trend == "polynomial" and factor in self.harmonics()
        return self.cycles[factor] if waving else None

    def degrees(self) -> dict[str, Any]:
        """Each factor's shape, for `fit_growth_curve`: the user's, or else a line or a wave."""
        data = self.data
        lines = {name: None if scale_of(data, name) is None else 1 for name in data.within}
        waves = {
            name: {"harmonics": n, **self.cycles[name]._asdict()}
            for name, n in self.harmonics().items()
        }
        return lines | self.options.degrees | waves

    def curved(self) -> list[str]:
        """The factors that a curve can run along."""
        data = self.data
        return [f for f in data.within if f in self.cycles or data.positions(f) is not None]

    def trend_axes(self) -> list[str]:
        """The factors to plot curves against; all, if none can have a curve."""
        axes = self.curved() or list(self.data.within)
        return sorted(axes, key=lambda name: bool(UNSCALED.fullmatch(name)))

    def trend(self) -> GrowthCurve:
        keywords = {"degrees": self._trend_mean(), "structure": spec(self.trend_model())}
        return self.call("trend", "fit_growth_curve", **keywords, **self.draws)

    def trend_model(self) -> Blocks:
        """The curves' covariance: the chosen one, or a simpler one where that has no estimate."""
        mean, chosen = self._trend_mean(), self.options.trend_model
        key = (self.data.digest, "trend model", key_of([mean, chosen]))
        model = self.memory.get(key, lambda: _estimable_model(self.data, mean, chosen))
        # Where an effect is the same in every unit, a simpler covariance would invent its error.
        anova = attempt(self.rough_anova) if model != chosen else None
        return chosen if anova and anova.tests["exact"].any() else model

    def _trend_mean(self) -> Any:
        kind = self.options.trend
        return kind if kind in ("surface", "constant") else self.degrees()

    def derived(self, make: Callable[..., T], *inputs: Any) -> T:
        """``make(*inputs)``, such as a figure, remembered while the inputs stay the same."""
        return self.memory.get((make, key_of(inputs)), lambda: make(*inputs))

    @property
    def draws(self) -> dict[str, Any]:
        return {"n_resamples": self.options.n_resamples, "rng": self.options.seed}

    def call(self, name: str | None, function: str, /, **keywords: Any) -> Any:
        """The result of a public `function` on the data. A `name` records it for the script."""
        key = (self.data.digest, function, key_of(keywords))
        few = self._draft_draws(function, keywords)
        if few is None or self.memory.has(key):
            result = self._result(function, keywords)
        else:
            result = self._result(function, keywords | {"n_resamples": few})
            self.pending[key] = lambda: attempt(lambda: self._result(function, keywords))
        if name:
            self.calls[name] = function, keywords
        return result

    def _draft_draws(self, function: str, keywords: dict[str, Any]) -> int | None:
        """The number of draws for a quick first answer; None where the full one is to be given."""
        data, asked = self.data, keywords.get("n_resamples", 0)
        if not self.draft or (data.values.size <= _QUICK_VALUES and not data.has_gaps):
            return None
        few = _FIRST_DRAWS_WITH_GAPS.get(function) if data.has_gaps else _FIRST_DRAWS
        return few if few is not None and (asked is None or asked > 2 * few) else None

    def _result(self, function: str, keywords: dict[str, Any]) -> Any:
        def compute() -> Any:
            call = getattr(kronsep_core, function)
            if function not in _SIMULATING:
                return call(self.data, **keywords)
            with self.progress(_SIMULATING[function]) as progress:
                result = call(self.data, **keywords, progress=progress)
                if function == "fit_growth_curve":
                    _ = result.coefficients, result.tests  # now, while the progress bar is there
                return result

        return self.memory.get((self.data.digest, function, key_of(keywords)), compute)


def _estimable_model(data: RepeatedMeasures, mean: Any, chosen: Blocks) -> Blocks:
    """`chosen`, unless growth curves cannot be fitted with it but can with a simpler covariance.

    The longest unstructured factor then becomes AR(1) or compound symmetric, as AIC prefers.
    """

    def aic(model: Blocks) -> float | None:
        # The bootstrap runs only on demand, so this is one fit.
        return attempt(lambda: kronsep_core.fit_growth_curve(data, mean, structure=spec(model)).aic)

    taken = {f for names, kind in chosen for f in names if kind != "unstructured" or len(names) > 1}
    left = [name for name, levels in data.within.items() if name not in taken and len(levels) > 2]
    if not left or aic(chosen) is not None:
        return chosen
    longest = max(left, key=lambda name: len(data.within[name]))
    kept = [block for block in chosen if block[0] != (longest,)]
    simpler = {kind: [*kept, ((longest,), kind)] for kind in ("ar1", "cs")}
    scores = {kind: aic(model) for kind, model in simpler.items()}
    fitting = {kind: score for kind, score in scores.items() if score is not None}
    return simpler[min(fitting, key=fitting.__getitem__)] if fitting else chosen


def _without_separability(anova: Anova) -> Anova:
    return replace(anova, separable=False)


def key_of(value: Any) -> tuple[Any, ...]:
    """A cache key that changes whenever any part of `value` does.

    Results stand for themselves, by identity. Arrays and frames are digested in full, since their
    `repr` leaves out the middle.
    """
    if isinstance(value, Mapping):
        return dict, key_of(list(value.items()))
    if isinstance(value, list | tuple):
        return type(value), *map(key_of, value)
    try:
        hash(value)
    except TypeError:
        if is_dataclass(value):
            return type(value), *(key_of(getattr(value, part.name)) for part in fields(value))
        return type(value), hashlib.sha256(pickle.dumps(value)).digest()
    return type(value), value


def attempt(result: Callable[[], T]) -> T | None:
    """A result, or None where these data cannot give it."""
    try:
        return result()
    except KronsepError:
        return None


def spec(blocks: Blocks | None) -> dict[str | tuple[str, ...], str] | None:
    """A saved covariance model as the public functions take it. Unstructured is their default."""
    if blocks is None:
        return None
    kept = ((names, kind) for names, kind in blocks if len(names) > 1 or kind != "unstructured")
    return {names[0] if len(names) == 1 else names: kind for names, kind in kept}
