"""The dashboard on a real server: its cold start, its reruns, a class on it, and first verdicts.

A rerun is timed as a browser would wait for it, from sending the new value to the server's word
that the script has finished. Drawing in the browser is left out, for the baseline too.
A first verdict is timed in a real browser. ``python tests/benchmarks/run.py pages`` runs them all.
"""

import itertools
import secrets
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.sync.client import connect

from dashboard import launch, noise, open_project, serve, settle
from kronsep_core.commands.server import COOKIE
from kronsep_core.examples import EXAMPLES, load_example

EMPTY = "import streamlit as st\nst.title('Empty')\n"
ONE_CHART = """
import numpy as np, plotly.graph_objects as go, streamlit as st
line = np.arange(100.0) * st.slider("slope", 0, 99, 32)
st.plotly_chart(go.Figure(go.Scatter(y=line)).update_layout(xaxis_title="x", yaxis_title="y"))
"""
# For each page, the starts of the labels of the options that are changed, where it has them.
VIEWS = {
    "data": ("Along", "Highlight"),
    "rings": ("Fraction", "Ring limits", "Radius"),
    "normality": ("normality-tab",),
    "separability": ("separability-tab", "Penalty"),
    "anova": ("anova-tab", "Show the means", "Pooled"),
    "trends": ("trends-tab", "Plot against"),
    "questions": (),
    "report": (),
}
SIMULATIONS = {
    "normality": ("Transform", "Seed"),
    "separability": ("Mean", "Seed"),
    "trends": ("Along",),
}


class Visitor:
    """One browser's side of Streamlit's protocol."""

    def __init__(self, socket, page="", example=""):
        self.socket, self.request, self.widgets = socket, BackMsg(), {}
        self.request.rerun_script.page_name = page
        self.request.rerun_script.query_string = f"example={example}" if example else ""
        self.rerun()

    def rerun(self):
        time.sleep(0.25)  # back to back, TCP's delayed acknowledgement adds 40 ms to every rerun
        start, frames = time.perf_counter(), []
        self.socket.send(self.request.SerializeToString())
        while (
            not frames or not frames[-1].HasField("script_finished") or frames[-1].script_finished
        ):
            frames.append(ForwardMsg.FromString(self.socket.recv(120)))
        elapsed, tabs = time.perf_counter() - start, []
        for frame in frames:
            self._note(frame.delta, tabs)
        return elapsed

    def changes(self, start):
        """The times of up to three changes of the widget, each to a value not seen before."""
        found = [widget for label, widget in self.widgets.items() if label.startswith(start)]
        for identity, field, values in found[:1]:
            state = self.request.rerun_script.widget_states.widgets.add(id=identity)
            for value in values[:3]:
                if field == "double_array_value":
                    state.double_array_value.data[:] = [value]
                else:
                    setattr(state, field, value)
                yield self.rerun()

    def _note(self, delta, tabs):
        block, element = delta.add_block, delta.new_element
        if block.HasField("tab_container"):
            identity, tabs[:] = block.tab_container.id, [[]]
            self.widgets[identity.split("-", 2)[-1]] = (identity, "string_value", tabs[0])
        elif block.HasField("tab"):
            tabs[0].insert(0, block.tab.label)
        kind = element.WhichOneof("type")
        assert kind != "exception", element
        widget = getattr(element, kind) if kind else None
        if kind in ("radio", "selectbox"):
            others = [text for i, text in enumerate(widget.options) if i != widget.default]
            self.widgets[widget.label] = (widget.id, "string_value", others)
        elif kind == "slider":
            values = [widget.default[0] + i * widget.step for i in (1, 2, 3)]
            self.widgets[widget.label] = (widget.id, "double_array_value", values)
        elif kind == "number_input":
            self.widgets[widget.label] = (widget.id, "double_value", [1, 2, 3])
        elif kind == "checkbox":
            self.widgets[widget.label] = (widget.id, "bool_value", [not widget.default])


def line_to(url):
    """The connection of a browser of its own, whose work the server keeps."""
    cookie = {"Cookie": f"{COOKIE}={secrets.token_hex(32)}"}
    address = f"ws{url[4:]}/_stcore/stream"
    return connect(address, max_size=None, proxy=None, compression=None, additional_headers=cookie)


def visit(url, page="", example="", options=()):
    """The median seconds for a change of each of `options`, and for a rerun with no change."""
    times = {}
    for option in (None, *options):
        with line_to(url) as socket:
            visitor = Visitor(socket, page, example)
            found = list(visitor.changes(option)) if option else [visitor.rerun() for _ in range(3)]
            times |= {option: statistics.median(found)} if found else {}
    return times


def cold_start(browser, script):
    """Seconds from starting the server until a new browser shows the finished page."""
    with browser.new_context() as context:
        page, start = context.new_page(), time.perf_counter()
        with serve(script) as url:
            page.goto(url)
            page.wait_for_selector('[data-test-script-state="notRunning"] h1')
            return time.perf_counter() - start


