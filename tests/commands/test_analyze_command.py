import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from dashboard import ROOT
from kronsep_core.cli import main
from kronsep_core.examples import load_example
from kronsep_core.paths import ASSETS
from kronsep_core.project.file import save_project
from simulated import normal_data

LAKES = ASSETS / "examples" / "swedish_lakes.csv"
ROLES = [
    "--unit",
    "lake",
    "--within",
    "depth_m,year",
    "--between",
    "region",
    "--value",
    "temperature_c",
]


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def analyze(capsys, tmp_path, data):
    data.to_long().to_csv(path := tmp_path / "table.csv", index=False)
    roles = ["--unit", "unit", "--within", ",".join(data.within), "--value", "value"]
    assert main(["analyze", str(path), *roles, "--resamples", "99", "--json"]) == 0
    return strict(capsys.readouterr().out)


def test_json_has_the_documented_keys_and_kleins_values():
    command = [sys.executable, "-m", "kronsep_core", "analyze", str(LAKES), *ROLES, "--json"]
    result = strict(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout)
    assert result["design"] == {
        "n_units": 17,
        "within": {"depth_m": ["0.5", "5", "15"], "year": ["1990", "2000", "2009"]},
        "between": {"region": ["north", "south"]},
    }
    assert list(result["normality"]) == [
        "mardia_skewness",
        "mardia_kurtosis",
        "henze_zirkler",
        "royston",
    ]
    assert list(result["normality"]["royston"]) == ["statistic", "pvalue", "pvalue_asymptotic"]
    assert result["covariance"]["factors"]["year"][0][0] == 1
    test = result["separability"]
    assert (test["method"], test["df"], round(test["statistic"], 2)) == ("lrt", 34, 73.10)
    assert test["pvalue"] == pytest.approx(0.089, abs=0.012)
    keys = "effect ss df error_ss error_df F p gg_eps gg_p hf_eps hf_p separable_eps separable_p"
    assert list(result["anova"][-1])[:13] == keys.split()
    assert result["anova"][-1]["effect"] == "region:depth_m:year"


def test_text_and_report(capsys, tmp_path):
    extra = ["--degrees", "depth_m=1,year=1", "--seed", "3", "--resamples", "99"]
    assert main(["analyze", str(LAKES), *ROLES, *extra, "--report", str(tmp_path / "r.html")]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text("utf-8")):
        assert "Analysis of variance" in text
        assert "temperature = 13.949 − 0.37004 · depth" in text


def test_one_factor_has_nothing_to_separate(capsys, tmp_path):
    result = analyze(capsys, tmp_path, normal_data((4,), 9))
    assert result["separability"] is None
    assert "nothing to separate" in " ".join(result["notes"])


def test_more_cells_than_units_take_the_score_test(capsys, tmp_path):
    result = analyze(capsys, tmp_path, normal_data((6, 3), 8))
    assert (result["separability"]["method"], result["separability"]["penalty"]) == ("score", None)
    assert result["normality"]["mardia_skewness"]["pvalue"] is None
    assert 0 < result["normality"]["whitened_skewness"]["pvalue"] <= 1


