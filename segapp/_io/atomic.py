"""Writes that either finish or leave the old file as it was."""

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from segapp._base.errors import SegappError

PathLike = str | os.PathLike[str]
# Release 1's names hold no process id, so those are judged by their age.
_TEMPORARY = re.compile(r"\..{1,40}\.(?:(\d{1,9})-)?[0-9a-f]{8}\.tmp", re.DOTALL)
_STALE_SECONDS = 600
_cleared: set[Path] = set()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    temporary = temporary_beside(target)
    try:
        if target.exists():
            if not target.is_file():
                raise IsADirectoryError(errno.EISDIR, "not a file")
            if not os.access(target, os.W_OK):
                raise PermissionError(errno.EACCES, "read-only file")
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic_write(path) as file:
        file.write(data)


def temporary_beside(path: Path) -> Path:
    """An unused hidden name on the same disk, so that a rename from it is atomic."""
    if path.parent not in _cleared:
        clear_leftovers(path.parent)
    return path.parent / f".{path.name[:40]}.{os.getpid()}-{secrets.token_hex(4)}.tmp"


def clear_leftovers(folder: Path) -> None:
    """Remove the temporary files and folders of processes that were killed."""
    _cleared.add(folder)
    with suppress(OSError):
        for found in filter(None, map(_TEMPORARY.fullmatch, os.listdir(folder))):  # noqa: PTH208
            import psutil

            with suppress(OSError):
                path, process = folder / found[0], found[1]
                if process and psutil.pid_exists(int(process)):
                    continue
                if process or time.time() - path.lstat().st_mtime > _STALE_SECONDS:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: PathLike, error: OSError) -> SegappError:
    """What a failed write means, and what to do about it."""
    path = Path(path)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = "the disk is full; free some space or choose another disk"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = "it or its folder is read-only or in use; choose another place"
    elif error.errno in (errno.ENOENT, errno.ENOTDIR):
        cause = f"the folder {path.parent} does not exist; create it or choose another"
    elif error.errno == errno.EISDIR:
        cause = "it is a folder or a device; give the name of a file"
    elif error.errno == errno.EEXIST:
        cause = "a file has that name and a folder is needed; choose another name"
    else:
        cause = f"the system says “{error.strerror or error}”; choose another name or place"
    return SegappError(f"Cannot write {path} because {cause}.")


def check_not_input(out: PathLike, *inputs: PathLike | None) -> None:
    """Refuse to write over a file that is being read, under whatever name or link."""
    for source in inputs:
        with suppress(OSError):
            if source is not None and Path(out).samefile(source):
                raise SegappError(
                    f"Writing {out} would overwrite an input; choose another name or folder."
                )
