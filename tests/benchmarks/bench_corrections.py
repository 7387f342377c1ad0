"""A correction on the Rings page, with 2 and with 200 radii open."""

import time
from statistics import median

from dashboard import open_page
from kronsep_core.project.state import Project
from kronsep_core.wood.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.work import WoodWork


def correction(scans, repeats=15):
    """The median seconds from a correction to the end of the page's run, saving included."""
    work = WoodWork(scans, last_year=LAST_YEAR)
    app, times = open_page("rings", project=Project(wood=work, source="rings")), []
    for i in range(repeats):
        series = work.series(scans[0], scans[0].rays[0])
        start = time.perf_counter()
        work.correct(series, "limit" if i % 3 else "remove", series.rings.limits_mm[2 + i] - 0.2)
        assert not app.run().exception
        times.append(time.perf_counter() - start)
    return median(times)


def rows():
    scans = [simulated.scan for simulated in simulate_scans(50)]
    few, many = correction(scans[:1]), correction(scans)
    yield (
        "A correction on the Rings page, 200 radii against 2",
        "≤ 1.5 times",
        f"{many / few:.2f} times: {1000 * many:.0f} ms against {1000 * few:.0f} ms",
    )
