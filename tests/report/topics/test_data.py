import numpy as np
import pandas as pd

import kronsep_core as ks
from kronsep_core.examples import example_data
from kronsep_core.report.topics.data import (
    design_sentence,
    independence_caution,
    missing_figure,
    units_figure,
)
from kronsep_core.table.work import TableWork


def test_the_design_in_the_users_names():
    assert design_sentence(example_data("dental")) == (
        "The data hold distance for 27 units (Subject) in 2 groups by Sex (Female: 11; Male: 16), "
        "each measured 4 times: age (4)."
    )


def test_days_as_units_get_a_caution_and_years_do_not():
    def caution(step):
        days = np.repeat(pd.date_range("2020-01-01", periods=5, freq=step), 2)
        table = pd.DataFrame({"day": days, "depth": [1, 2] * 5, "y": range(10)})
        data = ks.RepeatedMeasures.from_long(table, unit="day", within="depth", value="y")
        return independence_caution(data)

    assert "independent" in caution("D")
    assert caution("YS") == ""


def test_the_thick_lines_are_the_published_dental_means():
    lines = {t.name: t for t in units_figure(example_data("dental")).data if t.showlegend}
    np.testing.assert_allclose(lines["mean of Female"].y, [21.18, 22.23, 23.09, 24.09], atol=0.005)
    assert list(lines["mean of Male"].x) == [8, 10, 12, 14]


def test_a_large_design_says_what_is_not_drawn():
    x = np.random.default_rng(0).normal(size=(500, 20, 60, 2))
    figure = units_figure(ks.RepeatedMeasures.from_array(x, within=["depth", "day", "side"]))
    assert figure.layout.annotations[-1].text == (
        "Averaged over depth. 333 of 500 units are drawn; the means use all."
    )
    np.testing.assert_allclose(figure.data[-1].y, x[..., 1].mean(axis=(0, 1)))
    assert len(figure.layout.xaxis.ticktext) < 12


def test_the_map_of_many_units_shows_those_with_gaps():
    table = pd.DataFrame(list(np.ndindex(500, 3)), columns=["tree", "year"]).assign(y=0.5)
    work = TableWork.from_frame(table.drop([22, 900]), "t", unit="tree", within=["year"], value="y")
    figure = missing_figure(work.coverage())
    assert figure.layout.yaxis.ticktext == ("7", "300")
    assert figure.data[0].z.tolist() == [[0, 100, 0], [100, 0, 0]]