def tab_with(browser, url, project):
    """A new browser on the Start page, with `project` open."""
    page = browser.new_context(viewport={"width": 1366, "height": 768}).new_page()
    page.set_default_timeout(600_000)
    page.goto(url)
    open_project(page, project)
    page.get_by_text("The project is open").wait_for()
    settle(page)
    return page


def turn_to(page, title):
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=title).click()


def first_verdict(browser, url, project, title):
    """Seconds from a click in the sidebar until that page's verdict is on screen."""
    page = tab_with(browser, url, project)
    start = time.perf_counter()
    turn_to(page, title)
    page.wait_for_function(
        """() => document.querySelector("[data-testid=stMain] [data-testid=stAlert]")
            ?.innerText.match(/check_circle|flag/)"""
    )
    elapsed = time.perf_counter() - start
    page.context.close()
    return elapsed


def first_verdicts(repeats=3, sizes=(40, 2, 3), n_units=20):
    """Each visit has a new seed, so that no null is remembered. The first pays for the imports."""
    seeds, lakes, large = itertools.count(1), load_example("lakes"), noise(n_units, sizes)
    with serve() as url, sync_playwright() as playwright:
        browser = launch(playwright)

        def seconds(project, title):
            project.options.seed = next(seeds)
            return first_verdict(browser, url, project, title)

        for title in ("Normality", "Separability"):
            seconds(lakes, title)
            pairs = [[seconds(each, title) for each in (lakes, large)] for _ in range(repeats)]
            usual, slow = map(statistics.median, zip(*pairs, strict=True))
            yield (
                f"{title}, first verdict for {' × '.join(map(str, sizes))}, K = {n_units}",
                f"3 times the lakes' ({usual:.2f} s)",
                f"{slow / usual:.1f} times ({slow:.2f} s)",
            )


def a_class(n_browsers=10, rounds=10, pause=3.0):
    """One real browser simulates. The rest each rerun a page about every `pause` seconds."""
    places = itertools.cycle(
        itertools.product(["lakes", "spruce", "dental"], ["anova", "data", "separability"])
    )

    def work(visitor, seed):
        times = []
        for wait in np.random.default_rng(seed).uniform(0, 2 * pause, rounds):
            time.sleep(wait)
            times.append(visitor.rerun())
        return times

    with serve() as url, sync_playwright() as playwright, ExitStack() as stack:
        others = [
            Visitor(stack.enter_context(line_to(url)), page, example)
            for example, page in itertools.islice(places, n_browsers - 1)
        ]
        pool = stack.enter_context(ThreadPoolExecutor(len(others)))
        page = tab_with(launch(playwright), url, noise(40, (4, 5), n_resamples=50_000_000))
        usual = np.median(list(pool.map(work, others, itertools.count())), axis=1, keepdims=True)
        turn_to(page, "Separability")
        (cancel := page.get_by_role("button", name="Cancel")).wait_for()
        ratios = np.array(list(pool.map(work, others, itertools.count()))) / usual
        assert cancel.is_visible(), "the simulation ended too soon, or failed"
    yield (
        f"{n_browsers} browsers, while one runs a long simulation",
        f"No error; reruns within 5 times their usual ({1000 * np.median(usual):.0f} ms)",
        f"No error; median {np.median(ratios):.1f} times, slowest browser's median "
        f"{np.median(ratios, axis=1).max():.1f}, worst rerun {ratios.max():.1f}",
    )


def rows():
    yield from starts_and_reruns()
    yield from a_class()
    yield from first_verdicts()


def starts_and_reruns():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        empty, one_chart, browser = Path(folder, "a.py"), Path(folder, "b.py"), launch(playwright)
        empty.write_text(EMPTY)
        one_chart.write_text(ONE_CHART)
        starts = [[cold_start(browser, script) for script in ("app.py", empty)] for _ in range(3)]
        ours, bare = map(min, zip(*starts, strict=True))
        with serve(one_chart) as url:
            floor = statistics.median(visit(url, options=["slope"])["slope"] for _ in range(7))
    yield "Start page, cold", "1.3 times an empty app", f"{ours / bare:.2f} times ({ours:.1f} s)"
    with serve() as url:
        for kind, pages in (
            ("a change of option", VIEWS),
            ("a change that needs a new simulation", SIMULATIONS),
        ):
            for page, options in pages.items():
                names = ["ct"] if page == "rings" else EXAMPLES
                visit(url, page, names[0] if page == "rings" else "lakes", options)  # imports
                found = [
                    (t, name, option)
                    for name in names
                    for option, t in visit(url, page, name, options).items()
                    if option or not options
                ]
                (worst, name, option), usual = (
                    max(found, key=lambda f: f[0]),
                    statistics.median(t for t, *_ in found),
                )
                yield (
                    f"{page.title()}, after {kind}",
                    f"3 times a page with one chart ({1000 * floor:.0f} ms)",
                    f"median {usual / floor:.1f} times; worst {worst / floor:.1f} times "
                    f"({1000 * worst:.0f} ms: {name}, {option or 'rerun'})",
                )
