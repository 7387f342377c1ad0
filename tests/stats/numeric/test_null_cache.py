from dataclasses import replace

import numpy as np
import pytest

import kronsep_core as ks
from kronsep_core.stats.numeric import null_cache, simulation
from simulated import normal_data


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("KRONSEP_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("KRONSEP_KEEP", "disk")
    monkeypatch.setattr(null_cache, "_WORTH_KEEPING", 0)
    simulation._nulls.forget()
    return tmp_path / "nulls"


def kept(key, value):
    return null_cache.stored(key, lambda: np.full(100, float(value)))[0]


def test_a_null_outlives_the_process(folder):
    steps, data = [], normal_data((2, 2), 9)
    first = ks.separability_test(data, n_resamples=99, rng=0)
    simulation._nulls.forget()
    second = ks.separability_test(data, n_resamples=99, rng=0, progress=steps.append)
    assert np.array_equal(first.null, second.null)
    assert (any(steps), len(list(folder.iterdir()))) == (False, 1)


def test_nothing_that_depends_on_data_or_on_a_random_seed_is_written(folder):
    data = normal_data((8, 4), 9)
    ks.separability_test(data, n_resamples=9)
    ks.covariance_test(data, {"a": "ar1"}, n_resamples=9, rng=0)
    ks.normality_test(replace(data, covariates={"x": np.arange(9.0)}), n_resamples=9, rng=0)
    assert not folder.exists()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-8], lambda b: b[:-1] + b"\x7f", lambda b: b + b"0"]
)
def test_a_damaged_file_is_made_again(folder, damage):
    assert (kept("a", 1), kept("a", 2)) == (1, 1)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert (kept("a", 3), kept("a", 4)) == (3, 3)


def test_the_file_of_another_null_or_of_other_code_is_not_used(folder, monkeypatch):
    kept("a", 1)
    (first,) = folder.iterdir()
    kept("b", 2)
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert kept("b", 3) == 3
    monkeypatch.setattr(null_cache, "_CODE", b"another release")
    assert kept("a", 4) == 4


def test_the_folder_stays_within_its_size(folder, monkeypatch):
    monkeypatch.setattr(null_cache, "MOST_BYTES", 2500)
    for key in range(6):
        kept(key, key)
    assert len(list(folder.iterdir())) == 2


def test_without_a_disk_the_null_is_still_made(folder, monkeypatch):
    folder.write_text("a file where the folder should be")
    assert (kept("a", 1), kept("a", 2)) == (1, 2)
    folder.unlink()
    monkeypatch.setenv("KRONSEP_KEEP", "memory")
    assert (kept("a", 3), folder.exists()) == (3, False)
