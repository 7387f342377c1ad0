"""Other people's field records, unedited, from the upload on the Data page to their results."""

import json
import re

import pandas as pd
import pytest

import kronsep_core as ks
from dashboard import open_page
from kronsep_core.analysis.analysis import Analysis
from kronsep_core.report.topics.anova import verdicts
from table_steps import click, data, in_tab, labelled, upload

DEEP_STATIONS = ["200", "210", "220", "230"]


def opened(path):
    app = upload(open_page("data"), path.read_bytes(), path.name)
    # The sentences that are checked rest on means, so a short bootstrap serves.
    app.session_state["project"].options.n_resamples = 99
    return app


def text_of(app):
    assert not app.exception
    kinds = ("success", "warning", "info", "markdown", "caption")
    text = " ".join(element.value for kind in kinds for element in getattr(app.main, kind))
    return re.sub("[\\\\\u2060]", "", text)  # without the escapes that keep labels plain


def keep_only(app, ranged=(), **levels):
    in_tab(app, "Filter")
    for name, labels in levels.items():
        labelled(app.multiselect, f"Levels of {name}").set_value(labels)
    for name in ranged:
        labelled(app.selectbox, f"How to filter {name}").set_value("range")
    return in_tab(app, "Filter")


def test_pines_of_unequal_ages_reach_an_adjusted_report(reference):
    app = opened(reference / "field" / "patti_pine_rings.csv")
    for button in ("Adjust for Diam1986", "Keep every value", "Keep the trees as units"):
        click(app, button)
    assert "Year 1961 and 1962. Dropping these levels loses 4 of" in text_of(app)
    verdict = text_of(click(app, "Drop just these levels"))
    assert "88 units" in verdict
    assert "There are 3,600 values" in verdict
    report = text_of(app.switch_page("report.py").run())
    assert "All analyses were adjusted for Diam1986" in report
    assert "RW is highest for SDClass 4" in report  # the heaviest thinning


def test_phosphorus_with_codes_reaches_the_means_that_pandas_gives(reference):
    app = opened(file := reference / "field" / "sunapee_phosphorus.csv")
    labelled(app.multiselect, "Repeated").unselect("month").run()
    click(click(app, "Average the replicates"), "Keep every value")
    keep_only(app, STATION=DEEP_STATIONS, LAYER=["E", "M", "H"])
    assert "There are 345 values and 39 gaps" in text_of(app)
    assert len(data(app).within) == 2
    rows = pd.read_csv(file, dtype={"STATION": str}).query("TP > 0 and STATION in @DEEP_STATIONS")
    means = rows.groupby(["LAYER", "STATION", rows["DATE"].str[:4]])["TP"].mean()
    verdict = text_of(app.switch_page("anova.py").run())
    told = float(verdict.split("highest in layer H (")[1].split(")")[0])
    assert told == pytest.approx(means["H"].mean(), rel=0.03)  # the fit allows for the gaps


def test_temperature_profiles_become_a_grid_with_its_gaps(reference):
    app = opened(reference / "field" / "sunapee_temperature.csv")
    click(click(app, "Average the replicates"), "Keep every value")
    assert any("A trend over time" in link.proto.label for link in app.main.get("page_link"))
    keep_only(app, ranged=["month", "DEPTH"], STATION=DEEP_STATIONS)
    for name, bound in {"month from": 6, "month to": 9, "DEPTH from": 1, "DEPTH to": 15}.items():
        labelled(app.number_input, name).set_value(bound)
    click(in_tab(app, "Filter"), "Round DEPTH to the nearest 1", "Filter")
    # As pandas counts them, with the depths rounded before the range is cut.
    assert "station (4) × depth (15) × month (4). There are 6,135" in text_of(app)
    fall = r"Temperature falls .*, from 21\.(0[5-9]|1)\d* at depth 1 to 10\.(3[5-9]|4)"
    analysis = Analysis(data(app), app.session_state["project"].options)
    assert re.search(fall, verdicts.verdict(analysis).text)


def test_raw_field_records_reach_a_year_by_lake_depth_month_anova(reference):
    app = opened(reference / "tables" / "NTL-LTER_Lake_ChemistryPhysics_Raw.csv")
    assert not labelled(click(app, "Average the replicates").button, "Keep a large").disabled
    keep_only(app, lakename=["Paul Lake", "Peter Lake"], depth=list("135"), month=list("678"))
    design = "33 units (year), each measured 18 times: lakename (2) × depth (3) × month (3)"
    assert design in text_of(app)
    from_r = json.loads((reference / "tables" / "lakes_temperature.expected.json").read_text())
    table = ks.rm_anova(data(app), n_resamples=19, rng=0).table
    assert sorted(table["F"]) == pytest.approx(sorted(row["F"] for row in from_r["anova"]))
