"""``kronsep analyze`` asks the user's own questions, and gives the reference values."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from dashboard import ROOT
from kronsep_core.cli import main

CASES = ROOT / "tests" / "cases" / "questions"
STATIONS = [CASES / "stations.csv", "--unit", "station", "--within", "year", "--value", "temp"]
TRIAL = [CASES / "thinning_blocks.csv", "--unit", "plot", "--within", "year", "--value", "growth"]
TRIAL += ["--between", "treatment", "--blocks", "block"]


@pytest.fixture
def analyze(capsys):
    def run(*arguments, status=0):
        assert main(["analyze", *map(str, arguments), "--resamples", "19"]) == status
        output = capsys.readouterr()
        return json.loads(output.out) if "--json" in arguments and not status else output

    return run


def limits(row):
    return [row["estimate"], row["lower"], row["upper"]]


def test_a_trend_and_a_step(analyze):
    flags = ["--trend", "year", "--compare", "year=2008..2020:1996..2007", "--json"]
    result = analyze(*STATIONS, *flags)
    trend, step = result["time"]
    assert limits(trend) == pytest.approx([0.07071, -0.00475, 0.13612], abs=1e-5)
    assert limits(step) == pytest.approx([0.63073, -0.70326, 1.80613], abs=1e-5)
    assert [row["group"] for row in result["comparison"]] == ["all"]
    assert {"effect", "comparison", "difference", "lower", "upper"} < set(result["effect_sizes"][0])


def test_the_answer_comes_first_and_curves_take_a_covariance_that_can_be_fitted(analyze):
    output = analyze(*STATIONS, "--trend", "year", "--degrees", "year=1")
    headings = [block.split("\n")[0] for block in output.out.split("\n\n") if "\n===" in block]
    assert headings[0].endswith("?")
    assert headings[1:4] == ["Analysis of variance", "Trends", "Data"]
    assert "no growth curves" not in output.err
    assert "With 4 stations, an unstructured covariance has no estimate" in output.out
    followed = analyze(*STATIONS, "--degrees", "year=1", "--structure", "year=ar1", "--json")
    assert followed["trend"]["coefficients"][1]["estimate"] == pytest.approx(0.07, abs=0.01)


def test_trees_in_plots_in_blocks(analyze):
    assert "--average" in analyze(*TRIAL, status=2).err
    flags = ["--average", "--compare", "year=2021,2022:2019", "--control", "control", "--json"]
    result = analyze(*TRIAL, *flags)
    f = {row["effect"]: row["F"] for row in result["anova"]}
    assert [f["treatment"], f["treatment:year"]] == pytest.approx([4.70791, 0.56168], abs=1e-5)
    assert result["design"]["blocks"] == ["block"]
    means = pd.read_csv(TRIAL[0]).groupby(["treatment", "year"])["growth"].mean().unstack()
    change = means[[2021, 2022]].mean(axis=1) - means[2019]
    last = result["comparison"][-1]
    treated = last["group"].removesuffix(" − control")
    assert last["difference"] == pytest.approx(change[treated] - change["control"])


def test_several_files_are_stacked_and_filtered(analyze, tmp_path):
    table = pd.read_csv(STATIONS[0])
    for name, rows in table.groupby("station"):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    only = ["--only", "year=2000..2009", "--only", "station=A,B,C"]
    design = analyze(*sorted(tmp_path.iterdir()), *STATIONS[1:], *only, "--json")["design"]
    assert (design["n_units"], design["within"]["year"]) == (3, [str(y) for y in range(2000, 2010)])


@pytest.fixture
def climate(tmp_path):
    """Simulated rain by month, and one series that follows that of last December to February."""
    random, months = np.random.default_rng(0), pd.date_range("2000", periods=12, freq="MS")
    rain = pd.DataFrame(random.normal(80, 20, (31, 12)), range(1990, 2021), months.strftime("%b"))
    winter = rain["Dec"].shift() + rain["Jan"] + rain["Feb"]
    index = (winter / 100 + random.normal(0, 0.1, 31)).dropna().rename("width").rename_axis("year")
    rain.loc[2000, "Jul"] = -9
    rain.rename_axis("Year").to_csv(tmp_path / "rain.csv")
    index.to_csv(tmp_path / "index.csv")
    flags = ["--within", "year", "--value", "width", "--drivers", tmp_path / "rain.csv"]
    return [tmp_path / "index.csv", *flags], ks.time_test(index, drivers=winter).table.loc[0]


def test_one_series_on_a_season_of_a_driver(analyze, climate, tmp_path, capsys):
    command, expected = climate
    assert "--missing-code" in analyze(*command).err
    script = tmp_path / "script.py"
    flags = ["--season", "Dec..Feb", "--missing-code", "-9", "--json", "--report", script]
    result = analyze(*command, *flags)
    assert limits(result["time"][0]) == pytest.approx(limits(expected))
    assert len(result["time"]) == 1 + 17
    assert "anova" not in result
    runpy.run_path(str(script), run_name="__main__")
    assert str(round(expected["upper"], 6)) in capsys.readouterr().out


def test_a_relation_and_questions_for_each_response(analyze, tmp_path):
    table = pd.read_csv(STATIONS[0]).query("year < 2002")
    noise = np.random.default_rng(0).normal(0, 0.01, len(table))
    table["oxygen"] = 20 - 0.5 * table["temp"] + noise
    table["twice"] = 2 * table["oxygen"]
    table.to_csv(path := tmp_path / "lake.csv", index=False)
    flags = ["--value", "oxygen,twice", "--relate", "temp", "--json"]
    responses = analyze(path, *STATIONS[1:5], *flags)["responses"].values()
    within = [response["relation"][0] for response in responses]
    assert [row["slope"] for row in within] == ["within", "within"]
    assert [row["estimate"] for row in within] == pytest.approx([-0.5, -1], abs=0.02)


def test_a_question_without_an_answer_leaves_the_rest(analyze):
    result = analyze(*STATIONS, "--only", "year=2000..2003", "--trend", "year", "--json")
    assert result["time"] == []
    assert "needs 5" in result["notes"][0]
    assert result["anova"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--compare", "year=2000"], "FACTOR=LEVELS:AGAINST"),
        (["--compare", "year=1900:2000"], "“1900” is not a level"),
        (["--compare", "day=1:2"], "“day” is not a factor"),
        (["--control", "none"], "--control needs --compare"),
        (["--trend", "temp"], "“temp” is not a factor"),
        (["--relate", "salt"], "salt"),
        (["--drivers", "absent.csv"], "absent.csv"),
        (["--structure", "year=wavy"], "wavy"),
        (["--only", "station=Z"], "no level “Z”"),
    ],
)
def test_a_mistyped_question_gives_status_2(analyze, flags, message):
    assert message in analyze(*STATIONS, *flags, status=2).err
