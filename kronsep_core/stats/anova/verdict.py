"""Which of the table's tests gives the verdict, and the summary that a result prints as."""

import textwrap
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from kronsep_core.data.measures import RepeatedMeasures
from kronsep_core.stats.model.design import Design
from kronsep_core.text import count, format_number, format_p, listing

Reason = Literal[
    "separable",
    "gaps",
    "unequal_groups",
    "one_factor",
    "not_separable",
    "no_fit",
    "small_group",
    "pooled",
    "blocks",
]

_TESTS = {
    "separable": "F with the separable correction",
    "gg": "F with the Greenhouse-Geisser correction",
    "welch": "the Welch-type test",
}
_BECAUSE: dict[Reason, str] = {
    "separable": "the covariance is taken as separable",
    "gaps": "the data have gaps",
    "unequal_groups": "the groups differ in size",
    "one_factor": "there is one repeated factor",
    "not_separable": "the covariance is not taken as separable",
    "no_fit": "there is no separable fit",
    "small_group": "a group is too small for the Welch-type test",
    "pooled": "pooled errors were asked for",
    "blocks": "the units are in blocks",
}


def choose_test(
    table: pd.DataFrame, design: Design, *, separable: bool, pooled: bool
) -> tuple[str, Reason]:
    """The correction and the reason for it. See `Anova.choose`."""
    fitted = not table["separable_eps"].hasnans
    if pooled:
        return "separable" if fitted else "gg", "pooled"
    against_separable: dict[Reason, bool] = {
        "gaps": bool(design.gaps),
        "unequal_groups": len(set(design.group_sizes)) > 1 and not design.blocks,
        "one_factor": len(design.sizes) == 1,
        "no_fit": not fitted,
        "not_separable": not separable,
    }
    reasons = [reason for reason, applies in against_separable.items() if applies]
    if not reasons:
        return "separable", "separable"
    if design.blocks:
        return "gg", "blocks"
    if table["welch_p"][table["error_ss"] > 0].hasnans:
        return "gg", "small_group"
    return "welch", reasons[0]


def tests_by(table: pd.DataFrame, correction: str) -> pd.DataFrame:
    """Each effect's F, degrees of freedom and p, as one `correction` in the `table` has them."""
    if correction == "welch":
        f, df, error_df = table["welch_F"], table["welch_df"], table["welch_error_df"]
    else:
        epsilon = table[f"{correction}_eps"]
        f, df, error_df = table["F"], epsilon * table["df"], epsilon * table["error_df"]
    columns = {"F": f, "df": df, "error_df": error_df, "p": table[f"{correction}_p"]}
    return pd.DataFrame({"effect": table["effect"], **columns})


def summary(
    data: RepeatedMeasures,
    tests: pd.DataFrame,
    correction: str,
    reason: Reason,
    notes: Sequence[str],
) -> str:
    """The design in a line, the verdict's `tests` as a table, and the notes."""
    design = count(data.n_units, "unit")
    if data.between:
        design += f" in {data.n_groups:,} groups"
    design += f", each measured at {' × '.join(map(str, data.sizes))} levels"
    design += f" of {' × '.join(data.within)}"
    if data.covariates or data.blocks:
        design += f", adjusted for {listing([*data.covariates, *data.blocks])}"
    shown = pd.DataFrame(index=tests["effect"].tolist())
    for column in ("F", "df", "error_df"):
        shown[column] = ["" if pd.isna(x) else format_number(x) for x in tests[column]]
    shown["p"] = ["no error" if pd.isna(p) else format_p(p) for p in tests["p"]]
    shown.loc[tests["p"].isna().to_numpy(), ["F", "df", "error_df"]] = ""
    lines = [
        f"Repeated-measures ANOVA of {data.value_name}",
        textwrap.fill(f"{design}.", 88),
        textwrap.fill(f"The p-values are from {_TESTS[correction]}, since {_BECAUSE[reason]}.", 88),
        "",
        shown.to_string(col_space=8),
    ]
    if notes:
        lines += ["", *(textwrap.fill(note, 88) for note in notes)]
    return "\n".join(lines)
