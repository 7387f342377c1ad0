"""A project comes back as it was saved, and any other file is refused in words."""

import io
import json
import zipfile
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, reject, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from kronsep_core.errors import KronsepError, LimitError
from kronsep_core.examples import EXAMPLES, load_example
from kronsep_core.limits import MAX_UNPACKED_BYTES, MAX_UPLOAD_BYTES
from kronsep_core.paths import ASSETS
from kronsep_core.project.file import FORMAT, load_project, save_project
from kronsep_core.project.options import Options
from kronsep_core.project.state import Project
from kronsep_core.wood.base.density_units import Equation
from kronsep_core.wood.base.width_series import WidthSeries
from kronsep_core.wood.scans.scan import Scan

FIXTURES = Path(__file__).parent / "fixtures"
SAVED = (FIXTURES / "format-1.kronsep").read_bytes()


def rewritten(change=lambda document: None, sizes=None, **members):
    """The fixture with a changed document, other members, or other sizes in its directory."""
    with zipfile.ZipFile(io.BytesIO(SAVED)) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(contents["project.json"]))
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in (contents | {"project.json": json.dumps(document)} | members).items():
            archive.writestr(name, content)
        for name, size in (sizes or {}).items():
            archive.getinfo(name).file_size = size
    return out.getvalue()


def test_there_is_a_fixture_of_every_format():
    names = {path.name for path in FIXTURES.glob("*.kronsep")}
    assert names == {f"format-{n}.kronsep" for n in range(1, FORMAT + 1)}


def test_format_1_opens_whole():
    project = load_project(SAVED)
    assert (project.source, project.options.seed, project.options.n_resamples) == (
        "table",
        1997,
        999,
    )

    data = project.table.build()
    lakes = pd.read_csv(ASSETS / "examples" / "swedish_lakes.csv")
    expected = lakes.query("lake not in ['L01', 'L17'] and depth_m <= 5")["temperature_c"]
    np.testing.assert_array_equal(data.values.ravel(), expected)
    assert data.between == {"region": ("south", "north")}
    assert "Klein (2021)" in data.notes[0]

    wood = project.wood
    assert (wood.fraction, {scan.equation for scan in wood.scans}) == (0.3, {Equation(1050, 1.05)})
    assert [(scan.layout, scan.simulated) for scan in wood.scans] == [("bark to bark", True)] * 6
    assert [c.kind for c in wood.measure()[0][0].corrections] == ["limit", "missing"]
    assert wood.build().within["year"] == ("2003", "2004")
    assert wood.build().values.shape == (3, 2, 2, 2)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_reopens_to_the_same_data(name):
    project = load_example(name)
    assert load_project(save_project(project)).work.build().digest == project.work.build().digest


