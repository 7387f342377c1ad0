"""Each way of saving the Swedish lakes gives what the clean file gives."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import kronsep_core as ks
from kronsep_core.paths import ASSETS
from kronsep_core.table.work import TableWork

LAKES = pd.read_csv(ASSETS / "examples" / "swedish_lakes.csv").replace({"south": "söder"})
ROWS = [list(LAKES.columns), *LAKES.to_numpy(object).tolist()]
GRID = LAKES["temperature_c"].to_numpy().reshape(17, 3, 3)
WIDE = LAKES.pivot(index=["lake", "region"], columns=["depth_m", "year"], values="temperature_c")


def text(rows=ROWS, sep=",", comma=False, **dialect):
    out = io.StringIO()
    if comma:
        rows = [[str(cell).replace(".", ",") for cell in row] for row in rows]
    csv.writer(out, delimiter=sep, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def workbook(engine, **sheets):
    out = io.BytesIO()
    with pd.ExcelWriter(out, engine=engine) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(dict(enumerate(row)) for row in rows).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return out.getvalue()


def xls():
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("lakes")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(out)
    return out.getvalue()


def merged_lakes():
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    for top in range(2, len(ROWS), 9):
        book.active.merge_cells(f"A{top}:A{top + 8}")
    book.save(out)
    return out.getvalue()


def wide(*header):
    return [*header, *([*index, *row] for index, row in WIDE.iterrows())]


def pandas_excel():
    WIDE.droplevel("region").to_excel(out := io.BytesIO())
    return out.getvalue()


TITLED = [["Lake temperatures"], ["Source:", "SLU"], [], *ROWS]
PADDED = [[], *(["", *row[:2], "", *row[2:], ""] for row in [*ROWS[:50], [""] * 5, *ROWS[50:]]), []]
SLOPPY = [*ROWS[:3], ["l01 ", " North", *ROWS[3][2:]], *ROWS[4:]]
DEPTHS, YEARS = (list(WIDE.columns.get_level_values(i)) for i in (0, 1))

LONG_FORMS = {
    "csv": text,
    "tsv, or pasted cells": lambda: text(sep="\t", lineterminator="\r\n"),
    "pasted with decimal commas": lambda: text(sep="\t", comma=True),
    "aligned right": lambda: LAKES.to_string(index=False),
    "aligned left": lambda: "\n".join("".join(f"{c!s:<15}" for c in row) for row in ROWS),
    "single spaces": lambda: text(sep=" "),
    "pipes": lambda: text(sep="|"),
    "all quoted": lambda: text(quoting=csv.QUOTE_ALL),
    "old Mac line ends": lambda: text(lineterminator="\r"),
    "space after the comma": lambda: text().replace(",", ", "),
    "UTF-8 with a mark": lambda: text().encode("utf-8-sig"),
    "UTF-16": lambda: text(sep="\t").encode("utf-16"),
    "UTF-16 big-endian, no mark": lambda: text().encode("utf-16-be"),
    "cp1252": lambda: text().encode("cp1252"),
    "semicolons": lambda: text(sep=";"),
    "semicolons and decimal commas": lambda: text(sep=";", comma=True),
    "quoted decimal commas": lambda: text(comma=True),
    "sep line": lambda: "sep=;\r\n" + text(sep=";", comma=True),
    "titles": lambda: text(TITLED),
    "comments": lambda: "# lake, region, depth\n# made in 2021\n" + text(),
    "blank rows and columns": lambda: text(PADDED),
    "units row": lambda: text([ROWS[0], ["", "", "m", "", "°C"], *ROWS[1:]]),
    "row of dashes": lambda: text([ROWS[0], ["---"] * 5, *ROWS[1:]]),
    "total and remark": lambda: text([*ROWS, ["Mean", "", "", "", 11.2], ["* see the log"]]),
    "two files joined": lambda: text([*ROWS[:64], ROWS[0], *ROWS[64:]]),
    "R's write.csv": lambda: LAKES.rename(lambda i: i + 1).to_csv(),
    "R's write.table": lambda: LAKES.rename(lambda i: i + 1).to_csv(sep=" ", index_label=False),
    "case and spaces": lambda: text(SLOPPY),
    "rows reversed": lambda: text([ROWS[0], *ROWS[1:10][::-1], *ROWS[10:][::-1]]),
    "xlsx": lambda: workbook("xlsxwriter", lakes=ROWS),
    "xlsx with a cover sheet": lambda: workbook("openpyxl", about=[["Read me"]], lakes=TITLED),
    "xlsx with blank rows and columns": lambda: workbook("openpyxl", lakes=PADDED),
    "xlsx with merged labels": merged_lakes,
    "xls": xls,
    "ods": lambda: workbook("odf", lakes=ROWS),
}
WIDE_FORMS = {
    "underscores": lambda: text(wide(["lake", "region", *(f"{d}_{y}" for d, y in WIDE)])),
    "a word first": lambda: text(wide(["lake", "region", *(f"wtr_{d}_{y}" for d, y in WIDE)])),
    "metres and commas": lambda: text(
        wide(["lake", "region", *(f"{d} m {y}" for d, y in WIDE)]), ";", comma=True
    ),
    "two header rows": lambda: text(wide(["", "", *DEPTHS], ["lake", "region", *YEARS])),
    "merged header": lambda: text(
        wide(["lake", "region", 0.5, "", "", 5, "", "", 15, "", ""], ["", "", *YEARS])
    ),
    "pandas to xlsx": pandas_excel,
    "a row a depth": lambda: WIDE.stack("depth_m").reset_index().to_csv(index=False),
}


def content(form):
    made = form()
    return made.encode() if isinstance(made, str) else made


def assert_is_the_clean_result(data):
    np.testing.assert_array_equal(data.values, GRID)
    assert list(data.within.values()) == [("0.5", "5", "15"), ("1990", "2000", "2009")]
    assert data.units == tuple(f"L{k:02}" for k in range(1, 18))


@pytest.mark.parametrize("name", LONG_FORMS)
def test_long_form_with_named_roles(name):
    table = ks.read_table(io.BytesIO(content(LONG_FORMS[name])))
    data = ks.RepeatedMeasures.from_long(
        table, unit="lake", within=["depth_m", "year"], between=["region"], value="temperature_c"
    )
    assert_is_the_clean_result(data)
    assert [data.group_labels[g] for g in data.groups] == ["north"] * 7 + ["söder"] * 10


@pytest.mark.parametrize("name", LONG_FORMS)
def test_long_form_with_guessed_roles(name):
    data = TableWork.from_file(content(LONG_FORMS[name]), "lakes").build()
    assert_is_the_clean_result(data)
    assert data.between == {"region": ("north", "söder")}


@pytest.mark.parametrize("name", WIDE_FORMS)
def test_wide_form(name):
    assert_is_the_clean_result(TableWork.from_file(content(WIDE_FORMS[name]), "lakes").build())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("titles", "2 lines above the table"),
        ("case and spaces", "“l01” as “L01”"),
        ("units row", "Line 2 (m and °C)"),
        ("total and remark", "line 155 (“Mean”)"),
        ("two files joined", "again on line 65"),
        ("cp1252", "cp1252"),
        ("xlsx with a cover sheet", "the sheet “lakes”"),
    ],
)
def test_what_is_passed_over_or_merged_is_noted(name, words):
    notes = TableWork.from_file(content(LONG_FORMS[name]), "lakes").build().notes
    assert words in " ".join(notes)


def test_a_sheet_is_chosen_by_name_or_number():
    book = workbook("openpyxl", first=ROWS[:10], second=ROWS)
    sizes = [len(ks.read_table(io.BytesIO(book), sheet=s)) for s in (None, "Second", 2)]
    assert sizes == [9, 153, 153]
    with pytest.raises(ks.KronsepError, match="Choose among “first” and “second”"):
        ks.read_table(io.BytesIO(book), sheet="third")
