"""The public functions for clips and time series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._model.regions import numbered_objects
from segapp._segment.image.cache import ImageCache
from segapp._segment.propagation.two_way import NamedFrame, Results, both_ways
from segapp.mrf._result import Result

_Mask = Result | ArrayLike


@dataclass(frozen=True, eq=False)
class Tracked(Result):
    """One frame's labels, and the ids that seem `lost` in it."""

    lost: tuple[int, ...] = ()


def track(
    frames: Iterable[ArrayLike], mask: _Mask | Mapping[int, _Mask], *, prior: str | None = None
) -> Iterator[Tracked]:
    """Carry the masks of some frames through a clip.

    Parameters
    ----------
    frames : iterable of (H, W) or (H, W, C) arrays
        All of one size and type. Those up to the last marked one are read first. Each later one
        is asked for only when its result is, and is not kept.
    mask : (H, W) integer array, a result, or a dict of those
        The first frame's objects, each under a positive id. The background is 0; in a mask with
        no 0, it is the id that covers most of the border. A dict has masks by the frame's index,
        from 0. An object goes forwards and backwards from each mask that holds its id, and between
        two of them both count.
    prior : "sam" or "sam:MODEL", optional
        Add Segment Anything's opinion to the costs.

    Yields
    ------
    result
        One for each frame, as `segment` returns it; a marked one holds its mask. `.lost` lists
        the ids that are gone from the frame, or that seem to have slipped onto something else.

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
    given = mask if isinstance(mask, Mapping) else {0: mask}
    for index in given:
        if not isinstance(index, int | np.integer) or index < 0:
            raise SegappError(f"A mask is for the frame {index!r}; number the frames from 0.")
    masks = {int(index): _ids(given[index]) for index in sorted(given)}
    if not any(ids.any() for ids in masks.values()):
        raise SegappError("The mask is empty; mark the objects of a frame with ids from 1.")
    return _results(frames, masks, prior)


def _results(
    frames: Iterable[ArrayLike], masks: Mapping[int, NDArray], prior: str | None
) -> Iterator[Tracked]:
    last, rest = max(masks), iter(frames)
    # A caller may fill one array with frame after frame.
    is_kept = isinstance(frames, Sequence | np.ndarray)
    early = [frame if is_kept else np.array(frame) for frame in islice(rest, last + 1)]
    _check_frames(early, masks)
    grounds = {index: surround(ids) if ids.all() else 0 for index, ids in masks.items()}
    marked = {
        index: {obj.number: obj.mask for obj in numbered_objects(ids * (ids != grounds[index]), 1)}
        for index, ids in masks.items()
    }
    first = min(masks)
    blank = np.full(masks[first].shape, grounds[first], np.result_type(*masks.values()))
    backwards = reversed(list(_named(early))) if last else ()
    forwards = _named(chain(iter(early), rest))
    del early
    for index, _, found in both_ways(forwards, backwards, marked, prior):
        yield _tracked(found, blank, marked.get(index, {}))


def _named(frames: Iterable[ArrayLike]) -> Iterator[NamedFrame]:
    return ((index, f"Frame {index + 1}", frame) for index, frame in enumerate(frames))


def _check_frames(frames: Sequence[ArrayLike], masks: Mapping[int, NDArray]) -> None:
    if not frames:
        raise SegappError("There are no frames; give at least the one that the mask belongs to.")
    if max(masks) >= len(frames):
        raise SegappError(
            f"A mask is for the frame {max(masks)}, and the last frame is {len(frames) - 1}; "
            "number the frames from 0."
        )
    for index, ids in masks.items():
        if (shape := ImageCache(frames[index]).shape) != ids.shape:
            raise SegappError(
                f"The mask is {ids.shape[1]} × {ids.shape[0]} pixels and "
                f"{'its' if index else 'the first'} frame is {shape[1]} × {shape[0]}; "
                "make it the frames' size."
            )


def _tracked(found: Results, blank: NDArray, marked: Iterable[int]) -> Tracked:
    """One frame's objects as a label image. Each has an energy of its own, and those add up."""
    labels, results = blank.copy(), found.values()
    for label in (*found, *marked):
        if mask := found[label].mask:
            labels[mask.box.slices][mask.pixels()] = label
    return Tracked(
        labels,
        float(sum(result.energy for result in results)),
        float(sum(result.bound for result in results)),
        "optimal" if all(result.is_proven for result in results) else "converged",
        lost=tuple(label for label, result in found.items() if result.seems_lost),
    )


