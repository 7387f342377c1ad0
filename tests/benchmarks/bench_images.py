"""Averaging a stack of slices, and how soon the Rings page follows a change."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from scipy.ndimage import zoom
from streamlit.testing.v1 import AppTest

from dashboard import open_page
from kronsep_core.project import Project
from kronsep_core.wood.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.work import WoodWork
from wood_files import dicom, disc_image, scans_of, strip_image, zipped


def stack_rows(kind, image):
    """The files are made beforehand, so only the reading is counted."""
    noise, peaks = np.random.default_rng(0), {}
    slices = {f"{z}.dcm": dicom(image + noise.normal(0, 9, image.shape), z=z) for z in range(40)}
    for n in (2, 4, 40):
        files = {"T1.zip": zipped(dict(list(slices.items())[:n]))}
        tracemalloc.start()
        scans_of(files)
        peaks[n] = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    start = time.perf_counter()
    scans_of(files)
    return (
        f"A zip of 40 DICOM slices of a {kind}, 512 × 512",
        "Memory as for 4 slices",
        f"{time.perf_counter() - start:.2f} s; {peaks[40]:.0f} MB, and {peaks[4]:.0f} MB for 4",
    )


def one_chart():
    import numpy as np
    import plotly.graph_objects as go
    import streamlit as st

    st.plotly_chart(go.Figure(go.Scatter(y=np.arange(1000.0) * st.slider("slope", 0, 99, 32))))


def rerun_seconds(app, change):
    times = []
    for i in range(15):
        change(app, i)
        start = time.process_time()
        app.run()
        times.append(time.process_time() - start)
    return np.median(times)


def page_rows():
    def slide(app, i):
        app.slider[0].set_value(20 + i)

    scans = [simulated.scan for simulated in simulate_scans(50)]
    fine = [
        replace(s, values=zoom(s.values, 8, order=1), step=s.step / 8, pith=(0.0, s.pith[1] * 8))
        for s in scans
    ]
    changes = {"fraction": slide, "radius": lambda app, i: app.selectbox[0].select_index(i + 1)}
    floor = rerun_seconds(AppTest.from_function(one_chart).run(), slide)
    for name, own in (("the example", scans[:32]), ("200 radii of about 6,000 points", fine)):
        app = open_page("rings", project=Project(wood=WoodWork(own, last_year=LAST_YEAR)))
        times = {what: rerun_seconds(app, change) for what, change in changes.items()}
        yield (
            f"The Rings page with {name}, after a change",
            "3 times a page with one chart",
            "; ".join(f"{k}: {1000 * t:.0f} ms, {t / floor:.1f} times" for k, t in times.items()),
        )


def rows():
    strip = strip_image(simulate_scans(1)[0].scan.values[:512], rows=60, above=226, below=226)
    disc = disc_image(pith=(250, 260), shape=(512, 512), pixel_mm=0.15)
    return [stack_rows("strip", strip), stack_rows("disc", disc), *page_rows()]
