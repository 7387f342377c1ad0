"""Other names for `tucson.write` and `names.short_names`."""

from kronsep_core.wood.formats.widths.names import short_names
from kronsep_core.wood.formats.widths.tucson import write as rwl_bytes

__all__ = ["rwl_bytes", "series_ids"]


def series_ids(names: list[str]) -> dict[str, str]:
    return dict(zip(names, short_names(names), strict=True))
