"""What the verdicts of all topics share."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from kronsep_core.text import plural_unit

if TYPE_CHECKING:
    from kronsep_core.analysis.analysis import Analysis
    from kronsep_core.data.measures import RepeatedMeasures
    from kronsep_core.stats.fitting.fit import Fit

NORMALITY_TESTS = {
    "mardia_skewness": "Mardia's skewness",
    "mardia_kurtosis": "Mardia's kurtosis",
    "henze_zirkler": "Henze-Zirkler",
    "royston": "Royston",
    "whitened_skewness": "Skewness after whitening",
    "whitened_kurtosis": "Kurtosis after whitening",
    "distance_spread": "Spread of the units' distances",
}
METHODS = {"lrt": "likelihood ratio", "score": "score"}
_FEW_UNITS = 30


class Verdict(NamedTuple):
    """`caution` marks an answer that the user has to act on."""

    text: str
    caution: bool = False


def units(data: RepeatedMeasures) -> str:
    """ "11 trees"."""
    return f"{data.n_units:,} {plural_unit(data.unit_name)}"


def no_proof(data: RepeatedMeasures) -> str:
    """The clause that keeps "not rejected" from reading as "proved"."""
    if data.n_units < _FEW_UNITS:
        return f"with {units(data)} the test has little power, so this is no proof"
    return "that is no proof, as a small departure could go unseen"


def convergence(analysis: Analysis, fit: Fit) -> str:
    iterations = f"{fit.iterations:,} iteration{'s' * (fit.iterations != 1)}"
    return (
        f"The fit of “{analysis.names.inside(fit.label)}” converged in {iterations}: "
        f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}."
    )
