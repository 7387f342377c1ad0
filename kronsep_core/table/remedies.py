"""The ways out of each doubt and each obstacle, as changes to a user's choices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from kronsep_core.data import physical_units
from kronsep_core.data.doubt import Doubt
from kronsep_core.data.factors import NothingRepeatedError, OneLevelError
from kronsep_core.data.levels import label
from kronsep_core.data.names import TIME
from kronsep_core.errors import KronsepError
from kronsep_core.io.code_pages import CODE_PAGES
from kronsep_core.table import file_remedies, to_grid
from kronsep_core.table.choices import TO_THE_REST, Conversion
from kronsep_core.table.columns import ONE_SERIES
from kronsep_core.table.filters import Filter
from kronsep_core.table.fixes import Fix, choosing
from kronsep_core.table.guessing import guess_roles
from kronsep_core.table.labels import UnlabelledError, filled_down
from kronsep_core.table.numbers import BelowLimitError, NotANumberError
from kronsep_core.table.records import is_constant_within
from kronsep_core.table.shaping import levels_of, name_factors, naming_columns
from kronsep_core.table.suggesting import measured_columns
from kronsep_core.table.values import SUBSTITUTES
from kronsep_core.table.work import TableWork
from kronsep_core.text import listing, plural_unit

_AS_IT_IS = {
    "encoding": "The labels are right",
    "code": "They are real values",
    "far": "They are real values",
    "replicates": "They are replicates",
    "copied": "It is no copy",
    "id": "It is a measurement",
    "quantities": "They are one quantity",
    "scale": "The difference is real",
    "blocks": "They are not blocks",
    "not detected": "It means no data",
    "earlier rules": "Keep the data as they were",
    "file units": "They are all in one unit already",
    "column names": "They are different quantities",
    "stack or join": "Leave it as it is",
    "second copy": "Keep both",
    "time zone": "UTC will do",
    "sheets": "Use only this sheet",
}


def for_error(work: TableWork, error: KronsepError) -> list[Fix]:
    """What Kronsep itself can do about an error. Missing cells have offers of their own."""
    choose = partial(choosing, work)
    missing = choose("Treat such cells as missing", skip_words=True)
    match error:
        case to_grid.RepeatedCellsError():
            return [choose("Average the replicates", average=True)]
        case BelowLimitError():
            ways = [choose(f"Use {how}", below_limit=k) for k, (how, _) in SUBSTITUTES.items()]
            return [*ways, missing]
        case NotANumberError():
            return [missing]
        case UnlabelledError() if error.column in work.columns().record.joined:
            return file_remedies.for_empty_labels(work, error.column)
        case UnlabelledError():
            return _for_empty_labels(work, error.column)
        case to_grid.LackingCovariateError():
            return [Fix("Leave those units out", partial(work.leave_out, error.units))]
        case OneLevelError() if error.factor in work.roles.factors:
            words = f"Take “{error.factor}” out of the factors"
            return [Fix(words, partial(_drop_factor, work, error.factor))]
        case NothingRepeatedError() if is_time(work, work.roles.unit):
            return [Fix(f"Analyse one series, by {work.roles.unit}", partial(as_one_series, work))]
        case to_grid.SharedLabelsError() if error.factor in work.roles.blocks:
            return [choose("The labels start again in each block", nested_in=error.factor)]
        case to_grid.SharedLabelsError():
            return [
                choose("The labels start again in each group", nested=True),
                _as_repeated(work, error.factor),
            ]
    return []


def _for_empty_labels(work: TableWork, name: str) -> list[Fix]:
    """Filling from the row above is offered unless it would lend a unit its neighbour's label."""
    columns, roles = work.columns(), work.roles
    drop = choosing(work, "Leave those rows out", unlabelled="drop")
    levels = levels_of(columns, name, work.shaping, is_unit=name not in roles.factors)
    empty = levels.codes < 0
    unfilled = filled_down(levels, columns.record).codes < 0
    file_column = work.combined().file_column
    if file_column and unfilled.any():
        files = columns.levels(file_column, is_unit=True)
        if empty[files.among(files.take(unfilled).labels)].all():  # whole files lack the label
            return [file_remedies.leaving_out(work, [file_column], unfilled)]
    if work.shaping.unlabelled == "fill":
        return [drop]
    if name in (*roles.between, *roles.blocks) and roles.unit in columns.frame:
        units = columns.codes(roles.unit)
        has_own = np.isin(units[empty], units[~empty]).all()
        # People write a label once, on the first row of its block, or else on every row.
        repeats = (np.diff(levels.codes) == 0) & ~empty[1:]
        written_once = empty.mean() >= 1 / 3 and repeats.sum() < (~empty).sum() / 4
        if not (has_own or written_once):
            return [drop]
    return [choosing(work, "Fill each from the row above", unlabelled="fill"), drop]


