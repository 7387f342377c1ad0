"""Several files, and changes of mind. The files are made up, and the values worked out apart."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kronsep_core as ks
from kronsep_core.project.file import load_project, save_project
from kronsep_core.project.state import Project
from kronsep_core.table import file_remedies, following, remedies, suggesting
from kronsep_core.table.bins import Bins
from kronsep_core.table.choices import Roles
from kronsep_core.table.filters import Filter
from kronsep_core.table.labels import UnlabelledError
from kronsep_core.table.work import TableWork, UploadedFile

STACKS = Path(__file__).parents[1] / "cases" / "stacks"
TREES = tuple(f"T0{k}" for k in range(1, 9))


def files(*patterns):
    paths = [path for pattern in patterns for path in sorted(STACKS.glob(pattern))]
    return [UploadedFile(path.name, path.read_bytes()) for path in paths]


def named(name, pattern):
    return UploadedFile(name, files(pattern)[0].content)


def typed(name, text):
    return UploadedFile(name, text.encode())


def opened(*patterns):
    return TableWork.from_sources(files(*patterns))


def answer(work, kind, start):
    """Press a button of the first doubt, and return that doubt's text."""
    doubt = work.doubts()[0]
    assert doubt.kind == kind
    next(f for f in remedies.for_doubt(work, doubt) if f.label.startswith(start)).apply()
    return doubt.text


def settled(work):
    """The data, which raise no doubt, account for every row, and are the same once saved."""
    data = work.build()
    assert data.doubts == ()
    n_lines = sum(table.attrs["n_lines"] for table in work.opened().tables.values())
    assert sum(work.row_counts().values()) == n_lines
    assert load_project(save_project(Project(work))).table.build().digest == data.digest
    return data


def group_means(data):
    return {g: np.nanmean(data.values[data.groups == i]) for i, g in enumerate(data.group_labels)}


def test_millimetres_are_not_pooled_with_centimetres():
    work = opened("units-row/*", "treatments.csv")
    assert "in cm in T07.csv and T08.csv" in answer(work, "file units", "Convert to mm")
    data = settled(work)
    assert group_means(data) == pytest.approx({"control": 2.03, "thinned": 2.34}, abs=0.005)
    table = ks.rm_anova(data, n_resamples=19, rng=0).table
    table = table.set_index("effect") if "effect" in table else table
    assert table.loc["treatment", "p"] == pytest.approx(0.006, abs=0.0005)
    assert "T07.csv and T08.csv: “width” was converted from cm to mm." in data.notes


def test_units_that_differ_reach_from_long_and_matter_only_in_a_column_with_a_role():
    table = ks.read_table(sorted(STACKS.glob("units-row/*")))
    roles = {"unit": "file", "within": ["year", "height"]}
    (doubt,) = ks.RepeatedMeasures.from_long(table, value="width", **roles).doubts[:1]
    assert (doubt.kind, doubt.labels) == ("file units", ("T07.csv", "T08.csv"))
    assert ks.RepeatedMeasures.from_long(table, value="density", **roles).doubts == ()


def test_fahrenheit():
    work = opened("units-row-fahrenheit/*")
    answer(work, "file units", "Convert to °C")
    assert settled(work).values.mean() == pytest.approx(16.2, abs=0.05)


def test_a_unit_in_a_column_name_and_a_detection_limit_are_converted():
    odd = typed(
        "T09.csv", "year,height,width_cm,density\n2001,breast,0.25,450.5\n2001,crown,0.2,4\n"
    )
    work = following.with_added(opened("trees/*"), [odd])
    answer(work, "column names", "They are the same: width_cm is width_mm")
    answer(work, "file units", "Convert to mm")
    assert work.columns().frame["width_mm"].tolist()[-2:] == [2.5, 2.0]
    work = following.with_added(
        work, [typed("T09.csv", odd.content.decode().replace("0.2,", "<0.02,"))]
    )
    assert work.columns().frame["width_mm"].tolist()[-2:] == ["2.5", "<0.2"]


