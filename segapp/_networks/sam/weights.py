"""Which SAM 2 model a `prior` argument names, and its download."""

import os
from pathlib import Path

from segapp._base.cancel import IsCancelled
from segapp._base.errors import SegappError
from segapp._networks import downloads

_DEFAULT = "facebook/sam2.1-hiera-tiny"


def model_name(prior: object = "sam") -> str:
    """The hub name or the folder that a `prior` argument stands for."""
    if not isinstance(prior, str) or prior.partition(":")[0] != "sam":
        raise SegappError(f'The prior {prior!r} is unknown; give "sam", "sam:MODEL" or none.')
    return prior.partition(":")[2] or os.environ.get("SEGAPP_SAM_MODEL") or _DEFAULT


def is_downloaded(prior: str = "sam") -> bool:
    return downloads.local_folder(model_name(prior)) is not None


def download_size(prior: str = "sam") -> int:
    return downloads.download_size(model_name(prior))


def download(
    prior: str = "sam", progress: downloads.Progress = None, cancelled: IsCancelled = None
) -> Path:
    return downloads.download(model_name(prior), progress, cancelled)
