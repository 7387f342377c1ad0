"""A modelled mean written out, so that each equation gives the fitted values as it is printed."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kronsep_core.data.cells import looks_like_date
from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.model.bases import Basis
from kronsep_core.stats.model.means import Mean
from kronsep_core.stats.numeric.tensors import Array, kron

_SUPERSCRIPT = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)
_FEWEST_DIGITS, _MOST_DIGITS = 5, 17
_TOLERANCE = 1e-3  # of the values' standard deviation: what rounding may cost a fitted value


class CurveTerm(NamedTuple):
    """A coefficient's column, its levels of the free factors, and its product of powers."""

    column: int
    levels: str
    powers: str

    @property
    def name(self) -> str:
        return "; ".join(filter(None, (self.levels, self.powers or "intercept")))


def list_terms(data: RepeatedMeasures, mean: Mean) -> list[CurveTerm]:
    """The terms as they are shown: by free level, then with the first factor's powers first."""
    words = [_words(data, name, basis) for name, basis in zip(data.within, mean.bases, strict=True)]
    free = [j for j, basis in enumerate(mean.bases) if basis.degree is None]
    curved = [j for j in range(len(words)) if j not in free]
    places = list(np.ndindex(*map(len, words)))
    order = sorted(range(len(places)), key=lambda c: [places[c][j] for j in free + curved[::-1]])
    return [
        CurveTerm(
            column,
            ", ".join(words[j][places[column][j]] for j in free),
            " · ".join(filter(None, (words[j][places[column][j]] for j in curved))),
        )
        for column in order
    ]


def to_terms(data: RepeatedMeasures, mean: Mean) -> Array:
    """The matrix that turns the coefficients of the fit into those of the terms as shown."""
    return kron([basis.to_powers() for basis in _shown_bases(data, mean)])


def equations(data: RepeatedMeasures, mean: Mean, coefficients: Array) -> dict[str, str]:
    """One equation for each group and each level of the free factors, then each covariate's slope.

    `coefficients` (terms, regressors) belong to the terms as shown. Blocks add up to zero, so the
    equations leave them out, and hold for an average block.
    """
    digits = _digits(data, mean, coefficients)
    covariates = list(enumerate(data.covariates, data.n_groups))
    by_level = itertools.groupby(list_terms(data, mean), lambda term: term.levels)
    own_terms = {levels: list(terms) for levels, terms in by_level}

    def polynomial(regressor: int, levels: str) -> list[str]:
        """Its terms, each with a sign in front."""
        used = (term for term in own_terms[levels] if mean.used[regressor, term.column])
        return [
            _product(_signed(coefficients[term.column, regressor], digits), term.powers)
            for term in used
        ]

    written = {}
    for (g, group), levels in itertools.product(enumerate(data.group_labels), own_terms):
        parts = polynomial(g, levels)
        for regressor, name in covariates:
            slope = polynomial(regressor, levels)
            centred = _counted_from(name, _rounded(data.covariates[name].mean(), digits))
            parts.append(_product(f"+ ({_sum(slope)})" if len(slope) > 1 else slope[0], centred))
        names = [group] if data.between or not levels else []
        written[", ".join(filter(None, [*names, levels]))] = f"{data.value_name} = {_sum(parts)}"
    for (regressor, name), levels in itertools.product(covariates, own_terms):
        equation = f"slope of {data.value_name} on {name} = {_sum(polynomial(regressor, levels))}"
        written[", ".join(filter(None, (name, levels)))] = equation
    return written


def _digits(data: RepeatedMeasures, mean: Mean, coefficients: Array) -> int:
    """The significant digits with which rounding moves no fitted value by more than the tolerance.

    A term can be far larger than the sum, as the fourth power of a date is, so five may not do.
    """
    reaches = kron([_reach(basis)[None] for basis in _shown_bases(data, mean)])[0]
    on_free_levels = np.prod([basis.size for basis in mean.bases if basis.degree is None])
    sizes = reaches @ np.abs(coefficients) / on_free_levels
    largest = sizes[: data.n_groups].max()
    for regressor, x in enumerate(data.covariates.values(), data.n_groups):
        largest += sizes[regressor] * (np.abs(x - x.mean()).max() + abs(x.mean()))
    # Rounding to d digits changes a number by at most 5 × 10⁻ᵈ of itself.
    needed = np.log10(5 * (largest or 1) / (_TOLERANCE * (np.nanstd(data.values) or 1)))
    return int(np.clip(np.round(needed), _FEWEST_DIGITS, _MOST_DIGITS))


def _reach(basis: Basis) -> Array:
    """The largest size that each of a factor's columns has at its levels."""
    if basis.degree is None or basis.period:
        return np.ones(basis.size)
    farthest = np.abs(np.array(basis.positions) - basis.origin).max()
    return np.asarray(farthest ** np.arange(basis.size), float)


def _shown_bases(data: RepeatedMeasures, mean: Mean) -> list[Basis]:
    """Levels that are no plain numbers, such as dates or "0.5 m", count from the first of them."""
    shown = []
    for levels, basis in zip(data.within.values(), mean.bases, strict=True):
        first = 0 if all(map(_PLAIN_NUMBER.fullmatch, levels)) else min(basis.positions)
        shown.append(replace(basis, positions=tuple(x - first for x in basis.positions)))
    return shown


def _words(data: RepeatedMeasures, name: str, basis: Basis) -> list[str]:
    """What each of one factor's columns is called. The constant has no name."""
    levels, positions = data.within[name], data.positions(name)
    if basis.degree is None:
        return [f"{name} {level}" for level in levels]
    if basis.period:
        period = _rounded(basis.period, _MOST_DIGITS)
        turns = (f"{2 * j}π · {name}/{period}" for j in range(1, basis.degree + 1))
        return ["", *(f"{wave}({turn})" for turn in turns for wave in ("cos", "sin"))]
    if positions is None:  # two words, which a response surface codes as 0 and 1
        x = f"[{name} is {levels[-1]}]"
    else:
        x = _variable(name, levels, positions, basis)
    powers = ["", x, *(x + str(k).translate(_SUPERSCRIPT) for k in range(2, basis.size))]
    return powers[: basis.size]


def _variable(name: str, levels: tuple[str, ...], positions: Array, basis: Basis) -> str:
    """What a polynomial runs in: "depth", "(year − 1990)" or "(days since 2020-04-01)"."""
    first = levels[int(positions.argmin())]
    if all(map(_PLAIN_NUMBER.fullmatch, levels)):
        return _counted_from(name, _rounded(basis.origin, _MOST_DIGITS))
    if looks_like_date(first):
        return f"(days since {first})"
    if ":" in first:
        return f"(hours since {first})"
    return _counted_from(name, _rounded(positions.min(), _MOST_DIGITS))


def _counted_from(name: str, origin: str) -> str:
    if not float(origin):
        return name
    return f"({name} + {origin[1:]})" if origin.startswith("-") else f"({name} − {origin})"


def _rounded(value: float, digits: int) -> str:
    """At most `digits` significant digits, in a form that any calculator reads."""
    if value and not 1e-5 <= abs(value) < 1e15:
        return np.format_float_scientific(value, digits - 1, trim="-")
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _signed(value: float, digits: int) -> str:
    return f"{'−' if value < 0 else '+'} {_rounded(abs(value), digits)}"


def _product(first: str, second: str) -> str:
    return f"{first} · {second}" if second else first


def _sum(signed_parts: list[str]) -> str:
    text = " ".join(signed_parts)
    return text.removeprefix("+ ") if text.startswith("+") else text.replace("− ", "−", 1)
