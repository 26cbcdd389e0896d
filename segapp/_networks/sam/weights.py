"""Finding and fetching the model's files."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError

_DEFAULT = "facebook/sam2.1-hiera-tiny"
_DEFAULT_BYTES = 155_908_064
_CONFIG, _WEIGHTS = "config.json", "model.safetensors"
_CHUNK_BYTES = 2**17
_downloading = threading.Lock()


def model_name(prior: object = "sam") -> str:
    """The hub name or the folder that a `prior` argument stands for."""
    if not isinstance(prior, str) or prior.partition(":")[0] != "sam":
        raise SegappError(f'The prior {prior!r} is unknown; give "sam", "sam:MODEL" or none.')
    return prior.partition(":")[2] or os.environ.get("SEGAPP_SAM_MODEL") or _DEFAULT


def local_folder(prior: str = "sam") -> Path | None:
    """Where the model's files are, if they are on this machine. Never uses the network."""
    name = model_name(prior)
    if (folder := Path(name).expanduser()).is_dir():
        return folder
    from huggingface_hub import try_to_load_from_cache

    try:
        paths = [try_to_load_from_cache(name, file) for file in (_CONFIG, _WEIGHTS)]
    except ValueError:  # Not a name that the hub could have.
        return None
    folders = {Path(path).parent if isinstance(path, str) else None for path in paths}
    return folders.pop() if len(folders) == 1 else None


def is_downloaded(prior: str = "sam") -> bool:
    return local_folder(prior) is not None


def download_size(prior: str = "sam") -> int:
    """In bytes. Only a model other than the default needs the network for this."""
    name = model_name(prior)
    if name == _DEFAULT:
        return _DEFAULT_BYTES
    if Path(name).expanduser().is_dir():
        return 0
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    try:
        return get_hf_file_metadata(hf_hub_url(name, _WEIGHTS)).size or 0
    except Exception as error:
        raise _failure(name, error) from error


def download(
    prior: str = "sam",
    progress: Callable[[int, int], object] | None = None,
    cancelled: IsCancelled = None,
) -> Path:
    """Fetch the model unless it is here; `progress` gets the bytes done and their total."""
    if (folder := local_folder(prior)) is not None:
        return folder
    name, outcome, abandoned = model_name(prior), Future[Path](), threading.Event()

    def fetch() -> None:
        try:
            outcome.set_result(_fetch(name, _reporter(progress, abandoned.is_set)))
        except Exception as error:  # The hub's client raises errors of many unrelated kinds.
            outcome.set_exception(error)

    # A stalled connection holds its thread until it times out, and cancelling must not wait.
    checker(cancelled)()
    threading.Thread(target=fetch, name="download", daemon=True).start()
    try:
        while wait([outcome], 0.02).not_done:
            checker(cancelled)()
    finally:
        abandoned.set()
    if (error := outcome.exception()) is not None:
        raise _failure(name, error) from error
    return outcome.result()


def _fetch(name: str, reporter: Any) -> Path:
    from huggingface_hub import hf_hub_download

    with _stoppable():
        hf_hub_download(name, _CONFIG, tqdm_class=reporter)
        return Path(hf_hub_download(name, _WEIGHTS, tqdm_class=reporter)).parent


@contextmanager
def _stoppable() -> Iterator[None]:
    """Plain HTTP in small chunks. A Xet transfer goes on even if its progress callback raises."""
    from huggingface_hub import constants

    with _downloading:
        before = constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE
        constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE = True, _CHUNK_BYTES
        try:
            yield
        finally:
            constants.HF_HUB_DISABLE_XET, constants.DOWNLOAD_CHUNK_SIZE = before


def _failure(name: str, error: BaseException) -> SegappError:
    return SegappError(
        f"The model {name!r} is no folder and could not be downloaded ({type(error).__name__}); "
        "check the name, the connection and the free disk space, or work without the model."
    )


def _reporter(progress: Callable[[int, int], object] | None, cancelled: IsCancelled) -> Any:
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