def for_doubt(work: TableWork, doubt: Doubt) -> list[Fix]:
    """The remedies, the likeliest first. The last one leaves the data as they are."""

    def accept() -> None:
        work.shaping.accepted.append(doubt.key)
        work.shaping.average |= doubt.kind == "replicates"

    cures = [*file_remedies.for_doubt(work, doubt), *_cures(work, doubt)]
    if doubt.kind == "choice":
        return [*cures, Fix("Forget that choice", partial(_rechoose, work, doubt, ()))]
    if doubt.kind in ("unused file", "join key"):
        return cures
    kept = f"Keep the {plural_unit(work.roles.unit)} as units" if doubt.kind == "plots" else ""
    return [*cures, Fix(kept or _AS_IT_IS.get(doubt.kind, "Go on as it is"), accept)]


def _cures(work: TableWork, doubt: Doubt) -> Iterator[Fix]:
    roles, shaping, name, labels = work.roles, work.shaping, doubt.column, doubt.labels
    columns = work.columns()

    def convert(words: str, to: str, steps: dict[str, tuple[float, float]]) -> Fix:
        earlier = shaping.conversions.get(work.response, [])
        change = {work.response: [*earlier, Conversion(name, to, steps)]}
        return Fix(words, partial(shaping.conversions.update, change))

    match doubt.kind:
        case "limit" if labels:
            for how, share in list(SUBSTITUTES.values())[:2]:
                yield convert(f"Use {how}", how, dict.fromkeys(labels, (share, 0.0)))
        case "code" | "far" if doubt.numbers:
            both = {name: [*shaping.as_missing.get(name, []), *doubt.numbers]}
            yield Fix("Treat them as missing", partial(shaping.as_missing.update, both))
        case "unit change":
            for to in labels[:3]:
                steps = {x: physical_units.conversion(x, to) for x in labels if x != to}
                if all(steps.values()):
                    yield convert(f"Convert to {to}", to, {x: s for x, s in steps.items() if s})
                else:
                    rule = {name: Filter("keep", [to])}
                    yield Fix(f"Keep only {to}", partial(shaping.filters.update, rule))
        case "scale":
            (k,) = doubt.numbers
            words = f"Multiply them by {k:,.0f}" if k > 1 else f"Divide them by {1 / k:,.0f}"
            yield convert(words, TO_THE_REST, dict.fromkeys(labels, (k, 0.0)))
        case "copied" | "label" | "code":
            yield Fix(
                f"Leave out {listing(labels, 3)}", partial(work.leave_out, (), {name: labels})
            )
        case "id":
            for other in measured_columns(columns, roles)[:3]:
                yield Fix(f"Analyse {other}", partial(roles.assign, "values", [other]))
        case "quantities" if work.long().within != [name]:
            yield Fix("Analyse each on its own", partial(_separate, work, name))
        case "replicates":
            own = f"Each {name} has its own {plural_unit(roles.unit)}"
            yield Fix(own, partial(_nest, work, name))
            yield _as_repeated(work, name)
        case "plots":
            yield Fix(f"Take “{name}” as the unit", partial(_plot_as_unit, work, doubt))
        case "blocks" if labels:
            yield Fix(
                f"Take plots in the blocks of “{name}”", partial(_plots_in_blocks, work, doubt)
            )
        case "blocks":
            yield as_blocks(work, name)
        case "choice" if labels and name in columns.names:
            yield from _chosen_anew(work, doubt)
        case "earlier rules":
            yield choosing(work, "Use the rules of this release", earlier_rules=False)
        case "encoding":
            for page in labels:
                yield Fix(f"Read it as {CODE_PAGES[page]}", partial(_decode, work, page))


