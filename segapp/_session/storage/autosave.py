"""Saves in the background, and keeps other windows off the same files."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder
from segapp._session.storage.paths import (
    make_spare_folder,
    path_key,
    spare_path,
    unused,
    work_folder_of,
)
from segapp._session.tasks import Tasks

if TYPE_CHECKING:
    from filelock import BaseFileLock

    from segapp._session.document.snapshot import Snapshot

_DELAY, _RETRY_DELAY = 0.5, 5.0


@dataclass(frozen=True)
class _Unsaved:
    write: Callable[[Path], object]  # Writes the file's content at the path that it is given.
    snapshot: "Snapshot | None"


class Autosave:
    """Whatever is noted here stays in memory until it is safely on a disk."""

    def __init__(self, tasks: Tasks, complain: Callable[[str], object]) -> None:
        self._tasks, self._complain = tasks, complain
        self._unsaved: dict[Path, _Unsaved] = {}
        self._due = 0.0
        self._locks: list[BaseFileLock] = []
        self._held: BaseFileLock | None = None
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
        soon = time.monotonic() + _DELAY
        self._due = min(self._due, soon) if self._unsaved else soon
        self._unsaved[path] = _Unsaved(write, snapshot and replace(snapshot, image=None))

    def snapshots(self) -> dict[Path, "Snapshot"]:
        """The projects that are newer here than on the disk."""
        return {path: it.snapshot for path, it in self._unsaved.items() if it.snapshot}

    def forget(self, path: Path) -> None:
        self._unsaved.pop(path, None)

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
                failed=lambda error: self._written(batch, (set(), str(error))),
                crashed=lambda: self._written(batch, (set(), "Your work could not be saved.")),
            )
        elif not self._unsaved:
            self._release(keep=self._held)

    def claim(self, path: Path) -> bool:
        """Take a project or a folder for this window alone. False if another window has it."""
        import tempfile

        from filelock import FileLock, Timeout

        # The system drops such a lock when its process dies, so none is ever left behind.
        name = str(Path(tempfile.gettempdir()) / f"segapp-{path_key(path)}.lock")
        lock = next((lock for lock in self._locks if lock.lock_file == name), None)
        if lock is None:
            lock = FileLock(name, timeout=0, mode=0o666)
            try:
                lock.acquire()
            except Timeout:
                return False
            except OSError:  # No lock can be had here, which must not stop the work.
                pass
            self._locks.append(lock)
        self._held = lock
        return True

    def claim_project(self, project: Path) -> bool:
        """One of a labelled folder's goes with the whole folder."""
        return self.claim(work_folder_of(project) or project)

    def claim_copy(self, project: Path) -> Path:
        """A new project for work on one that another window has."""
        copy = unused(project.with_stem(f"{project.stem} copy"))
        while not self.claim(copy):
            copy = unused(copy.with_stem(f"{copy.stem} copy"))
        return copy

    def close(self) -> None:
        self._unsaved.clear()
        self._release(keep=None)

    def _release(self, keep: "BaseFileLock | None") -> None:
        for lock in [lock for lock in self._locks if lock is not keep]:
            self._locks.remove(lock)
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()

    def _written(self, batch: dict[Path, _Unsaved], outcome: tuple[set[Path], str | None]) -> None:
        safe, trouble = outcome
        for path in safe:
            if self._unsaved.get(path) is batch[path]:
                del self._unsaved[path]
        self._due = time.monotonic() + (_DELAY if len(safe) == len(batch) else _RETRY_DELAY)
        if trouble and trouble != self.trouble:
            self._complain(trouble)
        self.trouble = trouble


def _write_all(batch: dict[Path, _Unsaved]) -> tuple[set[Path], str | None]:
    """The files that are now safe, and what the user should be told."""
    safe, trouble = set(), None
    for path, unsaved in batch.items():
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
        safe.add(path)
    return safe, trouble
