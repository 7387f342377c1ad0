"""What dating found, in words. Where no radius has a year, rings are counted from the bark."""

import pandas as pd

from kronsep_core.text import Cited, count, listing
from kronsep_core.wood.dating.faults import Fault
from kronsep_core.wood.dating.stand import CountedSeries
from kronsep_core.wood.dating.undated_series import LEAST_SHARED, Placement

FLOATING = (
    "No series has a calendar year, so they were placed against each other. In this floating "
    "chronology, year 1 is the oldest ring."
)


def _near(fault: Fault, relative: bool) -> str:
    return f"near ring {1 - fault.year} from the bark" if relative else f"near {fault.year}"


def _gain(fault: Fault) -> str:
    return f"from {fault.r_before:.2f} to {fault.r_after:.2f}"


def fault(found: Fault, measured: bool, relative: bool) -> str:
    """A proposal. A series that was `measured` elsewhere has no profile to show a peak."""
    verb, where = "is probably" if found.confident else "may be", _near(found, relative)
    if found.kind == "false":
        what = f"A ring {verb} false {where}. Removing it"
    elif found.kind == "absent":
        what = f"A ring {verb} missing {where}, where the tree formed none. Marking it"
    elif found.peak is not None:
        what = f"A ring {verb} missing {where}, where the profile has a faint peak. Adding it"
    else:
        seen = "" if measured else ", though no clear peak shows it"
        what = f"A ring {verb} missing {where}{seen}: one ring seems to hold two. Splitting it"
    other = " A last year that is one off would look the same." if found.ring < 3 else ""
    if found.may_be_theirs:
        other += " Or the radii that it is compared with are miscounted there: look at them too."
    return f"{what} takes the correlation with the master there {_gain(found)}.{other}"


def mended(found: Fault, at_mm: float, relative: bool) -> str:
    """A proposal that was accepted."""
    done = {"false": "false ring removed", "absent": "missing ring marked", "missed": "ring added"}
    peak = "" if found.peak is None else "a faint peak at "
    return (
        f"{done[found.kind]} {_near(found, relative)}, at {peak}{at_mm:.1f} mm (r {_gain(found)})."
    )


def _fit(found: Placement) -> str:
    best = found.candidates[0].match
    once = ", once its miscounts are mended" if found.miscounted else ""
    return f"r = {best.r:.2f} and t = {best.t:.1f} over {count(best.overlap, 'year')}{once}"


def placed(found: Placement) -> str:
    return f"last ring dated to {found.last_year} ({_fit(found)})."


def placement(series: CountedSeries, found: Placement, relative: bool = False) -> str:
    """The last year that fits a series best, or why it cannot be dated."""
    if found.outcome == "short":
        return (
            f"{series.name} cannot be dated: that takes {LEAST_SHARED} rings in common with dated "
            "series. Enter its last year, or add a reference chronology."
        )
    best = found.candidates[0].last_year
    if found.last_year is None:
        why = "could be chance" if found.outcome == "weak" else "is hardly better than another"
        # Among undated series the year is no calendar year, and may be negative.
        ending = "" if relative or best < 1 else f", ending in {best},"
        return f"{series.name} cannot be dated: its best match{ending} {why} ({_fit(found)})."
    doubt = "" if found.confident else " A miscount near the bark could move that by a year or two."
    if relative:
        way = "before" if best < 0 else "after"
        apart = f"{count(abs(best), 'year')} {way}"
        return f"{series.name} seems to end {apart} the others. Enter the last year of each."
    instead = "" if series.last_year is None else f", not in {series.last_year}"
    return f"{series.name} probably ends in {best}{instead} ({_fit(found)}).{doubt}"


def floats(name: str, last_year: int, found: Placement) -> str:
    return (
        f"{name} has no calendar year. Against the other series it ends in year {last_year} of a "
        f"floating chronology ({_fit(found)})."
    )


def unmatched(name: str) -> str:
    return (
        f"{name} does not share the others' wide and narrow years, and no one ring explains it. "
        "Check its last year, its direction and its rings."
    )


def uneven(name: str, other: str, surplus: int) -> str:
    rings = count(abs(surplus), "ring") + (" more" if surplus > 0 else " fewer")
    return f"{name} has {rings} than {other}, from the same pith. Check the innermost rings first."


def summary(table: pd.DataFrame, proposals: pd.DataFrame, *, floating: bool) -> str:
    """The result of `crossdate` as it prints: each finding with its series, then the proposals."""
    lines = [f"Cross-dating of {count(len(table), 'series', 'series')}."]
    if floating:
        lines.append(FLOATING)
    between = table["interseries"].astype(float).mean()
    if pd.notna(between):
        lines.append(f"The mean interseries correlation is {between:.2f}.")
    for status, names in table.groupby("status")["series"]:
        lines.append(f"{str(status).capitalize()} ({len(names):,}): {listing(names)}.")
    if proposals.empty:
        return "\n".join([*lines, "No correction is proposed."])
    shown = proposals[["series", "kind", "year", "probability", "confident"]].round(2)
    lines.append(f"{count(len(proposals), 'proposal')}:")
    return "\n".join([*lines, shown.to_string(index=False, max_rows=20)])


def method(table: pd.DataFrame, reference: str, n_proposals: int) -> str:
    """For a paper's methods: how the years were checked, and what is left open."""
    checked = table[table["r"].notna()]
    if checked.empty:
        return "The years could not be checked by cross-dating: too few rings could be compared."
    against = f" and with a reference chronology ({reference})" if reference else ""
    between = checked["interseries"].mean()
    figure = (
        ""
        if pd.isna(between)
        else f" The mean interseries correlation was {between:.2f} (Bunn 2008)."
    )
    text = (
        f"The years were checked by cross-dating: each radius was compared with the other radii"
        f"{against}.{figure} Of {count(len(table), 'radius', 'radii')}, "
        f"{(table['status'] == 'agrees').sum():,} agreed with the master (p < 0.01) and "
        "showed no miscount."
    )
    doubtful = list(table["series"][table["status"] != "agrees"])
    if doubtful:
        text += f" The years of {listing(doubtful, 12)} were not confirmed."
    if n_proposals:
        text += f" {count(n_proposals, 'proposed correction')} had not been made."
    return Cited(text, "bunn2008") if figure else Cited(text)
