"""The sidebar tells the truth about kept work, whatever becomes of Streamlit's internals."""

import errno
import os
import sys
import time

import pytest

from dashboard import ROOT, open_page
from kronsep_core.autosave.browser import Tab
from kronsep_core.autosave.store import Store
from kronsep_core.examples import load_example

KEPT = "Your work is kept as you go"


def sidebar_text(app):
    return " ".join(e.value for e in [*app.sidebar.caption, *app.sidebar.warning])


def with_kept_work(page):
    app = open_page(page, project=load_example("dental"))
    app.session_state["tab"] = Tab("ann", store=Store())
    assert KEPT in sidebar_text(app.run())
    return app


@pytest.mark.parametrize("page_ends_early", [False, True])
def test_a_full_disk_is_told_at_the_change_that_it_refuses(page_ends_early, monkeypatch):
    def refuse(_):
        time.sleep(0.3)
        raise OSError(errno.ENOSPC, "No space left on device")

    app = with_kept_work("normality" if page_ends_early else "start")
    project = app.session_state["project"]
    project.options.seed, project.source = 5, "rings" if page_ends_early else "table"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        assert "No space left on device" in sidebar_text(app.run())
    project.options.seed = 6
    assert KEPT in sidebar_text(app.run())


def test_work_deleted_elsewhere_says_so_and_can_be_kept_again():
    app = with_kept_work("start")
    other = Tab("ann", store=app.session_state["tab"].store)
    other.delete(next(e for e in other.recent() if e.key == app.session_state["tab"].key))
    assert "deleted in another tab" in sidebar_text(app.run())
    assert KEPT in sidebar_text(app.button(key="keep-again-final").click().run())


@pytest.mark.parametrize(("example", "is_offered"), [(None, False), ("dental", True)])
def test_save_project_is_offered_only_when_something_is_open(example, is_offered):
    app = open_page("rings", example).run()
    assert app.sidebar.get("download_button")[0].proto.disabled != is_offered


def test_a_streamlit_without_its_internals_counts_every_tab_as_connected(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "pages")
    from ui.streamlit_internals import connection_check

    monkeypatch.delattr("streamlit.runtime.exists")
    assert connection_check()()
    monkeypatch.setitem(sys.modules, "streamlit.runtime.scriptrunner", None)
    assert connection_check()()
