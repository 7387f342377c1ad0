"""Controls that several lessons share. Their values are kept in the link, not in the project."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import streamlit as st

from kronsep_core.errors import KronsepError
from kronsep_core.limits import MAX_FACTORS
from kronsep_core.report.lab.sentences import design_name
from kronsep_core.studies.study import check_cells

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

_RUNS = (200, 1_000, 2_000, 5_000, 10_000, 50_000, 1_000_000)
# The degrees of freedom of Student's t.
_TAILS = {"Normal": None, "Somewhat heavy": 10, "Heavy": 5, "Very heavy": 3}


def linked(*name: object) -> dict[str, Any]:
    """A widget's options that put its value in the link, and keep it while it is out of sight.

    The parts of `name` make the link's parameter, so they must be the same in every process.
    """
    key = "-".join(str(part) for part in ("lab", *name) if part != "")
    return {"key": key, "bind": "query-params", "persist_state": "session"}


def part(lesson: str, parts: Mapping[str, str]) -> str:
    """Which part of a lesson is open. A link names it with ``&part=``."""
    in_link = st.query_params.get("part", "")
    chosen = st.segmented_control(
        "Part",
        list(parts),
        default=in_link if in_link in parts else next(iter(parts)),
        required=True,
        format_func=parts.__getitem__,
        label_visibility="collapsed",
        key=f"lab-{lesson}-part",
        persist_state="session",
    )
    if chosen != in_link:
        st.query_params["part"] = chosen
    return chosen


def runs_and_seed(
    lesson: str, columns: Sequence[DeltaGenerator], default: int, most: float = math.inf
) -> tuple[int, int]:
    """The two controls of every simulation, one in each of `columns`."""
    options = [n for n in _RUNS if n <= most]
    n_runs = columns[0].selectbox(
        "Runs",
        options,
        options.index(default),
        format_func="{:,}".format,
        help="How many data sets to simulate for each point. More runs are slower but surer.",
        **linked(lesson, "runs", most),
    )
    return n_runs, seed(columns[1])


def seed(column: DeltaGenerator) -> int:
    return column.number_input(
        "Seed",
        0,
        10**9,
        0,
        help="Another seed draws other random data. The same seed gives everyone the same numbers.",
        **linked("seed"),
    )


def tails(lesson: str, column: DeltaGenerator) -> float | None:
    """A study's `tail_df`."""
    chosen = column.selectbox(
        "Tails",
        list(_TAILS),
        help="With heavy tails some trees vary much more than others, as real ones do. The three "
        "grades are Student's t with 10, 5 and 3 degrees of freedom.",
        **linked(lesson, "tails"),
    )
    return _TAILS[chosen]


def sizes(lesson: str, choices: Sequence[Sequence[int]], default: Sequence[int]) -> tuple[int, ...]:
    """The levels of each factor, from a list or typed."""
    names = [design_name(choice) for choice in choices]
    text = st.selectbox(
        "Design",
        names,
        names.index(design_name(default)),
        accept_new_options=True,
        help="The number of levels of each repeated factor: 2 × 3 could be 2 heights and 3 "
        "years. Choose one, or type your own, such as 3 x 5.",
        **linked(lesson, "sizes"),
    )
    return parse_sizes(text or "")


def parse_sizes(text: str) -> tuple[int, ...]:
    words = re.split(r"\s*[x×*,\s]\s*", text.strip().lower())
    if not (
        2 <= len(words) <= MAX_FACTORS
        and all(re.fullmatch("[0-9]{1,9}", word) and int(word) > 1 for word in words)
    ):
        raise KronsepError(
            f"“{text[:60]}” is not a design. Type the levels of 2 to {MAX_FACTORS} factors, each "
            "2 or more, such as 3 x 5."
        )
    found = tuple(map(int, words))
    check_cells(found)
    return found
