"""Choices that name a column or a level which the table, as it is shaped, does not have."""

from collections.abc import Iterator, Sequence

from kronsep_core.data.doubt import Doubt
from kronsep_core.data.levels import combined, encode
from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.columns import Columns
from kronsep_core.table.shaping import levels_of, name_factors, name_levels, naming_columns
from kronsep_core.text import listing


def lapsed_choices(columns: Columns, roles: Roles, shaping: Shaping) -> Iterator[Doubt]:
    """A doubt for each filter, and each list of what is left out, that has lost its meaning.

    The choice itself is kept, so that it holds again once its file or its bins are back.
    """
    if shaping.earlier_rules:
        yield Doubt(
            "earlier rules",
            "This project keeps the data that Kronsep 0.2.0 made of it. That release cut a range "
            "before rounding, made a level of a missing depth, matched the rows of a join less "
            "carefully, and could give a unit the group of the row above. One of these changes "
            "this table.",
            "The rules of this release avoid that.",
            "",
        )
    if not (shaping.left_out or shaping.filters):
        return
    in_names = name_factors(columns, roles, shaping).labels
    shown, analysed = {}, {}
    for name, labels in in_names.items():
        cells, for_filters = name_levels(name, labels, shaping, columns.dayfirst)
        analysed[shaping.name_of(name)] = encode(cells, strict_dates=False).labels
        shown[name] = encode(for_filters, strict_dates=False).labels

    def labels_of(*names: str) -> Sequence[str]:
        return combined([levels_of(columns, n, shaping, is_unit=True) for n in names]).labels

    for name, chosen in shaping.left_out.items():
        if name == roles.unit:
            known = labels_of(*naming_columns(columns, roles, shaping))
        elif name in roles.factors:
            known = labels_of(name)
        else:
            known = analysed.get(name, ())
        yield from _absent(f"You left out {name}", name, chosen, known, shaping)
    for name, rule in shaping.filters.items():
        if name not in shown and name not in columns.names and rule.is_set:
            finding = f"There is a filter on “{name}”, but no such column, so it has no effect."
            yield Doubt("choice", finding, "Check that no unwanted rows are back.", name)
        elif rule.mode != "range" and rule.labels:
            known = shown.get(name) or labels_of(name)
            yield from _absent(f"The filter names {name}", name, rule.labels, known, shaping)


def _absent(
    opening: str, name: str, chosen: Sequence[str], known: Sequence[str], shaping: Shaping
) -> Iterator[Doubt]:
    present = set(known)
    absent = tuple(text for text in chosen if text not in present)
    if not absent:
        return
    if not known:
        cause = f"“{name}” is neither the unit nor a factor, so nothing is left out by it"
    elif name in shaping.bins:
        cause = f"with these bins its levels are {listing(known, 8)}, so that has no effect"
    else:
        cause = "the table has no such label, so that has no effect"
    advice = "Check that no unwanted values are back."
    yield Doubt("choice", f"{opening} {listing(absent, 8)}, but {cause}.", advice, name, absent)
