import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kronsep_core.errors import KronsepError
from kronsep_core.wood.dating import statistics
from kronsep_core.wood.dating.crossdate import crossdate
from kronsep_core.wood.formats.widths.reading import read_ring_widths
from miscounts import trial


def site(n_series=8, noise=0.12, seed=0, n_years=100):
    """Simulated widths that end in 2000."""
    random = np.random.default_rng(seed)
    logs = random.normal(0, 0.3, (n_years, 1)) + random.normal(0, noise, (n_years, n_series))
    return pd.DataFrame(np.exp(logs), range(2001 - n_years, 2001), list("ABCDEFGHIJ"[:n_series]))


def recounted(widths, name, year, parts):
    """With the rings of `year` and the year before replaced by `parts` of their two widths."""
    own = widths[name].dropna()
    values = [*own.loc[: year - 2], *parts(own[year - 1], own[year]), *own.loc[year + 1 :]]
    counted = pd.Series(values, range(2001 - len(values), 2001), name=name)
    return pd.concat([widths.drop(columns=name), counted], axis=1).sort_index()[widths.columns]


def merged(a, b):
    return [a + b]


def split(a, b):
    return [a, 0.7 * b, 0.3 * b]


def test_a_sound_site_is_left_alone():
    widths = site()
    widths.loc[1950, "A"], widths.loc[:1920, "B"] = np.nan, np.nan
    dating = crossdate(widths)
    assert dating.proposals.empty
    assert set(dating.table["status"]) == {"agrees"}
    assert dating.years.equals(widths.mul(0).add(widths.index, axis=0))
    assert set(dating.segments["best_lag"]) == {0}
    assert dating.chronology["series"].loc[[1901, 1950, 2000]].tolist() == [7, 7, 8]


@pytest.mark.parametrize(
    ("parts", "kind", "year", "lag"), [(merged, "missed", 1959, -1), (split, "false", 1960, 1)]
)
def test_the_ring_at_fault_is_named(parts, kind, year, lag):
    widths = recounted(site(), "C", 1960, parts)
    dating = crossdate(widths)
    (found,) = dating.proposals.itertuples()
    assert (found.series, found.kind, found.year, found.confident) == ("C", kind, year, True)
    assert found.r_before < 0.3 < 0.8 < found.r_after
    assert dating.years["C"].dropna().iloc[[0, -1]].tolist() == [1901, 2000]
    lags = dating.segments.query("series == 'C'")["best_lag"]
    assert lags.iloc[[0, -1]].tolist() == [lag, 0]


def test_a_ring_that_was_never_formed_is_told_from_two_measured_as_one():
    widths = site()
    widths.loc[1959] *= 0.05
    (found,) = crossdate(recounted(widths, "C", 1960, lambda a, b: [b])).proposals.itertuples()
    assert (found.kind, found.year) == ("absent", 1959)


def test_a_year_that_most_trees_did_not_form_is_not_voted_out():
    widths = site(10)
    widths.loc[1959] *= 0.1
    for name in "ABCDEF":
        widths = recounted(widths, name, 1960, lambda a, b: [b])
    dating = crossdate(widths)
    assert dating.proposals["series"].tolist() == list("ABCDEF")
    assert (dating.years.min() == 1901).all()


def test_of_two_series_the_odd_widths_say_which_is_wrong_and_a_reference_never_is():
    sound = site(2)
    wrong = recounted(sound, "B", 1960, merged)
    assert crossdate(wrong).proposals["series"].tolist() == ["B"]
    against = crossdate(wrong[["A"]], reference=wrong["B"]).proposals
    assert against[["series", "kind"]].to_numpy().tolist() == [["A", "false"]]


def test_density_dates_what_width_cannot():
    widths = site(noise=3) ** 0.1
    wrong = recounted(widths, "C", 1960, lambda a, b: [b])
    density = recounted(site(seed=1), "C", 1960, lambda a, b: [b])
    assert crossdate(wrong).proposals.empty
    (found,) = crossdate(wrong, density=density).proposals.itertuples()
    assert (found.series, found.year) == ("C", pytest.approx(1959, abs=1))


def test_series_that_share_nothing_are_not_confirmed_or_corrected():
    dating = crossdate(site(noise=30) ** 0.01)
    assert not dating.proposals["confident"].any()
    assert (dating.table["status"] == "agrees").sum() <= 1


def floating(widths, rings):
    beam = pd.Series(np.asarray(rings), range(1, len(rings) + 1), name="beam")
    return crossdate(pd.concat([widths, beam], axis=1).sort_index(), undated=["beam"])


