"""Background work. Answers wait in a mailbox until the owner's thread polls for them."""

import os
import sys
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from segapp._base.errors import SegappError
from segapp._base.threads import right_of_way

_NICENESS = 5


class Task:
    """The handle that a piece of work and its owner share."""

    def __init__(self, title: str | None) -> None:
        self.title = title
        self.done_of_total = (0, 0)
        self._cancel = threading.Event()

    def cancel(self) -> None:
        self._cancel.set()

    def cancelled(self) -> bool:
        """Whether to stop. Work asks often, so this is also where it lets the window go first."""
        right_of_way.give()
        return self._cancel.is_set()

    def progress(self, done: int, total: int) -> bool:
        """Report progress, and learn whether to stop."""
        self.done_of_total = (done, total)
        return self.cancelled()


class _Run(threading.Thread):
    """The part of a task that its worker thread holds.

    Holds no callbacks, so that nothing of the window is ever freed on this thread.
    """

    def __init__(self, work: Callable[[Task], Any], task: Task, after: "_Run | None") -> None:
        super().__init__(name="segapp task", daemon=True)
        self.work, self.task, self.after = work, task, after
        self.answer: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        _yield_to_the_window()
        if self.after:
            self.after.join()
            self.after = None
        try:
            if not self.task.cancelled():
                self.answer = self.work(self.task)
        except MemoryError:
            self.error = SegappError(
                "The computer ran out of memory; close other programs or use a smaller image."
            )
        except Exception as error:
            self.error = error


def _yield_to_the_window() -> None:
    """Lower this thread's priority, so that the window gets a core when it wants one."""
    if sys.platform == "linux":  # Elsewhere this would lower the whole process's.
        with suppress(OSError):
            os.nice(_NICENESS)


@dataclass
class _Entry:
    key: Hashable
    run: _Run
    done: Callable[[Any], object]
    failed: Callable[[SegappError], object]
    crashed: Callable[[], object]


class Tasks:
    """Runs work on threads. Of tasks with one key, one runs at a time and the newest wins."""

    def __init__(self, failed: Callable[[SegappError], object]) -> None:
        self._failed = failed
        self._entries: list[_Entry] = []
        self.started: Callable[[], object] = lambda: None

    def run(
        self,
        work: Callable[[Task], Any],
        done: Callable[[Any], object] = lambda _: None,
        *,
        key: Hashable = None,
        title: str | None = None,
        failed: Callable[[SegappError], object] | None = None,
        crashed: Callable[[], object] = lambda: None,
    ) -> Task:
        """Start `work(task)`. Unless it is cancelled, a later `poll` passes on its outcome."""
        rivals = [entry.run for entry in self._entries if key is not None and entry.key == key]
        for rival in rivals:
            rival.task.cancel()
        run = _Run(work, Task(title), rivals[-1] if rivals else None)
        self._entries.append(_Entry(key, run, done, failed or self._failed, crashed))
        run.start()
        self.started()
        return run.task

    def cancel(self, key: Hashable) -> None:
        for entry in self._entries:
            if entry.key == key:
                entry.run.task.cancel()

    def running(self, key: Hashable) -> bool:
        return any(entry.key == key and not entry.run.task.cancelled() for entry in self._entries)

    @property
    def busy(self) -> bool:
        return bool(self._entries)

    @property
    def titled(self) -> list[Task]:
        """The tasks that the user is waiting for."""
        tasks = (entry.run.task for entry in self._entries)
        return [task for task in tasks if task.title and not task.cancelled()]

    def poll(self) -> None:
        """Deliver what has finished. An error that is not the user's is raised here."""
        while entry := next(
            (waiting for waiting in self._entries if not waiting.run.is_alive()), None
        ):
            self._deliver(entry)

    def finish(self, key: Hashable) -> None:
        """Wait for the tasks of one key, and deliver only those."""
        for entry in [entry for entry in self._entries if entry.key == key]:
            entry.run.join()
            self._deliver(entry)

    def _deliver(self, entry: _Entry) -> None:
        self._entries.remove(entry)
        run = entry.run
        # Its traceback holds the run and the work's large arrays, so this ends a cycle.
        error, run.error = run.error, None
        if run.task.cancelled():
            return
        if isinstance(error, SegappError):
            entry.failed(error.with_traceback(None))
        elif error:
            entry.crashed()
            raise error
        else:
            entry.done(run.answer)

    def close(self, patience: float = 2.0) -> None:
        """Cancel everything, and wait up to `patience` seconds for it to end."""
        deadline = time.monotonic() + patience
        for entry in self._entries:
            entry.run.task.cancel()
        for entry in self._entries:
            entry.run.join(max(0, deadline - time.monotonic()))
        self._entries.clear()
