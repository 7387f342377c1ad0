"""Ring widths as laboratories keep them. The files in cases/widths/ are made up."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.io.sources import Source
from kronsep_core.wood.formats.opening import ScanOptions, open_scans
from kronsep_core.wood.formats.widths import tucson
from kronsep_core.wood.formats.widths.by_year import WidthUnitError
from kronsep_core.wood.formats.widths.reading import read_ring_widths, read_widths

CASES = Path(__file__).parents[2] / "cases" / "widths"
V = [1.43, 1.71, 1.28, 0.96, 1.54, 1.87, 1.62, 1.19, 1.35, 1.48, 1.02, 1.66]
YEARS = list(range(1989, 2001))


def case(name):
    return read_ring_widths(CASES / name)


def read(text, **options):
    return read_ring_widths(io.StringIO(text), **options)


def notes(widths):
    return " ".join(widths.attrs["notes"])


def opened(name, content, **options):
    return open_scans([Source.of(name, content)], ScanOptions(**options))


@pytest.mark.parametrize(
    ("file", "is_chronology"),
    [
        ("seriestype_single_curve.fh", False),
        ("seriestype_mean_curve.fh", True),
        ("quadro.fh", True),
        ("windendro.txt", False),
    ],
)
def test_heidelberg_and_windendro_files_give_the_same_widths(file, is_chronology):
    series = opened(file, (CASES / file).read_bytes()).widths[0]
    assert (series.widths.tolist(), series.years.tolist()) == (pytest.approx(V), YEARS)
    assert series.chronology == is_chronology


def test_heidelberg_names_the_series_that_it_cannot_use():
    sound = (CASES / "seriestype_single_curve.fh").read_text()
    density = sound.replace("DATA:", "DataType=Max density\nDATA:")
    broken = sound.replace("MADE01A", "MADE02A").replace("171", "17l")
    widths = read(density + broken + sound)
    assert list(widths) == ["MADE01A"]
    assert "MADE02A was left out" in notes(widths)
    assert "maxdensity" in notes(widths)


def windendro(settings, *rows):
    lines = [
        f"{tree}\t{path}\tS\t2000\t0\t0\t0\t0\t0\t3\t{kind}\t1\t" + values.replace(" ", "\t")
        for tree, path, kind, values in rows
    ]
    return "\n".join([f"WINDENDRO 3 R 13 {settings} RING".replace(" ", "\t"), "TreeName", *lines])


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ("B I N", "0,5 2 1"),
        ("P C N", "1 3 3.5"),
        ("B C N", "3.5 3 1"),
        ("P I Y", "1 2 0.5 7"),
        ("B I Y", "7 0.5 2 1"),
    ],
)
def test_windendro_follows_its_first_line(settings, values):
    widths = read(windendro(settings, ("T1", "a", "RINGWIDTH", values)))
    assert widths["T1"].to_dict() == {1998: 1, 1999: 2, 2000: 0.5}


def test_windendro_files_with_comments_that_were_joined():
    first = windendro("P I N", ("T1", "a", "RINGWIDTH", "1 2 3 Frost 1999"))
    second = windendro(
        "B I N", ("T2", "a", "RINGWIDTH", "3 2 1"), ("T3", "a", "RINGWIDTH", "1 2 3 4.5")
    )
    assert read(f"{first}\n{second}").to_dict("list") == {"T1": [1, 2, 3], "T2": [1, 2, 3]}


@pytest.mark.parametrize(
    "key", ["DataType=Width", "MissingRingsBefore=?", "Unit=1/100 millimetres"]
)
def test_heidelberg_keys_as_laboratories_fill_them_in(key):
    text = (CASES / "seriestype_single_curve.fh").read_text().replace("DATA:", f"{key}\nDATA:")
    assert read(text).iloc[:, 0].tolist() == pytest.approx(V)


def test_windendro_keeps_paths_and_earlywood_and_names_the_rest():
    text = windendro(
        "P I N",
        ("T1", "a", "RINGWIDTH", "1 2 3"),
        ("T1", "a", "EARLYWIDTH", "0.75 1 2"),
        ("T1", "a", "MAXDENSITY", "0.8 0.9 0.7"),
        ("T1", "b", "RINGWIDTH", "2 2 3"),
        ("T2", "a", "RINGWIDTH", "2 2"),
    )
    first, second = read_widths("a.txt", text.encode())
    assert [(s.name, s.tree) for s in (first, second)] == [("T1 a", "T1"), ("T1 b", "T1")]
    assert first.latewood.tolist() == [0.25, 1, 1]
    assert "T2 was left out" in first.notes[0]
    assert "MAXDENSITY" in first.notes[1]


@pytest.mark.parametrize("file", ["widths_by_year.csv", "noaa_template.txt"])
def test_a_table_by_year_is_opened_as_widths(file):
    found = opened(file, (CASES / file).read_bytes())
    assert (found.scans, found.problems) == ([], [])
    assert [s.tree for s in found.widths] == ["MAD01", "MAD01", "MAD02", "MAD02", "MAD03", "MAD03"]
    expected = pd.read_csv(CASES / "widths_by_year.csv", index_col=0)
    assert case(file).to_dict() == expected.to_dict()


BY_YEAR = pd.DataFrame({"A1": V, "A2": [np.nan, np.nan, *V[2:]]}, pd.Index(YEARS, name="Year"))


@pytest.mark.parametrize(
    "text",
    [
        BY_YEAR.to_csv(sep=";", decimal=","),
        BY_YEAR[::-1].to_csv(na_rep="NA"),
        BY_YEAR.T.to_csv(),
        BY_YEAR.T.assign(species="oak")[["species", *YEARS]].to_csv(),
        BY_YEAR.T.add_prefix("X").to_csv(),
        BY_YEAR.rename("{:,}".format).to_csv(),
        BY_YEAR.rename(lambda year: f"{year / 1000:.3f}").to_csv(sep=";", decimal=","),
        BY_YEAR.to_csv().replace("A2\n", "A2\nSpecies,oak,ash\nDiameter,31,28\n"),
        BY_YEAR.assign(Mean=1.5, SD=0.2).to_csv(na_rep="999"),
        "Ring widths in cm\n" + (BY_YEAR / 10).to_csv(),
        "Ring widths measured to 0.01 mm\n" + BY_YEAR.to_csv(),
        BY_YEAR.assign(year=YEARS).to_csv(index=False),
        BY_YEAR.to_csv().replace("A2\n", "A2\n-,-,-\n"),
        BY_YEAR.rename_axis(None).to_csv(),
        BY_YEAR.to_csv(sep=" ", index_label=False, na_rep="NA"),
        BY_YEAR.reset_index().to_csv(na_rep="-9999"),
        "Site 4, measured in 2001\n\n" + BY_YEAR.fillna(0).to_csv() + "Mean,1.4,1.4\n",
        BY_YEAR.assign(**{"samp.depth": 2}).to_csv(),
        (BY_YEAR * 100).add_suffix(" (1/100 mm)").to_csv(float_format="%.0f"),
        (BY_YEAR * 1000).to_csv(float_format="%.0f").replace("A2\n", "A2\n,µm,µm\n"),
    ],
)
def test_a_table_by_year_as_people_keep_it(text):
    pd.testing.assert_frame_equal(read(text), BY_YEAR.rename_axis("year"))


def test_trees_may_be_named_over_their_cores():
    text = "Year,T1,,T2,\n,A,B,A,B\n" + "".join(f"{year},1.5,2,3,4\n" for year in YEARS)
    assert list(read(text)) == ["T1 A", "T1 B", "T2 A", "T2 B"]


def test_series_beside_years_of_their_own_are_not_misdated():
    with pytest.raises(KronsepError, match="several columns of years"):
        read(BY_YEAR.assign(year=range(1950, 1962), B1=V).to_csv())


def noaa(name, quantity, values, keywords="width"):
    variable = f"## {name.replace(' ', '_')}\t{quantity},,,millimeter,,"
    head = f"# Parameter_Keywords: {keywords}\n{variable}\n"
    return head + pd.DataFrame({"age_CE": YEARS, name: values}).to_csv(sep="\t", index=False)


def test_what_a_noaa_template_says_is_checked():
    assert read(noaa("Temp 1_raw", "total ring width", V))["Temp 1"].tolist() == V
    assert "maximum density" in notes(read(noaa("A1", "total ring width", V, "maximum density")))
    thousandths = np.round(np.array(V) * 1000)
    assert read(noaa("trsgi", "growth index", thousandths))["trsgi"].tolist() == V
    with pytest.raises(WidthUnitError):
        read(noaa("A1", "total ring width", thousandths))
    assert read(noaa("A1", "total ring width", thousandths), unit_mm=0.001)["A1"].tolist() == V


def test_columns_of_indices_are_chronologies_to_choose_from():
    table = BY_YEAR.set_axis(["rtstd", "residual"], axis=1).assign(depth=4)
    found = read_widths("site.csv", table.to_csv().encode())
    assert [(s.chronology, s.version_of) for s in found] == [(True, "site.csv")] * 2


def test_a_workbook_by_year():
    file = io.BytesIO()
    BY_YEAR.to_excel(file, engine="xlsxwriter")
    assert [s.widths.tolist() for s in opened("a.xlsx", file.getvalue()).widths] == [V, V[2:]]


def test_whole_numbers_raise_the_question_of_their_unit():
    content = (BY_YEAR * 100).to_csv(float_format="%.0f").encode()
    (question,) = opened("a.csv", content).problems
    assert isinstance(question, WidthUnitError)
    assert question.choices["1/100 mm (148 is 1.48 mm)"] == 0.01
    assert opened("a.csv", content, width_unit_mm=0.01).widths[0].widths.tolist() == V
    assert read(content.decode(), unit_mm=0.001)["A1"].iloc[0] == 0.143
    assert read(BY_YEAR.to_csv(), unit_mm=0.01)["A1"].tolist() == V


def test_a_bad_cell_costs_its_own_column_and_a_year_twice_is_refused():
    widths = read(BY_YEAR.to_csv().replace("1989,1.43", "1989,1.4x"))
    assert list(widths) == ["A2"]
    assert "A1 was left out" in notes(widths)
    with pytest.raises(KronsepError, match="year 2000 after 2000"):
        read(BY_YEAR.to_csv() + "2000,1.1,1.2\n")


@pytest.mark.parametrize(
    "table",
    [
        BY_YEAR.set_axis(["rain", "temperature"], axis=1),
        BY_YEAR.set_axis(["width", "max_density"], axis=1),
        BY_YEAR[["A1"]].cumsum(),
        pd.DataFrame({"A1": V * 100, "A2": V * 100}),
    ],
)
def test_other_tables_are_not_taken_for_widths(table):
    assert opened("a.csv", table.to_csv().encode()).widths == []


def test_a_header_that_starts_with_a_number_is_no_series():
    widths = case("header_starts_with_number.rwl")
    assert (widths.shape, widths.index[0], notes(widths)) == ((39, 2), 1961, "")


def test_lines_that_their_neighbours_explain_are_read():
    padded = case("first_line_padded.rwl")["MAD03A"].dropna()
    assert padded.iloc[[0, -1]].to_dict() == {1963: 2.13, 1999: 0.68}
    assert len(padded) == 37
    lacking = case("decade_left_out.rwl")
    assert lacking.index[lacking["MAD03A"].isna()].tolist() == list(range(1980, 1990))
    assert "1980 to 1989" in notes(lacking)
    assert case("space_in_name_and_shift.rwl")["MA 03.S"][[1970, 1979]].tolist() == [0.77, 1.15]
    mistyped = case("year_mistyped.rwl")
    assert mistyped["MAD03A"][1980] == 0.96
    assert "MAD03A 1981" in notes(mistyped)


def test_a_short_line_costs_its_series_by_name():
    widths = case("short_line.rwl")
    assert list(widths) == ["MAD01A", "MAD02A"]
    assert "MAD03A was left out. Line 13" in notes(widths)


def test_a_series_in_another_unit_is_noted():
    assert "MAD04A is about a tenth as wide" in notes(case("tenfold_series.rwl"))
    assert notes(case("first_line_padded.rwl")) == ""


SOUND = (CASES / "tenfold_series.rwl").read_text().splitlines()[:15]
SLIPS = [
    lambda line: [],
    lambda line: [line, line],
    lambda line: [line[:12] + line[18:]],
    lambda line: [line + "   123"],
    lambda line: [line[:16] + "x" + line[17:]],
    lambda line: [line[:11] + "5" + line[12:]],
    lambda line: [line[:9] + "8" + line[10:]],
    lambda line: [line[:12] + " " * 6 + line[18:]],
    lambda line: [line[:12] + line[13:]],
]


@pytest.mark.parametrize("slip", SLIPS)
def test_one_odd_line_costs_at_most_its_own_series(slip):
    true = read("\n".join(SOUND))
    for i in range(6, 9):
        widths = read("\n".join([*SOUND[:i], *slip(SOUND[i]), *SOUND[i + 1 :]]))
        assert widths[["MAD01A", "MAD03A"]].equals(true[["MAD01A", "MAD03A"]])
        own = widths.get("MAD02A", pd.Series(dtype=float)).dropna()
        assert own.equals(true["MAD02A"][own.index]) or own.empty
        assert len(own) == len(true) or "MAD02A" in notes(widths)


def test_every_chronology_of_a_file_is_given_by_name():
    lines = [
        f"OAK   {year}" + f"{value:>4} 12" * 10 + f"  {version}"
        for version, value in (("std", 1100), ("res", 900))
        for year in (1980, 1990)
    ]
    found = read_widths("oak.crn", "\n".join(lines).encode())
    assert [(s.name, s.widths[0], s.version_of) for s in found] == [
        ("OAK std", 1.1, "oak.crn"),
        ("OAK res", 0.9, "oak.crn"),
    ]


def test_no_line_of_a_chronology_is_lost_in_silence():
    lines = [f"OAK  {year:>5}" + "1100 12" * 10 for year in range(-1020, -960, 10)]
    lines[0] += "  std"
    lines[2] = lines[2][:17] + " -35" + lines[2][21:]
    lines[5] = lines[5][:17] + " 9x5" + lines[5][21:]
    widths = read("\n".join(lines))
    assert (list(widths), widths.index[0], widths.count().sum()) == (["OAK std"], -1020, 50)
    assert "for a fault: line 6." in notes(widths)


def ring_table(radii, widths=(1.5, np.nan, 0.0, 2.0)):
    rows = [(r, tree, 1998 + i, w) for r, tree in radii.items() for i, w in enumerate(widths)]
    return pd.DataFrame(rows, columns=["radius", "tree", "year", "width_mm"]).assign(ring=0)


def test_an_unmeasured_ring_is_written_as_such():
    (series,) = read_widths("a.rwl", tucson.write(ring_table({"OAK01A": "OAK01"})))
    assert series.name == "OAK01A"
    np.testing.assert_array_equal(series.widths, [1.5, np.nan, 0.0, 2.0])


def test_long_names_keep_their_trees_and_directions():
    radii = ["Plot12_Tree101_N", "Plot12_Tree101_S", "Plot12_Tree102_N", "Plot1_Tree2101_N"]
    ids = tucson.series_ids(ring_table({radius: radius[:-2] for radius in radii}))
    assert list(ids.values()) == ["P12T101N", "P12T101S", "P12T102N", "P1T2101N"]


NAMES = st.text("Aaå1 _", min_size=1, max_size=12)


@settings(max_examples=40)
@given(st.dictionaries(NAMES, NAMES, min_size=1, max_size=6))
def test_a_written_file_has_the_same_trees_when_read_back(radii):
    series = read_widths("a.rwl", tucson.write(ring_table(radii)))
    pairs = set(zip(radii.values(), (s.tree for s in series), strict=True))
    assert len(pairs) == len(set(radii.values())) == len({s.tree for s in series})


def test_metaimage_headers_give_the_slope_the_unit_and_the_byte_order():
    slope, microns, big_endian = (
        opened(name, (CASES / name).read_bytes()).scans[0]
        for name in ("slope.mha", "um.mha", "beT.mha")
    )
    assert np.nanmean(slope.values) == pytest.approx(600, abs=1)
    assert microns.step_mm == pytest.approx(0.1)
    np.testing.assert_allclose(big_endian.values, microns.values)


@pytest.mark.parametrize(
    "file", ["quadro.fh", "windendro.txt", "noaa_template.txt", "short_line.rwl"]
)
@settings(max_examples=15)
@given(st.floats(0, 1), st.integers(0, 40), st.text("\t\n -,.019x#", max_size=4))
def test_a_damaged_file_gives_widths_or_a_clear_error(file, share, n_lost, junk):
    text = (CASES / file).read_text()
    at = int(share * len(text))
    with suppress(KronsepError):
        assert read(text[:at] + junk + text[at + n_lost :]).count().all()