def choices_made(work: TableWork) -> Iterator[Fix]:
    """The remedies in force that have no switch of their own, each with what takes it back."""
    roles, shaping = work.roles, work.shaping
    yield from file_remedies.choices_made(work)
    for name, labels in shaping.left_out.items():
        yield Fix(f"Left out: {name} {listing(labels, 12)}", partial(shaping.left_out.pop, name))
    for name, numbers in shaping.as_missing.items():
        words = f"Missing in {name}: {listing(map(label, numbers))}"
        yield Fix(words, partial(shaping.as_missing.pop, name))
    for name, changes in shaping.conversions.items():
        yield Fix(
            f"{name} is converted to {listing(c.to for c in changes)}",
            partial(shaping.conversions.pop, name),
        )
    for name, bins in shaping.bins.items():
        yield Fix(bins.note(name), partial(shaping.bins.pop, name))
    for name, limit in shaping.detection_limits.items():
        words = f"In {name}, ND means below {label(limit)}"
        yield Fix(words, partial(shaping.detection_limits.pop, name))
    if shaping.below_limit != "ask":
        how = SUBSTITUTES[shaping.below_limit][0]
        yield choosing(work, f"Values below a limit are set to {how}", below_limit="ask")
    if shaping.nested_in:
        words = f"Each {shaping.nested_in} has its own {plural_unit(roles.unit)}"
        yield choosing(work, words, nested_in="")
    if shaping.members:
        words = f"{roles.unit} is the unit in place of {shaping.members}"
        yield Fix(words, partial(_members_as_units, work))
    if roles.named_by:
        words = f"Each {roles.named_by} is a response of its own"
        yield Fix(words, partial(setattr, roles, "named_by", ""))
    for key in shaping.accepted:
        kind, column, *labels = key.split(" | ")
        words = f"Kept in spite of a doubt ({kind}): {column} {listing(labels, 4)}"
        yield Fix(words, partial(shaping.accepted.remove, key))


def as_blocks(work: TableWork, name: str) -> Fix:
    def apply() -> None:
        roles = work.roles
        naming = naming_columns(work.columns(), roles, work.shaping)
        roles.assign("blocks", [*roles.blocks, name])
        if not roles.unit:  # the plots were called by the name of their blocks
            roles.name_units_by(naming)

    return Fix(f"Take “{name}” as blocks", apply)


def below_limit(work: TableWork, limit: float) -> None:
    """Take "ND" in the response for a value below `limit`: half of it, unless chosen otherwise."""
    work.shaping.detection_limits[work.response] = limit
    if work.shaping.below_limit == "ask":
        work.shaping.below_limit = "half"


def is_time(work: TableWork, name: str) -> bool:
    return name in work.columns().dates or bool(TIME.search(name))


def as_one_series(work: TableWork) -> None:
    """Take the whole table as one unit. Years or dates that were the units become a factor."""
    roles = work.roles
    if is_time(work, roles.unit) and not roles.unit_parts:
        roles.within = [roles.unit, *roles.within]
        if len(roles.values) > 1:
            roles.separate |= not name_factors(work.columns(), roles, work.shaping).patterned
    roles.assign("unit", ONE_SERIES)
    roles.between, roles.blocks, roles.covariates = [], [], []
    work.shaping.members, work.shaping.nested_in = "", ""


def _drop_factor(work: TableWork, name: str) -> None:
    """What was left out of a factor stays out, as a filter, when it stops being one."""
    roles, shaping = work.roles, work.shaping
    if name in shaping.left_out:
        shaping.filters[name] = Filter("keep", list(work.long().levels[name].labels))
        del shaping.left_out[name]
    for role in ("within", "between", "blocks"):
        setattr(roles, role, [other for other in getattr(roles, role) if other != name])


