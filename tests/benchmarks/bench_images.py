"""Averaging a stack of slices: its time, and memory that does not grow with the stack."""

from functools import partial

import numpy as np
from measure import allocated, seconds

from kronsep_core.wood.workspace.simulate import simulate_scans
from wood_files import dicom, disc_image, scans_of, strip_image, zipped


def stack_row(kind, image):
    """The files are made beforehand, so only the reading is counted."""
    noise = np.random.default_rng(0)
    slices = [(f"{z}.dcm", dicom(image + noise.normal(0, 9, image.shape), z=z)) for z in range(40)]
    few, many = (partial(scans_of, {"T1.zip": zipped(dict(slices[:n]))}) for n in (4, 40))
    return (
        f"A zip of 40 DICOM slices of a {kind}, 512 × 512",
        "Memory as for 4 slices",
        f"{seconds(many):.2f} s; {allocated(many):.0f} MB, and {allocated(few):.0f} MB for 4",
    )


def rows():
    strip = strip_image(simulate_scans(1)[0].scan.values[:512], rows=60, above=226, below=226)
    disc = disc_image(pith=(250, 260), shape=(512, 512), pixel_mm=0.15)
    return [stack_row("strip", strip), stack_row("disc", disc)]
