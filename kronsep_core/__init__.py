"""Separable covariance, tree rings and repeated-measures ANOVA.

The names in ``__all__`` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the dashboard's start page does not wait for SciPy.
_MODULES = {
    "KronsepError": "errors",
    "RepeatedMeasures": "data",
    "read_table": "io.tables",
    "example_data": "examples",
    "find_rings": "wood.rings",
    "transform": "stats.transformation",
    "normality_test": "stats.normality",
    "fit_separable": "stats.fit",
    "separability_test": "stats.separability",
    "null_distribution": "stats.separability",
    "covariance_test": "stats.compare",
    "slice_tests": "stats.groupings",
    "grouping_tests": "stats.groupings",
    "rank_covariances": "stats.ranking",
    "equal_covariance_test": "stats.homogeneity",
    "rm_anova": "stats.anova",
    "fit_growth_curve": "stats.growth",
    "estimator_study": "stats.studies.estimators",
    "separability_study": "stats.studies.separability",
    "anova_study": "stats.studies.anova",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
