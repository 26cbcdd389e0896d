"""Grows, shrinks and smooths objects, and makes a cell or a ring round each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.cancel import IsCancelled, checker
from segapp._model.box import Box, Shape, union
from segapp._model.mask import Mask

# A fall by this share of the membrane's contrast means that a cell's border has been crossed.
_FALL = 0.25
# What a pixel's distance from its seed counts for, in that contrast. It settles flat stretches.
_COMPACTNESS = 0.002


@dataclass(frozen=True)
class Grid:
    """An image's `shape` and `spacing`. Distances count its smallest pixel side as 1."""

    shape: Shape
    spacing: tuple[float, ...]

    @property
    def steps(self) -> tuple[float, ...]:
        return tuple(side / min(self.spacing) for side in self.spacing)

    def around(self, box: Box, distance: float) -> Box:
        """The part of the image within `distance` of a box."""
        margins = np.ceil(distance / np.array(self.steps)).astype(int)
        grown = Box(tuple((box.start - margins).tolist()), tuple((box.stop + margins).tolist()))
        return grown.overlap(Box.of_shape(self.shape))


def grown(mask: Mask, distance: float, grid: Grid) -> Mask | None:
    """The mask with every pixel within `distance` of it."""
    box = grid.around(mask.box, distance)
    away = ndimage.distance_transform_edt(~mask.pixels(box), grid.steps)
    return Mask.of(away <= distance, box.start)


def shrunk(mask: Mask, distance: float, grid: Grid) -> Mask | None:
    """The mask without the pixels within `distance` of its outline. The image's edge is none."""
    box = grid.around(mask.box, 1)
    if (pixels := mask.pixels(box)).all():
        return mask
    return Mask.of(ndimage.distance_transform_edt(pixels, grid.steps) > distance, box.start)


def smoothed(mask: Mask, distance: float, grid: Grid) -> Mask | None:
    """The mask without bumps and dents of about `distance`, and with the area that it had."""
    box = grid.around(mask.box, 2 * distance)
    sigmas = [distance / step for step in grid.steps]
    field = ndimage.gaussian_filter(mask.pixels(box).astype(np.float32), sigmas, mode="nearest")
    return Mask.of(field >= np.partition(field.ravel(), -mask.area)[-mask.area], box.start)


def territories(
    masks: Sequence[Mask],
    neighbours: Sequence[Mask],
    distance: float,
    grid: Grid,
    membrane: NDArray | None = None,
    cancelled: IsCancelled = None,
) -> list[Mask]:
    """Each of `masks` grown by `distance`, but only until it meets another, or a neighbour.

    A free pixel goes to the nearest mask. With `membrane`, an image whose ridges are the cells'
    borders, it goes to the one that a watershed floods it from. What is then cut off from every
    mask by a ridge stays free.
    """
    box, check = grid.around(union(mask.box for mask in masks), distance + 1), checker(cancelled)
    seeds = np.zeros(box.shape, np.int32)
    for number, mask in enumerate(masks, start=1):
        seeds[mask.box.within(box)][mask.pixels()] = number
    free = np.ones(box.shape, bool)
    for mask in neighbours:
        if common := mask.box.overlap(box):
            free[common.within(box)] &= ~mask.pixels(common)
    away, nearest = ndimage.distance_transform_edt(seeds == 0, grid.steps, return_indices=True)
    check()
    within = (seeds > 0) | (free & (away <= distance))
    if membrane is None:
        owners = seeds[tuple(nearest)] * within
    else:
        owners = _flooded(seeds, within, membrane[box.slices], grid)
    found = []
    for number, mask in enumerate(masks, start=1):
        check()
        near = grid.around(mask.box, 2 * distance if membrane is not None else distance).overlap(
            box
        )
        own = mask.pixels(near)
        # What lies beyond a neighbour is not reached.
        pieces, _ = ndimage.label(
            own | (owners[near.within(box)] == number), np.ones((3,) * own.ndim)
        )
        found.append(Mask.of(np.isin(pieces, np.unique(pieces[own])), near.start) or mask)
    return found


def _flooded(
    seeds: NDArray[np.int32], within: NDArray[np.bool_], membrane: NDArray, grid: Grid
) -> NDArray[np.int32]:
    """The seeds' basins in the membrane image, each up to the crest that encloses it."""
    from skimage.morphology import reconstruction
    from skimage.segmentation import watershed

    height = ndimage.gaussian_filter(membrane.astype(np.float32), np.reciprocal(grid.steps))
    floor, crest = np.percentile(height[within], [25, 99])
    height = np.clip((height - floor) / ((crest - floor) or 1), 0, 1) * (seeds == 0)
    # The lowest pass over which each pixel can be reached from a seed.
    level = reconstruction((seeds == 0).astype(np.float32), height, method="erosion")
    inside = within & (level - height < _FALL)
    return watershed(height, seeds, mask=inside, compactness=_COMPACTNESS)
