"""Widgets that choose a covariance model."""

import streamlit as st

from kronsep_core.project.analysis import Analysis
from kronsep_core.project.options import Blocks
from kronsep_core.stats.model.structures import TITLES
from ui import show, state

_MEANINGS = {
    "unstructured": "any variances and correlations",
    "identity": "equal variances, no correlation",
    "diagonal": "own variances, no correlation",
    "cs": "one variance, one correlation",
    "ar1": "correlation fades with distance",
    "toeplitz": "one correlation for each lag",
    "circular": "lags around a circle",
    "banded": "only neighbours are correlated",
    "banded_toeplitz": "one variance, one correlation between neighbours",
    "gcs": "units differ more at higher levels",
}
_BLOCKWISE = {"bcs": "are exchangeable", "block_circular": "go round a circle"}
_FOR_MERGED = ("unstructured", "diagonal", "cs")


def choose(name: str, analysis: Analysis, blocks: Blocks) -> Blocks:
    """Draw the widgets, starting from `blocks`, and return the model that they describe."""
    called, left, chosen = analysis.names, list(analysis.data.within), Blocks()
    merged = [block for block in blocks if len(block[0]) > 1]
    key = (name, *left)
    while len(left) > 1:
        names, kind = merged[len(chosen)] if len(chosen) < len(merged) else ((), "unstructured")
        together = st.multiselect(
            "Merge more factors" if chosen else "Merge factors into one block",
            left,
            [factor for factor in names if factor in left],
            lambda factor: called[factor].noun,
            key=state.key(*key, "merge", *left),
            placeholder="None",
            help="Merged factors need not be separable from each other.",
        )
        if len(together) < 2:
            break
        chosen.append(_merged(key, analysis, [f for f in left if f in together], names, kind))
        left = [factor for factor in left if factor not in together]
    single = {names[0]: kind for names, kind in blocks if len(names) == 1}
    for factor in left:
        kinds = [k for k in _MEANINGS if k == single.get(factor) or _suits(analysis, factor, k)]
        kind = st.selectbox(
            show.md(f"Structure for {called[factor].noun}"),
            kinds,
            kinds.index(single[factor]) if single.get(factor) in kinds else 0,
            _describe,
            key=state.key(*key, "structure", factor),
        )
        chosen.append(((factor,), kind))
    return chosen


def _merged(
    key: tuple[str, ...], analysis: Analysis, factors: list[str], names: tuple[str, ...], kind: str
) -> tuple[tuple[str, ...], str]:
    choices = {_describe(k): (tuple(factors), k) for k in _FOR_MERGED}
    for first in factors:
        order = (first, *(factor for factor in factors if factor != first))
        for name, meaning in _BLOCKWISE.items():
            if name == kind or _suits(analysis, first, name):
                title = f"{TITLES[name]}: the levels of {analysis.names[first].noun} {meaning}"
                choices[title] = (order, name)
    matches = [k == kind and (k not in _BLOCKWISE or n[0] == names[0]) for n, k in choices.values()]
    title = st.selectbox(
        show.md(f"Structure for {analysis.names.crossed(factors)}"),
        choices,
        matches.index(True) if any(matches) else 0,
        key=state.key(*key, "block", *factors),
    )
    return choices[title]


def _suits(analysis: Analysis, factor: str, kind: str) -> bool:
    """Whether a structure means something for this factor that a simpler one does not."""
    n, numeric = len(analysis.data.within[factor]), analysis.data.positions(factor) is not None
    if kind in ("circular", "block_circular"):
        return n > 3
    if kind in ("banded", "banded_toeplitz", "toeplitz"):
        return n > 2
    return kind != "gcs" or (numeric and n > 2)


def _describe(kind: str) -> str:
    return f"{TITLES[kind]}: {_MEANINGS[kind]}"
