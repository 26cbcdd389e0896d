"""One labelled image that teaches, checked."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._model.regions import present_ids
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Example:
    """An image and its `labels`: class ids, 0 for background, and UNKNOWN.

    `instances` numbers the objects. The labelled pixels that it leaves at 0 are regions.
    `rejected` is background that was proposed and deleted, and counts for more than the rest.
    """

    image: ImageCache
    labels: NDArray[np.int32]
    instances: NDArray[np.integer] | None = None
    rejected: Bools | None = None

    @cached_property
    def ids(self) -> list[int]:
        """The classes that it shows."""
        return present_ids(self.labels)

    @cached_property
    def digest(self) -> Hashable:
        """Equal for examples that teach the same."""
        layers = self.labels, self.instances, self.rejected
        hashes = (
            None if layer is None else hashlib.sha256(np.ascontiguousarray(layer).data).digest()
            for layer in layers
        )
        return self.image.digest, *hashes


def checked_examples(given: Iterable[Any]) -> Iterator[Example]:
    """The argument of `learn` as examples, each read only when it is reached."""
    if not isinstance(given, Iterable) or isinstance(given, str | np.ndarray):
        raise SegappError("The examples are not a list; give [(image, labels), ...] or Projects.")
    for place, entry in enumerate(given, start=1):
        # A Project lies in a higher layer, and makes its own.
        yield entry._example() if hasattr(entry, "_example") else example_of_arrays(entry, place)


def example_of_arrays(arrays: Sequence[ArrayLike | None], place: int) -> Example:
    """Check the `place`th example, given as (image, labels) or (image, labels, instances)."""
    if not isinstance(arrays, tuple | list) or len(arrays) not in (2, 3) or arrays[1] is None:
        raise SegappError(
            f"Example {place} is not a Project, (image, labels) or (image, labels, instances); "
            "give a list of those."
        )
    try:
        image = ImageCache(arrays[0])
        image.check()
    except SegappError as error:
        raise SegappError(f"Example {place}: {error}") from None
    labels = _numbers(arrays[1], image, f"The labels of example {place}")
    if len(arrays) == 2 or arrays[2] is None:
        return Example(image, labels)
    instances = _numbers(arrays[2], image, f"The instances of example {place}").clip(0)
    return Example(image, labels, instances * (labels > 0))


def _numbers(given: ArrayLike, image: ImageCache, name: str) -> NDArray[np.int32]:
    array = as_array(given)
    if array.shape != image.shape:
        raise SegappError(
            f"{name} have the shape {array.shape}, and its image {image.shape}; give one whole "
            "number for each pixel."
        )
    is_whole = array.dtype.kind in "biu" or (
        array.dtype.kind == "f" and (array == array.round()).all()
    )
    if not is_whole or float(array.max()) >= 2**31:
        raise SegappError(f"{name} are not whole numbers below 2³¹; give an integer array.")
    return (
        np.maximum(array, -1).astype(np.int32)
        if array.dtype.kind in "if"
        else array.astype(np.int32)
    )
