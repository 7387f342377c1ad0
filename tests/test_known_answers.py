"""Answers on data whose truth is known, both ways, through the command and the package."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.cli import main
from kronsep_core.table.work import TableWork
from kronsep_core.wood.workspace.selection import Selection
from kronsep_core.wood.workspace.simulate import LAST_YEAR, simulate_scans
from kronsep_core.wood.workspace.work import WoodWork

RINGS = np.arange(4)
IS_WET = np.arange(60)[:, None] % 2
NOISE = np.random.default_rng(0).normal(size=(60, 4))


@pytest.fixture
def analyze(tmp_path, capsys):
    """The command's JSON, for 60 trees × 4 rings at a dry and a wet site."""

    def analyze(values, options=""):
        between = {"site": np.where(IS_WET[:, 0], "wet", "dry")}
        data = ks.RepeatedMeasures.from_array(values, within=["ring"], between=between)
        data.to_long().to_csv(file := tmp_path / "trees.csv", index=False)
        roles = "--unit unit --within ring --between site --value value --resamples 199 --json"
        assert main(["analyze", str(file), *roles.split(), *options.split()]) == 0
        return json.loads(capsys.readouterr().out)

    return analyze


@pytest.mark.parametrize(("values", "is_normal"), [(NOISE, True), (np.exp(NOISE), False)])
def test_only_normal_data_may_be_treated_as_normal(analyze, values, is_normal):
    assert ("You may treat" in analyze(values)["verdicts"]["Normality"]) == is_normal


@pytest.mark.parametrize(("slope", "bend"), [(0, 0), (1, 0), (0, 0.6)])
def test_the_curves_differ_or_lack_fit_only_where_they_do(analyze, slope, bend):
    means = (3 + slope * IS_WET) * RINGS + bend * (RINGS - 1.5) ** 2
    verdict = analyze(means + NOISE, "--degrees ring=1")["verdicts"]["Trends"]
    assert ("curves differ" in verdict) == bool(slope)
    assert ("no clear lack of fit" not in verdict) == bool(bend)


@pytest.mark.parametrize(("ratio", "widest"), [(3, ["wet"]), (1 / 3, ["dry"]), (1, [])])
def test_the_group_that_varies_most_is_named(analyze, ratio, widest):
    notes = " ".join(analyze(NOISE * ratio**IS_WET, "--degrees ring=1")["notes"])
    assert [site for site in ("dry", "wet") if f"spread at {site} that is" in notes] == widest


@pytest.mark.parametrize(
    ("shape", "test"), [((150, 3), "mardia_kurtosis"), ((30, 10, 4), "whitened_kurtosis")]
)
@pytest.mark.parametrize(("kind", "sign"), [("uniform", -1), ("laplace", 1)])
def test_tails_that_are_too_light_or_too_heavy_are_both_found(shape, test, kind, sign):
    data = ks.RepeatedMeasures.from_array(getattr(np.random.default_rng(0), kind)(size=shape))
    row = ks.normality_test(data, n_resamples=199, rng=0).table.loc[test]
    assert np.sign(row["statistic"]) == sign
    assert row["pvalue"] <= 0.02


@pytest.mark.parametrize("order", list(permutations(["base", "middle", "top"])))
def test_levels_keep_their_values_in_any_order(order):
    truth = {"base": 10, "middle": 20, "top": 30}
    rows = [(f"T{k}", height, x + k) for k in range(3) for height, x in truth.items()]
    table = pd.DataFrame(rows, columns=["tree", "height", "density"])
    work = TableWork.from_frame(table, "t.csv", unit="tree", within=["height"], value="density")
    work.shaping.level_order["height"] = list(order)
    data = work.build()
    assert data.within["height"] == order
    assert data.values[0].tolist() == [truth[height] for height in order]


def test_trees_keep_their_groups_when_an_earlier_one_is_left_out():
    sites = {"T01": "dry", "T02": "wet", "T03": "dry", "T04": "wet"}
    scans = [replace(s.scan, group=sites[s.scan.tree]) for s in simulate_scans(4)]
    selection = Selection(years=[LAST_YEAR - 2, LAST_YEAR - 1], keep_gaps=False)
    table = WoodWork(scans[1:], last_year=LAST_YEAR, selection=selection).build().to_long()
    assert dict(zip(table["tree"], table["group"], strict=True)) == {
        tree: site for tree, site in sites.items() if tree != "T01"
    }