def test_an_undated_series_is_placed_with_its_runners_up_even_if_miscounted():
    widths = site()
    rings = recounted(widths, "H", 1965, merged)["H"].dropna().loc[:1980]
    dating = floating(widths.drop(columns="H"), rings)
    assert dating.placements["last_year"][0] == 1980
    assert dating.placements["rank"].tolist() == [1, 2, 3, 4, 5]
    assert dating.years["beam"].dropna().iloc[[0, -1]].tolist() == [1901, 1980]


@pytest.mark.parametrize(
    ("master", "rings", "outcome"),
    [
        (site(), site()["A"][:25], "short"),
        (site(), site(seed=5)["A"], "weak"),
        (site().iloc[np.arange(100) % 50].set_axis(site().index), site()["A"][:45], "ambiguous"),
    ],
)
def test_a_series_that_cannot_be_dated_gets_no_years(master, rings, outcome):
    dating = floating(master.drop(columns="A"), rings)
    assert set(dating.placements["outcome"]) == {outcome}
    assert dating.years["beam"].isna().all()


@pytest.mark.parametrize("shift", [3, 17])
def test_a_wrong_last_year_is_reported_and_not_mended_ring_by_ring(shift):
    widths = site()
    dating = crossdate(widths.assign(C=widths["C"].shift(-shift)))
    assert dating.table["status"][2] == "misdated"
    assert (dating.placements["last_year"][0], len(dating.proposals)) == (2000, 0)


@pytest.mark.parametrize(("file", "published"), [("ca533", 0.6294255), ("co021", 0.8477981)])
def test_the_interseries_correlation_matches_dplr(reference, file, published):
    table = crossdate(read_ring_widths(reference / "ring_widths" / f"{file}.rwl")).table
    assert table["interseries"].mean() == pytest.approx(published, abs=1e-6)


def test_the_critical_correlation_matches_cofecha():
    assert statistics.critical_r(np.array(50)) == pytest.approx(0.3281, abs=1e-4)


def test_gleichlaeufigkeit_counts_a_level_year_as_half():
    a, b = np.array([[1, 2, 3, 2, 2, 5], [1, 3, 2, 1, 2, 3.0]])
    assert statistics.gleichlaeufigkeit(a, b) == (1 + 0 + 1 + 0.5 + 1) / 5


@pytest.mark.parametrize(
    ("file", "target"), [("ca533", 0.9), ("co021", 0.9), ("wa082", 0.9), ("fagr_drop", 0.7)]
)
def test_miscounts_in_real_collections_are_mended(reference, file, target):
    widths = read_ring_widths(reference / "ring_widths" / f"{file}.rwl")
    scores = [trial(widths, seed, lambda w: crossdate(w).years) for seed in range(6)]
    _, dated, left_alone = np.mean(scores, axis=0)
    assert dated >= target
    assert left_alone >= 0.95


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 10**6), st.integers(1, 45), st.integers(2, 5))
def test_any_table_of_widths_keeps_its_last_years_and_their_order(seed, n_years, n_series):
    random = np.random.default_rng(seed)
    widths = site(n_series, random.choice([0, 0.1, 2]), seed, n_years) * 10.0 ** random.integers(
        -3, 4
    )
    for value in (0, np.nan, 1):
        widths = widths.mask(random.random(widths.shape) < random.choice([0, 0, 0.2, 0.9]), value)
    dating = crossdate(widths)
    assert len(dating.table) == n_series
    assert dating.chronology["index"].notna().all()
    for name, years in dating.years.items():
        assert years.notna().equals(widths[name].notna())
        assert years.dropna().is_monotonic_increasing
        assert years.last_valid_index() is None or years.max() == years.last_valid_index()


@pytest.mark.parametrize(
    ("widths", "options", "cause"),
    [
        (site(1), {}, "at least two"),
        (site().to_numpy(), {}, "as a DataFrame"),
        (site().rename_axis("year").reset_index(), {}, "set_index"),
        (site().assign(B=-999), {}, "B has -999 in 1901"),
        (site().assign(B="wide"), {}, "numbers only"),
        (site(), {"undated": ["Z"]}, "no series Z"),
        (site(), {"reference": site()[:3]}, "too few rings"),
        (site().rename(index={2000: 10**9}), {}, "one site at a time"),
    ],
)
def test_bad_input_is_refused_with_its_cause(widths, options, cause):
    with pytest.raises(KronsepError, match=cause):
        crossdate(widths, **options)
