from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dashboard import open_page
from kronsep_core.project.state import Project
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.formats.widths import crn, tucson
from kronsep_core.wood.formats.widths.reading import read_widths
from kronsep_core.wood.scans.label_table import edited
from kronsep_core.wood.workspace.radius_dating import accept, date_radii
from kronsep_core.wood.workspace.radius_rings import ring_table
from kronsep_core.wood.workspace.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import STEP, csv, dicom, disc_image, lines, profile, profile_csv, scans_of

WOOD = profile()
X = np.arange(WOOD.size) / 10
CASES = Path(__file__).parent.parent / "cases" / "edits"
# Each view of the page: its step, and the tab within that.
VIEWS = {
    "Labels": "Scans",
    "Pith, direction and path": "Scans",
    "Pith offsets and last years": "Scans",
    "Density": "Density",
    "Rings": "Rings",
    "Dating": "Dating",
    "Ring table": "Results",
    "Chronology": "Results",
    "Send on": "Results",
}


def three_trees():
    work = WoodWork([simulated.scan for simulated in simulate_scans(3)], last_year=LAST_YEAR)
    return work, open_page("rings", project=Project(wood=work, source="rings"))


def labelled(widgets, label):
    return next(widget for widget in widgets if widget.label.startswith(label))


def run(app, view):
    """AppTest cannot click a tab, and forgets one that was set after a run."""
    step = app.session_state["rings-tab"] = VIEWS[view]
    if step != view:
        app.session_state[f"rings-{step.lower()}-tab"] = view
    assert not app.run().exception
    return app


def upload(app, files):
    uploads = [(name, content, "text/plain") for name, content in files.items()]
    app.main.file_uploader[0].set_value(uploads)
    return run(app, "Labels")


def uploaded(*names, app=None):
    app = upload(app or open_page("rings"), {name: (CASES / name).read_bytes() for name in names})
    return app.session_state["project"].wood, app


def press(app, label, view):
    labelled(app.main.button, label).click()
    return run(app, view)


@pytest.mark.parametrize("kind", ["strips", "disc", "no step"])
def test_the_steps_are_in_the_order_of_the_work_and_all_draw(kind):
    scans = {
        "strips": lambda: [simulated.scan for simulated in simulate_scans(2)],
        "disc": lambda: scans_of({"T1.dcm": dicom(disc_image(), spacing=(0.3, 0.3))}),
        "no step": lambda: scans_of({"T1.txt": lines(WOOD)}),
    }[kind]()
    app = open_page("rings", project=Project(wood=WoodWork(scans), source="rings"))
    for view, step in VIEWS.items():
        assert not run(app, view).error
        steps = {tab.label: tab for tab in app.tabs if tab.label in VIEWS.values()}
        assert list(steps) == ["Scans", "Density", "Rings", "Dating", "Results"]
        assert steps[step].children


def test_ring_widths_are_sent_on_without_their_thin_years():
    work, random = WoodWork(), np.random.default_rng(0)
    ages = {"A": 12, "B": 10, "C": 9, "D": 6}
    work.add_widths(WidthSeries(k, random.uniform(1, 2, n), 2000) for k, n in ages.items())
    app = open_page("rings", project=Project(wood=work, source="rings"))
    for view in ("Labels", "Pith offsets and last years", "Dating", "Ring table", "Send on"):
        assert not run(app, view).error
    assert any("year 1989 to 1991" in warning.value for warning in app.warning)
    press(app, "Drop just those", "Send on")
    assert (work.build().sizes, work.build().n_missing) == ((9,), 3)
    labelled(press(app, "Put back", "Send on").selectbox, "From year").set_value(1995)
    labelled(run(app, "Send on").selectbox, "Align").set_value("cambial age")
    assert (work.build().sizes, work.build().n_missing) == ((6,), 0)
    run(app, "Send on")
    assert work.build().within["cambial age"][-1] == "12"


def test_the_step_is_asked_for_and_a_bad_file_keeps_the_work():
    app = upload(open_page("rings"), {"T1.txt": lines(WOOD)})
    labelled(app.number_input, "Step").set_value(STEP).run()
    assert "10 rings on 1 radius" in app.success[0].value
    work = app.session_state["project"].wood
    work.correct(work.measure()[0][0], "missing", 12.0)
    upload(run(app, "Labels"), {"flat.txt": lines([400] * 99), "T2.csv": profile_csv(WOOD)})
    assert "flat.txt is flat" in app.error[0].value
    assert "21 rings on 2 radii" in app.warning[0].value  # the twins now disagree


def test_a_doubtful_comma_is_asked_about():
    text = "".join(f"{i}\t{value:,.0f}\n" for i, value in enumerate(WOOD * 3))
    app = upload(open_page("rings"), {"T1.txt": text.encode()})
    labelled(app.button, "Read thousands").click().run()
    (scan,) = app.session_state["project"].wood.scans
    np.testing.assert_allclose(scan.values, WOOD * 3, atol=0.5)


