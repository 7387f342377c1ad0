import json

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.cli import main
from kronsep_core.wood.formats.opening import sample_files
from kronsep_core.wood.formats.widths import tucson
from kronsep_core.wood.workspace.simulate import simulate_scans
from wood_files import EDGES, STEP, as_ct, dicom, disc_image, lines, profile, profile_csv, zipped

WOOD = profile()
TUCSON = b"OAK01A  1998   200   131\nOAK01A  2000    98   999\n"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Run the command on files, and give its exit status, output and messages."""

    def run(files, options=""):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
        try:
            status = main(["rings", *files, *options.split()])
        except SystemExit as stop:
            status = stop.code
        return status or 0, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def radii(result):
    status, out, err = result
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)["radii"]


def test_the_json_has_the_numbers_of_find_rings(run):
    options = "--step-mm 0.1 --fraction 0.2 --last-year 2020 --json"
    (radius,) = radii(run({"core.txt": lines(WOOD)}, options))
    rings = ks.find_rings(WOOD, step_mm=STEP, fraction=0.2, last_year=2020)
    assert radius["name"] == "core"
    assert radius["peaks_mm"] == pytest.approx(rings.peaks_mm)
    assert radius["limits_mm"] == pytest.approx(rings.limits_mm)
    for key in ("year", "start_mm", "end_mm", "mean_density"):
        assert [ring[key] for ring in radius["rings"]] == pytest.approx(list(rings.table[key]))


def test_distances_run_from_the_pith_whatever_is_trimmed(run):
    content = profile_csv(as_ct(np.pad(WOOD, 50)).round(1), name="ct")
    (radius,) = radii(run({"core.csv": content}, "--rule steepest --json"))
    assert radius["limits_mm"] == pytest.approx(5 + EDGES[1:-1], abs=0.11)
    assert radius["rings"][4]["mean_density"] == pytest.approx(450, abs=10)
    assert radius["rings"][4]["year"] is None


@pytest.mark.parametrize("pith", ["22.1", "auto"])
def test_the_pith_splits_a_bark_to_bark_profile(run, pith):
    short = EDGES[:7] - np.arange(7) / 4
    left = profile(short)
    content = profile_csv(np.pad(np.r_[left[:0:-1], WOOD], (222 - left.size, 30)))
    one, other = radii(run({"strip.csv": content}, f"--pith-mm {pith} --rule steepest --json"))
    near = 0.11 if pith != "auto" else 0.6
    assert one["limits_mm"] == pytest.approx(short[1:-1], abs=near)
    assert other["limits_mm"] == pytest.approx(EDGES[1:-1], abs=near)


def test_a_pith_at_the_start_of_the_wood_gives_one_radius(run):
    files = {"core.csv": profile_csv(np.pad(WOOD, 50))}
    (radius,) = radii(run(files, "--pith-mm 5 --rule steepest --json"))
    assert radius["limits_mm"] == pytest.approx(EDGES[1:-1], abs=0.11)


def test_a_profile_from_the_bark_can_be_reversed(run):
    files = {"core.csv": profile_csv(WOOD[::-1])}
    (radius,) = radii(run(files, "--reverse --rule steepest --json"))
    assert radius["limits_mm"] == pytest.approx(EDGES[1:-1], abs=0.11)


def test_overlapping_profiles_join_on_request(run):
    files = {"a.csv": profile_csv(WOOD[:220]), "b.csv": profile_csv(WOOD[110:])}
    (radius,) = radii(run(files, "--join --rule steepest --json"))
    assert radius["limits_mm"] == pytest.approx(EDGES[1:-1], abs=0.11)


def test_a_disc_takes_rays_and_prints_tables(run):
    files = {"T1.dcm": dicom(disc_image(), spacing=(0.3, 0.3))}
    status, out, _ = run(files, "--rays 45,200 --last-year 2020 --out rings.csv")
    assert status == 0
    assert "T1 NE: 10 rings, 2011 to 2020" in out
    assert list(pd.read_csv("rings.csv")["direction"]) == ["NE"] * 10 + ["200°"] * 10


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (lines(WOOD), "", "--step-mm"),
        (lines([400] * 99), "--step-mm 0.1", "core.csv is flat"),
        (profile_csv(WOOD), "--pith-mm 99", "outside core"),
        (profile_csv(WOOD), "--pith-mm nan", "outside core"),
        (profile_csv(WOOD), "--fraction 32", "between 0 and 1"),
        (profile_csv(WOOD), "--step-mm 0", "positive"),
        (profile_csv(WOOD), "--column rho", "no column"),
        (profile_csv(WOOD), "absent.csv --join", "absent.csv cannot be read"),
        (profile_csv(WOOD), "--out rings.xlsx", "not .xlsx"),
        (profile_csv(WOOD), "--out no/folder.csv", "cannot be written"),
        (profile_csv(WOOD), "--out core.csv", "would overwrite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gives_status_2_and_a_plain_message(run, content, options, cause):
    status, out, err = run({"core.csv": content}, options)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_bad_file_gives_status_2_and_spares_the_others(run):
    files = {"a.csv": profile_csv(WOOD), "flat.csv": lines([400] * 99), "b.txt": lines(WOOD)}
    status, out, err = run(files, "--json")
    assert (status, [radius["name"] for radius in json.loads(out)["radii"]]) == (2, ["a"])
    assert "flat.csv is flat" in err
    assert "b has no distances" in err


def test_the_notes_hold_all_that_the_plain_output_says(run):
    gap = np.where((np.arange(WOOD.size) // 15) == 8, np.nan, as_ct(WOOD))
    files = {"core.csv": profile_csv(gap, name="ct")}
    _, out, err = run(files, "--rays 0")
    (radius,) = radii(run(files, "--rays 0 --json"))
    sentences = [line for line in (out + err).splitlines() if line.endswith(".")]
    assert sorted(sentences) == sorted(radius["notes"])
    assert any(note.startswith("To check") and "gap" in note for note in radius["notes"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("core.csv", "--equation 0 2"),
        ("core.csv", "--fraction 0.2 --rule steepest"),
        ("core.csv", "--rays 0,90"),
        ("core.csv", "--pith-pixel 1 1"),
        ("core.csv", "--reverse --pith-mm 10"),
        ("core.csv", "--join"),
        ("core.txt", "--length-unit cm --step-mm 0.1"),
        ("disc.dcm", "--reverse"),
        ("site.rwl", "--smoothing-mm 0"),
        ("site.rwl", "--last-year 1900"),
    ],
)
def test_an_option_that_does_nothing_is_named(run, name, options):
    content = {
        "core.csv": lambda: profile_csv(WOOD),
        "core.txt": lambda: lines(WOOD),
        "disc.dcm": lambda: dicom(disc_image(), spacing=(0.3, 0.3)),
        "site.rwl": lambda: TUCSON,
    }[name]()
    notes = " ".join(radii(run({name: content}, f"{options} --json"))[0]["notes"])
    assert f"{options.split()[0]} was not used" in notes


def test_options_that_do_something_are_not_called_idle(run):
    options = "--unit ct --equation 0 2 --fraction 0.2 --last-year 2000 --reverse --length-unit cm"
    status, _, err = run({"core.csv": profile_csv(WOOD)}, options)
    assert (status, "not used" in err) == (0, False)


def test_air_that_is_not_trimmed_is_flagged_and_no_correction(run):
    _, out, _ = run({"core.csv": profile_csv(np.pad(WOOD, (0, 30)))}, "--no-trim")
    assert "To check" in out
    assert "correction" not in out


def test_ring_widths_give_their_years_and_areas(run):
    (radius,) = radii(run({"site.rwl": TUCSON}, "--pith-offset-mm 10 --json"))
    first = radius["rings"][0]
    assert (first["year"], first["width_mm"], first["mean_density"]) == (1998, 2.0, None)
    assert first["basal_area_mm2"] == pytest.approx(np.pi * (12**2 - 10**2))


def test_nothing_is_redated_unasked_and_crossdate_lists_what_it_applies(run):
    truths = simulate_scans(7, faults=True)[::2]
    files = {"stand.zip": sample_files([truth.scan for truth in truths])}
    true = [len(truth.densities[side]) for truth in truths for side in "NS"]
    options = "--pith-mm auto --last-year 2006 --json"
    counted, dated = (radii(run(files, options + more)) for more in ("", " --crossdate"))
    wrong = [r for r, n in zip(counted, true, strict=True) if len(r["rings"]) != n]
    assert [r["name"][:3] for r in wrong] == ["T03", "T07"]
    assert all(any(note.startswith("To check") for note in r["notes"]) for r in wrong)
    assert [len(r["rings"]) for r in dated] == true
    listed = [r["name"] for r in dated for note in r["notes"] if note.startswith("Cross-dated")]
    assert listed == [r["name"] for r in wrong]


def test_a_reference_dates_a_series_without_years(run, tmp_path):
    random = np.random.default_rng(0)
    master = 2 * np.exp(random.normal(0, 0.3, 150))
    table = pd.DataFrame(
        {"radius": "site", "ring": 1, "year": range(1801, 1951), "width_mm": master}
    )
    (tmp_path / "site.rwl").write_bytes(tucson.write(table))
    beam = (100 * master[20:100] * np.exp(random.normal(0, 0.1, 80))).astype(int)
    files = {
        "beam.fh": b"HEADER:\nKeyCode=beam\nLength=80\nUnit=1/100 mm\nDATA:Single\n" + lines(beam)
    }
    assert radii(run(files, "--reference site.rwl --json"))[0]["rings"][-1]["year"] is None
    (radius,) = radii(run(files, "--reference site.rwl --crossdate --json"))
    assert radius["rings"][-1]["year"] == 1900


def test_patterns_are_expanded_unless_they_name_a_file(run, tmp_path):
    for name in ("a1.csv", "a2.csv", "b[1].csv"):
        (tmp_path / name).write_bytes(profile_csv(WOOD))
    assert [r["name"] for r in radii(run({}, "a*.csv b[1].csv --json"))] == ["a1", "a2", "b[1]"]
    assert "No file matches *.tif" in run({}, "*.tif")[2]
    assert "would overwrite" in run({}, "a*.csv --out a2.csv")[2]


def test_a_readme_in_a_zip_is_passed_over(run):
    files = {"all.zip": zipped({"T1.csv": profile_csv(WOOD), "README.txt": b"Scans of 2020"})}
    assert len(radii(run(files, "--json"))) == 1


def test_the_chronology_is_that_of_the_function(run, tmp_path):
    growth = np.exp(np.random.default_rng(0).normal(0, 0.2, (60, 5)) @ np.eye(5, 4, -1).clip(0.5))
    names = ["OAK01A", "OAK01B", "OAK02A", "OAK03A"]
    widths = pd.DataFrame(growth.round(2), range(1941, 2001), names)
    rows = [
        f"{name:<8}{year}" + "".join(f"{round(100 * x):6d}" for x in own.loc[year : year + 9])
        for name, own in widths.reindex(range(1941, 2002), fill_value=9.99).items()
        for year in (1941, *range(1951, 2002, 10))
    ]
    files = {"oak.rwl": "\n".join(rows).encode()}
    expected = ks.chronology(widths, trees={name: name[:5] for name in names}, wavelength=20)
    status, out, _ = run(files, "--chronology oak.csv --wavelength 20 --json")
    assert status == 0
    assert json.loads(out)["chronology"]["eps"] == pytest.approx(expected.eps)
    written = pd.read_csv("oak.csv", index_col="year")[list(expected.table)]
    pd.testing.assert_frame_equal(written, expected.table, atol=1e-6)
    assert "4 series from 3 trees" in run(files, "--chronology oak.crn --wavelength 20")[2]
    read = ks.read_ring_widths("oak.crn").iloc[:, 0]
    assert read.tolist() == pytest.approx(expected.table["standard"].tolist(), abs=0.00051)
    for options, words in {
        "--chronology oak.xlsx": "writes .crn or .csv",
        "--chronology oak.rwl": "would overwrite",
        "--chronology a.csv --out a.csv": "would overwrite",
        "--chronology a.csv --chronology-of max-density": "no maximum density",
    }.items():
        status, _, err = run(files, options)
        assert status != 0
        assert words in err


def test_a_table_of_whole_numbers_takes_its_unit_and_a_reference_its_version(run, capsys):
    numbers = np.random.default_rng(0).integers(80, 300, (40, 3))
    table = pd.DataFrame(numbers, pd.RangeIndex(1961, 2001, name="year"), ["A1", "B1", "C1"])
    files = {"site.csv": table.to_csv().encode()}
    assert "--width-unit" in run(files)[2]
    first, *_ = radii(run(files, "--width-unit 0.01 --chronology both.csv --json"))
    assert [ring["width_mm"] for ring in first["rings"]] == pytest.approx(numbers[:, 0] / 100)
    options = "--width-unit 0.01 --reference both.csv"
    names = list(ks.read_ring_widths("both.csv"))
    assert f"The reference is {names[0]}." in run(files, options)[2]
    main(["rings", "site.csv", *options.split(), "--reference-series", names[1]])
    assert f"The reference is {names[1]}." in capsys.readouterr().err
    assert "No reference chronology is called x" in run(files, f"{options} --reference-series x")[2]
