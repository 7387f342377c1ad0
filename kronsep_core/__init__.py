"""Separable covariance, tree rings and repeated-measures ANOVA.

The names in ``__all__`` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the dashboard's start page does not wait for SciPy.
_MODULES = {
    "KronsepError": "errors",
    "RepeatedMeasures": "data.measures",
    "read_table": "io.tables",
    "example_data": "examples",
    "find_rings": "wood.rings",
    "transform": "stats.normality.transformation",
    "normality_test": "stats.normality.check",
    "fit_separable": "stats.model.fit",
    "separability_test": "stats.separability.check",
    "null_distribution": "stats.separability.check",
    "covariance_test": "stats.model.compare",
    "slice_tests": "stats.separability.groupings",
    "grouping_tests": "stats.separability.groupings",
    "rank_covariances": "stats.separability.ranking",
    "equal_covariance_test": "stats.separability.homogeneity",
    "rm_anova": "stats.anova.table",
    "fit_growth_curve": "stats.growth.curve",
    "estimator_study": "studies.estimators",
    "separability_study": "studies.separability",
    "anova_study": "studies.anova",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
