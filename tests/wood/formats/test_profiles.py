import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.io.grid import ReadOptions
from kronsep_core.wood.formats.opening import sample_files
from kronsep_core.wood.workspace.simulate import simulate_scans
from wood_files import STEP, as_ct, csv, lines, opened, profile, profile_csv, scans_of, zipped

WOOD = profile()
X = (np.arange(WOOD.size) * STEP).round(4)
CLEAN = profile_csv(WOOD).decode()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="xlsxwriter") as writer:
        for name, values in sheets.items():
            pd.DataFrame({"mm": X, "density": values}).to_excel(
                writer, sheet_name=name, index=False
            )
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("density", "densité (kg/m³)").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "spaces": CLEAN.replace(",", "    ").encode(),
    "titles": ("Core 7, scanned 2019\n\n" + CLEAN).encode(),
    "no header": CLEAN.split("\n", 1)[1].encode(),
    "row of units": CLEAN.replace("distance_mm,density", "distance,density\nmm,kg/m3").encode(),
    "blank rows and columns": CLEAN.replace(",", ",,").replace("\n", "\n\n").encode(),
    "density first": csv(density=WOOD, position=X),
    "bark first": csv(distance_mm=X[::-1], density=WOOD[::-1]),
    "row numbers": csv(n=range(1, X.size + 1), distance_mm=X, density=WOOD),
    "other measures": csv(Posn=X, MFA=WOOD[::-1] / 30, Den=WOOD),
    "a spread": csv(mm=X, density=WOOD, density_sd=WOOD[::-1] / 30),
    "micrometres": csv(distance_um=(X * 1000).round(), density=WOOD),
    "unnamed micrometres": csv(x=(X * 1000).round(), density=WOOD),
    "centimetres": csv(**{"distance (cm)": (X / 10).round(5), "density": WOOD}),
    "metres": csv(distance_m=(X / 1000).round(7), density=WOOD),
    "along rows": "\n".join(
        map(",".join, zip(*(r.split(",") for r in CLEAN.split()), strict=True))
    ).encode(),
    "units of none": CLEAN.replace("density\n", "density\n-,-\n").encode(),
    "step in a title": b"# pixel size: 100 um\n" + lines(WOOD),
    "workbook": workbook(core=WOOD),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_profile(form):
    (scan,) = scans_of({"core.txt": FORMS[form]})
    np.testing.assert_array_equal(scan.values, WOOD)
    assert (scan.step_mm, scan.start_mm, scan.unit) == (pytest.approx(STEP), 0, "kg/m³")


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (as_ct(WOOD).round(), "CT number"),
        ((WOOD / 1000).round(3), "g/cm³"),
        (WOOD.round(), "kg/m³"),
        ((WOOD / 3).round(), "grey value"),
        ((WOOD * 50).round(), "grey value"),
    ],
)
def test_one_value_a_line_tells_its_unit_and_waits_for_a_step(values, unit):
    (scan,) = scans_of({"core.txt": lines(values)})
    np.testing.assert_array_equal(scan.values, values)
    assert (scan.unit, scan.step) == (unit, None)


@pytest.mark.parametrize("mark", ["NaN", "NA", "", "-9999", "#N/A"])
def test_a_gap_keeps_its_place(mark):
    cells = [*WOOD[:50], *[mark] * 5, *WOOD[55:]]
    for content in (lines(cells), csv(mm=X, density=cells)):
        (scan,) = scans_of({"core.csv": content})
        assert np.flatnonzero(np.isnan(scan.values)).tolist() == [50, 51, 52, 53, 54]
        np.testing.assert_array_equal(scan.values[55:], WOOD[55:])


def test_distances_that_are_left_out_become_a_gap():
    kept = np.r_[:50, 60 : WOOD.size]
    (scan,) = scans_of({"core.csv": csv(mm=X[kept], density=WOOD[kept])})
    assert np.isnan(scan.values[50:60]).all()
    np.testing.assert_array_equal(scan.values[kept], WOOD[kept])


def test_uneven_distances_are_interpolated_with_a_note():
    x = np.cumsum(np.linspace(0.07, 0.13, 300))
    (scan,) = scans_of({"core.csv": csv(mm=x.round(4), density=np.interp(x, X, WOOD).round(1))})
    even = scan.start_mm + scan.step_mm * np.arange(scan.values.size)
    assert np.median(np.abs(scan.values - np.interp(even, X, WOOD))) < 1
    assert "interpolated" in " ".join(scan.notes)


