"""Keeps a file's own record of an object, so that one that is not edited goes out as it came."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from segapp._io.annotation import Instance


def with_original(instance: Instance, shape: Sequence[int], kind: str, record: Any) -> Instance:
    return replace(instance, source={kind: record, "digest": _digest(instance, shape)})


def is_unedited(instance: Instance, shape: Sequence[int], kind: str) -> bool:
    """Whether it has the very pixels that `instance.source[kind]` describes."""
    return kind in instance.source and instance.source.get("digest") == _digest(instance, shape)


def _digest(instance: Instance, shape: Sequence[int]) -> str:
    place = np.array([*shape[:2], instance.left, instance.top, *instance.pixels.shape], "<i8")
    data = place.tobytes() + np.packbits(instance.pixels).tobytes()
    return hashlib.blake2b(data, digest_size=8).hexdigest()
