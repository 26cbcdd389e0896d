"""Where the app keeps its own files. SEGAPP_HOME moves all of them into one folder."""

import hashlib
import os
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from pathlib import Path

import platformdirs

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder, write_bytes
from segapp._io.names import WORK_FOLDER

# Among spares, the file that names the folder which they stand in for.
ORIGIN = "origin"
# The digest of a larger file is remembered: a video would be read whole for each of its frames.
_LARGE = 2**24


def settings_file() -> Path:
    home = os.environ.get("SEGAPP_HOME") or platformdirs.user_config_dir("segapp", appauthor=False)
    return Path(home) / "settings.json"


def data_folder() -> Path:
    return Path(
        os.environ.get("SEGAPP_HOME") or platformdirs.user_data_dir("segapp", appauthor=False)
    ).absolute()


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, or for a folder of slices that of its images' digests."""
    try:
        if path.is_dir():
            # Imported here, as it brings numpy, which the first window does without.
            from segapp._io.folder import images_among, list_files

            digests = (file_digest(path / name) for name in images_among(list_files(path)))
            return hashlib.sha256("".join(digests).encode()).hexdigest()
        status = path.stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return (_digest if status.st_size > _LARGE else _digest.__wrapped__)(path, version)
    except OSError as error:
        raise SegappError(f"Cannot read {path}: {error.strerror}; check the disk.") from None


@lru_cache(maxsize=4)
def _digest(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def path_key(path: Path) -> str:
    """A short name that is the same for every spelling of `path`."""
    return hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:16]


def spare_path(path: Path) -> Path:
    """Where a file goes while its own folder cannot be written to."""
    return spare_folder(path.parent) / path.name


def spares_folder() -> Path:
    return data_folder() / "spare"


def spare_folder(folder: Path) -> Path:
    return _spare_folder(os.environ.get("SEGAPP_HOME"), folder.absolute())


@lru_cache(maxsize=256)
def _spare_folder(home: str | None, folder: Path) -> Path:
    """Cached, as resolving the path would take longer than reading a small project."""
    return spares_folder() / path_key(folder)


def make_spare_folder(folder: Path) -> Path:
    make_folder(spares := spare_folder(folder))
    if not (spares / ORIGIN).exists():
        write_bytes(spares / ORIGIN, os.fsencode(folder))
    return spares


def work_folder_of(path: Path) -> Path | None:
    """The work folder of a set that `path` lies in, if any."""
    return next((folder for folder in path.parents if folder.name == WORK_FOLDER), None)


def newest_copy(path: Path) -> Path | None:
    """The file itself or its spare, whichever was written last."""
    copies = spare_path(path), path
    written = {copy: stamp for copy in copies if (stamp := stamp_of(copy)) is not None}
    return max(written, key=written.__getitem__, default=None)


def stamp_of(path: Path) -> int | None:
    """When the file was last written, in nanoseconds. None if there is no such file."""
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def numbered(path: Path) -> Iterator[Path]:
    """Yield a file's numbered names: a.png, a (2).png, a (3).png and so on."""
    yield path
    for number in count(2):
        yield path.with_stem(f"{path.stem} ({number})")


def unused(path: Path) -> Path:
    return next(candidate for candidate in numbered(path) if not newest_copy(candidate))
