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
from kronsep_core.wood.detect.cautions import ring_cautions
from kronsep_core.wood.detect.pith import find_pith, orientation
from kronsep_core.wood.detect.rings import find_rings
from kronsep_core.wood.detect.trim import wood_span


def rows():
    found = list(speed())
    folder = os.environ.get("KRONSEP_REFERENCE_DATA")
    if not folder:
        return [*found, ("Accuracy", "", "skipped: KRONSEP_REFERENCE_DATA is not set")]
    wood = next(Path(folder).glob("**/wood"))
    return [*found, *accuracy(wood), *piths(wood), *trims(wood)]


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


def scored(counts):
    found, marks, detected = counts
    return f"{marked.f1_of(counts):.3f} ({found} of {marks} found, {detected} detected)"


def accuracy(wood):
    for name, cores, blur_mm, every in (
        ("SilviScan", marked.silviscan(wood), 0.35, 10),
        ("micro-CT", marked.micro_ct(wood), 0.1, 2),
    ):
        yield f"F1, {name}, default settings", "", scored(marked.counts(cores))
        blurred = [core.blurred(blur_mm, every) for core in cores]
        yield f"F1, {name}, blurred by {blur_mm} mm", "", scored(marked.counts(blurred))
        flagged, caught = marked.flag_rates(cores)
        yield f"Flags, {name}", "", f"{flagged:.0%} of rings, beside {caught:.0%} of errors"
        rings = [find_rings(core.density, core.step_mm) for core in cores]
        kinds = [caution.kind for own in rings for caution in ring_cautions(own)]
        told = f"{kinds.count('crack')} cracks; last ring on {kinds.count('bark')} of {len(cores)}"
        yield f"Cautions, {name}", "", told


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
    """Each core, ended at every ring of its outer half, and scanned with air beyond."""
    cores = [core.filled() for read in (marked.silviscan, marked.micro_ct) for core in read(wood)]
    lost = []
    for core, blur_mm in product(cores, (0.03, 0.2, 0.4)):
        for end in core.edges[core.edges.size // 2 : -1].astype(int):
            ended = replace(core, density=np.pad(core.density[:end], (0, 200)))
            scan = ended.blurred(blur_mm, max(round(blur_mm / 2 / core.step_mm), 1))
            stop = wood_span(scan.density, scan.step_mm)[1]
            lost.append(end * core.step_mm - stop * scan.step_mm > 0.6)
    yield "Ends without bark that lose over 0.6 mm of wood", "", f"{sum(lost)} of {len(lost)}"
