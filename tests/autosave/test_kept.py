"""Kept work: snapshots, the disk, the limits, and tabs."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dashboard import ROOT
from kronsep_core import paths
from kronsep_core.autosave import disk, store
from kronsep_core.autosave.browser import Tab
from kronsep_core.autosave.disk import Entry
from kronsep_core.autosave.snapshot import same, size, snapshot
from kronsep_core.autosave.store import MOST_PROJECTS, Store, surplus
from kronsep_core.cli import main
from kronsep_core.errors import KronsepError
from kronsep_core.examples import load_example
from kronsep_core.project.file import load_project, save_project
from kronsep_core.wood.workspace.radius_rings import ring_table
from kronsep_core.wood.workspace.saved_rings import Recipe

DAY = 86_400


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("KRONSEP_DATA_DIR", str(tmp_path / "data"))
    return tmp_path / "data" / "work"


def opened(project=None, owner="ann", on=None):
    tab = Tab(owner, store=on or Store())
    tab.begin(project or load_example("lakes"))
    return change(tab, 1)


def change(tab, seed):
    tab.project.options.seed = seed
    tab.save()
    tab.store.wait()
    return tab


def after_restart(key, owner="ann"):
    return Tab(owner, store=Store()).resume(key)


def scans():
    project = load_example("ct")
    project.wood.scans = project.wood.scans[:2]
    return project


def test_a_snapshot_shares_the_scans_and_misses_no_change():
    project = scans()
    copy = snapshot(project)
    assert same(project, copy)
    assert copy.wood.scans[0].values is project.wood.scans[0].values
    assert size(copy) >= sum(scan.values.nbytes for scan in project.wood.scans)
    first = project.wood.scans[0]
    for alter in (
        lambda p: p.wood.checked.append("a place"),
        lambda p: p.options.degrees.update(year={"a": 2}),
        lambda p: p.wood.put([replace(first, tree="other")]),
        lambda p: p.wood.put([replace(first, values=first.values + 1)]),
    ):
        alter(changed := snapshot(project))
        assert not same(changed, copy)
    assert same(project, copy)


def test_a_correction_is_kept_without_writing_the_scans_or_finding_their_rings_again(
    root, monkeypatch
):
    def large_files():
        files = (root / "ann" / tab.key).iterdir()
        return {path.stat().st_ino for path in files if path.name != "index"}

    tab = opened(scans())
    before, wood = large_files(), tab.project.wood
    wood.correct(series := wood.measure()[0][0], "remove", series.radius.step_mm * 200)
    with monkeypatch.context() as patch:
        patch.setattr(Recipe, "detect", None)
        assert not change(tab, 2).problem()
    assert len(before & large_files()) >= len(wood.scans)
    assert len(large_files()) <= len(before) + 1
    again = after_restart(tab.key).wood
    assert again.corrections == wood.corrections
    assert ring_table(again.measure()[0]).equals(ring_table(wood.measure()[0]))


@pytest.mark.parametrize("step", [1, 2])
def test_a_kill_in_the_middle_of_a_write_leaves_the_version_before(step, root):
    key = opened().key
    code = f"""
import itertools, os
from kronsep_core.autosave.browser import Tab
calls = itertools.count(1)
os.fsync = lambda file: next(calls) == {step} and (os.ftruncate(file, 9), os._exit(9))
tab = Tab("ann")
project = tab.resume("{key}")
project.options.seed, project.table.notes = 2, ("A note too long to stay in the index. " * 200,)
tab.save()
tab.store.wait()
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 9
    assert list(root.rglob("*.draft"))
    tab = Tab("ann", store=Store())
    assert tab.resume(key).options.seed == 1
    assert after_restart(change(tab, 3).key).options.seed == 3
    assert not list(root.rglob("*.draft"))