def test_what_can_be_computed_with_too_few_units_is(capsys, tmp_path):
    result = analyze(capsys, tmp_path, normal_data((5, 3), 3))
    assert (
        result["covariance"] is result["separability"] is result["anova"][0]["separable_p"] is None
    )
    assert result["anova"][0]["gg_p"] > 0
    assert "at least 4 units" in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("change", "extra", "message"),
    [
        (lambda t: t.drop(index=10), [], "L02"),
        (lambda t: pd.concat([t, t.iloc[[20]]]), [], "L03"),
        (lambda t: t.astype(str).replace("7.7", "warm"), [], "warm"),
        (lambda t: t.assign(region=["south", *t["region"][1:]]), [], "L01"),
        (lambda t: t[t["year"] == 1990], [], "only one level"),
        (lambda t: t.assign(temperature_c=4), [], "is constant"),
        (lambda t: t[t["lake"].isin(["L01", "L17"])], [], "more units than groups"),
        (lambda t: t, ["--value", "temp"], "temp"),
        (lambda t: t, ["--resamples", "0"], "--resamples"),
        (lambda t: t, ["--seed", "-1"], "--seed"),
        (lambda t: t, ["--degrees", "year=5"], "at most 2"),
        (lambda t: t, ["--degrees", "day=1"], "“day”"),
        (lambda t: t, ["--report", "no/such/r.html"], "does not exist"),
        (lambda t: t, ["--report", "table.csv"], "overwrite the data"),
        (
            lambda t: t.assign(temperature_c=t["temperature_c"] - 5),
            ["--transform", "log"],
            "positive",
        ),
    ],
)
def test_bad_input_gives_status_2_and_a_message(
    capsys, monkeypatch, tmp_path, change, extra, message
):
    monkeypatch.chdir(tmp_path)
    change(pd.read_csv(LAKES)).to_csv("table.csv", index=False)
    assert main(["analyze", "table.csv", *ROLES, *extra]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert message in output.err


def test_a_missing_file_is_named(capsys):
    assert main(["analyze", "absent.csv", *ROLES]) == 2
    assert "absent.csv" in capsys.readouterr().err


def test_a_project_keeps_its_choices_unless_a_flag_overrules_them(capsys, tmp_path):
    def output(file, *flags):
        assert main(["analyze", str(file), "--json", *flags]) == 0
        return {k: v for k, v in strict(capsys.readouterr().out).items() if k != "notes"}

    project, saved = load_example("lakes"), tmp_path / "lakes.kronsep"
    project.options.seed, project.options.n_resamples = 7, 99
    project.options.transformation = "log"
    saved.write_bytes(save_project(project))
    same = [*ROLES, "--transform", "log"]
    assert output(saved) == output(LAKES, *same, "--seed", "7", "--resamples", "99")
    flags = ["--seed", "0", "--resamples", "49"]
    assert output(saved, *flags) == output(LAKES, *same, *flags) != output(saved)
    assert main(["analyze", str(saved), "--unit", "lake"]) == 2
    assert "leave out --unit" in capsys.readouterr().err


def test_a_table_without_roles_is_told_which_it_needs(capsys):
    assert main(["analyze", str(LAKES), "--unit", "lake"]) == 2
    assert "--within and --value" in capsys.readouterr().err


def test_a_name_may_have_a_comma(capsys, tmp_path):
    table = normal_data((2, 2), 8).to_long().rename(columns={"a": "ring, no", "value": "d, kg/m3"})
    table.to_csv(path := tmp_path / "table.csv", index=False)
    roles = ["--unit", "unit", "--within", "ring, no,b", "--value", "d, kg/m3"]
    assert main(["analyze", str(path), *roles, "--resamples", "19", "--json"]) == 0
    assert list(strict(capsys.readouterr().out)["design"]["within"]) == ["ring, no", "b"]


def test_the_lakes_without_every_seventh_row(capsys, tmp_path):
    table = pd.read_csv(LAKES)
    table.drop(table.index[6::7]).to_csv(path := tmp_path / "gaps.csv", index=False)
    flags = ["--missing", "keep", "--resamples", "19", "--json"]
    assert main(["analyze", str(path), *ROLES, *flags]) == 0
    result = strict(capsys.readouterr().out)
    assert result["covariance"]["loglik"] == pytest.approx(-240.98829, abs=1e-4)
    assert result["correction"] == "welch"


def test_thin_levels_are_named_and_dropped_only_when_asked(capsys, tmp_path):
    table = pd.read_csv(LAKES).query("year != 1990 or region == 'south' or lake == 'L01'")
    table.to_csv(path := tmp_path / "thin.csv", index=False)
    command = ["analyze", str(path), *ROLES, "--missing", "keep", "--resamples", "19", "--json"]
    assert main(command) == 2
    assert re.search("1990.*--drop-thin", capsys.readouterr().err)
    assert main([*command, "--drop-thin"]) == 0
    assert strict(capsys.readouterr().out)["design"]["within"]["year"] == ["2000", "2009"]


def test_several_responses_and_a_covariate(capsys, tmp_path):
    table = normal_data((3,), 12).to_long()
    table = table.assign(twice=2 * table["value"], age=table["unit"].astype(int) % 5)
    table.to_csv(path := tmp_path / "table.csv", index=False)
    roles = ["--unit", "unit", "--within", "a", "--value", "value,twice", "--covariates", "age"]
    flags = ["--resamples", "19", "--json", "--report", str(tmp_path / "r.html")]
    assert main(["analyze", str(path), *roles, *flags]) == 0
    value, twice = (r["anova"][0] for r in strict(capsys.readouterr().out)["responses"].values())
    assert (value["effect"], twice["ss"]) == ("age", pytest.approx(4 * value["ss"]))
    report = (tmp_path / "r.html").read_text("utf-8")
    assert (report.count("<h2>Normality</h2>"), report.count("<h2>All responses</h2>")) == (2, 1)


def test_an_open_doubt_shows_in_the_command_and_the_report(capsys, tmp_path):
    data = normal_data((3, 2), 9)
    data.values[2] = data.values[0]
    data.to_long().to_csv(path := tmp_path / "copied.csv", index=False)
    roles = ["--unit", "unit", "--within", "a,b", "--value", "value", "--resamples", "19"]
    assert main(["analyze", str(path), *roles, "--json", "--report", str(tmp_path / "r.html")]) == 0
    output, report = capsys.readouterr(), (tmp_path / "r.html").read_text("utf-8")
    (doubt,) = strict(output.out)["doubts"]
    assert doubt["kind"] == "copied"
    assert doubt["text"] in output.err
    assert "1 doubt about the table is open" in report
    assert 'class="verdict"' not in report
