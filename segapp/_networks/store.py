"""Keeps what the networks made of each image on disk, within a size limit.

The least recently used entries go first. A cache that is damaged, full or read-only costs only
time. Any number of processes may share it.
"""

import hashlib
import os
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from segapp._networks.pictures import Floats

_DEFAULT_MEGABYTES = 2000


def folder() -> Path:
    if own := os.environ.get("SEGAPP_CACHE"):
        return Path(own) / "features"
    if home := os.environ.get("SEGAPP_HOME"):
        return Path(home) / "cache" / "features"
    return platformdirs.user_cache_path("segapp", appauthor=False) / "features"


def limit() -> int:
    """The most bytes to keep. With 0, the disk is not used."""
    megabytes = os.environ.get("SEGAPP_CACHE_MB", "")
    return 10**6 * (int(megabytes) if megabytes.isdecimal() else _DEFAULT_MEGABYTES)


def holds(key: object) -> bool:
    return bool(limit()) and os.path.isfile(_path(key))  # noqa: PTH113, which never raises


def remembered(key: object, compute: Callable[[], Sequence[Floats]]) -> list[Floats]:
    """The arrays kept under a key with a stable `repr`, or else those that `compute` gives.

    They are stored in half precision. Fresh ones are rounded alike, so that no result depends on
    whether the cache held them.
    """
    path = _path(key)
    if (arrays := _read(path) if limit() else None) is None:
        arrays = [array.astype(np.float16) for array in compute()]
        if sum(array.nbytes for array in arrays) < limit():
            _write(path, arrays)
    return [array.astype(np.float32) for array in arrays]


def _path(key: object) -> Path:
    return folder() / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.npz"


def _read(path: Path) -> list[Floats] | None:
    try:
        with path.open("rb") as file, np.load(file) as saved:
            arrays = [saved[name] for name in saved.files]
    except Exception:  # Absent, or damaged in one of many ways: the archive has checksums.
        return None
    with suppress(OSError):
        os.utime(path)
    return arrays


def _write(path: Path, arrays: list[Floats]) -> None:
    unfinished = path.with_suffix(f".{uuid.uuid4().hex}.npz")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(unfinished, *arrays)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        _trim(path.parent)


def _trim(cache: Path) -> None:
    entries = []
    for path in cache.glob("*.npz"):
        with suppress(OSError):  # Another process is trimming too.
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    room = limit()
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)
