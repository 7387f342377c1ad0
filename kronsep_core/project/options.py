"""The user's choices on the analysis pages."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from kronsep_core.data.measures import RepeatedMeasures

Transformation = Literal["none", "log", "sqrt", "boxcox"]
# A covariance model: each block's factors and structure. Factors left out are unstructured.
Blocks = list[tuple[tuple[str, ...], str]]


@dataclass
class Options:
    """Every choice that changes a result. Saved with the project.

    Attributes
    ----------
    seed, n_resamples
        For simulated p-values. None leaves the number of data sets to each test.
    transformation, power
        The scale of the analysis, and Box-Cox's λ, which is estimated if it is None.
    mean, method, penalty, slice_pair
        For the test of separability: the model of the mean, the statistic, the penalty of the
        modified statistic, and the two factors whose slices are tested.
    model, against, model_method
        A covariance model to test, the larger one to test it against (None is unstructured), and
        the statistic.
    pooled : bool
        Whether the ANOVA pools its errors.
    effect : list of str
        The factors whose means are shown. The first is the one whose levels are compared.
    trend, degrees, trend_model
        The kind of growth curve (None until one is asked for), each factor's degree (None leaves
        its levels free), and the curves' covariance model.
    harmonics : dict
        For a factor that goes round, such as a compass, its number of sines and cosines.
    names : dict
        The name and the unit of each column or driver for which the user has changed the guess.
    all_responses : bool
        Whether the report covers the table's other responses too.
    transformed, other_transformations
        The response that `transformation` belongs to, and those chosen for the other responses.
    """

    seed: int = 0
    n_resamples: int | None = None
    transformation: Transformation = "none"
    power: float | None = None
    mean: Literal["free", "constant", "surface"] = "free"
    method: Literal["auto", "lrt", "score"] = "auto"
    penalty: float | None = None
    slice_pair: tuple[str, str] | None = None
    model: Blocks | None = None
    against: Blocks | None = None
    model_method: Literal["auto", "lrt", "score"] = "auto"
    pooled: bool = False
    effect: list[str] = field(default_factory=list)
    trend: Literal["polynomial", "surface", "constant"] | None = None
    degrees: dict[str, int | dict[str, int] | None] = field(default_factory=dict)
    trend_model: Blocks = field(default_factory=list)
    harmonics: dict[str, int] = field(default_factory=dict)
    names: dict[str, tuple[str, str]] = field(default_factory=dict)
    all_responses: bool = False
    transformed: str | None = None
    other_transformations: dict[str, tuple[Transformation, float | None]] = field(
        default_factory=dict
    )

    def suit(self, data: RepeatedMeasures) -> None:
        """Forget choices that name factors or groups which `data` no longer have."""

        def known(blocks: Blocks | None) -> bool:
            return all(name in data.within for names, _ in blocks or [] for name in names)

        self._switch_response(data.value_name)
        if not (known(self.model) and known(self.against)):
            self.model = self.against = None
        if not known(self.trend_model):
            self.trend_model = []
        if not set(self.slice_pair or ()) <= set(data.within):
            self.slice_pair = None
        if not set(self.effect) <= {*data.within, *data.between, " & ".join(data.between)}:
            self.effect = []
        self.harmonics = {name: n for name, n in self.harmonics.items() if name in data.within}
        self.degrees = {
            name: degree
            for name, degree in self.degrees.items()
            if name in data.within
            and (not isinstance(degree, dict) or set(degree) == set(data.group_labels))
        }

    def _switch_response(self, response: str) -> None:
        """Keep the last response's transformation for later, and take up that of `response`."""
        if self.transformed is not None and self.transformed != response:
            self.other_transformations[self.transformed] = self.transformation, self.power
            self.transformation, self.power = "none", None
        if response in self.other_transformations:
            self.transformation, self.power = self.other_transformations.pop(response)
        self.transformed = None if self.transformation == "none" else response
