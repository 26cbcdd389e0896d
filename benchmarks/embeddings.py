"""Keeps the object model's encodings on disk between runs, at 17 MB an image or crop."""

import hashlib
import os
from pathlib import Path

import numpy as np

from segapp._networks.sam.model import Embedding
from segapp._networks.sam.weights import model_name
from segapp._segment.terms.sam import embeddings

_encode = embeddings.encode_anew


def keep_on_disk() -> None:
    """From here on, use the folder that SEGAPP_EMBEDDINGS names, if it is set."""
    if os.environ.get("SEGAPP_EMBEDDINGS"):
        embeddings.encode_anew = _stored


def path_of(cache, prior, rect) -> Path:
    key = repr((model_name(prior), cache.digest, tuple(map(int, rect))))
    name = hashlib.sha256(key.encode()).hexdigest()[:24]
    return Path(os.environ["SEGAPP_EMBEDDINGS"]) / f"{name}.npz"


def _stored(cache, prior, rect, check, side=1024) -> Embedding:
    if side != 1024:
        return _encode(cache, prior, rect, check, side)
    path = path_of(cache, prior, rect)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, **_encode(cache, prior, rect, check)._asdict())
        unfinished.replace(path)
    with np.load(path) as parts:
        return Embedding(**parts)
