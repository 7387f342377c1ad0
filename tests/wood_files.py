"""Generated profiles and scanner files whose true rings are known."""

import io
import zipfile

import numpy as np
import tifffile
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from scipy.ndimage import gaussian_filter

from kronsep_core.io.sources import Source
from kronsep_core.wood.formats.opening import ScanOptions, open_scans

AIR = -1000.0
STEP = 0.1
EDGES = np.cumsum([0, 4.1, 3.2, 4.6, 2.7, 3.6, 2.4, 3.9, 3.0, 2.2, 3.3])  # mm


def wood_at(mm, edges=EDGES):
    """Density in kg/m³: each ring rises from 350 to 750 and drops. Beyond the last is air."""
    ring = np.clip(np.searchsorted(edges, mm, side="right") - 1, 0, len(edges) - 2)
    season = (mm - edges[ring]) / np.diff(edges)[ring]
    return np.where((mm >= 0) & (mm < edges[-1]), 350 + 400 * season**3, 0.0)


def profile(edges=EDGES):
    """A slightly blurred pith-to-bark profile with a sample every STEP."""
    return gaussian_filter(wood_at(np.arange(round(edges[-1] / STEP)) * STEP, edges), 1.0).round(1)


def as_ct(density):
    return (density - 1053) / 1.052


def csv(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def profile_csv(values, step=STEP, name="density"):
    return csv(distance_mm=(np.arange(len(values)) * step).round(4), **{name: values})


def lines(values):
    return "".join(f"{value}\n" for value in values).encode()


def strip_image(ct, rows=31, above=4, below=13):
    """A strip that lies off the middle of the image, with air beside it."""
    return np.pad(np.tile(ct, (rows, 1)), ((above, below), (0, 0)), constant_values=AIR)


def disc_image(pith=(150, 120), shape=(300, 280), pixel_mm=0.3):
    rows, columns = np.indices(shape)
    mm = np.hypot(rows - pith[0], columns - pith[1]) * pixel_mm
    return as_ct(gaussian_filter(wood_at(mm), 0.8))


def dicom(ct, *, spacing=(STEP, STEP), series="a", z=0.0, slope=0.5, compression=None, **tags):
    """One slice, or the frames of a three-dimensional array."""
    file = Dataset()
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    file.SOPClassUID, file.SeriesInstanceUID = CTImageStorage, generate_uid(entropy_srcs=[series])
    file.set_pixel_data(np.rint((ct + 1100) / slope).astype(np.uint16), "MONOCHROME2", 16)
    file.RescaleSlope, file.RescaleIntercept, file.PixelSpacing = slope, -1100, list(spacing)
    file.ImagePositionPatient, file.ImageOrientationPatient = [0, 0, z], [1, 0, 0, 0, 1, 0]
    file.update(tags)
    if compression:
        file.compress(compression)
    file.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    return buffer.getvalue()


def tiff(images, **options):
    tifffile.imwrite(buffer := io.BytesIO(), images, photometric="minisblack", **options)
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def opened(files, **options):
    return open_scans([Source.of(*file) for file in files.items()], ScanOptions(**options))


def scans_of(files, **options):
    """The scans of files that must all open."""
    result = opened(files, **options)
    assert not result.problems, result.problems
    return result.scans
