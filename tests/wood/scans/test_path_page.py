"""The view of one scan on the Rings page, for an image."""

from pathlib import Path

from dashboard import open_page
from kronsep_core.project.state import Project
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import dicom, disc_image, scans_of

CASES = Path(__file__).parent.parent / "cases"


def scan_tab(name, path=None, content=None):
    work = WoodWork(scans_of({name: content or (CASES / name).read_bytes()})[:1])
    app = open_page("rings", project=Project(wood=work, source="rings"))
    if path:
        app.session_state["rings-path"] = (work.scans[0].name, path)
    return again(app), work


def again(app):
    app.session_state["rings-tab"] = "Scans"
    app.session_state["rings-scans-tab"] = "Pith, direction and path"
    app.run()
    assert not app.exception
    return app


def control(widgets, label):
    return next(widget for widget in widgets if widget.label == label)


def counts(work):
    return [series.rings.peaks.size for series in work.measure()[0]]


def test_a_drawn_path_adds_the_second_core_of_a_film():
    app, work = scan_tab("08_two_cores.tif", ((43.0, 0.0), (44.0, 867.0)))
    control(app.button, "Add it as another core").click()
    again(app)
    assert counts(work) == [20, 14]


def test_a_path_on_a_disc_is_added_beside_its_rays():
    content = dicom(disc_image(), spacing=(0.3, 0.3))
    app, work = scan_tab("T1.dcm", ((150.0, 120.0), (60.0, 210.0)), content)
    control(app.toggle, "Draw a path of my own").set_value(True)
    control(again(app).button, "Add it as another core").click()
    again(app)
    assert counts(work) == [10] * 5


def test_the_greys_are_inverted_with_one_switch():
    app, work = scan_tab("09_latewood_dark.tif")
    assert counts(work) == [19]
    control(app.toggle, "Invert the greys").set_value(True)
    again(app)
    assert counts(work) == [20]
