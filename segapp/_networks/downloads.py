"""Finding, fetching and checking the files of a model, which is a name on the hub or a folder."""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError

CONFIG, WEIGHTS = "config.json", "model.safetensors"
_CHUNK_BYTES = 2**17
# A partial file that has not grown for this many seconds has lost its process.
_ABANDONED = 60
_downloading = threading.Lock()

Progress = Callable[[int, int], object] | None


class Known(NamedTuple):
    """A published file of weights."""

    bytes: int
    sha256: str


# Mirrors may serve only the main branch, so the hash is pinned and not the revision.
KNOWN = {
    "facebook/sam2.1-hiera-tiny": Known(
        155_908_064, "48c14467e5cf9e51870511feb72c89688e82dd74523142c0538b663e193ac2a7"
    ),
    "facebook/sam2.1-hiera-small": Known(
        184_305_280, "0a4067b11ce1e23d5229203f11c718a823060d15a4b23fa2372a7d4b77cbbc60"
    ),
    "facebook/sam2.1-hiera-base-plus": Known(
        323_476_296, "2012733a0de5d03efd1bba550a2847c4551be9ef2e0d497c83074df66189f780"
    ),
    "facebook/sam2.1-hiera-large": Known(
        897_897_416, "dc407dce21301fd94abb395c5099b4f2c455fdc8a8f261ac3d0ea6d4cd197230"
    ),
    "facebook/dinov2-small": Known(
        88_249_960, "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
    ),
}


def local_folder(name: str) -> Path | None:
    """Where the model's files are, if they are on this machine. Never uses the network."""
    if (folder := Path(name).expanduser()).is_dir():
        return folder
    from huggingface_hub import try_to_load_from_cache

    try:
        paths = [try_to_load_from_cache(name, file) for file in (CONFIG, WEIGHTS)]
    except ValueError:  # Not a name that the hub could have.
        return None
    folders = {Path(path).parent if isinstance(path, str) else None for path in paths}
    return folders.pop() if len(folders) == 1 else None


def download_size(name: str) -> int:
    """The bytes of a model's weights. Only an unknown model needs the network for this."""
    if Path(name).expanduser().is_dir():
        return 0
    if name in KNOWN:
        return KNOWN[name].bytes
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    try:
        return get_hf_file_metadata(hf_hub_url(name, WEIGHTS)).size or 0
    except Exception as error:
        raise _failure(name, error) from error


def download(name: str, progress: Progress = None, cancelled: IsCancelled = None) -> Path:
    """Fetch the model unless it is here and sound, and return its folder.

    `progress` gets the bytes done and their total.
    """
    if (folder := Path(name).expanduser()).is_dir():
        return folder
    if (found := local_folder(name)) is not None and not _damaged(name, found):
        return found
    outcome, abandoned, check = Future[Path](), threading.Event(), checker(cancelled)

    def fetch() -> None:
        try:
            outcome.set_result(_fetch(name, _reporter(progress, abandoned.is_set)))
        except Exception as error:  # The hub's client raises errors of many unrelated kinds.
            outcome.set_exception(error)

    # A stalled connection holds its thread until it times out, and cancelling must not wait.
    check()
    threading.Thread(target=fetch, name="download", daemon=True).start()
    try:
        while wait([outcome], 0.02).not_done:
            check()
    finally:
        abandoned.set()
    if (error := outcome.exception()) is not None:
        raise _failure(name, error) from error
    return outcome.result()


def stamp(folder: Path) -> tuple[str, int, int]:
    """The path, size and time of a folder's weights, which change when the file does."""
    path = (folder / WEIGHTS).resolve()
    status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns


def _damaged(name: str, folder: Path) -> list[Path]:
    """Those of a downloaded model's files that are not what was published."""
    damaged = []
    try:
        json.loads((folder / CONFIG).read_bytes())
    except ValueError:
        damaged.append(folder / CONFIG)
    if name in KNOWN and _sha256(*stamp(folder)) != KNOWN[name].sha256:
        damaged.append(folder / WEIGHTS)
    return damaged


@lru_cache(8)
def _sha256(path: str, _size: int, _time: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _discard(files: list[Path]) -> None:
    """Delete files of the hub's cache with their blobs, which would otherwise be linked again."""
    for file in files:
        file.resolve().unlink(missing_ok=True)
        file.unlink(missing_ok=True)
    _sha256.cache_clear()


def _fetch(name: str, reporter: Any) -> Path:
    from huggingface_hub import hf_hub_download

    with _stoppable():
        if (folder := local_folder(name)) is not None:
            _discard(_damaged(name, folder))
        for _ in range(2):
            config = Path(hf_hub_download(name, CONFIG, tqdm_class=reporter))
            _clear_leftovers(config.parents[2] / "blobs", _ABANDONED)
            folder = Path(hf_hub_download(name, WEIGHTS, tqdm_class=reporter)).parent
            if not (damaged := _damaged(name, folder)):
                _clear_leftovers(config.parents[2] / "blobs", 0)
                return folder
            _discard(damaged)
    raise SegappError(
        f"The model {name!r} arrived damaged twice (its checksum is not the published one); try "
        "another connection or mirror, or work without the model."
    )


def _clear_leftovers(blobs: Path, age: float) -> None:
    """Delete the partial files of downloads that were killed: the client never resumes them."""
    for partial in blobs.glob("*.incomplete"):
        with suppress(OSError):
            if not age or time.time() - partial.stat().st_mtime > age:
                partial.unlink()


@contextmanager
def _stoppable() -> Iterator[None]:
    """Make downloads stoppable.

    Plain HTTP in small chunks. A Xet transfer goes on even if its progress callback raises.
    """
    from huggingface_hub import constants

    with _downloading:
        before = constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE
        constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE = True, _CHUNK_BYTES
        try:
            yield
        finally:
            constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE = before


def _failure(name: str, error: BaseException) -> SegappError:
    if isinstance(error, SegappError):
        return error
    if isinstance(error, ImportError) and "socks" in str(error).lower():
        return SegappError(
            f"The model {name!r} could not be downloaded, because a SOCKS proxy is set and the "
            "package socksio is missing; run `pip install socksio`, or unset ALL_PROXY."
        )
    return SegappError(
        f"The model {name!r} is no folder and could not be downloaded ({type(error).__name__}); "
        "check the name, the connection and the free disk space, or work without the model."
    )


def _reporter(progress: Progress, cancelled: IsCancelled) -> Any:
    """A progress bar class for the hub's client that draws nothing."""
    from tqdm import tqdm

    class Reporter(tqdm):
        def __init__(self, *args: Any, **options: Any) -> None:
            checker(cancelled)()
            self.done = options.get("initial", 0)
            super().__init__(total=options.get("total"), disable=True)

        def update(self, n: float | None = 1) -> None:
            checker(cancelled)()
            self.done += n or 0
            if progress is not None and (self.total or 0) > _CHUNK_BYTES:  # Not for the config
                progress(int(self.done), int(self.total or 0))

    return Reporter
