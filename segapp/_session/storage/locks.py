"""Keeps two programs from writing the same work.

A lock is a hidden file beside the project or the set's index, so that every process, user and
computer that reaches the work also reaches its lock. The system frees it when its process dies.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.names import WORK_FOLDER
from segapp._session.storage.paths import data_folder, path_key, work_folder_of

if TYPE_CHECKING:
    from filelock import BaseFileLock


class Lock:
    """The right to write one project, or a set's index and all the projects in its work folder."""

    def __init__(self, path: Path) -> None:
        self.path = guarded_by(path)
        self._lock: BaseFileLock | None = None

    def acquire(self) -> bool:
        """False if another window or program has it."""
        from filelock import FileLock, Timeout

        beside = self.path.with_name(f".{self.path.name[:200]}.lock")
        # Work in a read-only folder is saved in the app's own folder, so its lock lies there too.
        spare = data_folder() / "locks" / f"{path_key(self.path)}.lock"
        # filelock makes the folders that it needs, but one that the user has removed stays so.
        root = (work_folder_of(self.path) or self.path).parent
        for file in (beside, spare) if root.is_dir() else (spare,):
            lock = FileLock(file, timeout=0, mode=0o666, thread_local=False)
            try:
                lock.acquire()
            except Timeout:
                return False
            except (OSError, NotImplementedError):
                continue
            self._lock = lock
            break
        return True  # Where no lock can be had at all, the work must still go on.

    def release(self) -> None:
        """Also removes the file, and a work folder that was made only to hold it."""
        lock, self._lock = self._lock, None
        if not lock:
            return
        file = Path(lock.lock_file)
        with suppress(OSError):
            file.unlink()
        lock.release()
        with suppress(OSError):
            for folder in file.parents:
                if WORK_FOLDER not in folder.parts:
                    break
                folder.rmdir()


def guarded_by(path: Path) -> Path:
    """The file whose lock covers `path`: the index of its set, or else the project itself."""
    from segapp._session.storage.places import index_of

    return index_of(path) or path


@contextmanager
def locked(path: Path, name: str | None = None) -> Iterator[None]:
    """Hold the lock of a project or an index. If it is taken, the error calls the work `name`."""
    lock = Lock(path)
    if not lock.acquire():
        raise SegappError(
            f"{name or path.name} is open in a window or in another program; close it there first."
        )
    try:
        yield
    finally:
        lock.release()