def test_choices_outlast_adding_replacing_and_removing_a_table():
    work = opened("trees-with-codes/*")
    work.roles.values, work.roles.separate = ["width_mm", "density"], True
    work.roles.response, work.shaping.missing = "density", "keep"
    while work.doubts():
        answer(work, work.doubts()[0].kind, "Treat them as missing")
    work.leave_out(["T02"], {"year": ["2001"]})
    alone = settled(work)
    assert (alone.n_missing, alone.n_units, alone.within["year"][0]) == (2, 7, "2002")

    work = following.with_added(work, files("treatments.csv"))
    assert work.changes == ("“treatment” is taken for groups.",)
    work = following.with_added(work, [named("treatments.csv", "treatments-with-dbh.csv")])
    data = settled(work)
    np.testing.assert_array_equal(data.values, alone.values)
    assert (work.responses, data.unit_name) == (["width_mm", "density"], "tree")
    assert (list(data.between), work.changes) == (["treatment"], ())

    work = following.with_removed(work, "treatments.csv")
    assert work.changes == ("The files have no column “treatment”, which was a grouping factor.",)
    assert settled(work).digest == alone.digest


def test_a_treatment_is_a_group_where_the_files_name_their_trees():
    sources = [
        typed(
            f.name, pd.read_csv(io.BytesIO(f.content)).assign(tree=f.name[:3]).to_csv(index=False)
        )
        for f in files("trees/*")
    ]
    work = TableWork.from_sources(sources)
    work.roles.assign("values", ["density"])
    data = settled(following.with_added(work, files("treatments.csv")))
    assert (data.units, list(data.between), data.value_name) == (TREES, ["treatment"], "density")


@pytest.mark.parametrize(("button", "n_thinned"), [(0, 4), (1, 3)])
def test_a_tree_never_gets_the_treatment_of_its_neighbour(button, n_thinned):
    work = opened("trees/*", "treat_typo.csv")
    work.shaping.unlabelled = "fill"
    with pytest.raises(
        UnlabelledError, match=r"no row for “tree” T05\..*lists “tree” T5,"
    ) as error:
        work.build()
    fixes = remedies.for_error(work, error.value)
    assert [fix.label for fix in fixes] == ["The same: T5 is T05", "Leave out tree T05"]
    fixes[button].apply()
    assert np.bincount(settled(work).groups).tolist() == [4, n_thinned]


# The second is in the full-width letters of East Asian keyboards.
@pytest.mark.parametrize("slip", ["control.", "".join(chr(ord(c) + 0xFEE0) for c in "control")])
def test_a_slip_in_a_label_makes_no_third_treatment_in_silence(slip):
    text = files("treatments.csv")[0].content.decode().replace("control", slip, 1)
    (doubt,) = TableWork.from_sources([*files("trees/*"), typed("t.csv", text)]).doubts()
    assert f"both “control” and “{slip}”" in doubt.finding


def test_a_file_with_other_column_names_is_asked_about():
    work = opened("odd-header/*")
    assert "T08.csv" in answer(work, "stack or join", "Stack it")
    np.testing.assert_array_equal(settled(work).values, opened("trees/*").build().values)


def test_the_weather_may_stay_joined_and_a_table_of_trees_is_no_question():
    rings = [typed(f"{k}.csv", f"year,width\n2001,1.{k}\n2002,2.{k}5\n") for k in (1, 2, 3, 4)]
    work = TableWork.from_sources([*rings, typed("rain.csv", "year,rain\n2001,50.5\n2002,70.5\n")])
    answer(work, "stack or join", "Leave it")
    assert work.combined().parts["rain.csv"].description == "Joined by year"
    assert opened("trees/*", "treatments-with-dbh.csv").doubts() == []


