"""Splitting text into cells, at a delimiter or at aligned spaces."""

import csv
import itertools
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from kronsep_core.data.cells import matches
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.limits import MAX_COLUMNS, MAX_ROWS, MAX_TABLE_CELLS

_SEP_LINE = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*\n', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+-]?\d+(\.\d{3})*,\d+([eE][+-]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_WORD = re.compile(r'"[^"]*"|\S+')
_WIDE_GAP = re.compile(r"\s{2,}")
# Stands in where the text has no delimiter of its own.
_UNIT_SEPARATOR = "\x1f"
# Room for titles and headers above the largest table.
_SPARE_LINES = 1000
_LONGEST_LINE = 400 * MAX_COLUMNS

Split = tuple[list[pa.Array], NDArray[np.intp], NDArray[np.intp], str]


def check_shape(name: str, n_rows: int, n_columns: int) -> None:
    """Refuse a grid with more rows, columns or cells than the limits allow."""
    for n, most, spare, noun in (
        (n_rows, MAX_ROWS, _SPARE_LINES, "rows"),
        (n_columns, MAX_COLUMNS, 0, "columns"),
        (n_rows * n_columns, MAX_TABLE_CELLS, 0, "cells, counting the empty ones"),
    ):
        if n > most + spare:
            raise LimitError(
                f"{name} has {n:,} {noun}; the limit is {most:,}. Remove what you do not need, "
                "and any stray cell far from the table."
            )


def declares_separator(text: bytes) -> bool:
    """Whether the text starts with a line like "sep=;", as Excel reads it."""
    return bool(_SEP_LINE.match(text))


def split_text(text: bytes, name: str, decimal: str | None) -> Split:
    """The columns, each row's width and line number, and the delimiter."""
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    if not text.endswith(b"\n"):
        text += b"\n"
    n_lines = text.count(b"\n")
    check_shape(name, n_lines, 1)
    if text.find(b"\n", 2**20) > _LONGEST_LINE:
        raise LimitError(
            f"{name} has a line of millions of characters; the limit is {MAX_COLUMNS:,} columns. "
            "Save the table with one row a line."
        )
    sample = _sample(text)
    delimiter = declared[1].decode() if declared else _find_delimiter(sample, decimal)
    separator = delimiter.strip(" ") or _UNIT_SEPARATOR
    if delimiter == " ":
        text = _separate_words(text, sample)
        sample = _sample(text)
    width = _usual_width([_count_cells(line, separator) for line in sample])[0]
    check_shape(name, n_lines, width)
    try:
        columns, widths = _parse(text, name, separator, width)
    except (pa.ArrowInvalid, csv.Error) as error:
        raise KronsepError(
            f"{name} cannot be split into cells. Look for a quotation mark that is never "
            "closed, or save it again as CSV."
        ) from error
    lines = np.arange(1, len(widths) + 1)
    if b'"' in text:
        lines = _line_numbers(columns, name, unpaired=text.count(b'"') % 2 == 1)
    return columns, widths, lines, delimiter


def _sample(text: bytes) -> list[str]:
    """The first lines that are neither blank nor comments."""
    head = text[: text.find(b"\n", 2**20) + 1 or None].decode()
    lines = [line for line in head.split("\n") if line.strip()]
    return ([line for line in lines if line[0] not in "#%*"] or lines)[:400]


def _count_cells(line: str, delimiter: str) -> int:
    return re.sub(r'"[^"]*"', "", line).count(delimiter) + 1


def _usual_width(widths: list[int]) -> tuple[int, float]:
    """The commonest width, and the share of lines that have it."""
    tally = Counter(widths or [1])
    width = max(tally, key=lambda w: (tally[w], w))
    return width, tally[width] / tally.total()


def _find_delimiter(sample: list[str], decimal: str | None) -> str:
    """The delimiter that splits most lines alike; " " for aligned text, "" for one column."""
    shares = {}
    for delimiter in "\t;,|":
        widths = [_count_cells(line, delimiter) for line in sample]
        split = [width for width in widths if width > 1]
        # Columns of unequal length can leave most lines with one cell, but never the first few.
        if len(split) >= len(widths) / 2 or min(widths[:10]) > 1:
            shares[delimiter] = _usual_width(split)[1] * len(split)
    if "," in shares and _commas_are_in_numbers(sample, decimal):
        del shares[","]
    if sample and shares:
        return max(shares, key=lambda delimiter: shares[delimiter])
    words = [len(_WORD.findall(line)) for line in sample]
    return " " if sum(n > 1 for n in words) > len(words) / 2 else ""


def _commas_are_in_numbers(sample: list[str], decimal: str | None) -> bool:
    """Whether every comma is a decimal mark or groups thousands, and so separates nothing."""
    words = [word for line in sample for word in re.split(r"[\s;|]+", line) if "," in word]
    words = [word for word in words if not re.fullmatch(r"\D+,", word)]
    as_decimal = decimal != "." and all(map(_COMMA_NUMBER.fullmatch, words))
    if not words or not (as_decimal or all(map(_GROUPED_NUMBER.fullmatch, words))):
        return False
    # Where each line is one such word, it is either one number or two columns of whole numbers.
    alone = words == [line.strip() for line in sample]
    if as_decimal and (decimal or not alone):
        return True
    if alone and not (as_decimal or decimal or any(",0" in word for word in words)):
        return False
    # Lines like 12,480 are two columns if the first counts up or down.
    steps = np.diff([float(word.split(",")[0].replace(".", "")[:20]) for word in words])
    counts = len(steps) > 0 and ((steps > 0).all() or (steps < 0).all())
    return not counts or (as_decimal and np.ptp(steps) > 0)


