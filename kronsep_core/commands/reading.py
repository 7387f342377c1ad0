"""The options for reading a file, shared by the commands."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kronsep_core.io.grid import ReadOptions

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (detected unless given)")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, by name or from 1")
    group.add_argument(
        "--decimal", choices=_DECIMAL_MARKS, metavar="point|comma", help="the decimal mark"
    )
    group.add_argument("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")
    order = group.add_mutually_exclusive_group()
    for flag, dayfirst, month in (("day", True, "February"), ("month", False, "January")):
        order.add_argument(
            f"--{flag}-first",
            dest="dayfirst",
            action="store_const",
            const=dayfirst,
            help=f"01/02/2020 is in {month}",
        )


def column_names(text: str, known: Iterable[object]) -> list[str]:
    """The columns in an argument such as "ring, no,side", among the `known` names."""
    from kronsep_core.table import long_table

    return long_table.column_names(text, list(known))


def reading_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_table`."""
    return {
        "sheet": arguments.sheet,
        "decimal": _DECIMAL_MARKS.get(arguments.decimal),
        "dayfirst": arguments.dayfirst,
        "encoding": arguments.encoding,
    }


def read_options(arguments: argparse.Namespace) -> "ReadOptions":
    """The options for `read_grid`."""
    from kronsep_core.io.grid import ReadOptions

    return ReadOptions(**reading_keywords(arguments))
