"""The public function."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from segapp._base.constraints import Constraint
from segapp._segment.request import Request
from segapp.mrf._result import Callback, Result


def segment_volume(
    volume: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    background: int | None = None,
    spacing: Sequence[float] | None = None,
    constraints: Iterable[Constraint] = (),
    mode: str = "object",
    previous: Result | ArrayLike | None = None,
    prior: str | None = None,
    callback: Callback | None = None,
) -> Result:
    """Split a volume into regions, from strokes on a few of its slices.

    Parameters
    ----------
    volume : (D, H, W) or (D, H, W, C) array
        Or what `read_volume` returns, whose spacing is then the default.
    seeds : (D, H, W) integer array
        Strokes on slices along any axis: 0 is unmarked, any positive id a label. A loop of
        background round the object says most, and a slice with background alone ends it.
    background : int, optional
        The id that is background. It comes out as 0.
    spacing : (z, y, x), optional
        A voxel's sides, in any unit.
    constraints : sequence of Area, Exclusion and Span
        They hold exactly in the result. `Area` counts voxels.
    mode : "object", "similar" or "gmm"
        Find the things that were touched, everything of their colours, or use the paper's costs.
    previous : result or (D, H, W) mask, optional
        A mask to correct. It stays as it is away from the new strokes.
    prior : "sam" or "sam:MODEL", optional
        Have Segment Anything outline the objects on the marked slices.
    callback : callable, optional
        Gets each frame of the solver, and stops it by returning True.

    Returns
    -------
    result
        `.labels` (D, H, W), their `.energy`, a lower `.bound` on it, and `.status`.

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
    from segapp._segment.volume.grid import VolumeCache
    from segapp._segment.volume.pipeline import run

    if spacing is None:
        spacing = getattr(volume, "spacing", None)
    cache = VolumeCache(getattr(volume, "voxels", volume), spacing)
    request = Request(
        seeds, background, constraints=constraints, mode=mode, previous=previous, prior=prior
    )
    return run(cache, request, callback=callback)
