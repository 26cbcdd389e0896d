"""Saves in the background, and keeps other windows off the same files."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder
from segapp._session.storage.locks import Lock, guarded_by
from segapp._session.storage.paths import (
    make_spare_folder,
    spare_path,
    stamp_of,
    unused,
    work_folder_of,
)
from segapp._session.tasks import Tasks

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_DELAY, _RETRY_DELAY = 0.5, 5.0
# The stamp of each file that is now safe, and what the user should be told.
_Outcome = tuple[dict[Path, int | None], str | None]


@dataclass(frozen=True)
class _Unsaved:
    write: Callable[[Path], object]  # Writes the file's content at the path that it is given.
    snapshot: "Snapshot | None"


class Autosave:
    """Saves projects in the background.

    Whatever is noted here stays in memory until it is safely on a disk.
    """

    def __init__(self, tasks: Tasks, complain: Callable[[str], object]) -> None:
        self._tasks, self._complain = tasks, complain
        self._unsaved: dict[Path, _Unsaved] = {}
        self._due = 0.0
        self._locks: dict[Path, Lock] = {}
        self._in_use: set[Path] = set()
        self._stamps: dict[Path, int | None] = {}  # Of each file, as this window wrote it.
        # Set while nothing waits for its first try at being saved. Any thread may wait on it.
        self.settled = threading.Event()
        self.settled.set()
        self.trouble: str | None = None

    @property
    def unsaved(self) -> bool:
        return bool(self._unsaved)

    @property
    def busy(self) -> bool:
        """Whether a save is to come soon, as opposed to the retry of one that failed."""
        return self.unsaved and self._due - time.monotonic() <= _DELAY

    def note(
        self, path: Path, write: Callable[[Path], object], snapshot: "Snapshot | None" = None
    ) -> None:
        """Have `write` save the file soon. `snapshot` stands in for a project until then."""
        soon = time.monotonic() + _DELAY
        self.settled.clear()
        self._due = min(self._due, soon) if self._unsaved else soon
        self._unsaved[path] = _Unsaved(write, snapshot and replace(snapshot, image=None))

    def snapshots(self) -> dict[Path, "Snapshot"]:
        """The projects that are newer here than on the disk."""
        return {path: entry.snapshot for path, entry in self._unsaved.items() if entry.snapshot}

    def was_changed_elsewhere(self, project: Path, stamp: int | None) -> bool:
        """Whether another program has written a project since it was read with this stamp."""
        own = (stamp, self._stamps.get(project, stamp))
        return project not in self._unsaved and stamp_of(project) not in own

    def forget(self, path: Path) -> None:
        self._unsaved.pop(path, None)
        if not self._unsaved:
            self.settled.set()

    def hurry(self) -> None:
        self._due = 0.0
        self.poll()

    def flush(self) -> bool:
        """Wait until everything has had its try at being saved. True if all of it was."""
        self._tasks.finish("save")
        if self._unsaved:
            self.hurry()
            self._tasks.finish("save")
        return not self._unsaved

    def poll(self) -> None:
        if self._unsaved and time.monotonic() >= self._due and not self._tasks.running("save"):
            batch = dict(self._unsaved)
            self._tasks.run(
                lambda _: _write_all(batch),
                partial(self._written, batch),
                key="save",
                failed=lambda error: self._written(batch, ({}, str(error))),
                crashed=lambda: self._written(batch, ({}, "Your work could not be saved.")),
            )
        elif not self._unsaved:
            self._release_unused()

    def claim(self, *paths: Path) -> bool:
        """Take projects or indexes for this window alone. False if another window has one.

        What was claimed before is given up as soon as all of it is saved.
        """
        if not all(map(self.claim_also, paths)):
            return False
        self._in_use = {guarded_by(path) for path in paths}
        return True

    def claim_also(self, path: Path) -> bool:
        """Take a project for as long as it has unsaved work. False if another window has it."""
        lock = Lock(path)
        if lock.path not in self._locks:
            if not lock.acquire():
                return False
            self._locks[lock.path] = lock
        return True

    def claim_copy(self, project: Path) -> Path:
        """A new project for work on one that another window has. It must lie outside any set."""
        copy = unused(project.with_stem(f"{project.stem} copy"))
        while not self.claim(copy):
            copy = unused(copy.with_stem(f"{copy.stem} copy"))
        return copy

    def close(self) -> None:
        self._unsaved.clear()
        self._in_use = set()
        self._release_unused()

    def _release_unused(self) -> None:
        for path in self._locks.keys() - self._in_use:
            self._locks.pop(path).release()

    def _written(self, batch: dict[Path, _Unsaved], outcome: _Outcome) -> None:
        safe, trouble = outcome
        self._stamps |= safe
        for path in safe:
            if self._unsaved.get(path) is batch[path]:
                del self._unsaved[path]
        if all(entry is batch.get(path) for path, entry in self._unsaved.items()):
            self.settled.set()
        self._due = time.monotonic() + (_DELAY if len(safe) == len(batch) else _RETRY_DELAY)
        if trouble and trouble != self.trouble:
            self._complain(trouble)
        self.trouble = trouble


def _write_all(batch: dict[Path, _Unsaved]) -> _Outcome:
    safe, trouble = {}, None
    # Indexes go first, so that no project on the disk is ahead of its set's class list.
    for path, unsaved in sorted(batch.items(), key=lambda entry: entry[1].snapshot is not None):
        spare = spare_path(path)
        try:
            # A folder that has gone was moved by the user, and is not to be made again.
            if (work := work_folder_of(path)) and work.parent.is_dir():
                make_folder(path.parent)
            unsaved.write(path)
            with suppress(OSError):
                spare.unlink()
        except SegappError as error:
            try:
                make_spare_folder(path.parent)
                unsaved.write(spare)
            except SegappError:
                trouble = f"{error} Your work is only in this window until it can be saved."
                continue
            trouble = trouble or f"{error} Meanwhile your work is safe in {spare}."
        safe[path] = stamp_of(path)
    for folder in {path.parent for path in safe}:
        _sync(folder)
    return safe, trouble


def _sync(folder: Path) -> None:
    """Have the disk record the renames in a folder, which a power cut could otherwise undo."""
    with suppress(OSError):  # Windows opens no folders.
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
