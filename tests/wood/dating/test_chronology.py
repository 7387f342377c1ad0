"""The chronology, against dplR's published method and figures worked out by other means."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter
from scipy.stats import spearmanr

import kronsep_core as ks
from kronsep_core.report.rings.chronology import chronology_figure, verdict
from kronsep_core.wood.dating.chronology import chronology, eps_by_year, weak_periods
from kronsep_core.wood.formats.widths.reading import read_widths
from kronsep_core.wood.workspace.chronology import (
    ChronologyOptions,
    crn_file,
    dating_caution,
    has_calendar_years,
    index_of,
    site_chronology,
)
from kronsep_core.wood.workspace.radius_dating import apply_confident
from kronsep_core.wood.workspace.work import WoodWork
from miscounts import stand

UNDATED = Path(__file__).parents[2] / "cases" / "chronology" / "all_undated.rwl"
LAST_RINGS = [0, 20, 30, 50, 10, 35]  # of its series, against the first one's


def site(n=8, years=80, shared=0.2, seed=0):
    random = np.random.default_rng(seed)
    logs = random.normal(0, shared, (years, 1)) + random.normal(0, 0.1, (years, n))
    widths = np.linspace(3, 1, years)[:, None] * np.exp(logs)
    return pd.DataFrame(widths, range(2021 - years, 2021), [f"S{k}" for k in range(n)])


@pytest.mark.parametrize(
    ("name", "indices", "rbar", "eps"),
    [
        ("ca533", [1.0446, 1.1667, 0.9056], 0.4224, 0.9613),
        ("co021", [0.4469, 0.2630, 0.6409], 0.7363, 0.9899),
        ("wa082", [0.7911, 0.8709, 1.1454], 0.2529, 0.8862),
    ],
)
def test_real_collections_match_dplr(reference, name, indices, rbar, eps):
    widths = ks.read_ring_widths(reference / "ring_widths" / f"{name}.rwl")
    if name == "wa082":
        assert "712011 (1900)" in chronology(widths).notes[0]
        widths.loc[1900, "712011"] = 0  # as dplR reads the file's -999
    found = chronology(widths)
    assert found.table["standard"][[1900, 1934, 1950]].tolist() == pytest.approx(indices, abs=1e-4)
    assert (found.rbar, found.eps) == pytest.approx((rbar, eps), abs=1e-4)
    assert found.table["depth"].sum() == widths.count().sum()


def test_each_growth_curve_is_the_one_named():
    widths, t = site(), np.arange(80)
    own, c = widths["S0"].to_numpy(), np.cos(2 * np.pi / 20)
    curve = make_smoothing_spline(t, own, lam=(c + 2) / (12 * (1 - c) ** 2))(t)
    assert chronology(widths, wavelength=20).indices["S0"].tolist() == pytest.approx(own / curve)
    assert chronology(widths, "mean").indices["S0"].tolist() == pytest.approx(own / own.mean())
    exact = pd.DataFrame({"falls": 2 * np.exp(-t / 15) + 0.5, "rises": 1 + t / 80})
    found = chronology(exact, "exponential")
    assert found.indices["falls"].tolist() == pytest.approx(np.ones(80), abs=1e-3)
    assert "growth curve of rises," in found.notes[0]


def test_a_spline_that_reaches_zero_gives_way_to_the_mean():
    widths = site()
    widths.loc[1990:, "S1"] = 0
    found = chronology(widths)
    assert found.indices["S1"].tolist() == pytest.approx(widths["S1"] / widths["S1"].mean())
    assert "growth curve of S1," in found.notes[0]


def test_the_residual_chronology_has_no_memory():
    weather = np.random.default_rng(1).normal(0, 0.1, 400)
    noise = np.random.default_rng(2).normal(0, 0.03, (400, 6))
    widths = pd.DataFrame(1 + lfilter([1], [1, -0.7], weather[:, None] + noise, axis=0))
    table = chronology(widths, "mean").table
    assert table["standard"].autocorr() == pytest.approx(widths.mean(axis=1).autocorr(), abs=0.02)
    assert abs(table["residual"].autocorr()) < 0.1
    assert table["residual"].corr(pd.Series(weather)) > 0.95


def test_trees_with_several_radii_count_once():
    widths = site(5, shared=0.1)
    once, twice = chronology(widths), widths.join(widths.add_suffix("b"))
    paired = chronology(twice, trees={name: name[:2] for name in twice})
    assert (paired.rbar, paired.eps) == pytest.approx((once.rbar, once.eps))
    pd.testing.assert_frame_equal(paired.running, once.running)
    assert chronology(twice).eps > once.eps + 0.05


def test_the_effective_rbar_is_that_of_cook_and_kairiukstis():
    found = chronology(site(3), trees={"S0": "A", "S1": "A", "S2": "B"})
    r = spearmanr(found.indices).statistic
    effective = (r[0, 2] + r[1, 2]) / 2 / (r[0, 1] + (1 - r[0, 1]) * (1 / 2 + 1) / 2)
    assert (found.rbar, found.eps) == pytest.approx((effective, 2 * effective / (1 + effective)))


def test_years_with_few_trees_are_marked_and_a_well_replicated_site_is_not():
    widths = site(years=150, shared=0.12)
    assert verdict(chronology(widths))[1] is False
    assert verdict(chronology(widths), "Doubted.")[1] is True
    widths.loc[:1920, "S2":] = np.nan
    found = chronology(widths)
    assert weak_periods(found) == [(1871, 1920)]
    first = found.running.iloc[0]
    r = spearmanr(found.indices.loc[:1920, ["S0", "S1"]]).statistic
    assert first.tolist() == pytest.approx([1871, 1920, 2, r, 2 * r / (1 + r)])
    assert eps_by_year(found)[1880] == pytest.approx(first["eps"])
    assert verdict(found)[1] is True
    assert "0.85 in 1871 to 1920" in repr(found)
    assert len(chronology_figure(found, "ring width").data) == 4


@pytest.mark.parametrize("widths", [site(years=20), site(1)])
def test_without_two_trees_that_share_30_years_the_signal_is_unknown(widths):
    found = chronology(widths)
    assert np.isnan([found.rbar, found.eps]).all()
    assert found.table["standard"].notna().all()
    assert "is not known" in repr(found)
    assert verdict(found)[1] is True


@settings(max_examples=8)
@given(st.integers(0, 99), st.floats(1e-3, 1e3), st.permutations(range(4)))
def test_the_unit_and_the_order_of_the_series_do_not_matter(seed, scale, order):
    widths = site(4, 35, seed=seed)
    other = chronology((widths * [scale, 1, 1, 1]).iloc[::-1, order])
    pd.testing.assert_frame_equal(other.table, chronology(widths).table, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"detrend": "line"}, "Detrend by"),
        ({"wavelength": 1}, "wavelength is 3"),
        ({"detrend": "mean", "wavelength": 30}, "Only a spline"),
        ({"window": 10}, "at least 30"),
        ({"trees": {"other": 1}}, "none of the series"),
        ({"trees": "abc"}, "as a dict"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ks.KronsepError, match=words):
        chronology(site(), **options)


@pytest.mark.parametrize("kind", ["standard", "residual"])
def test_a_crn_file_reads_back(kind):
    found = chronology(site(years=73))
    content = crn_file(found, "Lac Brûlé", kind)
    (read,) = ks.read_ring_widths(io.BytesIO(content)).items()
    expected = found.table[kind].dropna()
    assert read[1].to_dict() == pytest.approx(expected.to_dict(), abs=0.00051)
    last = f"LACBRU2020{round(1000 * expected[2020]):4d}  8" + "9990  0" * 9
    assert content.decode().splitlines()[-1].startswith(last)


@pytest.mark.parametrize(("measure", "curve"), [("width_mm", "spline"), ("max_density", "mean")])
def test_the_open_radii_give_the_chronology_of_their_rings(measure, curve):
    work, _ = stand(1, n_trees=3, shared=0.7, faults=0)
    options, series = ChronologyOptions(measure, curve, 25), work.measure()[0]
    table = pd.DataFrame({s.name: pd.Series(s.measure(measure), s.rings.years) for s in series})
    trees, wavelength = {name: name[:3] for name in table}, 25 if curve == "spline" else None
    expected = chronology(table, curve, trees, wavelength=wavelength)
    found = site_chronology(work, options)
    assert (found.rbar, found.eps) == pytest.approx((expected.rbar, expected.eps))
    assert index_of(series[0], options) == pytest.approx(found.indices["T01A"].dropna())
    assert dating_caution(work) == ""
    assert has_calendar_years(work)
    work.correct(series[0], "remove", series[0].rings.peaks_mm[-21])
    assert site_chronology(work, options).rbar < found.rbar
    assert "T01A" in dating_caution(work)


def test_series_that_are_all_undated_form_a_floating_chronology():
    widths = ks.read_ring_widths(UNDATED)
    with pytest.raises(ks.KronsepError, match="None of the series is dated"):
        chronology(widths)
    widths["stranger"] = widths["FLT06A"].to_numpy()[::-1]
    dating = ks.crossdate(widths, undated=list(widths))
    last = dating.years.max()
    assert (last - last["FLT01A"]).tolist() == pytest.approx([*LAST_RINGS, np.nan], nan_ok=True)
    assert dating.years.min().min() == 1
    assert "floating chronology" in repr(dating)


def test_open_widths_that_are_all_undated_are_placed_and_keep_those_years_if_asked():
    work = WoodWork()
    work.add_widths(read_widths(UNDATED.name, UNDATED.read_bytes()))
    floating = site_chronology(work, ChronologyOptions())
    assert floating.rbar > 0.7
    assert "placed against each other" in floating.notes[0]
    assert len(apply_confident(work)) == 6
    last = np.array([s.rings.last_year for s in work.measure()[0]])
    assert (last - last[0]).tolist() == LAST_RINGS
    assert not has_calendar_years(work)
    pd.testing.assert_frame_equal(site_chronology(work, ChronologyOptions()).table, floating.table)
