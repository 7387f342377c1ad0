"""Made-up trees with registers and headers in many styles. The means are those of pandas."""

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.data.physical_units import conversion, unit_in_name
from kronsep_core.table import following, remedies
from kronsep_core.table.filters import Filter
from kronsep_core.table.upgrade import from_format_2
from kronsep_core.table.work import TableWork, UploadedFile

NUMBERS = [3, 1, 2, 4, 5, 6]
RINGS = pd.MultiIndex.from_product([range(1, 7), range(2001, 2005)]).to_frame(
    index=False, name=["k", "Jahr"]
)
RINGS["Breite"] = np.random.default_rng(0).normal(2, 0.3, len(RINGS)).round(2)
RINGS["Variante"] = np.where(RINGS["k"] % 3, "licht", "dicht")
RINGS["Baum"] = RINGS["k"].map("B{:02}".format)


def csv(name, table):
    return UploadedFile(name, table.to_csv(index=False).encode())


def trees(form="B{:02}"):
    return [csv(f"{form.format(k)}.csv", t[["Jahr", "Breite"]]) for k, t in RINGS.groupby("k")]


def one_file():
    return [csv("ringe.csv", RINGS[["Baum", "Jahr", "Breite"]])]


def register(form="B{:02}", numbers=NUMBERS, **first):
    kinds = ["licht" if k % 3 else "dicht" for k in numbers]
    table = pd.DataFrame({**first, "Baum": map(form.format, numbers), "Variante": kinds})
    return csv("liste.csv", table)


def offers(work):
    """The buttons that the page shows."""
    try:
        work.build()
    except ks.KronsepError as error:
        if not work.doubts():
            return {fix.label: fix.apply for fix in remedies.for_error(work, error)}
    return {fix.label: fix.apply for fix in remedies.for_doubt(work, work.doubts()[0])}


def check_means(work, without=()):
    data = work.build()
    means = {g: data.values[data.groups == i].mean() for i, g in enumerate(data.group_labels)}
    expected = RINGS[~RINGS["k"].isin(without)].groupby("Variante")["Breite"].mean()
    assert (means, data.doubts) == (pytest.approx(expected.to_dict()), ())


@pytest.mark.parametrize(
    ("measured", "listed", "button"),
    [
        (trees(), register("B{}"), "The same: B1 is B01"),
        (one_file(), register("Baum {}"), "The same: Baum 1 is B01"),
        (trees("{:02}"), register("{}", Nr=range(1, 7)), "Join it by Baum"),
        (trees("Baum_{:02}"), register("{}", Nr=range(1, 7)), None),
        (one_file(), register(Jahr=2002), "Join it by Baum"),
        (trees(), register(Jahr=range(1998, 2004)), "Join it by Baum"),
        (trees(), register(numbers=[*NUMBERS, 2]), None),
        (trees(), register(numbers=[*NUMBERS, 9, 9], Notiz=list("xxxxxxab")), None),
    ],
)
def test_each_tree_gets_its_own_treatment(measured, listed, button):
    work = TableWork.from_sources([*measured, listed])
    if button:
        offers(work)[button]()
    check_means(work)


def test_two_different_rows_for_a_measured_tree_are_named():
    work = TableWork.from_sources([*trees(), register(numbers=[*NUMBERS, 2], BHD=[30] * 6 + [31])])
    assert "more than one row for “Baum” B02" in work.doubts()[0].finding


def test_a_register_of_one_site_lends_nothing_to_the_others():
    sites = pd.concat(RINGS[["Baum", "Jahr", "Breite"]].assign(Ort=site) for site in "PQRSTU")
    table = TableWork.from_sources([csv("a.csv", sites), register(Ort="P")]).columns().frame
    assert set(table.dropna()["Ort"]) == {"P"}


def test_a_tree_without_a_partner_is_left_out_until_it_has_one():
    work = TableWork.from_sources([*trees(), register(numbers=[2, 3, 4, 5, 6])])
    ungrouped = work.copy()
    ungrouped.roles.between = []
    assert [doubt.kind for doubt in ungrouped.doubts()] == ["no partner"]
    offers(work)["Leave out Baum B01"]()
    check_means(work, without=[1])
    work = following.with_added(work, [register()])
    assert "B01, which is taken in again" in work.changes[0]
    check_means(work)


def test_a_tree_never_gets_a_treatment_from_the_rows_of_another():
    table = RINGS.assign(Variante=RINGS["Variante"].mask(RINGS["k"] == 3)).drop(columns="k")
    work = TableWork.from_sources([csv("a.csv", table)])
    assert list(offers(work)) == ["Leave those rows out"]
    files = [csv(f"{b}.csv", t.drop(columns="Baum")) for b, t in table.groupby("Baum")]
    work = TableWork.from_sources(files)
    work.shaping.unlabelled = "fill"
    saved = work.copy()
    offers(work)["Leave out file B03"]()
    check_means(work, without=[3])
    from_format_2(saved)  # release 0.2.0 did fill it in, and its projects keep their data
    assert (saved.build().n_units, saved.doubts()[0].kind) == (6, "earlier rules")


def test_more_years_that_a_filter_holds_back_are_announced():
    work = TableWork.from_sources([csv("ringe.csv", RINGS.query("Jahr < 2004").drop(columns="k"))])
    work.shaping.filters["Jahr"] = Filter("keep", ["2002", "2003"])
    work = following.with_added(work, [csv("ringe.csv", RINGS.drop(columns="k"))])
    assert "filtered out rise from 6 to 12" in work.changes[0]


def test_files_of_years_are_repeated_on_the_trees():
    years = [csv(f"Messung_{y}.csv", t[["Baum", "Breite"]]) for y, t in RINGS.groupby("Jahr")]
    check_means(TableWork.from_sources([*years, register()]))


@pytest.mark.parametrize(
    ("name", "millimetres"),
    {
        **dict.fromkeys(["widthCm", "width.cm", "width/cm", "Ширина (см)"], 10),
        **dict.fromkeys(["largeur [1/100 mm]", "w (0,01 mm)"], 0.01),
    }.items(),
)
def test_units_in_the_names_of_columns(name, millimetres):
    assert conversion(unit_in_name(name), "mm") == (pytest.approx(millimetres), 0)
    assert unit_in_name("cells_per_mL") == unit_in_name("cells/mL") == ""
