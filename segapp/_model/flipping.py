"""Mirrors all the work on an image, for when the image itself is shown mirrored."""

from dataclasses import replace
from typing import Any

import numpy as np

from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.objects import Objects
from segapp._model.prompts import PROMPT_RASTERS, Prompts, Spot
from segapp._model.raster import Raster
from segapp._model.shapes import Point
from segapp._model.state import State


def flipped(state: State, axis: int) -> State:
    """The state of an image with its rows (axis 0) or its columns (axis 1) reversed."""
    length = state.shape[axis]

    def box(old: Box) -> Box:
        shift = length - old.stop[axis] - old.start[axis]
        return old.moved((0, shift) if axis else (shift, 0))

    def mask(old: Mask) -> Mask:
        return Mask.of_tight(np.flip(old.pixels(), axis), box(old.box))

    def raster(old: Raster) -> Raster:
        return Raster(old.shape).with_array(np.flip(old.to_array(), axis)) if old else old

    def points(old: tuple[Point, ...]) -> tuple[Point, ...]:
        return tuple((length - x, y) if axis else (x, length - y) for x, y in old)

    def spot(old: Spot) -> Spot:
        return replace(old, points=points(old.points))

    def prompts(old: Prompts) -> Prompts:
        rasters: dict[str, Any] = {name: raster(getattr(old, name)) for name in PROMPT_RASTERS}
        aparts = tuple((spot(first), spot(second)) for first, second in old.aparts)
        own = box(old.box) if old.box else None
        return replace(old, **rasters, box=own, aparts=aparts, memory=None, start=None)

    solves = {
        owed: replace(owed, prompts=prompts(owed.prompts)) for owed in state.objects.owed_solves
    }

    def mirrored(obj: Object) -> Object:
        return replace(
            obj,
            mask=mask(obj.mask),
            prompts=obj.prompts and prompts(obj.prompts),
            owed=obj.owed and solves[obj.owed],
            corners=points(obj.corners),
        )

    objects = Objects(state.shape, state.objects.next_number).changed(map(mirrored, state.objects))
    return replace(
        state,
        prompts=prompts(state.prompts),
        ignore=raster(state.ignore),
        objects=objects,
        rejected=tuple(replace(old, mask=old.mask and mask(old.mask)) for old in state.rejected),
        left_out=tuple(map(box, state.left_out)),
    )
