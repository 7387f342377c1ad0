"""Ways to run the dashboard in tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from streamlit.components.v2 import manifest_scanner
from streamlit.testing.v1 import AppTest

ROOT = Path(__file__).parent.parent
# Whatever imports this, and each process that it starts, stays out of the user's own data folder.
_DATA = tempfile.TemporaryDirectory(prefix="kronsep-tests-", ignore_cleanup_errors=True)
os.environ["KRONSEP_DATA_DIR"] = _DATA.name
os.environ.pop("KRONSEP_KEEP", None)
# Each AppTest searches all installed packages for components, which takes longer than most pages.
manifest_scanner.scan_component_manifests = cache(manifest_scanner.scan_component_manifests)

_QUIET = """() => new Promise((done, fail) => {
    const app = document.querySelector('[data-testid="stApp"]'), start = Date.now();
    let quiet = 0;
    const changes = new MutationObserver(() => (quiet = 0));
    changes.observe(app, {childList: true, subtree: true});
    const timer = setInterval(() => {
        quiet = app.dataset.testScriptState === "notRunning" ? quiet + 1 : 0;
        if (quiet < 8 && Date.now() - start < 120000) return;
        clearInterval(timer);
        changes.disconnect();
        quiet < 8 ? fail(new Error("the page did not settle")) : done();
    }, 50);
})"""


def open_page(page, example=None, project=None):
    """An AppTest that has run `page`, on an example or on a project."""
    app = AppTest.from_file(ROOT / "pages" / "router.py", default_timeout=120)
    if example:
        app.query_params["example"] = example
    if project:
        app.session_state["project"] = project
    app.run()
    return app if page == "start" else app.switch_page(f"{page}.py").run()


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("KRONSEP_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


class Server:
    """`script`, or else the ``kronsep`` command, on a free loopback port that it keeps."""

    def __init__(self, script="app.py", **environment):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.script, self.environment = script, environment
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        flags = [f"--server.port={self.port}", "--server.headless=true", "--logger.level=warning"]
        command = ["streamlit", "run", str(self.script), *flags]
        if self.script is None:
            command = ["kronsep_core", "--port", str(self.port), "--no-browser"]
        self.process = subprocess.Popen(
            [sys.executable, "-m", *command],
            cwd=ROOT,
            stdout=subprocess.DEVNULL,
            env=os.environ | {name: str(value) for name, value in self.environment.items()},
        )
        deadline = time.monotonic() + 90
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.kill()
        raise RuntimeError("the dashboard did not start")

    def kill(self, *_):
        self.process.kill()
        self.process.wait()

    __enter__, __exit__ = start, kill


@contextmanager
def serve(script="app.py", **environment):
    """Yield the URL of a `Server`."""
    with Server(script, **environment) as server:
        yield server.url


def launch(playwright):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    # Without a graphics card, drawing a page through emulated OpenGL costs more than all else.
    plain = ["--disable-gpu-compositing", "--disable-gpu-rasterization"]
    return playwright.chromium.launch(executable_path=find_chromium(), args=[*quiet, *plain])


def settle(page):
    """Wait until the page's script has run to its end, and the page has stopped changing."""
    page.wait_for_selector('[data-testid="stApp"]')
    page.evaluate(_QUIET)


def go_to(page, title):
    """Switch page through the sidebar, which keeps the open work."""
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=title).click()
    page.get_by_role("heading", name=title, exact=True).wait_for()
    settle(page)


def open_project(page, project):
    from kronsep_core.project.file import save_project

    page.get_by_role("button", name="Open project").click()
    file = {"name": "a.kronsep", "mimeType": "application/zip", "buffer": save_project(project)}
    page.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(file)


def noise(n_units, sizes, **options):
    """A project of normal noise."""
    # Imported here, so that a test can see what the Start page itself imports.
    import numpy as np
    import pandas as pd

    from kronsep_core.project.options import Options
    from kronsep_core.project.state import Project
    from kronsep_core.table.work import TableWork

    names = ["tree", *"abc"[: len(sizes)]]
    cells = pd.MultiIndex.from_product(map(range, (n_units, *sizes)), names=names)
    table = cells.to_frame().assign(y=np.random.default_rng(0).normal(size=len(cells)))
    work = TableWork.from_frame(table, "noise.csv", unit="tree", within=names[1:], value="y")
    return Project(table=work, options=Options(**options))
