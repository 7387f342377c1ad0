"""Files of ring widths. Those in widths/ are simulated: one core of 20 rings, or six times that."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.wood.base.ring_metrics import cambial_age
from kronsep_core.wood.formats.widths import tucson
from kronsep_core.wood.formats.widths.reading import (
    guess_trees,
    is_ring_widths,
    read_ring_widths,
    read_widths,
)

FILES = Path(__file__).with_name("widths")
TUCSON = (
    "OAK01A  1988   152   131\n"
    "OAK01A  1990    98     0   110   120   130   140   150   160   170   180\n"
    "OAK01A  2000   190   999\n"
)
OAK = [1.52, 1.31, 0.98, 0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9]


def one(text, name="core.txt", encoding="utf-8"):
    (series,) = read_widths(name, text.encode(encoding))
    return series


@pytest.mark.parametrize(
    ("file", "shape", "total"),
    [
        ("02_tucson.rwl", (120, 2), 248.4),
        ("02_heidelberg_block.fh", (120, 1), 248.4),
        ("02_heidelberg_column.fh", (120, 1), 248.4),
        ("02_coorecorder.pos", (20, 1), 41.4),
    ],
)
def test_each_format_gives_the_true_rings(file, shape, total):
    widths = read_ring_widths(FILES / file)
    assert (widths.shape, widths.index[-1], widths.index.name) == (shape, 2020, "year")
    assert widths.sum().to_numpy() == pytest.approx(total, abs=0.001)
    assert widths.iloc[-1, 0] == pytest.approx(1.5, abs=0.001)
    assert is_ring_widths("renamed.txt", (FILES / file).read_bytes())


@pytest.mark.parametrize(
    ("file", "series", "first", "last", "rings", "mean"),
    [
        ("ca533", 34, 626, 1983, 23276, 0.4029),
        ("co021", 35, 1176, 1963, 19772, 0.3730),
        ("wa082", 23, 1698, 1983, 4536, 0.9445),
        ("fagr_drop", 81, 1887, 2009, 4323, 1.5338),
        ("tiam_drop", 32, 1881, 2010, 2009, 1.6689),
    ],
)
def test_real_collections_match_dplr_and_cofecha(reference, file, series, first, last, rings, mean):
    widths = read_ring_widths(reference / "ring_widths" / f"{file}.rwl")
    assert (widths.shape[1], *widths.index[[0, -1]]) == (series, first, last)
    assert widths.count().sum() == rings
    assert np.nanmean(widths) == pytest.approx(mean, abs=5e-5)


@pytest.mark.parametrize(
    "text",
    [
        TUCSON.replace("\n", "\r\r\n") + "\x1a",
        "OAK    1 Høgda   QUSP\nOAK    2 Norway  oak  120M  6000 1000  1988 2000\n" + TUCSON,
        "# measured in 2001\n\n" + TUCSON,
        "\n".join("\t".join(line.split()) for line in TUCSON.splitlines()),
        "\n".join(f"{line:<74}OAK" for line in TUCSON.splitlines()),
        TUCSON.replace("OAK01A  ", "OAK0001A"),
        TUCSON.replace("OAK01A  ", "OAK 01 A"),
        TUCSON.replace("OAK01A  ", "SITE20190001  "),
        TUCSON.replace("   999", "   999     0     0"),
        TUCSON.replace("   999", "   999   999   999"),
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_tucson_as_laboratories_write_it(text, encoding):
    series = one(text, encoding=encoding)
    assert (series.widths.tolist(), series.last_year) == (OAK, 2000)


def test_999_is_a_width_in_thousandths_and_each_series_has_its_own_unit():
    fine = "B       1998   500   999\nB       2000   999 -9999\n"
    oak, other = read_widths("a.rwl", (TUCSON + fine).encode())
    assert (oak.widths.tolist(), other.widths.tolist()) == (OAK, [0.5, 0.999, 0.999])


def test_years_before_christ_take_a_column_of_the_name():
    series = one("OLDWOOD-1202   100   200\nOLDWOOD-1200   300   999\n")
    assert (series.name, series.years.tolist()) == ("OLDWOOD", [-1202, -1201, -1200])


def test_a_name_used_twice_is_a_gap_or_a_second_series():
    later = one(TUCSON + "OAK01A  2003   200   999\n")
    assert np.isnan(later.widths[-3:]).tolist() == [True, True, False]
    assert "2001 and 2002" in later.notes[0]
    assert [s.name for s in read_widths("a.rwl", 2 * TUCSON.encode())] == ["OAK01A", "OAK01A (2)"]


def test_a_tucson_chronology_is_filled_to_whole_decades():
    cells = [(9990, 0)] * 8 + [(1000 + 10 * i, 12) for i in range(13)] + [(9990, 0)] * 9
    lines = [
        f"OAKSTD{year}" + "".join(f"{v:>4}{n:>3}" for v, n in cells[10 * i : 10 * i + 10])
        for i, year in enumerate((1988, 1990, 2000))
    ]
    series = one("\n".join(lines))
    assert (series.years[0], series.last_year, series.chronology) == (1988, 2000, True)
    assert series.widths[[0, -1]].tolist() == [1.0, 1.12]


@given(st.lists(st.integers(1, 999_999), min_size=1, max_size=35), st.integers(-900, 2100))
def test_what_is_written_is_read_back(microns, first):
    years = np.arange(first, first + len(microns))
    table = pd.DataFrame({"radius": "ABCDEFG1", "year": years, "width_mm": np.divide(microns, 1e3)})
    file = io.BytesIO(tucson.write(table.assign(ring=0)))
    file.name = "out.rwl"
    read = read_ring_widths(file)["ABCDEFG1"]
    assert (read.index.tolist(), read.tolist()) == (years.tolist(), table["width_mm"].tolist())


def test_a_series_from_year_one_is_undated():
    text = TUCSON + "BEAM       1   100   120   999\n"
    assert read_ring_widths(io.StringIO(text)).attrs["undated"] == ["BEAM"]


def heidelberg(data, layout="Tree", **keys):
    keys = {"KeyCode": "A", "DateEnd": 2000, "Length": 3, "Unit": "1/100 mm"} | keys
    header = "".join(f"{key}={value}\n" for key, value in keys.items() if value is not None)
    return f"HEADER:\n{header}DATA:{layout}\n{data}\n"


@pytest.mark.parametrize(
    "text",
    [
        heidelberg("   100     0   250     0     0     0     0     0     0     0"),
        heidelberg("100 ; frost\n0\n250", "Single", Length=None),
        heidelberg("1000 0 2500", Unit="1/1000", DateEnd=None, DateBegin=1998),
        heidelberg("1,0\n0\n2,5", Unit="mm").lower(),
        heidelberg("100 4 0 4 250 5 0 0 0 0", "Double"),
        heidelberg("  100    4    0    0    0    4    0    4  250    5    4    0", "Quad"),
        heidelberg("60 0 200", SeriesType="EarlyWood")
        + heidelberg("40 0 50", SeriesType="LateWood"),
    ],
)
def test_heidelberg_in_its_layouts_and_units(text):
    series = one(text)
    assert (series.widths.tolist(), series.last_year) == (pytest.approx([1, 0, 2.5]), 2000)


def test_heidelberg_keeps_what_its_header_says():
    series = one(heidelberg("100 200 0", Dated="Undated", MissingRingsBefore=7, TreeNo=4, CoreNo=2))
    assert (series.last_year, series.tree, series.core) == (None, "4", "2")
    assert cambial_age(series.widths, series.pith_offset_mm).tolist() == [8, 9, 10]


POINTS = "#DENDRO (Cybis)\n#DPI 2400,0\nSCALE 1\n#C DATED 2012\n#C DistanceToPith=3.5;\n"


def test_coorecorder_skips_jumps_and_gaps_and_keeps_latewood():
    series = one(
        POINTS + "0,0\nD0.5,0 #W#\n2,0  2,7\nD2.25,7 #W#\nD3,7 #%gap\nD4,7 #%gap\n"
        "6,7 #ZERO1\nD6.6,7.8 #W#\n9,11 #frost\n"
    )
    assert series.widths == pytest.approx([5, 0, 3, 2])
    assert series.latewood == pytest.approx([1, 0, 0.25, 0.5])
    assert (series.last_year, series.pith_offset_mm, series.notes) == (2012, 3.5, ())


def test_coorecorder_without_a_date_or_out_of_order():
    series = one(POINTS.replace(" 2012", "") + "0,0\n3,0\n2,0\n5,0\n")
    assert (series.last_year, series.latewood) == (None, None)
    assert "doubles back at line 7" in series.notes[0]
    assert one("#C DATED 1990\n1.5\n2,5\n", "a.wid").widths.tolist() == [2.5, 1.5]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.rwl", "", "holds no ring widths"),
        ("a.rwl", TUCSON.replace("   999", ""), "no end mark"),
        ("a.rwl", TUCSON.replace("   110", ""), "Line 3 .* ends in 1998"),
        ("a.rwl", TUCSON.replace("110", "1l0"), "Line 2"),
        ("a.fh", heidelberg("100 200"), "should have 3 rings, but has 2"),
        ("a.fh", heidelberg("1 2 3 4"), "should have 3 rings, but has 4"),
        ("a.fh", heidelberg("1 2 3", DateBegin=1990), "from 1990 to 2000"),
        ("a.fh", heidelberg("1 2 3", Unit="inch"), "the unit “inch”"),
        ("a.fh", heidelberg("1 2 3", SeriesType="MaxDensity"), "maxdensity series"),
        ("a.pos", POINTS + "0,0\n1;2\n", "Line 7"),
        ("a.pos", POINTS + "0,0\n", "fewer than two"),
        ("a.csv", "depth,a\n2000,1\n", "no file of ring widths"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(name, text, cause):
    with pytest.raises(KronsepError, match=cause):
        read_widths(name, text.encode())


@pytest.mark.parametrize("row", ["{i} {v}", "T1 {i} {v}", "{i:>6}{v:>6}{v:>6}{v:>6}", "{v}"])
def test_a_profile_is_not_taken_for_widths(row):
    text = "\n".join(row.format(i=i, v=990 + i % 10) for i in range(100))
    assert not is_ring_widths("core.txt", text.encode())


@pytest.mark.parametrize(
    ("names", "trees"),
    [
        ("CAM011 CAM012 CAM021", "CAM01 CAM01 CAM02"),
        ("OAK1a OAK1b OAK2", "OAK1 OAK1 OAK2"),
        ("101 102 103", "101 102 103"),
        ("60086 60081 60111", "60086 60081 60111"),
    ],
)
def test_cores_of_one_tree_are_known_by_their_names(names, trees):
    assert [tree for tree, _ in guess_trees(names.split())] == trees.split()