def _separate_words(text: bytes, sample: list[str]) -> bytes:
    """Put a separator between the cells of space-aligned text."""
    lines = pc.split_pattern(pa.array([text[:-1]], pa.large_string()), "\n").flatten()
    trimmed = pc.utf8_trim_whitespace(lines)
    at_wide_gaps = pc.replace_substring_regex(trimmed, _WIDE_GAP.pattern, _UNIT_SEPARATOR)
    n_words = [len(_WORD.findall(line)) for line in sample]
    wide_gaps = Counter(len(_WIDE_GAP.split(line.strip())) for line in sample)
    # R separates cells by single spaces, and writes no header over its row names.
    from_r = set(wide_gaps) == {1} and {n - 1 for n in n_words[1:]} == set(n_words[:1])
    uneven = len(set(n_words)) > 1 and not from_r
    # Remarks under the table may run across its columns.
    tables = [sample[:end] for end in range(len(sample), max(len(sample) - 4, 0), -1)]
    cuts = max(map(_aligned_cuts, tables), key=len) if uneven and b'"' not in text else []
    if cuts:
        spans = itertools.pairwise([0, *cuts, 2**31])
        pieces = [pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, *span)) for span in spans]
        joined = pc.binary_join_element_wise(*pieces, pa.scalar(_UNIT_SEPARATOR, lines.type))
        # A line with a word across a cut, such as a title, is not laid out in these columns.
        across = [matches(pc.utf8_slice_codeunits(lines, c - 1, c + 1), r"\S\S") for c in cuts]
        lines = pc.if_else(np.logical_or.reduce(across), at_wide_gaps, joined)
    elif uneven and wide_gaps[1] < 3 and len(wide_gaps.keys() - {1}) == 1:
        lines = at_wide_gaps
    else:
        cell = r'("[^"]*"|[^\s"]\S*)(?:\s+|$)'
        lines = pc.replace_substring_regex(trimmed, cell, "\\1" + _UNIT_SEPARATOR)
        lines = pc.utf8_rtrim(lines, _UNIT_SEPARATOR)
    return "\n".join([*lines.to_pylist(), ""]).encode()


def _aligned_cuts(lines: list[str]) -> list[int]:
    """Where the columns of a fixed-width table start, which shows its empty cells too."""
    length, n_above = max(map(len, lines)), max(len(lines) // 10, min(len(lines) // 2, 6))
    if length > 10_000:
        return []
    body = lines[n_above:]
    characters = np.array([line.ljust(length) for line in lines]).view("U1").reshape(-1, length)
    inked = characters != " "
    # The last position at which most rows have a digit lies in the last column of numbers.
    digits = np.flatnonzero(np.char.isdigit(characters[n_above:]).mean(axis=0) > 0.5)
    last_digit = digits[-1] if len(digits) else length
    # A layout must have as many columns as the wide gaps show, and at least one for two words.
    fewest = max(
        2,
        max(len(_WIDE_GAP.split(line.strip())) for line in body),
        (max(len(_WORD.findall(line)) for line in body) + 1) // 2,
    )
    # Try each of the first lines as the header. A column starts after a position that is blank
    # in every line from there on.
    for top in range(n_above + 1):
        ink = inked[top:].any(axis=0)
        starts = np.flatnonzero(ink & ~np.r_[False, ink[:-1]])
        if len(starts) < 2:
            continue
        named = np.logical_or.reduceat(inked[top], starts)
        used = np.logical_or.reduceat(inked[top + 1 :].any(axis=0), starts)
        # A title stops short of the last column of numbers.
        if not named[np.searchsorted(starts, last_digit, "right") - 1 :].any():
            continue
        # A gap inside a label, as in "Paul Lake", has no name above it or no data below it.
        starts = starts[(named & used) | (starts == starts[0])]
        if len(starts) >= fewest:
            return [int(np.flatnonzero(ink[:start])[-1]) + 1 for start in starts[1:]]
    return []


def _parse(
    text: bytes, name: str, separator: str, width: int
) -> tuple[list[pa.Array], NDArray[np.intp]]:
    """Arrow reads the rows of the usual width, and the csv module the others."""
    odd: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = [row.text]
        return "skip"

    names = list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
        ),
    )
    columns = [column.combine_chunks() for column in table.columns]
    widths = np.full(len(table) + len(odd), width)
    if not odd:
        return columns, widths
    rows = [next(csv.reader(row, delimiter=separator)) for row in odd.values()]
    widths[list(odd)] = list(map(len, rows))
    check_shape(name, len(widths), widths.max())
    # The odd rows are put under the usual ones, and this order returns each to its own line.
    order = np.argsort(np.argsort(widths != width, kind="stable"))
    extra = itertools.zip_longest(*rows, fillvalue="")
    empty = pa.repeat(pa.scalar("", pa.large_string()), len(widths))
    merged = []
    for usual, cells in itertools.zip_longest(columns, extra):
        below = empty[: len(rows)] if cells is None else pa.array(cells, pa.large_string())
        above = empty[: len(table)] if usual is None else usual
        merged.append(pa.concat_arrays([above, below]).take(order))
    return merged, widths


def _line_numbers(columns: list[pa.Array], name: str, *, unpaired: bool) -> NDArray[np.intp]:
    """Each row's first line, where a quoted cell can span lines."""
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
    lines = np.cumsum(breaks + 1) - breaks
    if unpaired and np.any(breaks):
        raise KronsepError(
            f"{name}, line {lines[np.argmax(breaks)]}: a quotation mark opens a cell and is "
            "never closed. Remove it or close it."
        )
    return lines