def test_another_column_says_what_it_drops_and_can_be_undone():
    app = upload(open_page("rings"), {"T1.csv": csv(mm=X, density=WOOD, blurred=WOOD + 9)})
    work = app.session_state["project"].wood
    work.correct(work.measure()[0][0], "missing", 12.0)
    labelled(run(app, "Labels").text_input, "Column").set_value("blurred")
    assert "dropped 1 correction on T1" in run(app, "Labels").warning[0].value
    assert (work.scans[0].values[0], work.corrections) == (WOOD[0] + 9, [])
    assert "11 rings" in press(app, "Undo", "Labels").success[0].value
    assert work.scans[0].values[0] == WOOD[0]
    assert labelled(app.text_input, "Column").value == ""


def test_reading_again_keeps_the_corrections_and_the_step():
    work, app = uploaded("T01_breast_N.csv", "T02_breast_N.csv")
    work.correct(work.measure()[0][0], "missing", 12.0)
    work.put([edited(work.scans[0], {"step": 0.1})])
    before = ring_table(work.measure()[0])
    labelled(run(app, "Labels").text_input, "Column").set_value("density")
    labelled(run(app, "Labels").selectbox, "Decimal mark").set_value(".")
    assert not any("dropped" in warning.value for warning in run(app, "Labels").warning)
    assert (work.scans[0].step, len(work.corrections)) == (0.1, 1)
    assert ring_table(work.measure()[0]).equals(before)


def test_one_click_adopts_the_calibrated_fraction():
    work, app = three_trees()
    labelled(app.slider, "Fraction").set_value(60)
    assert any("not 60%" in warning.value for warning in run(app, "Rings").warning)
    press(press(app, "Calibrate the 32% rule", "Rings"), "Use ", "Rings")
    assert labelled(app.slider, "Fraction").value == round(100 * work.fraction)
    assert 0.15 < work.fraction < 0.4
    assert labelled(press(app, "Undo", "Rings").slider, "Fraction").value == 60


def test_each_kind_of_scan_has_its_own_equation():
    work, app = uploaded("C01_breast_N.dcm", "strip.tif")
    labelled(run(app, "Density").radio, "Each kind").set_value("grey value")
    labelled(run(app, "Density").number_input, "Intercept").set_value(-80.0)
    labelled(app.number_input, "Slope").set_value(4.0)
    run(app, "Density")
    ct, tiff = work.measure()[0]
    assert tiff.scan.equation == Equation(-80, 4)
    assert tiff.radius.calibrated
    assert np.median(ct.radius.density) == pytest.approx(461, abs=1)


def test_one_click_adopts_the_equation_of_the_reference_pieces():
    work, app = three_trees()
    work.pieces = {"CT number": [(-700.0, 300.0), (-500.0, 500.0), (-200.0, 800.0)]}
    press(run(app, "Density"), "Use this equation", "Density")
    assert labelled(app.number_input, "Slope").value == 1
    assert {scan.equation for scan in work.scans} == {Equation(1000, 1)}


def test_the_places_to_check_are_walked_through_and_accepted():
    work, app = three_trees()
    series = work.measure()[0][6]
    work.correct(series, "remove", series.rings.peaks_mm[9])
    press(run(app, "Rings"), "Next place to check", "Rings")
    assert " mm: " in app.info[0].value, "the reason stands above the chart"
    for _ in range(10):
        if not app.success:
            press(app, "Looks right", "Rings")
    assert "none looks doubtful" in app.success[0].value
    assert series.scan.name in {place.scan for place in work.checked}


def test_a_button_does_nothing_once_the_rings_it_was_drawn_for_have_changed():
    work, app = uploaded("miscount.rwl")
    labelled(run(app, "Dating").selectbox, "Radius to compare").set_value("AB05A")
    button = next(b for b in run(app, "Dating").button if b.label == "Accept")
    accept(work, date_radii(work, work.measure()[0]).fixes[1])  # the first of two clicks
    button.click()
    assert not run(app, "Dating").toast
    years = work.series(*work.radius("AB05A")).rings.years
    assert (years.size, years[0], years[-1]) == (80, 1941, 2020)


def test_a_chronology_that_comes_first_is_kept_as_the_reference():
    work, app = uploaded("master.fh")
    assert "MASTER will serve as the reference" in app.info[0].value
    work, app = uploaded("undated2.fh", app=app)
    press(run(app, "Dating"), "Date it to", "Dating")
    assert work.series(*work.radius("UN01A")).rings.last_year == 2010


def test_the_widths_download_with_an_unmeasured_ring():
    _, app = uploaded("unmeasured.rwl", "miscount_and_gap.rwl")
    labels = [button.label for button in run(app, "Ring table").get("download_button")]
    assert "Ring widths (Tucson .rwl)" in labels


def test_the_first_upload_can_be_saved_at_once():
    _, app = uploaded("T01_breast_N.csv")
    assert not labelled(app.sidebar.get("download_button"), "Save project").proto.disabled


def test_a_series_that_could_not_be_read_is_named_in_a_warning():
    content = (CASES.parent / "widths" / "short_line.rwl").read_bytes()
    app = upload(open_page("rings"), {"short_line.rwl": content})
    assert any("MAD03A" in warning.value for warning in app.warning)


