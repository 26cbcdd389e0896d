"""Changes a mask with no solve: the mask brush, its eraser, polygons and outlines."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from segapp._model import edits
from segapp._model.box import Box, union
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK, mark_of
from segapp._model.mask import Mask, joined
from segapp._model.object import Object
from segapp._model.prompts import Prompts
from segapp._model.raster import Raster
from segapp._model.shapes import Point, bounds, paint_polygon
from segapp._model.slices import Slice
from segapp._model.state import State

Ring = tuple[Point, ...]
_MOST_CORNERS = 120


@dataclass(frozen=True)
class Aim:
    """What tells which object a stroke is meant for. `start` is where it began, in the document."""

    label_id: int
    start: tuple[float, ...] | None = None
    selection: Collection[int] = ()

    def target(self, state: State, stroke: Raster) -> Object | None:
        """The object that a hand-painted stroke changes.

        A selected object that it touches, or the one that it starts on; never another class's.

        Background is meant for an object even if it starts outside.
        """
        if not (state.objects and (mask := Mask.of_raster(stroke))):
            return None
        ranked = []
        for place, obj in enumerate(state.objects.within(mask.box)):
            fits = self.label_id in (BACKGROUND, obj.class_id) and state.is_shown(obj)
            if fits and (shared := obj.mask.shared_with(mask)):
                starts = bool(self.start and obj.mask.covers(*self.start))
                selected = obj.number in self.selection
                if selected or starts or self.label_id == BACKGROUND:
                    ranked.append(((selected, starts, starts or shared, place), obj))
        return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def painted(state: State, stroke: Raster, aim: Aim, corners: Ring = ()) -> State:
    """Add `stroke` to the open mask or to an object, or with the background take it away."""
    adds, open_mask = aim.label_id != BACKGROUND, state.open_mask
    if open_mask and (not corners or open_mask.within(stroke)):
        return _on_open_mask(state, _kept_out(state, stroke) if adds else stroke, aim.label_id)
    selected = [obj for obj in state.objects.numbered(aim.selection) if state.is_shown(obj)]
    if not adds:
        targets = selected or [*filter(None, [aim.target(state, stroke)])]
        near = [obj for obj in targets if stroke.extent and obj.box.overlap(stroke.extent)]
        return edits.swapped(state, _rubbed_out(near, stroke))
    own = [obj for obj in selected if obj.class_id == aim.label_id]
    target = None if corners else own[0] if len(own) == 1 else aim.target(state, stroke)
    if not (mask := Mask.of_raster(free := _kept_out(state, stroke))):
        return state
    drawn = free.remapped({1: aim.label_id})
    if target:
        return edits.put(state, [_redrawn(target, joined([target.mask, mask]), drawn)])
    prompts = replace(Prompts.blank(state.shape), drawn=drawn)
    corners = corners if free == stroke else ()
    return edits.put(state, [Object(0, aim.label_id, mask, prompts, corners=corners)])


def outline(obj: Object) -> list[Ring]:
    """The corners that drew a flat object, or else few corners that follow each of its edges."""
    from skimage.measure import approximate_polygon, find_contours

    if obj.corners:
        return [obj.corners]
    top, left = obj.box.start
    rings = []
    for contour in find_contours(np.pad(obj.mask.pixels(), 1), 0.5, fully_connected="high"):
        corners = approximate_polygon(contour, _tolerance(obj.box))[:-1]
        if len(corners) >= 3:
            rings.append(tuple((x + left - 0.5, y + top - 0.5) for y, x in corners.tolist()))
    return rings


def with_outline(
    state: State, number: int, old: Sequence[Ring], new: Sequence[Ring], shown: Slice | None = None
) -> State:
    """Change an object where its outline on a slice has moved. Elsewhere it keeps every pixel."""
    from scipy.ndimage import maximum_filter

    shown, state = shown or Slice(state.shape), edits.closed_if_among(state, [number])
    obj, empty = state.objects[number], Raster(shown.shape)
    if obj.owed or not (flat := shown.of_mask(obj.mask)):
        return state
    # A traced outline is up to its tolerance off the pixels, which must not be left as a rind.
    slack = 0 if obj.corners else int(_tolerance(flat.box)) + 2
    reach = union([flat.box, *(bounds(ring, 1) for ring in (*old, *new))])
    box = reach.grown(slack).overlap(empty.box)
    before, after = (_filled(empty, rings, box) for rings in (old, new))
    had, pixels = flat.pixels(box), flat.pixels(box)
    np.copyto(pixels, after, where=maximum_filter(before != after, 2 * slack + 1))
    slab, had, pixels = shown.box_in_document(box), shown.as_stored(had), shown.as_stored(pixels)
    exact = bool(obj.corners)
    if state.settings.keep_out and (taken := pixels & ~had & state.objects.occupied(slab)).any():
        pixels, exact = pixels & ~taken, False
    whole = union([obj.box, slab])
    changed = obj.mask.pixels(whole)
    changed[slab.within(whole)] = pixels
    if not (mask := Mask.of(changed, whole.start)):
        return edits.deleted(state, [number])
    marks = np.where(pixels, obj.class_id, BACKGROUND_MARK).astype(np.uint16) * (pixels != had)
    redrawn = _redrawn(obj, mask, Raster(state.shape).with_array(marks, slab.start))
    return edits.put(state, [replace(redrawn, corners=new[0] if exact else ())])


def _tolerance(box: Box) -> float:
    """How far, in pixels, the traced outline of an object of this size may stray."""
    return max(0.8, 2 * sum(box.shape) / _MOST_CORNERS / 6)


def _filled(empty: Raster, rings: Sequence[Ring], box: Box) -> NDArray[np.bool_]:
    inside = empty.to_array(bool, box)
    for ring in rings:
        inside ^= paint_polygon(empty, ring, 1).to_array(bool, box)
    return inside


def _kept_out(state: State, stroke: Raster) -> Raster:
    """The part of a stroke that may be painted, if new objects are to stay out of the others."""
    if not (state.settings.keep_out and (box := stroke.extent)):
        return stroke
    free = stroke.to_array(bool, box) & ~state.objects.occupied(box)
    return stroke.with_array(free.view(np.uint8), box.start)


def _on_open_mask(state: State, stroke: Raster, label_id: int) -> State:
    prompts, mark = state.prompts, mark_of(label_id)
    drawn = stroke.remapped({1: mark})

    def unopposed(marks: Raster) -> Raster:
        return marks.without(marks.remapped({mark: 0}).within(stroke))

    return state.with_prompts(
        strokes=unopposed(prompts.strokes),
        pins=unopposed(prompts.pins),
        drawn=prompts.drawn.overlaid(drawn),
        mask=prompts.mask.overlaid(drawn).remapped({BACKGROUND_MARK: 0}),
        seen=prompts.seen.overlaid(drawn),
        start=None,
    )


def _rubbed_out(objects: Sequence[Object], stroke: Raster) -> dict[int, list[Object]]:
    swaps = {}
    for obj in objects:
        mask = obj.mask.without(stroke.to_array(bool, obj.box))
        if mask != obj.mask:
            drawn = stroke.remapped({1: BACKGROUND_MARK})
            swaps[obj.number] = [_redrawn(obj, mask, drawn)] if mask else []
    return swaps


def _redrawn(obj: Object, mask: Mask, drawn: Raster) -> Object:
    """The object with another mask, and the pixels that were `drawn` by hand among its prompts."""
    prompts = obj.prompts or Prompts.blank(drawn.shape)
    return obj.reshaped(mask, replace(prompts, drawn=prompts.drawn.overlaid(drawn)))
