"""The public function."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from segapp._base.constraints import Constraint
from segapp._segment.request import Request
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
        The sphere's norm, and "flow" or "laplacian": see `segapp.mrf.solve`.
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

    request = Request(
        seeds, background, box, pins, constraints, mode, previous, prior, smoothness, p, form
    )
    request = replace(request, split=split, channels=channels)
    earlier = previous._cache if isinstance(previous, Segmentation) else None
    return run(ImageCache(image, like=earlier), request, callback=callback)