def test_widths_in_whole_numbers_ask_for_their_unit():
    widths = np.random.default_rng(0).integers(80, 300, (3, 30))
    table = csv(year=np.arange(1991, 2021), **dict(zip(("A1", "B1", "C1"), widths, strict=True)))
    app = upload(open_page("rings"), {"widths.csv": table})
    press(app, "1/100 mm", "Labels")
    series = app.session_state["project"].wood.measure()[0]
    np.testing.assert_allclose([s.measure("width_mm") for s in series], widths / 100)


def test_one_of_the_chronologies_of_a_crn_is_the_reference():
    indices = np.random.default_rng(0).uniform(0.5, 1.5, (2, 60)).round(3)
    content = b"".join(
        crn.write("site", version, pd.DataFrame({"index": own, "depth": 9}, range(1960, 2020)))
        for version, own in zip(("std", "res"), indices, strict=True)
    )
    app = upload(open_page("rings"), {"site.crn": content})
    work = app.session_state["project"].wood
    np.testing.assert_allclose([s.widths for s in work.reference], indices[:1])
    labelled(app.selectbox, "site.crn holds 2").set_value("SITE res").run()
    np.testing.assert_allclose([s.widths for s in work.reference], indices[1:])


def test_a_floating_chronology_is_accepted_and_then_dated_by_a_reference_in_whole_numbers():
    content = (CASES.parent / "chronology" / "all_undated.rwl").read_bytes()
    app = upload(open_page("rings"), {"all_undated.rwl": content})
    work = app.session_state["project"].wood
    press(run(app, "Dating"), "Accept the years of the floating", "Dating")
    series = work.measure()[0]
    offsets = [s.rings.last_year - series[0].rings.last_year for s in series]
    assert offsets == [0, 20, 30, 50, 10, 35]
    widths = (100 * series[2].measure("width_mm")).round().astype(int)
    table = csv(year=np.arange(1901 - widths.size, 1901), A1=widths, B1=widths + 1)
    app.main.file_uploader[-1].set_value([("master.csv", table, "text/plain")])
    press(run(app, "Dating"), "1/100 mm", "Dating")
    np.testing.assert_allclose(work.reference[0].widths, widths / 100)
    press(app, "Date it to 1870", "Dating")
    assert work.measure()[0][0].rings.last_year == 1870


def test_limits_in_mm_are_asked_about_after_the_step_has_changed():
    work, app = uploaded("T02_breast_N.csv")
    work.set_known_limits("T02_breast_N", work.measure()[0][0].rings.limits_mm.tolist())
    work.put([edited(work.scans[0], {"step": 0.055})])
    press(run(app, "Rings"), "Calibrate the 32% rule", "Rings")
    assert not any("The limits lie" in verdict.value for verdict in app.success)
    press(app, "On the scan", "Rings")
    assert any("The limits lie on average at 32.0%" in verdict.value for verdict in app.success)


def test_metaimages_and_long_names_come_through_the_page():
    radii = ("Plot12_Tree101_breast_N", "Plot12_Tree101_breast_S", "Plot12_Tree102_breast_N")
    files = {f"{name}.csv": profile_csv(WOOD) for name in (*radii, "Plot1_Tree2101_breast_N")}
    files |= {name: (CASES / name).read_bytes() for name in ("slope.mha", "um.mha", "beT.mha")}
    work = upload(open_page("rings"), files).session_state["project"].wood
    scans = {scan.name: scan for scan in work.scans}
    assert np.nanmean(scans["slope"].density()) == pytest.approx(600, abs=1)
    assert scans["um"].step_mm == pytest.approx(0.1)
    np.testing.assert_allclose(scans["beT"].density(), scans["um"].density())
    plots = [s for s in work.measure()[0] if s.name.startswith("Plot")]
    back = read_widths("rings.rwl", tucson.write(ring_table(plots)))
    assert (len(back), len({series.tree for series in back})) == (4, 3)


def test_undated_rings_are_sent_on_only_once_the_user_says_how():
    _, app = uploaded("T01_breast_N.csv", "T02_breast_N.csv", "T03_breast_N.csv")
    assert not any(b.label == "Send to the analysis" for b in run(app, "Send on").button)
    labelled(app.number_input, "Year of last ring").set_value(2020)
    assert labelled(run(app, "Send on").selectbox, "To year").value == 2020


def test_a_table_of_trees_gives_blocks_and_covariates():
    work, app = uploaded(*(f"T0{k}_breast_N.csv" for k in range(1, 5)))
    table = "tree;Block;group;dbh\nT01;I;a;20,5\nT02;I;b;31\nT03;II;a;27\nT04;II;b;22\n"
    work.last_year = 2020
    upload(app, {"trees.csv": table.encode()})
    labelled(run(app, "Send on").multiselect, "Covariates").set_value(["dbh"])
    run(app, "Send on")
    data = work.build()
    assert (data.blocks, data.between) == ({"block": ("I", "I", "II", "II")}, {"group": ("a", "b")})
    assert data.covariates["dbh"].tolist() == [20.5, 31, 27, 22]
