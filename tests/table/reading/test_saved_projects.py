"""Projects saved by 0.2.0, on files that today's readers read otherwise, build the same data."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from kronsep_core.project.file import load_project, save_project

SAVED = zipfile.Path(Path(__file__).parents[2] / "cases" / "formats" / "saved_by_0.2.0.zip")
VALUES = json.loads((SAVED / "values.json").read_text())


def opened(name):
    return load_project((SAVED / f"{name}.kronsep").read_bytes())


@pytest.mark.parametrize("name", sorted(set(VALUES) - {"hours", "sessions"}))
def test_the_same_values_are_built_and_built_again_after_saving(name):
    project = opened(name)
    for work in (project.table, load_project(save_project(project)).table):
        # Stata's single precision is read as the decimals that were typed.
        np.testing.assert_allclose(work.build().values, VALUES[name], rtol=1e-7)
        assert work.notes == ()


def test_a_level_left_out_follows_its_new_label():
    assert opened("float_left_out").table.build().within["depth"] == ("0.3", "1.2")


def test_hours_past_a_day_are_corrected_with_a_note():
    data = opened("hours").table.build()
    assert (np.shape(VALUES["hours"]), data.values.shape) == ((8, 2), (8, 5))
    assert "a day or more" in data.notes[0]


def test_a_session_that_was_passed_over_is_read_with_a_note():
    data = opened("sessions").table.build()
    np.testing.assert_array_equal(data.values[20:], VALUES["sessions"])
    assert len(data.values) == 44
    assert "All its sessions" in data.notes[0]
