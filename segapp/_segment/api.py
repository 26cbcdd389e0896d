"""The public functions for an image and for a volume."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from segapp._base.constraints import Constraint
from segapp._segment.request import UNUSED_PRIOR, Request
from segapp._segment.result import Segmentation
from segapp.mrf._result import Callback, Result


def segment(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    background: int | None = None,
    box: tuple[int, int, int, int] | None = None,
    pins: ArrayLike | None = None,
    constraints: Iterable[Constraint] = (),
    mode: str = "object",
    previous: Result | ArrayLike | None = None,
    prior: str | None = None,
    smoothness: float = 1.0,
    p: float = 2.0,
    form: str = "flow",
    callback: Callback | None = None,
    split: bool = False,
    channels: Sequence[int] | None = None,
) -> Segmentation:
    """Split an image into regions, from strokes, a box or an earlier mask.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array
        Integer or float, on any scale.
    seeds : (H, W) integer array, optional
        Strokes: 0 is unmarked, any positive id a label. Painted pixels keep their label.
    background : int, optional
        The id that is background. It comes out as 0, and with it one click is enough.
    box : (left, top, right, bottom), optional
        Objects lie inside; right and bottom are exclusive. With no seeds the object is 1.
        With no `background`, the one label that has strokes outside the box surrounds it.
    pins : (H, W) integer array, optional
        Like `seeds`, but they teach the colour model nothing.
    constraints : sequence of Area, Exclusion and Span
        They hold exactly in the result. They name labels by id.
    mode : "object", "similar" or "gmm"
        Find the things that were touched, or everything that looks like them. "gmm" is the
        paper's energy: each label's mixture alone, with no prior and no clean-up.
    previous : result or (H, W) mask, optional
        A mask to correct. Only pieces that reach a new or an erased mark change.
    prior : "sam" or "sam:MODEL", optional
        Add Segment Anything's opinion to the costs.
    smoothness : float
        Scales the cost of a boundary.
    p, form
        The sphere's norm, and "flow", "laplacian" or "printed": see `segapp.mrf.solve`.
    callback : callable, optional
        Gets each frame of the solver, and stops it by returning True. The planes of
        `frame.relaxed` are the background, then the other ids in rising order.
    split : bool
        Part touching objects, by the size, shape and edge of the stroked ones. Similar mode then
        also drops pieces that are nothing like them.
    channels : sequence of int, optional
        Segment on these channels alone, counted from 0.

    Returns
    -------
    result
        `.labels` (H, W), their `.energy`, a lower `.bound` on it, and `.status`.
        `.instances` (H, W) numbers the objects from 1, with 0 for background.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.zeros((40, 60))
    >>> image[10:30, 20:45] = 1
    >>> int(segment(image, box=(15, 5, 50, 35)).labels.sum())
    500
    """
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.pipeline import run

    _warn_of_unused(mode, prior)
    request = Request(
        seeds, background, box, pins, constraints, mode, previous, prior, smoothness, p, form
    )
    request = replace(request, split=split, channels=channels)
    earlier = previous._cache if isinstance(previous, Segmentation) else None
    return run(ImageCache(image, like=earlier), request, callback=callback)


def segment_volume(
    volume: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    background: int | None = None,
    spacing: Sequence[float] | None = None,
    box: tuple[int, int, int, int, int, int] | None = None,
    pins: ArrayLike | None = None,
    constraints: Iterable[Constraint] = (),
    mode: str = "object",
    previous: Result | ArrayLike | None = None,
    prior: str | None = None,
    smoothness: float = 1.0,
    p: float = 2.0,
    form: str = "flow",
    callback: Callback | None = None,
    split: bool = False,
    channels: Sequence[int] | None = None,
) -> Segmentation:
    """Split a volume into regions, from strokes on a few of its slices.

    Parameters
    ----------
    volume : (D, H, W) or (D, H, W, C) array
        Or what `read_volume` returns, whose spacing is then the default.
    seeds : (D, H, W) integer array, optional
        Strokes on slices along any axis: 0 is unmarked, any positive id a label. A loop of
        background round the object says most, and a slice with background alone ends it.
    background : int, optional
        The id that is background. It comes out as 0.
    spacing : (z, y, x), optional
        A voxel's sides, in any unit.
    box : (left, top, first, right, bottom, last), optional
        The start and then the exclusive end along x, y and z. Objects lie inside. With no seeds
        the object is 1, and is outlined on the three slices through the box's middle.
    pins : (D, H, W) integer array, optional
        Like `seeds`, but they only hold their own voxels.
    constraints : sequence of Area, Exclusion and Span
        They hold exactly in the result. `Area` counts voxels.
    mode : "object", "similar" or "gmm"
        Find the things that were touched, everything of their colours, or use the paper's costs.
    previous : result or (D, H, W) mask, optional
        A mask to correct. It stays as it is away from the new strokes.
    prior : "sam" or "sam:MODEL", optional
        Have Segment Anything outline the objects on the marked slices.
    smoothness, p, form, split, channels
        As for `segment`.
    callback : callable, optional
        Gets each frame of the solver, and stops it by returning True.

    Returns
    -------
    result
        `.labels` (D, H, W), their `.energy`, a lower `.bound` on it, and `.status`.
        `.instances` (D, H, W) numbers the objects from 1, with 0 for background.

    Examples
    --------
    >>> import numpy as np
    >>> volume = np.zeros((20, 30, 30))
    >>> volume[5:15, 10:20, 10:20] = 1
    >>> seeds = np.zeros(volume.shape, int)
    >>> seeds[10, 15, 12:18], seeds[10, 3] = 1, 2
    >>> int(segment_volume(volume, seeds, background=2).labels.sum())
    1000
    """
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.pipeline import run

    _warn_of_unused(mode, prior)
    if spacing is None:
        spacing = getattr(volume, "spacing", None)
    request = Request(
        seeds, background, box, pins, constraints, mode, previous, prior, smoothness, p, form,
        split=split, channels=channels,
    )  # fmt: skip
    earlier = previous._cache if isinstance(previous, Segmentation) else None
    cache = ImageCache.of_volume(getattr(volume, "voxels", volume), spacing, like=earlier)
    return run(cache, request, callback=callback)


def _warn_of_unused(mode: str, prior: str | None) -> None:
    if isinstance(mode, str) and mode == "gmm" and prior is not None:
        warnings.warn(UNUSED_PRIOR, stacklevel=3)