def test_a_full_disk_is_told_and_the_work_goes_on(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tab = opened()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        assert change(tab, 2).problem() == "No space left on device"
    assert Tab("ann", store=tab.store).resume(tab.key).options.seed == 2
    assert after_restart(tab.key).options.seed == 1
    assert not change(tab, 3).problem()
    assert after_restart(tab.key).options.seed == 3


def test_a_damaged_copy_is_named_and_not_misread(root):
    tab = opened(scans())
    scan = next(path for path in (root / "ann" / tab.key).iterdir() if path.name != "index")
    scan.write_bytes(scan.read_bytes()[:-1] + b"!")
    with pytest.raises(KronsepError, match=r"2 simulated scans .* is damaged"):
        after_restart(tab.key)


def test_only_its_own_browser_opens_work():
    key = opened().key
    assert after_restart(key)
    assert not any(after_restart(name, "bob") for name in (key, f"../ann/{key}", "*"))
    assert not after_restart(key, "")


@pytest.mark.parametrize("same_server", [True, False])
@pytest.mark.parametrize("first_is_first", [True, False])
def test_two_tabs_never_overwrite_each_other(same_server, first_is_first):
    first = opened()
    second = Tab("ann", store=first.store if same_server else Store())
    second.resume(first.key)
    for tab, seed in [(first, 10), (second, 20)][:: 1 if first_is_first else -1]:
        change(tab, seed)
    assert [after_restart(tab.key).options.seed for tab in (first, second)] == [10, 20]


def test_a_reloaded_tab_goes_on_under_its_key():
    old = opened()
    old.is_connected, new = lambda: False, Tab("ann", store=old.store)
    new.resume(old.key)
    assert change(new, 2).key == old.key
    assert len(new.recent()) == 1


def test_an_example_is_kept_only_once_it_is_changed():
    tab = Tab("ann", store=Store())
    tab.begin(load_example("lakes"), is_example=True)
    tab.save()
    assert (tab.key, tab.recent()) == ("", [])
    assert [entry.title for entry in change(tab, 5).recent()] == ["swedish_lakes.csv"]


@pytest.mark.parametrize("setting", ["disk", "memory", "off"])
def test_the_way_back_holds_wherever_work_is_kept(setting, root, monkeypatch):
    monkeypatch.setenv("KRONSEP_KEEP", setting)
    tab = opened()
    tab.set_aside()
    tab.project.table = load_example("dental").table
    change(tab, 2)
    assert tab.resume(tab.earlier.key).table.name == "swedish_lakes.csv"
    assert (tab.project.options.seed, tab.earlier.title) == (1, "dental.csv")
    assert root.exists() == (setting == "disk")
    assert len(tab.recent()) == (0 if setting == "off" else 2)


def test_a_shared_server_writes_only_if_its_host_says_so(monkeypatch):
    monkeypatch.setattr(paths.shared, "is_set", lambda: True)
    assert paths.writable_folder("work") is None
    monkeypatch.setenv("KRONSEP_KEEP", "disk")
    assert paths.writable_folder("work")
    monkeypatch.setenv("KRONSEP_KEEP", "dsik")
    with pytest.raises(KronsepError, match="disk, memory or off"):
        paths.keeping()


def test_memory_is_capped(monkeypatch):
    monkeypatch.setenv("KRONSEP_KEEP", "memory")
    monkeypatch.setenv("KRONSEP_MEMORY_MB", "1")
    modest = opened(owner="bob")
    keys = [opened(snapshot(modest.project), on=modest.store).key for _ in range(30)]
    kept = [entry.key for entry in modest.store.entries("ann")]
    assert 0 < len(kept) < 30
    assert set(kept) == set(keys[-len(kept) :])
    assert modest.is_kept


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 20), st.integers(0, 10**7))))
def test_what_stays_is_within_the_limits_and_the_latest_of_its_browser(facts):
    now = time.time()
    entries = [
        Entry(owner, str(i), "", "", "", now - (age + 0.5) * DAY, length)
        for i, (owner, age, length) in enumerate(facts)
    ]
    gone = surplus(entries, 10, 3 * 10**7)
    staying = set(entries) - set(gone)
    assert sum(entry.size for entry in staying) <= 3 * 10**7
    assert all(entry.changed_at > now - 10 * DAY for entry in staying)
    assert all(a.changed_at >= b.changed_at for a in staying for b in gone if a.owner == b.owner)


