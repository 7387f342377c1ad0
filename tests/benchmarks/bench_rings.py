"""Ring detection: its speed, and its accuracy against limits that people marked."""

import os
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
from measure import seconds
from scipy.signal import find_peaks

import marked_cores as marked
from drawn_rings import draw
from kronsep_core.wood.detect.doubts import compare_radii
from kronsep_core.wood.rings import find_rings
from kronsep_core.wood.scans.pith import find_pith, orientation
from kronsep_core.wood.scans.trim import wood_span


def rows():
    found = list(speed())
    folder = os.environ.get("KRONSEP_REFERENCE_DATA")
    if not folder:
        return [*found, ("Accuracy", "", "skipped: KRONSEP_REFERENCE_DATA is not set")]
    wood = next(Path(folder).glob("**/wood"))
    return [*found, *accuracy(wood), *piths(wood), *trims(wood), *radii(wood)]


def speed():
    random = np.random.default_rng(0)
    profiles = [
        draw(random.integers(60, 200, 100))[:6000] + random.normal(0, 12, 6000) for _ in range(200)
    ]
    bare = seconds(lambda: [find_peaks(profile, prominence=0) for profile in profiles])
    ours = seconds(lambda: [find_rings(profile, 0.025, rule="steepest") for profile in profiles])
    yield (
        "Rings of 200 simulated radii of 6,000 points",
        "≤ 200 × find_peaks with prominences",
        f"{ours:.2f} s, {ours / bare:.0f} ×",
    )


def scored(cores):
    found, marks, detected = marked.counts(cores)
    return f"{2 * found / (marks + detected):.3f} ({found} of {marks} found, {detected} detected)"


def accuracy(wood):
    for name, cores, blur_mm, every in (
        ("SilviScan", marked.silviscan(wood), 0.35, 10),
        ("micro-CT", marked.micro_ct(wood), 0.1, 2),
    ):
        tuning, held_out = marked.split(cores)
        yield f"F1, {name}, all cores", "≥ 0.93", scored(cores)
        yield f"F1, {name}, tuning cores", "", scored(tuning)
        yield f"F1, {name}, held-out cores", "", scored(held_out)
        blurred = [core.blurred(blur_mm, every) for core in cores]
        yield f"F1, {name}, blurred by {blur_mm} mm", "", scored(blurred)
        flagged, caught = marked.flag_rates(cores)
        yield f"Flags, {name}", "", f"{flagged:.0%} of rings, beside {caught:.0%} of errors"


def piths(wood):
    cores = [core.density for core in marked.silviscan(wood)]
    rays = marked.disc_rays(wood)
    rings = [find_rings(ray, 0.436).peaks.size for ray in rays]
    yield "Rings on 24 rays of the CT disc", "", f"{min(rings)} to {max(rings)}"
    for name, pairs, step in (
        ("two SilviScan cores", combinations(cores, 2), 0.025),
        ("the same less 1.5 mm at the pith", combinations([c[60:] for c in cores], 2), 0.025),
        ("diameters of the CT disc", zip(rays[:12], rays[12:], strict=True), 0.436),
    ):
        joined = [marked.diameter(left, right) for left, right in pairs]
        misses = [abs(find_pith(density, step) - pith * step) for density, pith in joined]
        known = sum(orientation(density, step) == "bark to bark" for density, _ in joined)
        median, worst = np.median(misses), max(misses)
        measured = f"off by a median {median:.2f} mm, at most {worst:.0f} mm"
        yield f"Pith, {name}", "", f"{measured}; {known} of {len(joined)} seen as bark to bark"


def trims(wood):
    """Each tuning core, ended at every ring of its outer half, and scanned with air beyond."""
    cores = [
        c.filled()
        for read in (marked.silviscan, marked.micro_ct)
        for c in marked.split(read(wood))[0]
    ]
    lost = []
    for core, blur_mm in product(cores, (0.03, 0.2, 0.4)):
        for end in core.edges[core.edges.size // 2 : -1].astype(int):
            ended = replace(core, density=np.pad(core.density[:end], (0, 200)))
            scan = ended.blurred(blur_mm, max(round(blur_mm / 2 / core.step_mm), 1))
            stop = wood_span(scan.density, scan.step_mm)[1]
            lost.append(end * core.step_mm - stop * scan.step_mm > 0.6)
    yield "Ends without bark that lose over 0.6 mm of wood", "", f"{sum(lost)} of {len(lost)}"


def radii(wood):
    """One error in each 50 years that the two dated cores of one tree share."""
    tables = [np.loadtxt(wood / "xct" / f"L-722-{k}_ringwidth.txt", delimiter=",") for k in (1, 2)]
    years = np.intersect1d(*(table[:, 1] for table in tables))
    ours, theirs = (table[np.isin(table[:, 1], years), 0] for table in tables)
    spans = [(ours[i : i + 50], theirs[i : i + 50]) for i in range(0, years.size - 50, 10)]
    alarms = sum(bool(compare_radii({"a": a, "b": b})) for a, b in spans)
    yield "Radii as dated, reported anyway", "", f"{alarms} of {len(spans)}"
    for name, change in (
        ("two rings joined", lambda a, b: [a + b]),
        ("a ring split", lambda a, b: [0.65 * a, 0.35 * a, b]),
        ("a ring deleted", lambda a, b: [b]),
    ):
        located = []
        for a, b in spans:
            for k in range(3, 47, 5):
                wrong = np.concatenate([a[:k], change(*a[k : k + 2]), a[k + 2 :]])
                rings = [found.ring for found in compare_radii({"a": wrong, "b": b})]
                located.append(any(ring is not None and abs(ring - k) <= 2 for ring in rings))
        yield f"Radii with {name}, located within two rings", "", f"{np.mean(located):.0%}"
