"""A modelled mean written out, in the data's own names and units."""

import itertools
from typing import NamedTuple

import numpy as np

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.model.bases import Basis
from kronsep_core.stats.model.means import Mean
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import format_number

_SUPERSCRIPT = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Term(NamedTuple):
    """A coefficient's column, its levels of the free factors, and its product of powers."""

    column: int
    levels: str
    powers: str


def list_terms(data: RepeatedMeasures, mean: Mean) -> list[Term]:
    """The terms as they are shown: by free level, then with the first factor's powers first."""
    words = [_words(data, name, basis) for name, basis in zip(data.within, mean.bases, strict=True)]
    free = [j for j, basis in enumerate(mean.bases) if basis.degree is None]
    curved = [j for j in range(len(words)) if j not in free]
    places = list(np.ndindex(*map(len, words)))
    order = sorted(range(len(places)), key=lambda c: [places[c][j] for j in free + curved[::-1]])
    return [
        Term(
            column,
            ", ".join(words[j][places[column][j]] for j in free),
            " · ".join(filter(None, (words[j][places[column][j]] for j in curved))),
        )
        for column in order
    ]


def equations(data: RepeatedMeasures, mean: Mean, coefficients: Array) -> dict[str, str]:
    """One equation for each group or covariate, and each level of the free factors."""
    written, terms = {}, list_terms(data, mean)
    for g, group in enumerate([*data.group_labels, *data.covariates]):
        for levels, own in itertools.groupby(terms, lambda term: term.levels):
            parts = [
                _signed(coefficients[term.column, g]) + (f" · {term.powers}" if term.powers else "")
                for term in own
                if mean.used[g, term.column]
            ]
            is_slope = g >= data.n_groups
            named = data.between or is_slope or not levels
            left = f"slope of {data.value_name} on {group}" if is_slope else data.value_name
            name = ", ".join(filter(None, (group if named else "", levels)))
            written[name] = f"{left} = {' '.join(parts).removeprefix('+ ')}"
    return written


def _signed(value: float) -> str:
    return f"{'−' if value < 0 else '+'} {format_number(abs(value), 5)}"


def _words(data: RepeatedMeasures, name: str, basis: Basis) -> list[str]:
    """What each of one factor's columns is called."""
    levels, positions = data.within[name], data.positions(name)
    if basis.degree is None:
        return [f"{name} {level}" for level in levels]
    if basis.period:
        turns = (f"{2 * j}π · {name}/{basis.period:g}" for j in range(1, basis.degree + 1))
        return ["", *(f"{wave}({turn})" for turn in turns for wave in ("cos", "sin"))]
    if positions is None:
        return ["", f"[{name} is {levels[-1]}]"][: basis.size]
    first = levels[int(positions.argmin())]
    try:
        sign = "−" if float(first) > 0 else "+"
        x = f"({name} {sign} {first.lstrip('-')})" if basis.origin else name
    except ValueError:
        x = f"(days since {first})"
    return ["", x, *(x + str(k).translate(_SUPERSCRIPT) for k in range(2, basis.size))][
        : basis.size
    ]