def test_distances_on_both_sides_of_zero_put_the_pith_there():
    (scan,) = scans_of({"T1_EW.csv": csv(mm=(X - 14).round(1), density=WOOD)})
    assert (scan.layout, scan.pith_mm) == ("bark to bark", pytest.approx(0))
    assert [ray.direction for ray in scan.rays] == ["E", "W"]


def test_one_profile_a_column_with_unequal_lengths():
    short = [*WOOD[:200], *[""] * (WOOD.size - 200)]
    scans = scans_of({"all.csv": csv(mm=X, T1_N=WOOD, T1_S=short, T2_N=WOOD + 5)})
    assert [(s.tree, s.rays[0].direction, s.values.size) for s in scans] == [
        ("T1", "N", WOOD.size),
        ("T1", "S", 200),
        ("T2", "N", WOOD.size),
    ]


def test_se_is_the_south_east_radius_unless_its_values_are_small():
    assert len(scans_of({"all.csv": csv(mm=X, T1_NE=WOOD, T1_SE=WOOD + 5)})) == 2
    (scan,) = scans_of({"T1.csv": csv(mm=X, density=WOOD, SE=WOOD / 50)})
    np.testing.assert_allclose(scan.error, WOOD / 50)


def test_a_long_table_in_any_order_of_rows():
    cells = [(tree, h, d) for tree in ("007", "NA") for h in ("1.3", "8") for d in "NS"]
    table = pd.concat(
        pd.DataFrame({"tree": t, "height": h, "direction": d, "mm": X, "density": WOOD + k})
        for k, (t, h, d) in enumerate(cells)
    )
    for rows in (
        table,
        table.sort_values("mm", kind="stable"),
        table.sample(frac=1, random_state=0),
    ):
        scans = scans_of({"long.csv": rows.to_csv(index=False).encode()})
        found = {(s.tree, s.height, s.rays[0].direction): s.values for s in scans}
        assert set(found) == set(cells)
        for k, cell in enumerate(cells):
            np.testing.assert_allclose(found[cell], WOOD + k)


def test_a_sheet_can_be_chosen():
    files = {"cores.xlsx": workbook(first=WOOD, second=WOOD + 10)}
    assert opened(files).sheets == ("first", "second")
    (scan,) = scans_of(files, grid=ReadOptions(sheet="second"))
    np.testing.assert_allclose(scan.values, WOOD + 10)
    both = scans_of(files, grid=ReadOptions(sheet="*"))
    assert [(s.name, s.values[0]) for s in both] == [("cores_first", 350), ("cores_second", 360)]


def test_a_table_of_labels_describes_the_scans_that_it_names():
    labels = b"Field notes\n\nFile,Tree,Site,Last year,step_mm\n"
    labels += b"a.txt,oak 1,hill,1999,0.05\nB,oak 2,dale,,\n"
    result = opened({"a.txt": lines(WOOD), "b.txt": lines(WOOD), "labels.csv": labels})
    scans, sentences = result.relabel(result.scans)
    assert [(s.tree, s.group, s.rays[0].last_year, s.step) for s in scans] == [
        ("oak 1", "hill", 1999, 0.05),
        ("oak 2", "dale", None, None),
    ]
    assert "2 of the 2 scans" in sentences[0]


