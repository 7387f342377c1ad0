from dashboard import open_page
from kronsep_core.project.state import Project
from kronsep_core.wood.formats.widths import tucson
from kronsep_core.wood.workspace.radius_rings import ring_table
from miscounts import stand


def dating_tab(app):
    app.session_state["rings-tab"] = "Dating"
    app.run()
    assert not app.exception
    return app


def click(app, label):
    [button for button in app.button if button.label == label][-1].click()
    return dating_tab(app)


def test_a_proposal_is_accepted_with_one_click_and_undone_with_another():
    work, _ = stand(1, n_trees=4, shared=0.7, faults=0)
    first = work.measure()[0][0]
    work.correct(first, "remove", first.rings.peaks_mm[-21])
    app = dating_tab(open_page("rings", project=Project(wood=work)))
    assert any("probably missing near 2000" in note.value for note in app.info)
    click(app, "Accept")
    assert [c.dated for c in work.corrections] == [False, True]
    assert any("All 8 radii agree" in verdict.value for verdict in app.success)
    click(app, "Undo")
    assert len(work.corrections) == 1


def test_an_uploaded_reference_dates_a_radius_without_a_year():
    work, _ = stand(1, n_trees=4, shared=0.7, faults=0)
    reference = tucson.write(ring_table(work.measure()[0][2:]))
    work.remove([scan.name for scan in work.scans[1:]])
    work.last_year = None
    app = dating_tab(open_page("rings", project=Project(wood=work)))
    files = [("site.rwl", reference, "text/plain"), ("notes.txt", b"hello", "text/plain")]
    app.main.file_uploader[-1].set_value(files)
    dating_tab(app)
    assert "no file of ring widths" in app.error[0].value
    click(app, "Date it to 2020")
    assert work.measure()[0][0].rings.last_year == 2020