@st.composite
def instances(draw, hint):
    """Any value of a type, with every field of a dataclass drawn, so new fields are covered."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return draw(instances(draw(st.sampled_from(arguments[:1] * 3 + arguments))))
    if origin is list or (origin is tuple and arguments[-1] is ...):
        return origin(draw(st.lists(instances(arguments[0]), max_size=2)))
    if origin is tuple:
        return tuple(draw(instances(argument)) for argument in arguments)
    if origin is dict:
        return draw(st.dictionaries(*map(instances, arguments), max_size=2))
    if hint is Scan:
        values = draw(arrays(st.sampled_from([np.float32, np.float64]), 5))
        return Scan(draw(st.text(max_size=5)), values, error=draw(st.none() | st.just(values / 2)))
    if hint is WidthSeries:
        return WidthSeries(draw(st.text(max_size=5)), np.array([1.5, 0, np.nan, 2]), 1990)
    if hint in (int, float):
        return draw(st.integers(1, 7) if hint is int else st.floats(1e-9, 10))
    if not is_dataclass(hint):
        return draw(st.from_type(hint))
    hints = get_type_hints(hint)
    try:
        return hint(
            **{f.name: draw(instances(hints[f.name])) for f in fields(hint) if f.name != "restored"}
        )
    except KronsepError:
        reject()


@settings(max_examples=25, phases=[Phase.generate])
@given(instances(Project))
def test_any_project_survives_the_round_trip(project):
    again = load_project(content := save_project(project))
    assert (again.table, again.source, again.options) == (
        project.table,
        project.source,
        project.options,
    )
    assert (again.wood and again.wood.digest()) == (project.wood and project.wood.digest())
    assert save_project(again) == content


def test_the_table_of_a_format_1_file_is_upgraded():
    """Release 0.1.0 took the code -9 for a value, so that table had no gaps."""
    table = (FIXTURES.parents[1] / "table" / "cases" / "01_code_9.csv").read_bytes()

    def other_table(document):
        roles = {"unit": "station", "within": ["depth_m", "year"], "values": ["tp_mg_l"]}
        source = document["project"]["table"]["source"]
        document["project"]["table"] = {"source": source, "roles": roles}

    data = load_project(rewritten(other_table, **{"files/0": table})).table.build()
    assert data.n_missing == 2
    assert "read otherwise than when it was saved" in data.notes[0]


def test_a_field_that_the_file_lacks_takes_its_default():
    assert load_project(rewritten(lambda d: d["project"].update(options={}))).options == Options()


@pytest.mark.parametrize(
    "change",
    [lambda d: d.update(format=FORMAT + 1), lambda d: d["project"]["options"].update(novel=1)],
)
def test_a_newer_file_is_refused(change):
    with pytest.raises(KronsepError, match=r"newer Kronsep.*Update"):
        load_project(rewritten(change))


@pytest.mark.parametrize(
    ("name", "value"),
    [("seed", -1), ("n_resamples", 0), ("n_resamples", 10**30), ("penalty", float("nan"))],
)
def test_a_setting_out_of_range_is_named(name, value):
    with pytest.raises(KronsepError, match=f"“{name}” is .* must be from"):
        load_project(rewritten(lambda d: d["project"]["options"].update({name: value})))


def npy(array, **options):
    np.save(out := io.BytesIO(), array, **options)
    return out.getvalue()


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(out := io.BytesIO(), header)
    return out.getvalue()


DAMAGED = {
    "empty": b"",
    "a table": b"a,b\n1,2\n",
    "cut short": SAVED[:-200],
    "no JSON": rewritten(**{"project.json": "{"}),
    "endless nesting": rewritten(**{"project.json": "[" * 10**5}),
    "a wrong type": rewritten(lambda d: d["project"]["options"].update(seed="1")),
    "an unknown choice": rewritten(lambda d: d["project"].update(source="elsewhere")),
    "a lost member": rewritten(lambda d: d["project"]["table"]["source"].update(content="x")),
    "a pickle": rewritten(**{"arrays/1.npy": npy(np.array([print]), allow_pickle=True)}),
    "a false shape": rewritten(**{"arrays/1.npy": huge_npy()}),
    "a false size": rewritten(sizes={"files/0": 10}),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_is_refused(name):
    with pytest.raises(KronsepError, match="damaged, or is not a Kronsep project"):
        load_project(DAMAGED[name])


@pytest.mark.parametrize(
    "sizes",
    [
        {"arrays/1.npy": MAX_UNPACKED_BYTES},
        {"files/0": MAX_UPLOAD_BYTES + 1},
        {"project.json": 2**30},
    ],
)
def test_a_file_that_would_unpack_past_a_limit_is_refused(sizes):
    with pytest.raises(LimitError, match="the limit is"):
        load_project(rewritten(sizes=sizes))


@settings(max_examples=150)
@given(st.integers(-700, 1500), st.integers(0, 255))
def test_a_changed_byte_never_opens_as_other_work(at, byte):
    content = bytearray(SAVED)
    content[at] = byte
    with suppress(KronsepError):
        assert save_project(load_project(bytes(content))) == save_project(load_project(SAVED))
