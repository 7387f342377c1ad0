"""Power transformations of the response."""

from dataclasses import replace
from typing import Literal

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.errors import KronsepError, NotEstimableError
from kronsep_core.stats.fitting.fit import fit_separable
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import cell_titles

Transformation = Literal["none", "log", "sqrt", "boxcox"]

_WIDEST_POWER = 3.0


def transform(
    data: RepeatedMeasures, kind: Transformation, *, power: float | None = None
) -> RepeatedMeasures:
    """The data with a transformed response, named and noted as such.

    Parameters
    ----------
    data : RepeatedMeasures
    kind : "none", "log", "sqrt" or "boxcox"
        Box-Cox is scaled by the geometric mean, so that it stays near the original units.
    power : float, optional
        Box-Cox's λ. The default maximises the likelihood of the separable model.

    Returns
    -------
    RepeatedMeasures

    References
    ----------
    Box and Cox (1964).

    Examples
    --------
    >>> ks.transform(ks.example_data("dental"), "log").value_name
    'log(distance)'
    """
    if kind not in ("none", "log", "sqrt", "boxcox"):
        raise KronsepError(f"There is no transformation “{kind}”. Choose log, sqrt or boxcox.")
    if kind == "none":
        return data
    _check_range(data, kind)
    if kind == "boxcox":
        power = box_cox_power(data) if power is None else power
        if not abs(power) <= 10:
            raise KronsepError(f"The Box-Cox power must be from −10 to 10, not {power}.")
        values, name = _box_cox(data.values, power), "Box-Cox"
        how = f"Box-Cox transformed, with λ = {power:g} and scaled by its geometric mean"
    elif kind == "log":
        values, name, how = np.log(data.values), "log", "transformed to its natural logarithm"
    else:
        values, name, how = np.sqrt(data.values), "√", "transformed to its square root"
    notes = (*data.notes, f"“{data.value_name}” was {how}.")
    return replace(data, values=values, value_name=f"{name}({data.value_name})", notes=notes)


def box_cox_power(data: RepeatedMeasures) -> float:
    """The λ from −3 to 3, to two decimals, with the highest likelihood."""
    from scipy.optimize import minimize_scalar

    def best(structure: str) -> float:
        # The scaling makes the Jacobian 1, so the likelihoods compare directly.
        def loss(power: float) -> float:
            changed = replace(data, values=_box_cox(data.values, power))
            return -fit_separable(changed, structure=structure).loglik

        bounds = (-_WIDEST_POWER, _WIDEST_POWER)
        return round(float(minimize_scalar(loss, bounds=bounds, options={"xatol": 2e-3}).x), 2) + 0

    try:
        return best("cs" if data.has_gaps else "unstructured")  # with gaps it always has a fit
    except NotEstimableError:
        return best("identity")


def _box_cox(values: Array, power: float) -> Array:
    logs = np.log(values)
    centre = np.nanmean(logs)
    shape = np.expm1(power * (logs - centre)) / power if power else logs - centre
    return np.exp(centre) * (1 + shape)


def _check_range(data: RepeatedMeasures, kind: str) -> None:
    bad = data.values < 0 if kind == "sqrt" else data.values <= 0
    if bad.any():
        unit, cell = divmod(int(bad.argmax()), data.n_cells)
        need = "values of zero or more" if kind == "sqrt" else "positive values"
        where = cell_titles(data.within, data.within)[cell]
        raise KronsepError(
            f"That transformation needs {need}, but {data.unit_name} {data.units[unit]} has "
            f"{data.values.flat[bad.argmax()]:g} in the cell ({where}). Use no "
            f"transformation, or add a constant to “{data.value_name}” in your file."
        )
