"""A comparison that the user names: some levels against others, by group and against a control."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.stats.anova.contrasts import Contrasts
from kronsep_core.stats.anova.strata import Weights
from kronsep_core.stats.numeric.tensors import Array
from kronsep_core.text import listing

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"


def named_comparison(
    contrasts: Contrasts, factor: str, levels: object, against: object, control: object, at: Weights
) -> pd.DataFrame:
    """The mean of `levels` less that of `against`. See `Anova.compare`."""
    strata = contrasts.strata
    labels = strata.levels[factor]
    first, second = mean_over(levels, labels, factor), mean_over(against, labels, factor)
    both = [text for text, weight in zip(labels, (first * second)[0], strict=True) if weight]
    if both:
        raise KronsepError(
            f"A level of “{factor}” cannot be on both sides of a comparison: {listing(both)}."
        )
    weights = {factor: first - second, **at}
    grouping = {name: own for name, own in strata.grouping.items() if name not in weights}
    names = _group_names(grouping)
    rows = strata.rows(weights | {name: np.eye(len(own)) for name, own in grouping.items()})
    if control is not None:
        if not grouping:
            raise KronsepError(
                f"There are no other groups to set against the control “{label(control)}”. To "
                "compare groups themselves, name the control in `against`."
            )
        controls = _controls(control, grouping)
        treated = [i for i, own in enumerate(controls) if own != i]
        rows = np.vstack([rows, *(rows[i] - rows[controls[i]] for i in treated)])
        names += [f"{names[i]} − {names[controls[i]]}" for i in treated]
    return contrasts.differences(rows, weights, pd.Index(names, name="group"))


def mean_over(levels: object, labels: Sequence[str], factor: str) -> Array:
    """(1, n): equal weights on `levels`, which is one level or several."""
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        levels = [levels]
    weights = np.zeros((1, len(labels)))
    for level in levels:
        place = _place_of(level, labels)
        if place is None:
            raise KronsepError(
                f"“{label(level)}” is not a level of “{factor}”, which has {listing(labels, 12)}."
            )
        weights[0, place] = 1
    if not weights.any():
        raise KronsepError(f"Name at least one level of “{factor}”, from {listing(labels, 12)}.")
    return weights / weights.sum()


def _place_of(level: object, labels: Sequence[str]) -> int | None:
    """Where `level` is among `labels`: as written, in another case, or as the same number."""
    text = label(level)
    if text in labels:
        return labels.index(text)
    places = [i for i, own in enumerate(labels) if own.casefold() == text.casefold()]
    if not places and re.fullmatch(_NUMBER, text):  # so that 0.5 finds "0.50" and "0.5 m"
        found = [re.fullmatch(rf"({_NUMBER})\D*", own) for own in labels]
        places = [i for i, own in enumerate(found) if own and float(own[1]) == float(text)]
    return places[0] if len(places) == 1 else None


def _group_names(grouping: Mapping[str, Sequence[str]]) -> list[str]:
    return [", ".join(group) or "all" for group in itertools.product(*grouping.values())]


def _controls(control: object, grouping: Mapping[str, Sequence[str]]) -> list[int]:
    """For each group, the number of its control group. A control is its own.

    `control` is a whole group, or a level of one grouping factor. A group's control is then the
    one at that level which shares its levels of the other factors.
    """
    names = _group_names(grouping)
    whole = _place_of(control, names)
    if whole is not None:
        return [whole] * len(names)
    places = [_place_of(control, own) for own in grouping.values()]
    found = [(axis, place) for axis, place in enumerate(places) if place is not None]
    if len(found) != 1:
        problem = "a level of several grouping factors" if found else "not a group"
        raise KronsepError(
            f"The control “{label(control)}” is {problem}. Choose among "
            f"{listing((f'“{name}”' for name in names), 12, 'or')}."
        )
    axis, place = found[0]
    numbers = np.arange(len(names)).reshape([len(own) for own in grouping.values()])
    return np.broadcast_to(numbers.take([place], axis), numbers.shape).ravel().tolist()
