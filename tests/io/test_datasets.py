"""R, SPSS, Stata and Parquet files, against what R 4 and its package haven show for them."""

import io
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import kronsep_core as ks
from kronsep_core.errors import LimitError
from kronsep_core.io import r_stream, spss_stata

CASES = Path(__file__).parents[1] / "cases" / "formats"


def shown(column):
    text = column.astype("str").str.removesuffix(" 00:00:00").fillna("<NA>")
    return "|".join(text[:3])


@pytest.mark.parametrize(
    ("file", "column", "cells"),
    [
        ("rwl.rds", "year", "2001|2002|2003"),
        ("rownames.rds", "row name", "Erken|Vombsjon|Bolmen"),
        ("idx0.parquet", "row name", "a|a|b"),
        ("rangeidx.parquet", "yr", "2001|2002|2003"),
        ("ts.rds", "x", "1.5|2.5|3.5"),
        ("dupnames.rds", "a", "a|a|b"),
        ("dupnames.rds", "a (2)", "1.5|2.0|3.0"),
        ("wsfun.RData", "y", "1.5|2.0|3.0"),
        ("factor_addna.rds", "x", "lo|hi|NA"),
        ("taglab.dta", "x", "lo|<NA>|hi"),
        ("float_depth.dta", "depth", "0.1|0.3|1.2"),
        ("sf_tdDDNNCCYY.dta", "x", "2020-01-01|2020-02-01|2020-03-03"),
        ("s_tm.dta", "x", "2020-01-01|2020-02-01|2020-03-01"),
        ("f_MOYR8.sav", "x", "2020-01-01|2020-02-01|2020-03-01"),
    ],
)
def test_a_column_reads_as_its_program_shows_it(file, column, cells):
    assert shown(ks.read_table(CASES / file)[column]) == cells


@pytest.mark.parametrize(
    ("file", "words"),
    [("wsfun.RData", "“f”"), ("posix_local.rds", "time zone"), ("taglab.dta", ".a (dead)")],
)
def test_what_is_passed_over_or_assumed_is_named(file, words):
    assert words in ks.read_table(CASES / file).attrs["notes"][0]


def test_times_without_a_zone_raise_a_doubt_and_those_with_one_do_not():
    table = ks.read_table(CASES / "posix_local.rds")
    data = ks.RepeatedMeasures.from_long(table, unit="tree", within="x", value="y")
    assert "time zone" in [doubt.kind for doubt in data.doubts]
    assert ks.read_table(CASES / "kinds.RData").attrs["doubts"] == []


def test_a_scaled_column_is_a_matrix_of_one_column():
    assert ks.read_table(CASES / "scaled.rds")["x"][0] == pytest.approx(-1.3363062)


def test_each_kind_of_r_column_in_a_workspace_with_code_and_environments():
    table = ks.read_table(CASES / "kinds.RData")
    assert {name: shown(column) for name, column in table.items()} == {
        "tree": "Åsa|b|<NA>",
        "n": "1.0|<NA>|3.0",
        "y": "1.5|<NA>|-0.002",
        "ok": "True|<NA>|False",
        "f": "hi|lo|<NA>",
        "day": "2020-06-01|<NA>|1850-01-02",
        "at": "2020-06-01 00:30:00|<NA>|2020-12-01 12:00:00",
        "seq": "11|12|13",
        "chr": "4|5|6",
        "latin": "Mjøsa|a?b|c\\d",
        "m.a": "1.5|2.5|3.5",
        "m.b": "4.5|5.5|6.5",
        "lt": "2020-06-01 10:00:00|<NA>|2021-01-31 23:59:00",
        "inner.u": "7|8|9",
        "sorted": "1.5|2.5|3.5",
        "dt": "1|2|3",
    }
    assert table.attrs["orders"] == {"f": ["lo", "hi"]}
    assert "lists or records: l and z." in table.attrs["notes"][-1]
    pd.testing.assert_frame_equal(ks.read_table(CASES / "kinds_ascii.rds"), table)


