"""Choices follow the data: what becomes of them when files are added, replaced or removed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kronsep_core.data.levels import label
from kronsep_core.errors import KronsepError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.table.choices import LIST_ROLES, TO_THE_REST, Conversion, Roles, Shaping
from kronsep_core.table.files.choices import FileChoices
from kronsep_core.table.filters import Filter
from kronsep_core.table.guessing import guess_groups, guess_roles
from kronsep_core.table.records import Records
from kronsep_core.table.suggesting import guess_level_order
from kronsep_core.table.values import corrected
from kronsep_core.table.work import TableWork, UploadedFile
from kronsep_core.text import listing

# The reasons for which a user's choice sets rows aside, as `TableWork.row_counts` words them.
_BY_CHOICE = ("filtered out", "outside the bins", "without a label")


def revised(
    work: TableWork,
    sources: Sequence[UploadedFile] | None = None,
    options: ReadOptions | None = None,
    files: FileChoices | None = None,
) -> TableWork:
    """The work with other files, or with these read or combined in another way.

    Every choice that still has a meaning is kept, and the result's `changes` name the others.
    `work` itself stays as it is, also where the new files cannot be read.
    """
    new = work.copy()
    new.options, new.files = options or new.options, files or new.files
    if sources is not None and tuple(sources) != work.sources:
        new.source, new.others = sources[0], tuple(sources[1:])
        new.shaping.earlier_rules = False
        if not set(sources) & set(work.sources):
            new.notes = ()
        _forget_removed_files(new)
    new.check_numbers()
    try:
        guessed = guess_roles(work.columns())
    except KronsepError:
        new.roles = guess_roles(new.columns())
        return new
    _follow_file_labels(work, new)
    if work.shaping.level_order == guess_level_order(work.columns()):
        new.shaping.level_order = guess_level_order(new.columns())
    new.changes = (*_follow_roles(work, guessed, new), *_follow_repairs(work, new))
    if new.sources != work.sources:
        new.changes += (*_follow_exclusions(work, new), *_held_back(work, new))
    return new


def with_added(work: TableWork, added: Sequence[UploadedFile]) -> TableWork:
    """The work with more files. One that has the name of an open file takes its place."""
    by_name = {source.name: source for source in (*work.sources, *added)}
    return revised(work, list(by_name.values()))


def with_replaced(work: TableWork, name: str, source: UploadedFile) -> TableWork:
    """The work with `source` in place of the file `name`.

    In a stack it also takes that name, which is the label of its tree or its year.
    """
    part = work.combined().parts.get(name)
    if part and part.label:
        source = UploadedFile(name, source.content)
    kept = [other for other in work.sources if other.name == name or other.name != source.name]
    return revised(work, [source if other.name == name else other for other in kept])


def with_removed(work: TableWork, name: str) -> TableWork:
    return revised(work, [source for source in work.sources if source.name != name])


def is_same_study(earlier: TableWork, later: TableWork) -> bool:
    """Whether newly opened files are the open ones again, corrected or with more beside them."""
    try:
        needed = earlier.roles.used - {*earlier.columns().record.joined}
        needed -= {earlier.combined().file_column}
    except KronsepError:
        return False
    names = {source.name for source in earlier.sources}
    is_known = any(source.name in names for source in later.sources)
    return is_known and needed <= set(later.columns().names)


def _forget_removed_files(work: TableWork) -> None:
    names = {source.name for source in work.sources}

    def is_open(path: str) -> bool:
        return path in names or path.split("/")[0] in names

    work.files.uses = {name: use for name, use in work.files.uses.items() if is_open(name)}
    work.files.all_sheets = list(filter(is_open, work.files.all_sheets))


def _follow_file_labels(old: TableWork, new: TableWork) -> None:
    """Point the choices about stacked files at their column and their labels, if these changed.

    A table of treatments renames the column "file" to "tree", and may turn 03 into tree_03.
    """
    before, after = old.combined(), new.combined()
    if not (before.file_column and after.file_column):
        return
    column, new_column = before.file_column, after.file_column
    labels = {
        part.label: after.parts[name].label
        for name, part in before.parts.items()
        if part.label and name in after.parts and after.parts[name].label
    }

    def name_of(name: str) -> str:
        return new_column if name == column else name

    def relabel(text: str) -> str:
        # A unit may be named by several columns: "north / T03".
        return " / ".join(labels.get(part, part) for part in text.split(" / "))

    roles, shaping = new.roles, new.shaping
    roles.unit, roles.named_by = name_of(roles.unit), name_of(roles.named_by)
    for role in (*LIST_ROLES, "unit_parts"):
        setattr(roles, role, list(map(name_of, getattr(roles, role))))
    shaping.nested_in, shaping.members = name_of(shaping.nested_in), name_of(shaping.members)
    for chosen in (shaping.left_out, shaping.level_order):
        if column in chosen:
            chosen[column] = list(map(relabel, chosen[column]))
    if column in shaping.filters:
        shaping.filters[column].labels = list(map(relabel, shaping.filters[column].labels))
    shaping.left_out = {name_of(name): own for name, own in shaping.left_out.items()}
    shaping.level_order = {name_of(name): own for name, own in shaping.level_order.items()}
    shaping.filters = {name_of(name): rule for name, rule in shaping.filters.items()}
    for changes in shaping.conversions.values():
        for change in changes:
            if change.column == column:
                change.column = new_column
                change.steps = {relabel(text): step for text, step in change.steps.items()}
    for i, key in enumerate(shaping.accepted):
        kind, about, *named = key.split(" | ")
        if about == column:
            shaping.accepted[i] = " | ".join([kind, new_column, *map(relabel, named)])


def _follow_roles(old: TableWork, old_guess: Roles, new: TableWork) -> Iterator[str]:
    """Keep the roles that the user chose, guess the others again, and say what has changed."""
    columns, roles = new.columns(), new.roles
    before, guess, known = replace(roles), guess_roles(columns), set(columns.names)
    for role, noun in LIST_ROLES.items():
        gone = [name for name in getattr(roles, role) if name not in known]
        setattr(roles, role, [name for name in getattr(roles, role) if name in known])
        if gone:
            yield f"The files have no column {_quoted(gone)}, which was {noun}."
    if roles.named_by in old.columns().names and roles.named_by not in known:
        roles.named_by = ""

    # A guess from two files, or from dates that were not yet settled, is not worth keeping.
    was_guessed = (old.roles.unit, old.roles.within) == (old_guess.unit, old_guess.within)
    same_rows = len(old.columns().frame) == len(columns.frame) and old.options == new.options
    lost_unit = not set(roles.unit_parts or [roles.unit]) <= known
    lost_factors = bool(before.within) and not roles.within
    guess_again = lost_unit or lost_factors or (was_guessed and not same_rows)
    if guess_again:
        roles.assign("unit", guess.unit)
        roles.assign("within", list(guess.within))
    # A wide table may have gained or lost columns, or a lone series have become part of a stack.
    is_wide = len(roles.values) > 1 or len(guess.values) > 1
    follows = old.roles.values == old_guess.values and is_wide
    if not roles.values or (follows and (guess_again or set(roles.values) < set(guess.values))):
        roles.assign("values", list(guess.values))

    untouched = old.roles.between == old_guess.between and roles.unit == guess.unit
    if untouched and roles.unit != before.unit:
        roles.between = [
            name for name in guess.between if name in roles.between or name not in roles.used
        ]
    elif not roles.unit_parts and roles.unit:
        fresh = [n for n in columns.frame if n not in old.columns().frame]
        if untouched:  # more trees, or a better join, may show that a column holds groups
            fresh = guess.between
            roles.between = [name for name in roles.between if columns.n_distinct(name) > 1]
        fresh = [name for name in fresh if name not in roles.used]
        groups = guess_groups(columns, roles.unit, [*roles.between, *fresh]) if fresh else []
        roles.between = [*roles.between, *(name for name in groups if name in fresh)]

    if (roles.unit, roles.within) != (before.unit, before.within) and guess_again:
        repeated = f", with {listing(roles.within)} repeated" if roles.within else ""
        yield f"The roles were guessed again: the unit is “{roles.unit}”{repeated}."
    if not set(roles.values) <= set(before.values):
        yield f"The response is {_quoted(roles.values)}."
    unread = [n for n in guess.values if n not in old.columns().frame and n not in roles.used]
    if unread and len(before.values) > 1:
        yield f"The new columns {_quoted(unread)} are not part of the response that you chose."
    dropped = [name for name in before.between if name in known and name not in roles.between]
    if dropped:
        yield f"The units are not grouped by {_quoted(dropped)} any more."
    added = [name for name in roles.between if name not in before.between]
    if added:
        yield f"{_quoted(added)} {'is' if len(added) == 1 else 'are'} taken for groups."


def _quoted(names: Sequence[str]) -> str:
    return listing((f"“{name}”" for name in names), 4)


def _follow_exclusions(old: TableWork, new: TableWork) -> Iterator[str]:
    """Take back units that were filtered out for want of a partner, once they have one.

    A unit whose own file was replaced may have been left out for any reason, so it stays out.
    """
    before, after = _without_partner(old), _without_partner(new)
    for key in before.keys() & after.keys() & new.shaping.filters.keys():
        rule = new.shaping.filters[key]
        found = [text for text in rule.labels if text in before[key] - after[key]]
        if found and rule.mode == "drop":
            rule.labels = [text for text in rule.labels if text not in found]
            yield f"The joined table has a row for {key} {listing(found)}, which is taken in again."
    column = new.combined().file_column
    rule = new.shaping.filters.get(column, Filter())
    excluded = {
        *new.shaping.left_out.get(column, []),
        *(rule.labels if rule.mode == "drop" else []),
    }
    for source in set(new.sources) - set(old.sources):
        part = new.combined().parts.get(source.name)
        if part and part.label in excluded:
            yield f"{source.name} is still left out. Filter or Choices made takes that back."


def _without_partner(work: TableWork) -> dict[str, set[str]]:
    """For each column by which a table is joined, the labels that the table lacks."""
    lacking: dict[str, set[str]] = {}
    for part in work.combined().parts.values():
        if len(part.keys) == 1 and not isinstance(part.rows, slice):
            (key,) = part.keys
            labels = work.columns().levels(key, is_unit=True).take(~part.rows).labels
            lacking.setdefault(key, set()).update(labels)
    return lacking


def _held_back(old: TableWork, new: TableWork) -> Iterator[str]:
    """Say where a choice that was made for the earlier files takes more rows from the new ones."""
    if not old.shaping.changes_data:
        return
    before, after = old.row_counts(), new.row_counts()
    for reason in _BY_CHOICE if before else ():
        if after.get(reason, 0) > before.get(reason, 0):
            yield (
                f"Your choices apply to the new rows too, so the rows that are {reason} rise from "
                f"{before.get(reason, 0):,} to {after[reason]:,}."
            )


def _follow_repairs(old: TableWork, new: TableWork) -> Iterator[str]:
    """Drop each repair whose faulty values are gone, and say so."""
    shaping = new.shaping
    for response in dict.fromkeys([*shaping.conversions, *shaping.as_missing]):
        before, after = _unrepaired(old, response), _unrepaired(new, response)
        if before and after and np.array_equal(before.y, after.y, equal_nan=True):
            continue
        kept: list[Conversion] = []
        for change in shaping.conversions.pop(response, []):
            # A conversion by a column of units says for itself which rows it is for.
            if change.to == TO_THE_REST:
                so_far = after and corrected(after, Shaping(conversions={response: kept}))
                steps = _still_needed(change, so_far) if so_far else {}
                if len(steps) < len(change.steps):
                    ended = listing(text for text in change.steps if text not in steps)
                    yield (
                        f"“{response}” for {change.column} {ended} has changed, so it is taken as "
                        "it stands and is not rescaled."
                    )
                change = replace(change, steps=steps)
            if change.steps:
                kept.append(change)
        if kept:
            shaping.conversions[response] = kept
        if after and response in shaping.as_missing:
            converted = corrected(after, Shaping(conversions={response: kept}))
            numbers = shaping.as_missing.pop(response)
            present = np.isin(numbers, after.y) | np.isin(numbers, converted.y)
            if present.any():
                shaping.as_missing[response] = np.compress(present, numbers).tolist()
            if not present.all():
                ended = listing(map(label, np.compress(~present, numbers)), last="or")
                yield f"“{response}” has no {ended} left to be taken as missing."


def _unrepaired(work: TableWork, response: str) -> Records | None:
    """All values of a response as the files have them; None if they cannot be had."""
    trial = work.copy()
    trial.shaping = replace(
        trial.shaping,
        filters={},
        left_out={},
        as_missing={},
        conversions={},
        skip_words=True,
        unlabelled="fill" if work.shaping.unlabelled == "fill" else "drop",
    )
    # A fault in the groups, such as a tree without a treatment, has no bearing on the values.
    trial.roles = replace(trial.roles, between=[], blocks=[], covariates=[], response=response)
    try:
        if response not in trial.responses:
            trial.roles.assign("values", [response])
        return trial.long()
    except KronsepError:
        return None


def _still_needed(change: Conversion, records: Records) -> dict[str, tuple[float, float]]:
    """The steps of a change of scale that still bring each of their values nearer to the rest."""
    levels = records.levels.get(change.column) or records.spare.get(change.column)
    if not levels:
        return {}
    positive = records.y > 0
    rest = records.y[positive & ~levels.among(list(change.steps))]
    steps = {}
    for text, (scale, shift) in change.steps.items():
        own = records.y[positive & levels.among([text])]
        if len(own) and len(rest):
            distance = np.log(own / np.median(rest))
            if (np.abs(distance + np.log(scale)) < np.abs(distance)).all():
                steps[text] = (scale, shift)
    return steps