def test_a_stacked_table_without_measurements_can_be_joined():
    table = ks.read_table([*sorted(STACKS.glob("trees/*")), STACKS / "treatments.csv"])
    work = TableWork.from_sources(
        [typed("all.csv", table.to_csv(index=False)), *files("treatments.csv")]
    )
    answer(work, "stack or join", "Join it")
    assert settled(work).values.shape == (8, 4, 2)


def test_sheets_stack_like_files():
    work = opened("sheets.xlsx")
    answer(work, "sheets", "Stack the sheets")
    data = settled(work)
    assert (data.unit_name, data.units, list(data.between)) == ("tree", TREES, ["treatment"])
    assert data.notes[0].startswith("8 sheets (T01, T02, T03 and 5 more) were stacked")


def test_sheets_that_differ_are_no_question_and_remarks_are_passed_over():
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        pd.read_csv(STACKS / "oxy-corrected.csv").to_excel(writer, sheet_name="data", index=False)
        pd.DataFrame().to_excel(writer, sheet_name="remarks")
    work = TableWork.from_file(book.getvalue(), "book.xlsx")
    assert work.doubts() == []
    file_remedies.take_sheets(work, ["book.xlsx"], every=True)
    assert "The sheet “remarks” was passed over." in " ".join(settled(work).notes)


@pytest.mark.parametrize("prefix", ["tree_", "tree"])
def test_01_joins_with_1(prefix):
    sources = [
        UploadedFile(f.name.replace("tree_", prefix), f.content) for f in files("numbered/*")
    ]
    data = settled(TableWork.from_sources(sources))
    assert (data.unit_name, np.bincount(data.groups).tolist()) == ("tree", [4, 4])
    assert "Labels such as 01 and 1 were taken as the same." in " ".join(data.notes)


def test_01_and_1_stay_apart_where_one_file_has_both():
    rows = "".join(f"{t},{y},1.5\n" for t in ("01", "1", "2") for y in (2001, 2002))
    about = typed("about.csv", "tree,site\n1,wet\n01,dry\n2,wet\n")
    work = TableWork.from_sources([typed("a.csv", f"tree,year,width\n{rows}"), about])
    assert work.columns().frame["site"].tolist()[::2] == ["dry", "wet", "wet"]


def test_a_register_may_be_longer_than_the_measurements():
    work = opened("trees/*", "inventory.csv")
    data = settled(work)
    assert (data.units, list(data.between)) == (TREES, ["treatment"])
    assert "and 80 more, with no measurements." in data.notes[-1]
    assert work.row_counts() == {"used": 64, "header": 9, "joined on": 100}


def test_a_file_that_fits_nowhere_is_named_and_the_work_goes_on():
    work = following.with_added(opened("trees/*"), [typed("odd.csv", "a,b\nx,1\ny,2\n")])
    assert "no column ties it" in answer(work, "unused file", "Set it aside")
    assert settled(work).units == TREES


def test_the_user_can_name_the_key():
    about = typed("about.csv", "no,site\n" + "".join(f"{k},{'ab'[k % 2]}\n" for k in range(1, 5)))
    rows = "".join(f"{t},{y},{t}.{y}\n" for t in range(1, 5) for y in (2001, 2002))
    work = TableWork.from_sources([typed("a.csv", f"tree,year,width\n{rows}"), about])
    file_remedies.use_as(work, ["about.csv"], how="join", keys=["no"])
    assert settled(work).group_labels == ["b", "a"]


def test_a_corrected_file_is_no_ninth_tree():
    corrected = typed(
        "T03 (1).csv", files("trees/T03.csv")[0].content.decode().replace("1.98", "1.89")
    )
    by_question = following.with_added(opened("trees/*"), [corrected])
    answer(by_question, "second copy", "Use it in place of T03.csv")
    by_button = following.with_replaced(opened("trees/*"), "T03.csv", corrected)
    data = settled(by_question)
    assert (data.units, data.values[2, 0, 0], data.digest) == (
        TREES,
        1.89,
        by_button.build().digest,
    )
    assert following.with_removed(by_button, "T03.csv").build().n_units == 7