def test_the_sample_files_open_as_simulated():
    scan = simulate_scans(1)[0].scan
    (read,) = scans_of({"samples.zip": sample_files([scan])})
    np.testing.assert_array_equal(read.values, scan.values)
    assert (read.tree, read.height, read.unit, read.simulated) == (
        "T01",
        "breast",
        "CT number",
        True,
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (lines([500] * 50), "flat"),
        (profile_csv([500] * 50), "flat"),
        (lines(WOOD[:5]), "too short"),
        (b";;;1\n;;tree;tree\n;;tree;1\n;;1;tree\n;;1", "too short"),
        (b"just\nsome\nwords\n", "no column of numbers"),
        (CLEAN.replace("\n5.0,", "\n5.0,x").encode(), "line 52"),
        (CLEAN.replace("\n0.0,", "\n0.0,about ").encode(), "line 2"),
        (CLEAN.replace("\n5.0,", "\n4.9,").encode(), "4.9 twice"),
        (CLEAN.replace("\n5.0,", "\n,").encode(), "line 52"),
        ((CLEAN + "1e9,400\n").encode(), "far from the rest"),
        (lines(np.cumsum(WOOD).round()), "only rise"),
        (csv(year=range(1900, 1950), density=WOOD[:50]), "one row a ring"),
        (b"series,last\ncore,19.5\n", "not a year"),
        (bytes(range(256)) * 9, "neither text"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_and_the_others_are_kept(content, cause):
    files = {"bad.csv": content, "good.csv": CLEAN.encode()}
    result = opened(files)
    assert [scan.name for scan in result.scans] == ["good"]
    (message,) = map(str, result.problems)
    assert "bad.csv" in message
    assert cause in message


def test_a_zip_passes_over_its_clutter():
    files = {"cores/T1.csv": CLEAN, "__MACOSX/cores/._T1.csv": b"\0\5", "cores/Thumbs.db": b"\1"}
    assert len(scans_of({"all.zip": zipped(files)})) == 1


@given(
    values=st.lists(st.integers(2600, 12_000) | st.none(), min_size=30, max_size=60),
    delimiter=st.sampled_from(",;\t"),
    header=st.booleans(),
    start=st.integers(0, 500),
    step=st.sampled_from([0.01, 0.025, 0.4]),
)
def test_what_is_written_is_read_back(values, delimiter, header, start, step):
    values = np.array([5000, 9000, 3000] * 4 + values + [4000], dtype=float) / 10
    table = pd.DataFrame({"mm": (start + step * np.arange(values.size)).round(4), "rho": values})
    decimal = "," if delimiter == ";" else "."
    text = table.to_csv(sep=delimiter, decimal=decimal, header=header, index=False)
    (scan,) = scans_of({"core.csv": text.encode()})
    np.testing.assert_allclose(scan.values, values)
    assert (scan.start, scan.step) == pytest.approx((start, step))


CELLS = st.sampled_from(["", "NA", "tree", "mm", "density", "year", "id", "a", "1", "2,5", "1e308"])


@given(st.lists(st.lists(CELLS | st.integers(-9, 900).map(str), max_size=4), max_size=40))
def test_any_grid_gives_profiles_or_a_message_that_names_it(rows):
    result = opened({"odd.csv": "\n".join(map(";".join, rows)).encode()})
    assert result.scans or result.problems or result.labels
    assert all("odd.csv" in str(problem) for problem in result.problems)


@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_profile_gives_a_profile_or_a_message(at, length, noise):
    result = opened({"odd.csv": CLEAN.encode()[:at] + noise + CLEAN.encode()[at + length :]})
    assert result.scans or "odd.csv" in str(result.problems[0])


def outside(reference, pattern):
    return {path.name: path.read_bytes() for path in sorted((reference / "wood").glob(pattern))}


def test_silviscan_profiles_match_pandas_and_their_limits_are_no_profile(reference):
    files = outside(reference, "silviscan/*")
    result = opened(files)
    assert len(result.scans) == 11
    assert "ring_boundaries.csv" in str(*result.problems)
    for scan in result.scans:
        table = pd.read_csv(io.BytesIO(files[f"{scan.name}.csv"]))
        np.testing.assert_array_equal(scan.values, table["Den"])
        assert (scan.step_mm, scan.unit) == (0.025, "kg/m³")


def test_micro_ct_cores_match_numpy_and_their_side_files_are_no_profiles(reference):
    files = outside(reference, "xct/*")
    result = opened(files)
    assert (len(result.scans), len(result.problems)) == (4, 8)
    for scan in result.scans:
        values = np.loadtxt(io.BytesIO(files[f"{scan.name}.txt"]))
        np.testing.assert_array_equal(scan.values, values[: scan.values.size])
        assert np.isnan(values[scan.values.size :]).all()
        assert (scan.step, scan.unit) == (None, "kg/m³")


def test_xray_profiles_match_pandas_and_take_their_years(reference):
    files = outside(reference, "xray_*")
    result = opened(files)
    scans, _ = result.relabel(result.scans)
    table, years = (pd.read_csv(io.BytesIO(content)) for content in files.values())
    assert [scan.name for scan in scans] == list(table)
    assert [scan.rays[0].last_year for scan in scans] == list(years["last"])
    assert (scans[0].tree, scans[0].unit) == ("AFO1001", "g/cm³")
    for scan in scans:
        np.testing.assert_array_equal(scan.values, table[scan.name].dropna())