def test_data_frames_in_a_list_with_close_levels_and_missing_codes():
    table = ks.read_table(CASES / "in_list.RData", sheet="sites$a (2)")
    assert (shown(table["plot"]), shown(table["y"])) == ("1.1|1.10|2.1", "1.5|<NA>|2.5")


def test_a_time_series_keeps_its_years():
    assert shown(ks.read_table(CASES / "ts_matrix.rds")["row name"]) == "1990|1991|1992"


def test_dplr_objects_are_ring_widths():
    widths = ks.read_ring_widths(CASES / "rwl.rds")
    assert widths["T2"].to_dict() == {2001: 2, 2002: 3, 2003: 4.5}


def test_hours_past_a_day_are_levels_of_their_own():
    table = ks.read_table(CASES / "elapsed_hours.sav")
    data = ks.RepeatedMeasures.from_long(table, unit="lake", within="elapsed", value="oxygen")
    assert [level[:2] for level in data.within["elapsed"]] == ["00", "12", "24", "36", "48"]


def test_a_labelled_score_can_be_the_response():
    table = ks.read_table(CASES / "labelled_score.sav")
    data = ks.RepeatedMeasures.from_long(table, unit="tree", within="year", value="damage")
    assert data.values[:2].tolist() == [[3, 1, 3], [2, 3, 0]]


@pytest.mark.parametrize(
    ("display_format", "number", "text"),
    [
        ("%tq", 241, "2020-04-01"),
        ("%th", -1, "1959-07-01"),
        ("%tw", 3121, "2020-01-08"),
        ("%-tdCCYY", 0, "1960-01-01"),
        ("%tcDDmonCCYY_HH:MM", 90_000_000, "1960-01-02 01:00:00"),
        ("%tcHH:MM", 90_000_000, "01:00:00"),
        ("%ty", 2020, "2020"),
        ("QYR8", 13_805_078_400, "2020-04-01"),
        ("DATETIME20", 13_797_216_060, "2020-01-01 00:01:00"),
        ("DTIME11", 90_000, "25:00:00"),
    ],
)
def test_formats_of_dates_and_times(display_format, number, text, tmp_path):
    write = pyreadstat.write_dta if display_format[0] == "%" else pyreadstat.write_sav
    table = pd.DataFrame({"x": [float(number), np.nan], "y": 1.5})
    write(table, path := tmp_path / "t", variable_format={"x": display_format})
    assert shown(ks.read_table(path)["x"]).replace(".0|", "|") == f"{text}|<NA>"


def test_values_that_spss_declares_missing_are_named(tmp_path):
    table = pd.DataFrame({"x": [1.5, 77, 2.5], "y": 1.5})
    pyreadstat.write_sav(table, path := tmp_path / "t", missing_ranges={"x": [77]})
    table = ks.read_table(path)
    assert shown(table["x"]) == "1.5|<NA>|2.5"
    assert "77 is a missing value" in table.attrs["notes"][0]


@pytest.mark.parametrize("states_its_rows", [True, False])
def test_the_limit_on_the_rows_of_an_spss_file(states_its_rows, tmp_path, monkeypatch):
    table = pd.DataFrame({"note": ["x" * 200, *[""] * 49], "y": 1.5})
    pyreadstat.write_sav(table, path := tmp_path / "t", row_compress=True)
    content = path.read_bytes()
    if not states_its_rows:
        content = content[:80] + struct.pack("<i", -1) + content[84:]
    assert len(ks.read_table(io.BytesIO(content))) == 50
    monkeypatch.setattr(spss_stata, "MAX_UNPACKED_BYTES", 208 * 40)
    with pytest.raises(LimitError, match="over 40 rows, the limit for rows of 208 bytes"):
        ks.read_table(io.BytesIO(content))


@pytest.mark.parametrize("limit", ["MAX_R_TEXTS", "MAX_R_OBJECTS", "MAX_R_ASCII_LINES"])
def test_the_limits_on_an_r_file(limit, monkeypatch):
    monkeypatch.setattr(r_stream, limit, 20)
    with pytest.raises(LimitError, match="limit for an R file"):
        ks.read_table(CASES / "kinds_ascii.rds")
