"""What the verdicts of all topics share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from kronsep_core.text import count, listing, plural_unit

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
    """A page's answer. Its `text` has one finding to a line.

    `caution` marks an answer that the user has to act on, or that a warning undermines. It gets
    a flag in place of the green tick.
    """

    text: str
    caution: bool = False

    @classmethod
    def of(
        cls, findings: Iterable[str], warnings: Iterable[str] = (), *, caution: bool = False
    ) -> Verdict:
        """Whole sentences, of which empty ones are left out. Any warning takes away the tick."""
        warnings = [warning for warning in warnings if warning]
        lines = [" ".join(line.split()) for line in (*findings, *warnings) if line]
        return cls("\n".join(lines), caution or bool(warnings))

    @property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def doubted_by(self, warnings: Iterable[object]) -> Verdict:
        """The same answer, without its tick if any of `warnings` is shown beside it."""
        return Verdict(self.text, self.caution or any(warnings))


def units(data: RepeatedMeasures) -> str:
    """ "11 trees"."""
    if data.n_units == 1:
        return "one series"
    return f"{data.n_units:,} {plural_unit(data.unit_name)}"


def no_proof(data: RepeatedMeasures) -> str:
    """The clause that keeps "not rejected" from reading as "proved"."""
    if data.n_units < _FEW_UNITS:
        return f"with {units(data)} the test has little power, so this is no proof"
    return "that is no proof, as a small departure could go unseen"


def blocks(analysis: Analysis) -> str:
    """That blocks were allowed for; empty where there are none."""
    names = listing(analysis.names[name].noun for name in analysis.data.blocks)
    which = "" if names in ("block", "blocks") else f" ({names})"
    return f"Differences between blocks{which} were allowed for." if names else ""


def convergence(analysis: Analysis, fit: Fit) -> str:
    iterations = count(fit.iterations, "iteration")
    return (
        f"The fit of “{analysis.names.inside(fit.label)}” converged in {iterations}: "
        f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}."
    )
