import numpy as np
import pytest

from kronsep_core.errors import KronsepError
from kronsep_core.report.rings.sentences import rule_mismatch
from kronsep_core.wood.scans.scan import Scan
from kronsep_core.wood.workspace.calibration import THESIS_BLUR_MM, calibrate
from kronsep_core.wood.workspace.known_limits import add_known_limits
from kronsep_core.wood.workspace.work import WoodWork
from wood_files import csv, scans_of


def waves(n_radii=1):
    """Peaks at 2.5, 7.5, ... mm."""
    values = 500 - 150 * np.cos(2 * np.pi * np.arange(2001) * 0.025 / 5)
    return WoodWork([Scan(f"core{k}", values, step=0.025) for k in range(n_radii)])


def with_limits(work, files):
    for name, content in files.items():
        add_known_limits(work, content, name)
    return work.measure()[0]


def test_the_estimate_and_its_interval_are_those_of_a_t_test_on_radii():
    work, limits = waves(3), [2.5 + 5 * (np.arange(9) + f) for f in (0.2, 0.25, 0.3)]
    names = np.repeat(["core0", "core1", "core2"], 9)
    series = with_limits(work, {"known.csv": csv(radius=names, limit_mm=np.ravel(limits))})
    result = calibrate(work, series, "file")
    half = 4.3027 * 0.05 / np.sqrt(3)
    assert result.interval == pytest.approx((0.25 - half, 0.25 + half), abs=0.006)
    assert result.errors.iloc[:, 1].tolist() == pytest.approx([0.25, 0.35, 0.25], abs=0.03)


def test_limits_moved_by_hand_calibrate_and_too_few_are_refused():
    work = waves()
    for peak in (2.5, 12.5, 22.5):
        with pytest.raises(KronsepError, match="at least 3"):
            calibrate(work, work.measure()[0], "moved")
        work.correct(work.measure()[0][0], "limit", peak + 1)
    assert calibrate(work, work.measure()[0], "moved").fraction == pytest.approx(0.2, abs=0.006)


def test_ring_numbers_and_limits_for_radii_that_are_not_open_are_refused():
    with pytest.raises(KronsepError, match="called limit_mm"):
        with_limits(waves(), {"known.csv": csv(radius=["core0"] * 3, ring=[1, 2, 3])})
    with pytest.raises(KronsepError, match="names no open radius"):
        with_limits(waves(), {"known.csv": csv(radius=["oak"] * 3, limit_mm=[3, 8, 13])})


def files_in(folder, pattern):
    return {path.name: path.read_bytes() for path in sorted(folder.glob(pattern))}


def test_on_silviscan_people_mark_close_to_the_peak_and_blur_moves_the_fraction_up(reference):
    folder = reference / "wood" / "silviscan"
    work = WoodWork(scans_of(files_in(folder, "GD-*")))
    series = with_limits(work, files_in(folder, "ring_*"))
    sharp, blurred = (calibrate(work, series, "file", blur) for blur in ((), THESIS_BLUR_MM))
    assert 0.03 < np.median(sharp.fractions) < 0.12
    assert sharp.fraction < blurred.interval[0]
    _, at_32, steepest = sharp.errors["median miss of a limit (mm)"]
    assert steepest < 0.15 < 0.3 < at_32
    assert "not 32%" in rule_mismatch(work, series)


def test_the_operators_sample_numbers_are_matched_to_their_cores(reference):
    folder = reference / "wood" / "xct"
    work = WoodWork(scans_of(files_in(folder, "L-*density*"), step_mm=0.05))
    series = with_limits(work, files_in(folder, "L-*zpos*"))
    assert work.radius("L-727-1_density_corr")[0].known_limits[0][1] == pytest.approx(750.5)
    assert calibrate(work, series, "file").errors.iloc[2, 1] < 0.15
