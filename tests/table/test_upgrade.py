"""Choices that were made on a misread table still hold once it is read rightly."""

import io
import json
import zipfile
from pathlib import Path

import pytest

from kronsep_core.project.file import load_project, project_parts
from kronsep_core.project.state import Project
from kronsep_core.table import remedies
from kronsep_core.table.bins import Bins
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


def saved_as(project_format, work):
    """The work, saved and opened again as if an earlier release had written it."""
    parts = project_parts(Project(work))
    document = json.loads(parts["project.json"]) | {"format": project_format}
    parts["project.json"] = json.dumps(document).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return load_project(packed.getvalue()).table


def test_opening_a_project_of_format_1_upgrades_its_table():
    name, rule = "lakes_cp1250.csv", Filter("drop", ["£ebsko"])
    work = TableWork(
        UploadedFile(name, (CASES / name).read_bytes()),
        roles=Roles("lake", ["depth"], [], ["temp"]),
        shaping=Shaping(filters={"lake": rule}),
    )
    assert saved_as(1, work).build().units == ("Śniardwy", "Jeziorak")


def stack(*patterns):
    folder = CASES.parents[1] / "cases" / "stacks"
    paths = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    return TableWork.from_sources([UploadedFile(path.name, path.read_bytes()) for path in paths])


def test_a_range_of_format_2_still_cuts_the_raw_depths_until_the_user_agrees():
    work = stack("lake_month.csv")
    work.roles = Roles("lake", ["month", "depth_m"], [], ["temp_c"])
    work.shaping = Shaping(bins={"depth_m": Bins()}, missing="keep")
    assert saved_as(2, work).doubts() == []
    work.shaping.filters["depth_m"] = Filter("range", low=1, high=5)
    old = saved_as(2, work)
    assert old.coverage().n_present == 46
    remedies.for_doubt(old, old.doubts()[0])[0].apply()
    assert old.coverage().n_present == 72


def test_a_joined_column_that_format_2_filled_in_stays_so_under_a_doubt():
    work = stack("trees/*", "treat_typo.csv")
    work.shaping.unlabelled = "fill"
    data = saved_as(2, work).build()
    assert (data.groups.tolist(), data.doubts[0].kind) == ([0] * 5 + [1] * 3, "earlier rules")
