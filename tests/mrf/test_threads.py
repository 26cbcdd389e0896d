import threading
import weakref

import numpy as np
import pytest

from segapp._base import threads


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 2)


def test_nested_calls_keep_their_order():
    def row(i):
        return threads.run_each(lambda j: i * j, range(5))

    assert threads.run_each(row, range(20)) == np.outer(range(20), range(5)).tolist()


def test_only_shared_work_sees_the_other_cores_as_taken():
    assert threads.run_each(lambda _: threads.free_cores(), range(3)) == [1, 1, 1]
    assert (
        threads.run_each(lambda _: threads.free_cores(), range(1)) == [threads.free_cores()] == [2]
    )


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.run_each(lambda i: 1 / (i - 7), range(20))


def test_busy_helpers_neither_hold_up_a_call_nor_keep_its_arrays():
    release, pool = threading.Event(), threads._helpers(threads.os.getpid())
    for _ in range(8):
        pool.submit(release.wait)
    try:
        array = np.arange(3)
        kept = weakref.ref(array)
        assert threads.run_each(array.__getitem__, range(3)) == [0, 1, 2]
        del array
        assert kept() is None
    finally:
        release.set()
