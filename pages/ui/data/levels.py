"""Choosing which rows and levels to keep, and the order of the levels."""

import datetime
from collections.abc import Sequence
from typing import Literal

import pandas as pd
import streamlit as st

from kronsep_core.data.levels import encode
from kronsep_core.table.columns import ONE_SERIES
from kronsep_core.table.filters import EPOCH, Filter, as_date
from kronsep_core.table.shaping import levels_of, name_factors, name_levels
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing
from ui import show, state

_MOST_OPTIONS = 2000
_MODES: dict[Literal["keep", "drop", "range"], str] = {
    "keep": "Keep only",
    "drop": "Leave out",
    "range": "Range",
}


def filters(work: TableWork) -> None:
    columns, roles, rules = work.columns(), work.roles, work.shaping.filters
    named = name_factors(columns, roles, work.shaping).labels
    units = [name for name in roles.unit_parts or [roles.unit] if name != ONE_SERIES]
    usual = list(dict.fromkeys([*units, *roles.within, *named, *roles.between, *roles.blocks]))
    usual += [roles.named_by] if roles.named_by in columns.names else []
    rows = st.container()
    others = [name for name in columns.names if name not in (*usual, ONE_SERIES)]
    extra = st.multiselect(
        "Filter by other columns too",
        others,
        [name for name in rules if name in others],
        key=state.key("filter-columns", *usual),
        placeholder="Choose columns",
        select_all=False,
    )
    for name in [name for name in rules if name in others and name not in extra]:
        del rules[name]
    for name in [*usual, *extra]:
        if name in named:
            _, column = name_levels(name, named[name], work.shaping, columns.dayfirst)
            labels = encode(column, strict_dates=False).labels
            ranged = pd.to_numeric(column, errors="coerce").notna().all()
        elif name in columns.names:
            column = columns.column(name)
            ranged = column.dtype.kind in "ifM"
            is_binned = name in work.shaping.bins
            many = ranged and not is_binned and columns.n_distinct(name) > _MOST_OPTIONS
            labels = () if many else levels_of(columns, name, work.shaping, is_unit=True).labels
        else:
            continue
        with rows:
            rule = _filter(
                work.shaping.name_of(name),
                rules.get(name)
                or Filter("keep" if labels and name not in columns.dates else "range"),
                labels,
                column if ranged else None,
            )
        if rule.is_set:
            rules[name] = rule
        else:
            rules.pop(name, None)


def _filter(name: str, rule: Filter, labels: Sequence[str], ranged: pd.Series | None) -> Filter:
    title, how, what = st.columns([3, 3, 11], vertical_alignment="center")
    title.text(name)
    modes = [mode for mode in _MODES if (ranged is not None if mode == "range" else labels)]
    if not modes:
        what.caption("The column is empty.")
        return Filter()
    mode = how.selectbox(
        show.md(f"How to filter {name}"),
        modes,
        modes.index(rule.mode) if rule.mode in modes else 0,
        _MODES.__getitem__,
        key=state.key("filter-mode", name),
        label_visibility="collapsed",
    )
    with what:
        if mode == "range" and ranged is not None:
            return Filter(mode, [], *_bounds(name, rule, ranged))
        chosen = st.multiselect(
            show.md(f"Levels of {name}"),
            list(dict.fromkeys([*labels[:_MOST_OPTIONS], *rule.labels])),
            rule.labels,
            key=state.key("filter-labels", name),
            placeholder=f"Choose among {len(labels):,}",
            accept_new_options=len(labels) > _MOST_OPTIONS,
            select_all=False,
            label_visibility="collapsed",
        )
    return Filter(mode, chosen)


def _bounds(name: str, rule: Filter, column: pd.Series) -> tuple[float | None, float | None]:
    bounds = []
    for place, word, bound in zip(
        st.columns(2), ("From", "To"), (rule.low, rule.high), strict=True
    ):
        label, key = show.md(f"{name} {word.lower()}"), state.key("filter", word, name)
        # A first value of None is what lets the user empty the field again.
        if column.dtype.kind == "M":
            first = None if bound is None else as_date(bound)
            st.session_state.setdefault(key, first)
            day = place.date_input(label, None, *_span(column, first), key=key)
            bounds.append(None if day is None else float((day - EPOCH).days))
        else:
            st.session_state.setdefault(key, bound)
            bounds.append(
                place.number_input(
                    label,
                    value=None,
                    format="%g",
                    key=key,
                    placeholder=word,
                    label_visibility="collapsed",
                )
            )
    return bounds[0], bounds[1]


def _span(dates: pd.Series, also: datetime.date | None) -> tuple[datetime.date, datetime.date]:
    days = [dates.min().date(), dates.max().date(), *([also] if also else [])]
    return min(days), max(days)


def order(work: TableWork) -> None:
    long, wanted = work.long(), work.shaping.level_order
    st.caption("Pick levels in the order that you want. Those that you do not pick follow them.")
    for name in [*long.within, *long.between]:
        key = state.key("order", name)
        labels = long.levels[name].labels

        def keep(name: str = name, key: str = key) -> None:
            wanted[name] = st.session_state[key]

        st.multiselect(
            show.md(f"{name}: {listing(labels, 12)}"),
            list(dict.fromkeys([*labels[:_MOST_OPTIONS], *wanted.get(name, [])])),
            wanted.get(name, []),
            key=key,
            on_change=keep,
            placeholder="Pick the first level",
            select_all=False,
        )
