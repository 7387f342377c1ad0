import numpy as np
import pytest

from dashboard import open_page
from kronsep_core.project.state import Project
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.workspace.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import STEP, csv, dicom, disc_image, lines, profile, profile_csv, scans_of

WOOD = profile()
X = np.arange(WOOD.size) / 10
TABS = (
    "Send on",
    "Dating",
    "Ring table",
    "To check",
    "Scan",
    "Files",
    "Density equation",
    "Calibration",
)


def three_trees():
    work = WoodWork([simulated.scan for simulated in simulate_scans(3)], last_year=LAST_YEAR)
    return work, open_page("rings", project=Project(wood=work, source="rings"))


def labelled(widgets, label):
    return next(widget for widget in widgets if widget.label.startswith(label))


def run(app, tab):
    """AppTest cannot click a tab, and forgets one that was set after a run."""
    app.session_state["rings-tab"] = tab
    assert not app.run().exception
    return app


def upload(app, files):
    uploads = [(name, content, "text/plain") for name, content in files.items()]
    app.main.file_uploader[0].set_value(uploads)
    return run(app, "Files")


@pytest.mark.parametrize("kind", ["strips", "disc", "no step"])
def test_every_tab_draws(kind):
    scans = {
        "strips": lambda: [simulated.scan for simulated in simulate_scans(2)],
        "disc": lambda: scans_of({"T1.dcm": dicom(disc_image(), spacing=(0.3, 0.3))}),
        "no step": lambda: scans_of({"T1.txt": lines(WOOD)}),
    }[kind]()
    app = open_page("rings", project=Project(wood=WoodWork(scans), source="rings"))
    for tab in TABS:
        assert not run(app, tab).error
        assert app.tabs[TABS.index(tab)].children


def test_ring_widths_are_sent_on_without_their_thin_years():
    work, random = WoodWork(), np.random.default_rng(0)
    ages = {"A": 12, "B": 10, "C": 9, "D": 6}
    work.add_widths(WidthSeries(k, random.uniform(1, 2, n), 2000) for k, n in ages.items())
    app = open_page("rings", project=Project(wood=work, source="rings"))
    for tab in [tab.label for tab in app.tabs][::-1]:
        assert not run(app, tab).error
    assert any("year 1989 to 1991" in warning.value for warning in app.warning)
    labelled(app.button, "Drop just those").click().run()
    assert (work.build().sizes, work.build().n_missing) == ((9,), 3)
    labelled(app.button, "Put back").click().run()
    labelled(app.selectbox, "From year").set_value(1995).run()
    assert (work.build().sizes, work.build().n_missing) == ((6,), 0)
    labelled(app.selectbox, "Align").set_value("cambial age").run()
    assert work.build().within["cambial age"][-1] == "12"


def test_the_step_is_asked_for_and_a_bad_file_keeps_the_work():
    app = upload(open_page("rings"), {"T1.txt": lines(WOOD)})
    labelled(app.number_input, "Step").set_value(STEP).run()
    assert "10 rings on 1 radius" in app.success[0].value
    work = app.session_state["project"].wood
    work.correct(work.measure()[0][0], "missing", 12.0)
    upload(run(app, "Files"), {"flat.txt": lines([400] * 99), "T2.csv": profile_csv(WOOD)})
    assert "flat.txt is flat" in app.error[0].value
    assert "21 rings on 2 radii" in app.warning[0].value  # the twins now disagree


def test_a_doubtful_comma_is_asked_about():
    text = "".join(f"{i}\t{value:,.0f}\n" for i, value in enumerate(WOOD * 3))
    app = upload(open_page("rings"), {"T1.txt": text.encode()})
    labelled(app.button, "Read thousands").click().run()
    (scan,) = app.session_state["project"].wood.scans
    np.testing.assert_allclose(scan.values, WOOD * 3, atol=0.5)


def test_another_column_replaces_the_scan_and_its_corrections():
    app = upload(open_page("rings"), {"T1.csv": csv(mm=X, density=WOOD, blurred=WOOD + 9)})
    work = app.session_state["project"].wood
    work.correct(work.measure()[0][0], "missing", 12.0)
    labelled(run(app, "Files").selectbox, "Decimal mark").set_value(".")
    assert "11 rings" in run(app, "Files").success[0].value
    labelled(app.text_input, "Column").set_value("blurred")
    assert "10 rings on 1 radius" in run(app, "Files").success[0].value
    assert work.scans[0].values[0] == WOOD[0] + 9


def test_one_click_adopts_the_calibrated_fraction():
    work, app = three_trees()
    labelled(app.slider, "Fraction").set_value(60)
    assert "not 60%" in run(app, "Calibration").warning[0].value
    labelled(app.tabs[-1].button, "Use ").click().run()
    assert labelled(app.slider, "Fraction").value == round(100 * work.fraction)
    assert 0.15 < work.fraction < 0.4


def test_the_users_own_equation_changes_the_densities():
    work, app = three_trees()
    before = work.build().values
    labelled(run(app, "Density equation").number_input, "Intercept").set_value(1000.0)
    run(app, "Density equation")
    assert work.equation == Equation(1000, 1.052)
    np.testing.assert_allclose(work.build().values[:, :-1], before[:, :-1] - 53, atol=0.5)


def test_one_click_adopts_the_equation_of_the_reference_pieces():
    work, app = three_trees()
    work.pieces = [(-700.0, 300.0), (-500.0, 500.0), (-200.0, 800.0)]
    labelled(run(app, "Density equation").button, "Use this equation").click()
    assert labelled(run(app, "Density equation").number_input, "Slope").value == 1
    assert work.equation == Equation(1000, 1)


def test_the_places_to_check_are_walked_through_and_accepted():
    work, app = three_trees()
    series = work.measure()[0][6]
    work.correct(series, "remove", series.rings.peaks_mm[9])
    labelled(app.run().button, "Next place to check").click().run()
    assert " mm: " in app.info[0].value, "the reason stands above the chart"
    for _ in range(10):
        if not app.success:
            labelled(app.button, "Looks right").click().run()
    assert "none looks doubtful" in app.success[0].value
    assert any(series.scan.name in key for key in work.checked)
