"""What cells mean, what is asked, and that no input ends in a traceback."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

import kronsep_core as ks
from kronsep_core.data.cells import AmbiguityError
from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.io.grid import ReadOptions
from kronsep_core.limits import MAX_ROWS, MAX_UNPACKED_BYTES, MAX_UPLOAD_BYTES
from kronsep_core.table.work import TableWork


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return ks.read_table(io.BytesIO(content), **options)


def column(*cells, sep=";", name="x", **options):
    lines = [f"id{sep}{name}", *(f"u{i}{sep}{cell}" for i, cell in enumerate(cells))]
    return read("\n".join(lines), **options)[name]


def xlsx(cells):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "#N/A", "#DIV/0!", ".", "-", "NULL", "-999", "-9999"]
)
def test_marks_for_a_missing_value(mark):
    np.testing.assert_array_equal(column("1.5", mark, "2"), [1.5, np.nan, 2])


def test_two_codes_for_missing_and_a_dead_sensor():
    table = read("day,wtr_0,wtr_5\na,-999,-9999\nb,4.5,-9999\nc,-9999,-9999\n")
    assert table.count().tolist() == [3, 1, 0]
    assert "In “wtr_0”, -9999 or -999 was read as a missing value." in table.attrs["notes"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2,25"], [1234.5, 2.25]),
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1 234,5", "−2"], [1234.5, -2]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,5E-3", "2"], [0.0015, 2]),
        (["12.5%", "7 %"], [12.5, 7]),
        (["-99", "-80", "5"], [-99, -80, 5]),
    ],
)
def test_numbers_as_spreadsheets_write_them(cells, values):
    assert column(*cells).tolist() == values


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "010"],
        ["NA", "EU", "none"],
        ["1.1", "1.9", "1.10"],
        ["1E1", "1E2", "10"],
        ["12345678901234567", "12345678901234568"],
    ],
)
def test_labels_that_a_conversion_would_spoil_are_kept(ids):
    assert column(*ids).tolist() == ids


def test_a_comma_that_can_be_read_two_ways_is_asked_about():
    with pytest.raises(AmbiguityError, match=r"line 2 holds 1,234.*--decimal comma"):
        column("1,234", "987", sep="\t")
    assert column("1,234", "987", sep="\t", decimal=",").tolist() == [1.234, 987]
    assert column("1,234", "987", sep="\t", decimal=".").tolist() == [1234, 987]


def test_points_that_may_group_thousands_are_asked_about():
    with pytest.raises(AmbiguityError, match=r"line 2 holds 1\.050"):
        column("1.050", "987", sep="\t")
    assert column("1.050", "987", sep="\t", decimal=",").tolist() == [1050, 987]
    assert column("1.051", "2", sep="\t").tolist() == [1.051, 2]


@pytest.mark.parametrize("header", ["", "density\n"])
def test_a_lone_column_is_not_split_at_its_commas(header):
    def numbers(text, **options):
        return read(header + text, **options).to_numpy().tolist()

    with pytest.raises(AmbiguityError):
        numbers("1,050\n1,120\n1,003\n")
    assert numbers("1,050\n1,120\n1,003\n", decimal=".") == [[1050], [1120], [1003]]
    assert numbers("1,050\n1,120\n1,003\n", decimal=",") == [[1.05], [1.12], [1.003]]
    assert numbers("1,050.5\n987.5\n1,003.0\n") == [[1050.5], [987.5], [1003]]


@pytest.mark.parametrize("decimal", [None, "."])
def test_a_count_beside_three_digits_is_two_columns(decimal):
    table = read("1,450\n2,462\n3,455\n", decimal=decimal)
    assert table.to_numpy().tolist() == [[1, 450], [2, 462], [3, 455]]


@pytest.mark.parametrize("align", [str.ljust, str.rjust])
def test_aligned_text_with_a_title_sparse_notes_and_a_source(align):
    rows = [[f"Lake {c}", str(z), f"{k + z}.5", ""] for k, c in enumerate("ABCD") for z in (1, 10)]
    rows[2][3] = "cracked, wet"
    lines = [
        "  ".join(map(align, row, (6, 5, 5, 12)))
        for row in [["lake", "depth", "temp", "notes"], *rows]
    ]
    table = read(
        "\n".join(["Table 1. Temperature of four lakes in June", *lines, "Source: book 3"])
    )
    assert list(table) == ["lake", "depth", "temp", "notes"]
    assert table.fillna("").astype(str).to_numpy().tolist() == rows


def test_a_header_written_as_a_comment_and_a_comment_among_the_rows():
    table = read("# tree,y\nA,1.5\nB,2.5\n# second day\nC,3.5\n")
    assert table.to_dict("list") == {"tree": ["A", "B", "C"], "y": [1.5, 2.5, 3.5]}
    assert "Passed over as comments: line 4." in table.attrs["notes"]


@pytest.mark.parametrize("mark", ["NA", "N/A", "-99"])
def test_a_mark_for_missing_is_a_level_in_a_factor(mark):
    table = read("u,a,y\n" + "".join(f"{u},{a},1.5\n" for u in "ABC" for a in (1, 2, mark)))
    data = ks.RepeatedMeasures.from_long(table, unit="u", within="a", value="y")
    assert set(data.within["a"]) == {"1", "2", mark}


@pytest.mark.parametrize("stray", [False, True])
def test_a_very_wide_table(stray):
    values = np.random.default_rng(0).normal(size=(4, 520)).round(2)
    table = pd.DataFrame(values).add_prefix("d")
    table.insert(0, "tree", ["001", "002", "003", "004"])
    table["d300"] = table["d300"].astype(object)
    if stray:
        table.loc[2, "d300"] = "lost"
    again = read(table.to_csv(index=False, sep=";", decimal=","))
    pd.testing.assert_frame_equal(again.drop(columns="d300"), table.drop(columns="d300"))
    assert again["d300"][2] == table["d300"][2]


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-02-01", "2020-02-13"],
        ["1/2/2020", "13/2/2020"],
        ["2/1/20", "2/13/20"],
        ["01.02.2020", "13.02.2020"],
        ["1-Feb-20", "13-Feb-20"],
        ["February 1, 2020", "February 13, 2020"],
        ["20200201", "20200213"],
    ],
)
def test_dates(cells):
    assert column(*cells, name="date").tolist() == list(
        pd.to_datetime(["2020-02-01", "2020-02-13"])
    )


@pytest.mark.parametrize("wide", [False, True])
def test_dates_that_can_be_read_two_ways_are_asked_about(wide):
    table = pd.DataFrame({"01/02/2020": [1.5, 2.5, 3.1], "02/01/2020": [4.5, 6.5, 7.2]})
    table = table.set_axis(pd.Index(["a", "b", "c"], name="lake")).reset_index()
    content = (table if wide else table.melt("lake", var_name="date")).to_csv(index=False).encode()
    with pytest.raises(AmbiguityError, match="Does the day or the month come first"):
        TableWork.from_file(content, "f").build()
    for dayfirst, first_lake in ((True, [4.5, 1.5]), (False, [1.5, 4.5])):
        data = TableWork.from_file(content, "f", ReadOptions(dayfirst=dayfirst)).build()
        assert data.within == {"date": ("2020-01-02", "2020-02-01")}
        assert data.values[0].tolist() == first_lake


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Vättern", "Åsnen", "Léman"]),
        ("cp1250", ["Śniardwy", "Łebsko", "Jezioro Dąbie", "Święcajty"]),
        ("cp1251", ["Байкал", "Ладожское озеро", "Онежское озеро"]),
        ("cp932", ["琵琶湖", "霞ヶ浦", "サロマ湖"]),
    ],
)
def test_windows_code_pages(encoding, labels):
    content = "\n".join(["lake,x", *(f"{label},1.5" for label in labels)]).encode(encoding)
    assert read(content)["lake"].tolist() == labels


def test_a_campbell_logger_file():
    table = read(
        '"TOA5","buoy","CR1000","123","os","program","1","Table"\n'
        '"TIMESTAMP","RECORD","T(1)","T(2)"\n"TS","RN","C","C"\n"","","Avg","Avg"\n'
        + "".join(f'"2020-06-{k} 00:00:00",{k},20.{k},8.{k}\n' for k in range(10, 20))
    )
    assert list(table) == ["TIMESTAMP", "RECORD", "T(1)", "T(2)"]
    assert table["RECORD"].tolist() == list(range(10, 20))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows of data"),
        (b"a,b\nx,1.5\ny,2,5\nz,3.5\n", "line 3 has 3 cells, but the header has 2"),
        (b'a,b\nx,1\n"y,2\nz,3\n', "quotation mark"),
        (b"%PDF-1.7", "neither text nor a workbook"),
        (b"<html><table>", "web page"),
        (xlsx({"A1": "a"})[:900], "damaged"),
    ],
)
def test_a_file_that_is_no_table_says_why(content, words):
    with pytest.raises(KronsepError, match=words):
        read(content)


def test_limits_on_files(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 2**20)
    with pytest.raises(LimitError, match="201 MB; the limit is 200 MB"):
        ks.read_table(path)
    with pytest.raises(LimitError, match="rows; the limit is 5,000,000"):
        read(b"1\n" * (MAX_ROWS + 5000))
    for stray in ("XFD1048576", "BA1048576"):
        with pytest.raises(LimitError, match="stray cell"):
            read(xlsx({"A1": "a", "A2": 1, stray: "x"}))


def test_a_stray_cell_far_down_an_ods_sheet():
    book, sheet, far = OpenDocumentSpreadsheet(), Table(name="s"), TableRow()
    far.addElement(TableCell(valuetype="float", value=1))
    sheet.addElement(TableRow(numberrowsrepeated=10**6))
    sheet.addElement(far)
    book.spreadsheet.addElement(sheet)
    book.write(out := io.BytesIO())
    with pytest.raises(LimitError, match="stray cell"):
        read(out.getvalue())


def test_a_workbook_that_would_unpack_past_the_limit():
    out = io.BytesIO(xlsx({"A1": "a", "A2": 1}))
    with zipfile.ZipFile(out, "a") as archive:
        archive.writestr("xl/large.xml", b"")
        archive.getinfo("xl/large.xml").file_size = MAX_UNPACKED_BYTES + 1
    with pytest.raises(LimitError, match="the limit is 2 GB"):
        read(out.getvalue())


def open_as_the_dashboard_does(content):
    """Any outcome but a traceback will do."""
    with suppress(KronsepError):
        work = TableWork.from_file(content, "f")
        work.shaping.average, work.shaping.missing = True, "grid"
        assert np.isfinite(work.build().values).all()


CELLS = st.sampled_from(
    [
        *["", " ", "NA", "a", "A", "b", "1", "2", "007", "1.5", "1,5", "1,234", "-999", "1e999"],
        *["2020-01-02", "1/2/20", "13/1/20", "31/2/20", '"', '"a,b"', "é", "Total", "#", "x_1"],
    ]
)
ROWS = st.integers(1, 5).flatmap(
    lambda n: st.lists(st.lists(CELLS, min_size=n - 1, max_size=n), max_size=9)
)


@settings(max_examples=200)
@given(ROWS, st.sampled_from(",;\t |"), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_any_text_gives_a_result_or_a_clear_error(rows, sep, encoding):
    open_as_the_dashboard_does("\n".join(map(sep.join, rows)).encode(encoding))


@given(st.binary(max_size=200))
def test_any_bytes_give_a_result_or_a_clear_error(content):
    open_as_the_dashboard_does(content)


BOOK = xlsx({f"{c}{i}": i * 1.5 if i > 1 else c for c in "ABC" for i in range(1, 6)})


@given(st.integers(0, len(BOOK) - 1), st.binary(max_size=3))
def test_a_damaged_workbook_gives_a_result_or_a_clear_error(at, junk):
    open_as_the_dashboard_does(BOOK[:at] + junk + BOOK[at + 1 :])


@given(
    st.lists(st.floats(-90, 1e9), min_size=3, max_size=8),
    st.text('abcé ,;"|', min_size=1, max_size=6).map(lambda text: f"x{text}x"),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_is_read_back_exactly(values, label, dialect, encoding):
    table = pd.DataFrame({"label": label, "value": [0.25, *values]})
    content = table.to_csv(index=False, sep=dialect[0], decimal=dialect[1]).encode(encoding)
    assert read(content).to_dict("list") == table.to_dict("list")
