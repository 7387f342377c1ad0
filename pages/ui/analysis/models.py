"""Widgets that choose a covariance model."""

import streamlit as st

from kronsep_core.analysis.analysis import Analysis
from kronsep_core.project.options import Blocks
from kronsep_core.stats.model.catalogue import read_name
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
    "banded": "only near levels are correlated",
    "banded_toeplitz": "one correlation for each short lag",
    "gcs": "units differ more at higher levels",
}
_BANDED = ("banded", "banded_toeplitz")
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
        chosen.append(
            ((factor,), _single(key, analysis, factor, single.get(factor, "unstructured")))
        )
    return chosen


def _single(key: tuple[str, ...], analysis: Analysis, factor: str, current: str) -> str:
    (now, band), n = read_name(current), len(analysis.data.within[factor])
    kinds = [kind for kind in _MEANINGS if kind == now or _suits(analysis, factor, kind)]
    kind = st.selectbox(
        show.md(f"Structure for {analysis.names[factor].noun}"),
        kinds,
        kinds.index(now) if now in kinds else 0,
        _describe,
        key=state.key(*key, "structure", factor),
    )
    if kind not in _BANDED or n < 4:
        return kind
    label, own = "Correlated up to this many levels apart", state.key(*key, "band", factor, n)
    return f"{kind}({st.number_input(label, 1, n - 2, min(max(band, 1), n - 2), key=own)})"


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
    if kind in (*_BANDED, "toeplitz"):
        return n > 2
    return kind != "gcs" or (numeric and n > 2)


def _describe(kind: str) -> str:
    return f"{TITLES[kind]}: {_MEANINGS[kind]}"