def test_old_work_and_work_past_the_number_go(root):
    entries = [Entry("a", str(i), "", "", "", time.time() - i, 0) for i in range(MOST_PROJECTS + 1)]
    assert surplus(entries, 1, 2**40) == entries[-1:]
    tab = opened()
    (entry,) = tab.recent()
    for key, days in (("young", store.DISK_DAYS - 1), ("old", store.DISK_DAYS + 1)):
        aged = replace(entry, key=key, changed_at=time.time() - days * DAY)
        disk.write(root, aged, tab.project, {})
    tab.store.tidy()
    tab.delete(entry)
    assert [path.name for path in (root / "ann").iterdir()] == ["young"]
    assert tab.project is None


def test_the_command_recovers_work_without_its_browser(tmp_path, capsys):
    assert main(["recover", str(tmp_path / "found")]) == 2
    assert "No work is kept" in capsys.readouterr().err
    tab = opened()
    assert main(["recover", str(tmp_path / "found")]) == 0
    (path,) = (tmp_path / "found").iterdir()
    assert save_project(load_project(path.read_bytes())) == save_project(tab.project)


def test_work_that_release_0_2_0_kept_opens_whole(root):
    fixtures = ROOT / "tests" / "project" / "fixtures"
    shutil.copytree(fixtures / "kept-0.2.0" / "work", root)
    lakes = after_restart("5e016ab7b291", "browser")
    assert (lakes.options.transformation, lakes.options.seed) == ("log", 7)
    assert lakes.work.build().values.shape == (17, 3, 3)
    wood = after_restart("c71496b74d45", "browser")
    expected = json.loads((fixtures / "format-2.json").read_text())
    np.testing.assert_allclose(wood.work.build().values, expected["values"], rtol=1e-12)
    assert wood.table.name == "ponds.csv"


@pytest.mark.parametrize(
    "damage",
    [
        lambda line: b"",
        lambda line: b"\xff\n{\x00" + line[4:],
        lambda line: line[:-1] + b"#",
        lambda line: line.replace(b'"changed_at": ', b'"changed_at": 9'),
        lambda line: line.replace(b'"size": ', b'"size": "x", "size": null, "title": '),
    ],
)
def test_work_with_a_damaged_first_line_is_listed_recovered_and_expires(damage, root, tmp_path):
    tab = opened(scans())
    index, whole = root / "ann" / tab.key / "index", save_project(after_restart(tab.key))
    first, *rest = index.read_bytes().splitlines(keepends=True)
    index.write_bytes(b"".join([damage(first), *rest]))
    assert [entry.title for entry in Store().entries("ann")] == ["Recovered work"]
    assert save_project(after_restart(tab.key)) == whole
    assert main(["recover", str(tmp_path / "found")]) == 0
    Store().tidy()
    assert index.exists()
    os.utime(index, (0, time.time() - (store.DISK_DAYS + 1) * DAY))
    Store().tidy()
    assert not index.parent.exists()


def test_recover_writes_what_it_can_and_fails_for_the_rest(root, tmp_path, capsys):
    broken, _ = opened(), opened()
    (root / "ann" / broken.key / "index").write_bytes(b"nothing")
    assert main(["recover", str(tmp_path / "found")]) == 2
    assert "1 of 2 projects could not be recovered" in capsys.readouterr().err
    assert len(list((tmp_path / "found").iterdir())) == 1


def test_deleted_work_stays_deleted_though_another_tab_has_it_open():
    first = opened()
    second = Tab("ann", store=first.store)
    second.resume(first.key)
    second.delete(second.recent()[0])
    assert change(first, 2).recent() == []
    assert first.is_deleted
    assert not first.is_kept
    first.keep_again()
    assert after_restart(change(first, 3).key).options.seed == 3