def test_a_repair_lasts_as_long_as_its_fault():
    faulty, right = (named("oxy.csv", f"oxy-{n}.csv") for n in ("as-first-uploaded", "corrected"))
    work = TableWork.from_sources([faulty])
    answer(work, "scale", "Multiply them by 1,000")
    expected = TableWork.from_sources([right]).build().values
    other_change = typed("oxy.csv", faulty.content.decode().replace("7.95", "7.96", 1))
    np.testing.assert_allclose(
        following.with_added(work, [other_change]).build().values, expected, 0.01
    )
    work = following.with_added(work, [right])
    np.testing.assert_array_equal(settled(work).values, expected)
    assert "for lake Birch has changed" in work.changes[0]


def test_a_value_taken_as_missing_goes_with_its_file():
    work = opened("trees-with-codes/*")
    work.roles.assign("values", ["density"])
    work.shaping.as_missing = {"density": [-1, 999]}
    work = following.with_added(work, files("trees/T03.csv"))
    assert (work.shaping.as_missing, len(work.changes)) == ({"density": [-1]}, 1)


@pytest.mark.parametrize("layout", ["as it is", "with a blank", "one file a lake"])
def test_nd_is_asked_about(layout):
    table = pd.read_csv(STACKS / "lake_nd10.csv", dtype=str)
    if layout == "with a blank":
        table = pd.concat([table, table[:1].assign(lake="Zed", tp_ugl="")])
    parts = table.groupby("lake") if layout == "one file a lake" else [("all", table)]
    work = TableWork.from_sources([typed(f"{n}.csv", t.to_csv(index=False)) for n, t in parts])
    work.shaping.missing = "keep"
    assert work.doubts()[0].finding.startswith("“tp_ugl” is “ND” in 10 cells")
    no_data = work.copy()
    answer(no_data, "not detected", "It means no data")
    assert np.nanmean(no_data.build().values) == pytest.approx(8.61, abs=0.005)
    remedies.below_limit(work, 3.5)
    assert settled(work).values.mean() == pytest.approx(7.89, abs=0.005)


def rounded(name):
    work = opened(name)
    work.roles = Roles("lake", ["month", "depth_m"], ["region"], ["temp_c"])
    work.shaping.bins["depth_m"] = Bins("round", 1)
    return work


@pytest.mark.parametrize("by_filter", [False, True])
def test_a_depth_that_was_left_out_does_not_come_back_in_silence(by_filter):
    work = rounded("lake_month.csv")
    if by_filter:
        work.shaping.filters["depth_m"] = Filter("drop", ["10"])
    else:
        work.leave_out((), {"depth_m": ["10"]})
    before = settled(work)
    work.shaping.bins["depth_m"] = Bins("edges", edges=[0, 2, 4, 6, 12])
    answer(work, "choice", "Leave out 9 instead")
    np.testing.assert_array_equal(settled(work).values, before.values)


def test_a_choice_about_a_removed_file_is_listed_and_holds_again_with_the_file():
    work = opened("trees/*")
    work.leave_out(["T03"])
    work = following.with_removed(work, "T03.csv")
    assert "T03" not in settled(following.with_added(work, files("trees/T03.csv"))).units
    assert "You left out file T03" in answer(work, "choice", "Forget")
    assert (settled(work).n_units, work.shaping.left_out) == (7, {})


def test_a_range_cuts_the_rounded_depths():
    work = rounded("lake_month.csv")
    work.shaping.filters["depth_m"] = Filter("range", low=1, high=5)
    assert np.isfinite(settled(work).values).sum() == 72
    assert work.row_counts() == {"used": 72, "filtered out": 24, "header": 1}


def test_a_code_among_depths_is_no_depth():
    work = rounded("lake_month_depthcode.csv")
    work.shaping.missing = "keep"
    data = settled(work)
    assert (data.within["depth_m"], data.n_missing) == (("1", "3", "5", "10"), 2)
    work.shaping.bins = {}
    assert "a code for a missing value" in answer(work, "label", "Leave out -999")


