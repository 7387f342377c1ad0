"""Checks of the numbers that callers pass."""

from numbers import Integral

from kronsep_core.errors import KronsepError


def whole_number(value: object, what: str, least: int = 1) -> int:
    """`value` as an int, or an error that names `what`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise KronsepError(f"{what} must be a whole number of {least} or more, not {value!r}.")
    return int(value)