@dataclass(frozen=True, eq=False)
class Lineage:
    """Each frame's `labels`, which are track ids, and the `parents` of the daughter tracks."""

    labels: list[NDArray[np.int32]]
    parents: dict[int, int]


def link(masks: Iterable[ArrayLike], *, spacing: Sequence[float] | None = None) -> Lineage:
    """Link the objects that were found in each frame of a time series into tracks.

    Objects may appear, vanish, be missed in up to two frames, and divide.

    Parameters
    ----------
    masks : iterable of (H, W) or (D, H, W) integer arrays
        Each numbers one frame's objects in any way, with 0 for background, as `.instances` does.
    spacing : sequence of float, optional
        A pixel's or a voxel's sides, in the order of the axes.

    Returns
    -------
    lineage
        `.labels` has each mask with track ids in place of its numbers. A division ends the mother's
        track and begins two, and `.parents` gives the mother's id for each of theirs.

    Examples
    --------
    >>> import numpy as np
    >>> masks = np.zeros((2, 30, 40), int)
    >>> masks[0, 10:20, 12:28], masks[1, 10:20, 9:17], masks[1, 10:20, 23:31] = 5, 8, 9
    >>> sorted(link(masks).parents.items())
    [(2, 1), (3, 1)]
    """
    from segapp._segment.propagation.linking import linked

    if isinstance(masks, str | bytes | PathLike) or not isinstance(masks, Iterable):
        raise SegappError("The masks are not arrays; give one for each frame.")
    frames, shapes = [], set()
    for given in masks:
        ids = _ids(given, ndims=(2, 3))
        frames.append([obj.mask for obj in numbered_objects(ids, 1)])
        shapes.add(ids.shape)
    if len(shapes) != 1:
        raise SegappError("The masks are none, or differ in size; give one for each frame.")
    shape = shapes.pop()
    if spacing is not None and (np.shape(spacing) != (len(shape),) or not min(spacing) > 0):
        raise SegappError(f"The spacing {spacing!r} is not {len(shape)} positive numbers.")
    links = linked(([(mask, 1) for mask in frame] for frame in frames), spacing)
    labels = [np.zeros(shape, np.int32) for _ in frames]
    for out, frame, own in zip(labels, frames, links, strict=True):
        for mask, (track, _) in zip(frame, own, strict=True):
            out[mask.box.slices][mask.pixels()] = track
    return Lineage(labels, {track: parent for own in links for track, parent in own if parent})


def surround(ids: NDArray) -> int:
    """The id that covers most of the border."""
    border = np.concatenate([ids[0], ids[-1], ids[:, 0], ids[:, -1]])
    values, counts = np.unique(border, return_counts=True)
    return int(values[counts.argmax()])


def _ids(mask: _Mask, ndims: tuple[int, ...] = (2,)) -> NDArray:
    given = as_array(mask.labels if isinstance(mask, Result) else mask)
    if given.ndim not in ndims or not given.size or given.dtype.kind not in "biuf":
        raise SegappError("The mask is not an (H, W) array of ids; give one frame's labels.")
    if not 0 <= given.min() <= given.max() < 2**32 or (given % 1).any():
        raise SegappError("The mask has values that are not ids; use whole numbers from 0.")
    return given.astype(np.min_scalar_type(int(given.max())))
