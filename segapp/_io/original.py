"""Keeps a file's own record of an object, so that one that is not edited goes out as it came."""

import hashlib
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from segapp._model.mask import Mask
from segapp._model.object import Object


def original(mask: Mask, shape: Sequence[int], kind: str, record: Any) -> dict[str, Any]:
    """The `Object.source` of an object that `record`, of the format `kind`, gave this mask."""
    return {kind: record, "digest": _digest(mask, tuple(shape))}


def source_of(obj: Object, kind: str, default: Any = None) -> Any:
    """The record that it came with, if it came from the format `kind`."""
    return (obj.source or {}).get(kind, default)


def is_unedited(obj: Object, shape: Sequence[int], kind: str = "digest") -> bool:
    """Whether it has the very pixels that it came with, from the format `kind` or from any."""
    source = obj.source or {}
    return kind in source and source.get("digest") == _digest(obj.mask, tuple(shape))


@lru_cache(maxsize=64)  # An object that is exported has often just been read.
def _digest(mask: Mask, shape: tuple[int, ...]) -> str:
    """Projects hold these, so the bytes that are hashed must stay as they are."""
    top, left = mask.box.start[-2:]
    place = struct.pack("<6q", *shape[-2:], left, top, *mask.box.shape[-2:])
    data = place + np.packbits(mask.pixels()).tobytes()
    return hashlib.blake2b(data, digest_size=8).hexdigest()
