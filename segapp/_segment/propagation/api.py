"""The public function."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import find_objects

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._segment.image.cache import ImageCache
from segapp._segment.propagation.multi_tracker import MultiTracker, Placed
from segapp.mrf._result import Result


@dataclass(frozen=True, eq=False)
class Tracked(Result):
    """One frame's labels, and the ids that seem `lost` in it."""

    lost: tuple[int, ...] = ()


def track(
    frames: Iterable[ArrayLike], mask: Result | ArrayLike, *, prior: str | None = None
) -> Iterator[Tracked]:
    """Carry the first frame's mask through a clip.

    Parameters
    ----------
    frames : iterable of (H, W) or (H, W, C) arrays
        All of one size and type. Each is asked for only when its result is, and none is kept.
    mask : (H, W) integer array, or a result
        The first frame's objects, each under a positive id. The background is 0; in a mask with
        no 0, it is the id that covers most of the border.
    prior : "sam" or "sam:MODEL", optional
        Add Segment Anything's opinion to the costs.

    Yields
    ------
    result
        One for each frame, as `segment` returns it; the first holds `mask`. `.lost` lists the ids
        that are gone from the frame, or that seem to have slipped onto something else.

    Examples
    --------
    >>> import numpy as np
    >>> frames = np.zeros((3, 40, 60))
    >>> for time, frame in enumerate(frames):
    ...     frame[10:30, 10 + 4 * time : 30 + 4 * time] = 1
    >>> [int(result.labels[20].argmax()) for result in track(frames, frames[0] > 0)]
    [10, 14, 18]
    """
    if isinstance(frames, str | bytes | PathLike) or not isinstance(frames, Iterable):
        raise SegappError("The frames are not images; give arrays, such as read_image's pixels.")
    if prior is not None:
        from segapp._networks.sam.weights import model_name

        model_name(prior)
    return _results(iter(frames), _ids(mask), prior)


def _results(frames: Iterator[ArrayLike], ids: NDArray, prior: str | None) -> Iterator[Tracked]:
    if (first := next(frames, None)) is None:
        raise SegappError("There are no frames; give at least the one that the mask belongs to.")
    if (shape := ImageCache(first).shape) != ids.shape:
        raise SegappError(
            f"The mask is {ids.shape[1]} × {ids.shape[0]} pixels and the first frame is "
            f"{shape[1]} × {shape[0]}; make it the frames' size."
        )
    background = surround(ids) if ids.all() else 0
    tracker = MultiTracker(first, prior)
    tracker.mark(first, dict(_objects(ids, background)))
    del first
    yield Tracked(ids, 0.0, 0.0, "optimal")
    for position, frame in enumerate(frames, start=2):
        found = tracker.follow(frame, f"Frame {position}")
        labels = np.full_like(ids, background)
        for label, sighting in found.items():
            labels[sighting.rect.slices][sighting.mask] = label
        # Each object has an energy of its own.
        energy = sum(it.solved.energy for it in found.values())
        bound = sum(it.solved.bound for it in found.values())
        is_proven = all(
            it.solved.status == "optimal" and np.array_equal(it.mask, it.solved.labels)
            for it in found.values()
        )
        lost = tuple(label for label, it in found.items() if it.seems_lost)
        yield Tracked(labels, energy, bound, "optimal" if is_proven else "converged", lost=lost)


def _objects(ids: NDArray, background: int) -> Iterator[tuple[int, Placed]]:
    present, numbers = np.unique(ids, return_inverse=True)
    windows = find_objects(numbers.reshape(ids.shape) + 1)
    for label, (rows, columns) in zip(present.tolist(), windows, strict=True):
        if label != background:
            yield label, (columns.start, rows.start, ids[rows, columns] == label)


def surround(ids: NDArray) -> int:
    """The id that covers most of the border."""
    border = np.concatenate([ids[0], ids[-1], ids[:, 0], ids[:, -1]])
    values, counts = np.unique(border, return_counts=True)
    return int(values[counts.argmax()])


def _ids(mask: Result | ArrayLike) -> NDArray:
    given = as_array(mask.labels if isinstance(mask, Result) else mask)
    if given.ndim != 2 or not given.size or given.dtype.kind not in "biuf":
        raise SegappError("The mask is not an (H, W) array of ids; give the first frame's labels.")
    if not 0 <= given.min() <= given.max() < 2**32 or (given % 1).any():
        raise SegappError("The mask has values that are not ids; use whole numbers from 0.")
    if not given.any():
        raise SegappError("The mask is empty; mark the objects of the first frame with ids from 1.")
    return given.astype(np.min_scalar_type(int(given.max())))
