"""Choices that were made on a misread table still hold once it is read rightly."""

from pathlib import Path

import pytest

from kronsep_core.table.choices import Roles, Shaping
from kronsep_core.table.filters import Filter
from kronsep_core.table.upgrade import from_format_1
from kronsep_core.table.work import TableWork, UploadedFile

CASES = Path(__file__).parent / "cases"
RINGS = Roles("tree", ["year"], [], ["width_mm"])


def upgraded(name, roles, **shaping):
    work = TableWork(
        UploadedFile(name, (CASES / name).read_bytes()), roles=roles, shaping=Shaping(**shaping)
    )
    from_format_1(work)
    return work.build()


def test_a_table_that_was_read_rightly_gets_no_note():
    assert upgraded("08_formats.csv", RINGS).notes == ()


@pytest.mark.parametrize(("name", "n"), [("01_code_9.csv", 2), ("01_code_99_near_value.csv", 3)])
def test_codes_become_gaps(name, n):
    data = upgraded(name, Roles("station", ["depth_m", "year"], [], ["tp_mg_l"]))
    assert data.n_missing == n
    assert f"({n} cells) is a missing value" in data.notes[0]


def test_merged_ids_come_apart_and_stay_filtered():
    data = upgraded(
        "12_ids_1.1_and_1.10.csv", RINGS, average=True, filters={"tree": Filter("drop", ["2.1"])}
    )
    assert data.n_units == 6
    assert "kept as written" in data.notes[0]


def test_depths_that_were_words_keep_their_filter_and_name():
    roles = Roles("lake", [], [], ["temp0.5", "temp1.0", "temp4.0", "temp10.0"])
    choices = {"filters": {"measure": Filter("drop", ["temp10.0"])}, "renamed": {"measure": "z"}}
    data = upgraded("02_wide_depths_as_words.csv", roles, **choices)
    assert data.within == {"z": ("0.5", "1", "4")}
    assert "where they gave measure" in data.notes[0]


def test_garbled_labels_keep_their_filter():
    roles = Roles("lake", ["depth"], [], ["temp"])
    data = upgraded("lakes_cp1250.csv", roles, filters={"lake": Filter("drop", ["£ebsko"])})
    assert data.units == ("Śniardwy", "Jeziorak")
    assert "Central European" in data.notes[0]


def test_lengths_of_time_keep_their_filter():
    roles, rule = Roles("lake", ["elapsed"], [], ["oxygen"]), Filter("drop", ["2 days, 0:00:00"])
    data = upgraded("elapsed_hours.xlsx", roles, filters={"elapsed": rule})
    assert data.positions("elapsed").tolist() == [6, 12, 24]


def test_numbered_columns_get_their_names():
    data = upgraded("07_ctd_cast.cnv", Roles("row number", [], [], ["column 2", "column 3"]))
    assert data.n_missing == 1
    assert "names from the file" in data.notes[0]