def test_sampling_dates_and_measured_depths_are_rounded_together():
    rng = np.random.default_rng(0)
    rows = [
        (lake, f"{year}-{month:02}-{day:02}", round(depth + rng.uniform(-0.2, 0.2), 2))
        for lake in "ABCDEFGH"
        for year in (2020, 2021)
        for month in range(4, 10)
        for day in [rng.integers(1, 29)]
        for depth in (1, 3, 5, 10)
    ]
    table = pd.DataFrame(rows, columns=["lake", "date", "depth_m"])
    table["temp"] = rng.normal(15, 2, len(table)).round(2)
    work = TableWork.from_sources([typed("raw.csv", table.to_csv(index=False))])
    columns = {name: work.columns().column(name) for name in work.roles.within}
    work.shaping.bins = suggesting.roundings(work.long(), columns)
    assert work.shaping.bins["date"].mode == "month"
    assert settled(work).values.shape == (8, 12, 4)


def test_a_project_opens_alone():
    project = UploadedFile("work.kronsep", save_project(Project(opened("trees/*"))))
    with pytest.raises(ks.KronsepError, match=r"work\.kronsep is a saved project, .* opens alone"):
        TableWork.from_sources([project, *files("treatments.csv")])


def test_a_member_of_a_zip_can_be_set_aside():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for source in files("trees/*"):
            archive.writestr(source.name, source.content)
    work = TableWork.from_file(packed.getvalue(), "all.zip")
    file_remedies.use_as(work, ["all.zip/T08.csv"], how="aside")
    assert settled(work).units == TREES[:7]


def test_files_opened_again_are_the_same_study_and_others_are_not():
    work = opened("trees/*")
    assert following.is_same_study(work, opened("trees/T0[2-8]*", "treatments.csv"))
    assert not following.is_same_study(work, opened("units-row/*"))
    assert (work.title, opened("sheets.xlsx").title) == ("T01.csv and 7 more", "sheets.xlsx")


def _adding(*patterns):
    return lambda work: following.with_added(work, files(*patterns))


def _choosing(choose):
    def step(work):
        choose(work)
        return work

    return step


def _more_responses(work):
    work.roles.values, work.roles.separate = ["width_mm", "density"], True


STEPS = [
    _adding("trees/T0[56]*"),
    _adding("trees/T0[78]*"),
    _adding("treatments.csv"),
    lambda work: following.with_replaced(
        work, "T03.csv", named("new.csv", "trees-with-codes/T03*")
    ),
    lambda work: following.with_removed(work, "T01.csv"),
    _choosing(_more_responses),
    _choosing(lambda work: work.leave_out(["T02"])),
    _choosing(
        lambda work: work.shaping.bins.update(year=Bins("edges", edges=[2000, 2002, 2003, 2004]))
    ),
    _choosing(lambda work: work.shaping.filters.update(year=Filter("range", high=2002.6))),
    _choosing(lambda work: work.shaping.level_order.update(height=["crown"])),
    _choosing(lambda work: setattr(work.shaping, "average", True)),
]


@settings(max_examples=5)
@given(st.permutations(STEPS), st.permutations(range(4)))
def test_the_same_files_and_choices_in_any_order_give_the_same_data(steps, first):
    work = TableWork.from_sources([files("trees/*")[k] for k in first])
    for step in steps:
        work = step(work)
    table = pd.concat(
        {t: pd.read_csv(STACKS / "trees" / f"{t}.csv") for t in TREES[2:]}, names=["tree"]
    )
    # The bins are named 2001, 2002.5 and 2003.5.
    table = table[table["year"] <= 2002]
    expected = table.groupby(["tree", "year", "height"])["width_mm"].mean().to_numpy()
    data = work.build()
    np.testing.assert_allclose(data.values, expected.reshape(6, 2, 2)[..., ::-1])
    assert (data.units, data.group_labels) == (TREES[2:], ["control", "thinned"])
    assert work.with_response("density").long().y.max() == 999
