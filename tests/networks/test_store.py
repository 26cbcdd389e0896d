"""The cache of encodings on disk."""

import os

import numpy as np
import pytest

from segapp._networks import store


@pytest.fixture(autouse=True)
def one_megabyte(monkeypatch, tmp_path):
    monkeypatch.setenv("SEGAPP_CACHE", str(tmp_path))
    monkeypatch.setenv("SEGAPP_CACHE_MB", "1")


def features(seed):
    return [np.random.default_rng(seed).normal(size=(300, 500)).astype(np.float32)]


def test_the_least_recently_used_go_and_kept_values_equal_fresh_ones():
    fresh = {}
    for seed in range(3):
        fresh[seed] = store.remembered(seed, lambda seed=seed: features(seed))
        os.utime(store._path(seed), (seed, seed))
    assert np.array_equal(store.remembered(0, pytest.fail), fresh[0])
    store.remembered(3, lambda: features(3))
    assert [store.holds(seed) for seed in range(4)] == [True, False, True, True]
    assert sum(path.stat().st_size for path in store.folder().iterdir()) <= 10**6


def test_a_damaged_or_unwritable_cache_costs_only_time(monkeypatch, tmp_path):
    wanted = store.remembered("key", lambda: features(0))
    (path,) = store.folder().iterdir()
    with path.open("r+b") as file:
        file.seek(5000)
        file.write(bytes(1000))
    assert np.array_equal(store.remembered("key", lambda: features(0)), wanted)
    monkeypatch.setenv("SEGAPP_CACHE", str(path))  # A file, so nothing can lie below it.
    assert np.array_equal(store.remembered("key", lambda: features(0)), wanted)