def _plots_in_blocks(work: TableWork, doubt: Doubt) -> None:
    roles = work.roles
    roles.assign("between", list(doubt.labels))
    roles.assign("blocks", [doubt.column])
    roles.name_units_by([doubt.column, *doubt.labels])


def _chosen_anew(work: TableWork, doubt: Doubt) -> Iterator[Fix]:
    """How to keep to a choice that has lost its meaning, where that is plain."""
    name, shaping = doubt.column, work.shaping
    rule = shaping.filters.get(name, Filter("drop"))
    if name in shaping.bins:
        is_date = name in work.columns().dates
        read = partial(pd.to_datetime, format="ISO8601") if is_date else pd.to_numeric
        levels = read(pd.Series(doubt.labels, name=name), errors="coerce")
        holding = list(dict.fromkeys(map(label, shaping.bins[name].apply(levels).dropna())))
        known = levels_of(work.columns(), name, shaping, is_unit=True).labels
        if holding and set(holding) <= set(known):
            kept = rule.mode == "keep" and doubt.labels[0] in rule.labels
            words = f"{'Keep' if kept else 'Leave out'} {listing(holding, 4)} instead"
            yield Fix(words, partial(_rechoose, work, doubt, holding))
    elif name in shaping.left_out and rule.mode == "drop":
        known = work.columns().levels(name, is_unit=True).labels
        if set(doubt.labels) <= set(known):
            yield Fix("Leave them out with a filter", partial(_as_filter, work, doubt))


def _as_filter(work: TableWork, doubt: Doubt) -> None:
    earlier = work.shaping.filters.get(doubt.column, Filter("drop")).labels
    _rechoose(work, doubt, ())
    work.shaping.filters[doubt.column] = Filter("drop", [*earlier, *doubt.labels])


def _rechoose(work: TableWork, doubt: Doubt, instead: Sequence[str]) -> None:
    """Put other labels, or none, in place of those of a choice that has lost its meaning."""
    name, shaping = doubt.column, work.shaping
    rule = shaping.filters.get(name)
    for chosen in (shaping.left_out.get(name, []), rule.labels if rule else []):
        if set(chosen) & set(doubt.labels):
            others = [text for text in chosen if text not in doubt.labels]
            chosen[:] = dict.fromkeys([*others, *instead])
    if not shaping.left_out.get(name):
        shaping.left_out.pop(name, None)
    if rule and not (rule.is_set and doubt.labels):
        del shaping.filters[name]


def _members_as_units(work: TableWork) -> None:
    work.roles.unit, work.shaping.members, work.shaping.average = work.shaping.members, "", False


def _as_repeated(work: TableWork, name: str) -> Fix:
    assign = partial(work.roles.assign, "within", [name, *work.roles.within])
    return Fix(f"The same units: “{name}” is a repeated factor", assign)


def _separate(work: TableWork, name: str) -> None:
    found = name_factors(work.columns(), work.roles, work.shaping).labels
    factor = next((n for n in found if work.shaping.name_of(n) == name), None)
    if factor and len(found) == 1:
        work.roles.separate = True
    else:
        work.roles.assign("named_by", factor or name)


def _nest(work: TableWork, name: str) -> None:
    """Tell the units apart by `name`, and compare its levels unless they are plots in groups."""
    long = work.long()
    places = long.spare[name]
    work.shaping.nested_in = name
    in_groups = any(is_constant_within(places.codes, long.levels[g].codes) for g in long.between)
    if not in_groups and len(places.labels) <= 12:
        work.roles.assign("between", [*work.roles.between, name])


def _plot_as_unit(work: TableWork, doubt: Doubt) -> None:
    roles, shaping = work.roles, work.shaping
    shaping.members, shaping.average, shaping.nested_in = roles.unit, True, ""
    shaping.nested = False
    roles.unit, roles.unit_parts, roles.between = doubt.column, [], list(doubt.labels)


def _decode(work: TableWork, page: str) -> None:
    names = list(work.columns().frame)
    work.options = replace(work.options, encoding=page)
    if list(work.columns().frame) != names:
        work.roles = guess_roles(work.columns())
