import io
import sys
import threading
from types import SimpleNamespace

import pytest

from segapp._base import compiling, waits
from segapp._cli import waiting
from segapp._cli.terminal import say


class Stream(io.StringIO):
    def __init__(self, live):
        super().__init__()
        self.live, self.written = live, threading.Event()

    def isatty(self):
        return self.live

    def flush(self):
        self.written.set()


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(waiting, "_PATIENCE", 0)


def test_a_log_hears_of_compiling_and_of_a_long_solve(monkeypatch):
    frame = SimpleNamespace(iteration=40, energy=200.0, bound=199.0)
    for counts, line in (
        ((3, 9), "Compiling the solver, which happens once: 3 of at most 9 kernels\n"),
        (None, "Solving: iteration 40, within 0.5% of the minimum\n"),
    ):
        monkeypatch.setattr(sys, "stderr", log := Stream(live=False))
        monkeypatch.setattr(compiling, "progress", lambda counts=counts: counts)
        with waiting.showing_waits():
            waiting.solving(frame)
            assert log.written.wait(30)
        assert log.getvalue() == line


def test_a_terminals_status_gives_way_to_messages(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Stream(live=True))
    with waiting.showing_waits():
        waiting.doing("Reading a.tif")
        assert terminal.written.wait(30)
        say("A note.")
    shown = [line.rpartition("\r")[2] for line in terminal.getvalue().split("\n")]
    assert "Reading a.tif [" in terminal.getvalue() and shown == ["A note.", ""]


def test_a_log_hears_how_many_objects_the_model_has_done(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Stream(live=False))
    with waits.waiting("Outlining", 90) as wait, waits.waiting("Encoding"):
        wait.done = 16
        with waiting.showing_waits():
            assert log.written.wait(30)
    assert log.getvalue() == "Outlining: 16/90\n" and waits.current() is None


def test_a_wait_without_steps_goes_by_the_last_of_its_kind(monkeypatch):
    monkeypatch.setattr(waits, "time", clock := SimpleNamespace(monotonic=lambda: clock.now, now=0))
    with waits.waiting("Counting sheep"):
        clock.now = 20
    with pytest.raises(KeyError), waits.waiting("Counting sheep"):
        raise KeyError  # One that is cut short teaches nothing.
    with waits.waiting("Counting sheep") as wait:
        shown = []
        for now in (20, 30, 40, 60, 1e6):
            clock.now = now
            shown.append(wait.percent)
    assert shown[:2] == [0, 50] and shown == sorted(set(shown)) and shown[-1] < 100
