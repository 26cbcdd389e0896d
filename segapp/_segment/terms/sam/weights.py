"""Finding and fetching the model's files. Nothing here imports torch."""

import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from segapp._base.errors import SegappError
from segapp._segment.result import Cancelled, IsCancelled, stop_if

_DEFAULT = "facebook/sam2.1-hiera-tiny"
_DEFAULT_BYTES = 155_908_064
_CONFIG, _WEIGHTS = "config.json", "model.safetensors"


def missing_extra() -> str | None:
    """How to install what the prior needs, or None if it is there."""
    if find_spec("torch") and find_spec("transformers"):
        return None
    if getattr(sys, "frozen", False):
        return "The object prior is not part of this bundle; install segapp with Python to use it."
    return (
        "The object prior needs the extra 'sam'; in segapp's folder run "
        "`python packaging/bootstrap.py sam`, or `pip install torch --index-url "
        'https://download.pytorch.org/whl/cpu` and then `pip install ".[sam]"`.'
    )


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
    if not find_spec("huggingface_hub"):
        return None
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
    require_extra()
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
    require_extra()
    if (folder := local_folder(prior)) is not None:
        return folder
    from huggingface_hub import hf_hub_download

    name = model_name(prior)
    try:
        stop_if(cancelled)
        hf_hub_download(name, _CONFIG)
        bar = None if progress is None and cancelled is None else _reporter(progress, cancelled)
        return Path(hf_hub_download(name, _WEIGHTS, tqdm_class=bar)).parent
    except Cancelled:
        raise
    except Exception as error:  # The hub's client raises errors of many unrelated kinds.
        stop_if(cancelled)
        raise _failure(name, error) from error


def require_extra() -> None:
    if (advice := missing_extra()) is not None:
        raise SegappError(advice)


def _failure(name: str, error: Exception) -> SegappError:
    return SegappError(
        f"The model {name!r} is no folder and could not be downloaded ({type(error).__name__}); "
        "check the name, the connection and the free disk space, or work without the prior."
    )


def _reporter(progress: Callable[[int, int], object] | None, cancelled: IsCancelled) -> Any:
    """A progress bar class for the hub's client that draws nothing."""
    from tqdm import tqdm

    class Reporter(tqdm):
        def __init__(self, *args: Any, **options: Any) -> None:
            self.done = options.get("initial", 0)
            super().__init__(total=options.get("total"), disable=True)

        def update(self, n: float | None = 1) -> None:
            stop_if(cancelled)
            self.done += n or 0
            if progress is not None:
                progress(int(self.done), int(self.total or 0))

    return Reporter
