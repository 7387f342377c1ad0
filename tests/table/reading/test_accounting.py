"""Every row of a file is in the table or set aside by name. The cases are made up."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.table.reading.provenance import Provenance

CASES = Path(__file__).parents[2] / "cases" / "formats"


def read(text, **options):
    return ks.read_table(io.StringIO(text), **options)


def accounted(table):
    record = Provenance.of(table)
    assert record.n_lines == len(table) + sum(record.set_aside.values())
    return record.n_lines


def n_lines(text):
    return sum(bool(line.strip(", \r")) for line in text.split("\n"))


TABLE = pd.DataFrame({"lake": list("AABBCC"), "depth": [1, 2] * 3, "y": np.arange(6) + 0.5})
WITH_EMPTY_ROW = TABLE.reindex([0, 1, 2, 9, 3, 4, 5]).reset_index(drop=True)
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False, na_rep="NA"),
    "aligned": lambda table, path: path.write_text(table.to_string(index=False)),
    "gzip": lambda table, path: path.write_bytes(gzip.compress(table.to_csv(index=False).encode())),
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="xlsxwriter"),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "rds": lambda table, path: rdata.write_rds(path, table.astype({"lake": "category"})),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_reader_accounts_for_its_rows_and_cells(kind, tmp_path):
    total = pd.DataFrame({"lake": ["Total"], "depth": [9], "y": [18.0]})
    WRITERS[kind](pd.concat([TABLE, total], ignore_index=True), path := tmp_path / f"t.{kind}")
    table = ks.read_table(path)
    pd.testing.assert_frame_equal(table, TABLE)
    assert accounted(table) == 8
    assert "“Total”" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("kind", ["parquet", "dta", "sav", "rds"])
def test_an_empty_row_of_a_data_set_is_counted(kind, tmp_path):
    WRITERS[kind](WITH_EMPTY_ROW, path := tmp_path / "t")
    table = ks.read_table(path)
    assert (len(table), accounted(table), table.attrs["set_aside"]["empty rows"]) == (6, 8, 1)


def test_the_lines_of_a_sea_bird_cast_are_counted():
    text = "* Sea-Bird\n# name 0 = depth\n# name 1 = t\n# bad_flag = -9\n*END*\n 1 8.5\n 2 -9\n"
    table = read(text)
    assert (table.shape, accounted(table)) == ((2, 2), 7)


EXTRAS = ["", "# checked again", "lake,depth,y"]


@settings(max_examples=15)
@given(
    st.integers(0, 3),
    st.booleans(),
    st.dictionaries(st.integers(1, 17), st.sampled_from(EXTRAS), max_size=3),
)
def test_whatever_surrounds_the_records_none_is_lost(n_titles, has_units, extras):
    lines = [f"Survey of 202{k}" for k in range(n_titles)] + ["lake,depth,y"]
    lines += [",m,mg/l"] if has_units else []
    for i in range(18):
        lines += [extras[i]] if i in extras else []
        lines.append(f"L{i // 3},{i % 3},{i}.5")
    table = read(text := "\n".join(lines))
    assert table["y"].tolist() == [i + 0.5 for i in range(18)]
    assert accounted(table) == n_lines(text)


@pytest.mark.parametrize(
    ("file", "n_rows", "first"),
    [("exo_sessions_differ.csv", 44, [8.01, 7.92]), ("exo_spot_samples.csv", 5, [8.47, 7.95])],
)
def test_the_sessions_of_a_sonde_are_stacked_by_name(file, n_rows, first):
    table = ks.read_table(CASES / file)
    assert (len(table), table["Temp °C"][:2].tolist()) == (n_rows, first)
    assert table["Temp °C"].between(5, 9).all()
    assert accounted(table) == n_lines((CASES / file).read_text("utf-16"))


def test_a_row_that_numbers_the_columns_is_no_header():
    table = ks.read_table(CASES / "exo_numbered_columns.xlsx")
    assert (len(table), table.columns[4], table.attrs["lines"]) == (30, "Temp °C", [(0, 14)])
    assert accounted(table) == 40


SENSORS = {"Temp": 10, "ODO": 20, "pH": 30, "Depth": 40}
SESSION = st.tuples(
    st.lists(st.sampled_from(list(SENSORS)), min_size=1, unique=True), st.integers(1, 14)
)


@settings(max_examples=20)
@given(st.lists(SESSION, min_size=2, max_size=4), st.booleans())
def test_any_sessions_keep_each_value_under_its_own_name(sessions, has_settings):
    lines, expected = ["Sonde export", ""], []
    for day, (sensors, n_records) in enumerate(sessions, 13):
        if has_settings:
            lines += [
                "",
                ",,MEAN VALUE:" + ",1.0" * len(sensors),
                "",
                ",,SERIAL:" + ",0X1" * len(sensors),
            ]
        lines.append(",".join(["Date", "Time", "Site", *sensors]))
        for minute in range(n_records):
            expected.append({name: SENSORS[name] + minute / 4 + 0.125 for name in sensors})
            values = map(str, expected[-1].values())
            lines.append(",".join([f"6/{day}/2021", f"10:{minute:02}:00", "Bay", *values]))
    table, true = read(text := "\n".join(lines)), pd.DataFrame(expected)
    pd.testing.assert_frame_equal(table[true.columns], true)
    assert accounted(table) == n_lines(text)


def test_sessions_in_different_units_are_not_pooled():
    session = "Site,Depth,Temp\n,m,{}\nA,1,{}\nA,2,{}\n"
    table = read(session.format("°C", 10.5, 9.5) + session.format("°F", 50.5, 49.5))
    assert table["Temp"].dropna().tolist() == [10.5, 9.5]
    assert table["Temp (°F)"].dropna().tolist() == [50.5, 49.5]
    assert accounted(table) == 8


def test_a_title_between_sessions_is_named_and_a_record_like_it_is_kept():
    table = read(
        "North\nsite,depth,y\nNorth,1,2.5\nNorth,2,3.5\nCast B\nsite,Y,depth\nSouth,4.5,1\n"
    )
    assert table["y"].tolist() == [2.5, 3.5, 4.5]
    assert "settings: line 5." in table.attrs["notes"][-1]


def test_records_above_the_header_are_never_called_titles():
    first = "plot,height,girth\n" + "".join(f"P{k},2{k}.5,{k}.25\n" for k in range(6))
    second = "Date,Depth,Temp,ODO,pH\n" + "2021-07-01,1.5,20.5,8.5,7.1\n" * 30
    table = read(f"{first}\n{second}")
    assert table.attrs["set_aside"] == {"rows above the table": 6, "titles": 1, "header": 1}
    assert "lines 2 to 7" in table.attrs["doubts"][0]["finding"]
    assert read(f"{first}\n{second}", header_line=9).attrs["doubts"] == []
    short = "".join(first.splitlines(keepends=True)[:3])
    assert "lines 2 to 3" in read(f"{short}\n{second}").attrs["doubts"][0]["finding"]
    assert read(f"Mean,1.5,20.5\nSD,0.1,0.2\n\n{second}").attrs["doubts"] == []


@pytest.mark.parametrize(
    ("block", "n_records"),
    [
        ("plot,height\nP1,21.5\nP2,23.5\n", 2),
        ("Paul,2.5\nPeter,3.5\nLong,1.5\nWard,4.5\nMud,0.5\n", 5),
        ("Site,Bay\nLatitude,45.1\nInterval,60\n", 0),
        ("".join(f"Gain {k}:,1.5\n" for k in range(6)), 0),
    ],
)
def test_labels_with_one_number_each_are_records_or_settings(block, n_records):
    table = read(f"{block}\nDate,Depth,Temp,ODO\n" + "2021-07-01,1.5,20.5,8.5\n" * 30)
    assert table.attrs["set_aside"].get("rows above the table", 0) == n_records


def test_a_sonde_export_of_one_record_and_one_with_a_header_in_capitals():
    session = (
        ",,MEAN VALUE:,8.5,7.5\n,,SD:,0,0\n\n,,SERIAL:,A1,A2\n{}\n6/14/2021,10:00,Bay,8.5,7.5\n"
    )
    names = "Date,Time,Site,Temp,pH"
    assert read(session.format(names))["Temp"].tolist() == [8.5]
    assert read(session.format(names) + session.format(names.upper()))["pH"].tolist() == [7.5] * 2


def test_a_first_record_below_the_limit_of_detection_is_no_row_of_units():
    table = read("lake,tp\n" + "Z,<0.5\n" + "".join(f"L{k},{k}.5\n" for k in range(8)))
    assert table["tp"][0] == "<0.5"


def test_the_places_of_nd_are_kept():
    table = read("lake,tp,tn\nA,1.5,2.5\nA,ND,\nB,,3.5\nB,n.d.,4.5\nC,2.5,1.5\n")
    assert table.attrs["not_detected"] == {"tp": "1 3"}
