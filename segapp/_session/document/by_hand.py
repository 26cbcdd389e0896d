"""Changes a mask with no solve: the mask brush, its eraser, polygons and outlines."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from segapp._session.document import edits
from segapp._session.document.labels import BACKGROUND, BACKGROUND_MARK, mark_of
from segapp._session.document.objects import Object
from segapp._session.document.opening import accepted, occupied
from segapp._session.document.patch import Patch, joined
from segapp._session.document.raster import Raster, Rect, grown, overlap, union
from segapp._session.document.shapes import Point, bounds, paint_polygon
from segapp._session.document.state import State
from segapp._session.document.work import Work

Ring = tuple[Point, ...]
_MOST_CORNERS = 120


@dataclass(frozen=True)
class Aim:
    """What tells which object a stroke is meant for."""

    label_id: int
    start: Point | None = None
    selection: Collection[int] = ()

    def target(self, state: State, stroke: Raster) -> Object | None:
        """A selected object that it touches, or the one that it starts on; never another class's.

        Background is meant for an object even if it starts outside.
        """
        if not (state.objects and (patch := Patch.of_raster(stroke))):
            return None
        ranked = []
        for place, it in enumerate(state.objects.within(patch.rect)):
            fits = self.label_id in (BACKGROUND, it.class_id) and state.is_shown(it)
            if fits and (shared := it.patch.shared_with(patch)):
                starts = bool(self.start and it.patch.covers(*self.start))
                selected = it.number in self.selection
                if selected or starts or self.label_id == BACKGROUND:
                    ranked.append(((selected, starts, starts or shared, place), it))
        return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def painted(state: State, stroke: Raster, aim: Aim, corners: Ring = ()) -> State:
    """Add `stroke` to the open mask or to an object, or with the background take it away."""
    adds, mask = aim.label_id != BACKGROUND, state.open_mask
    if mask and (not corners or mask.within(stroke)):
        return _on_open_mask(state, _kept_out(state, stroke) if adds else stroke, aim.label_id)
    selected = [it for it in state.objects.numbered(aim.selection) if state.is_shown(it)]
    if not adds:
        targets = selected or [*filter(None, [aim.target(state, stroke)])]
        near = {it.number for it in state.objects.within(stroke.extent or (0, 0, 0, 0))}
        return edits.swapped(
            state, _rubbed_out([it for it in targets if it.number in near], stroke)
        )
    own = [it for it in selected if it.class_id == aim.label_id]
    target = None if corners else own[0] if len(own) == 1 else aim.target(state, stroke)
    if not (patch := Patch.of_raster(free := _kept_out(state, stroke))):
        return state
    drawn = free.remapped({1: aim.label_id})
    if target:
        return edits.put(state, [_redrawn(target, joined([target.patch, patch]), drawn)])
    marks = replace(Work.blank(state.shape), drawn=drawn)
    corners = corners if free == stroke else ()
    return edits.put(state, [Object(0, aim.label_id, patch, marks, corners=corners)])


def outline(it: Object) -> list[Ring]:
    """The corners that drew an object, or else few corners that follow each of its edges."""
    from skimage.measure import approximate_polygon, find_contours

    if it.corners:
        return [it.corners]
    left, top = it.patch.rect[:2]
    rings = []
    for contour in find_contours(np.pad(it.patch.pixels(), 1), 0.5, fully_connected="high"):
        corners = approximate_polygon(contour, _tolerance(it.patch.rect))[:-1]
        if len(corners) >= 3:
            rings.append(tuple((x + left - 0.5, y + top - 0.5) for y, x in corners.tolist()))
    return rings


def with_outline(state: State, number: int, old: Sequence[Ring], new: Sequence[Ring]) -> State:
    """Change an object where its outline has moved. Elsewhere it keeps every pixel."""
    from scipy.ndimage import maximum_filter

    if state.objects[number].status == "open":
        state = accepted(state)
    it, empty = state.objects[number], Raster(state.shape)
    # A traced outline is up to its tolerance off the pixels, which must not be left as a rind.
    slack = 0 if it.corners else int(_tolerance(it.patch.rect)) + 2
    reach = union([it.patch.rect, *(bounds(ring, 1) for ring in (*old, *new))])
    area = overlap(grown(reach, slack), empty.rect)
    before, after = (_filled(empty, rings, area) for rings in (old, new))
    had, pixels = it.patch.pixels(area), it.patch.pixels(area)
    np.copyto(pixels, after, where=maximum_filter(before != after, 2 * slack + 1))
    exact = bool(it.corners)
    if state.settings.keep_out and (taken := pixels & ~had & occupied(state.objects, area)).any():
        pixels, exact = pixels & ~taken, False
    if not (patch := Patch.of(pixels, *area[:2])):
        return edits.deleted(state, [number])
    marks = np.where(pixels, it.class_id, BACKGROUND_MARK).astype(np.uint16) * (pixels != had)
    changed = _redrawn(it, patch, empty.with_array(marks, *area[:2]))
    return edits.put(state, [replace(changed, corners=new[0] if exact else ())])


def _tolerance(rect: Rect) -> float:
    return max(0.8, 2 * (rect[2] - rect[0] + rect[3] - rect[1]) / _MOST_CORNERS / 6)


def _filled(empty: Raster, rings: Sequence[Ring], area: Rect) -> np.ndarray:
    inside = empty.to_array(bool, area)
    for ring in rings:
        inside ^= paint_polygon(empty, ring, 1).to_array(bool, area)
    return inside


def _kept_out(state: State, stroke: Raster) -> Raster:
    if not (state.settings.keep_out and (area := stroke.extent)):
        return stroke
    free = stroke.to_array(bool, area) & ~occupied(state.objects, area)
    return stroke.with_array(free.view(np.uint8), *area[:2])


def _on_open_mask(state: State, stroke: Raster, label_id: int) -> State:
    work, mark = state.work, mark_of(label_id)
    drawn = stroke.remapped({1: mark})

    def unopposed(marks: Raster) -> Raster:
        return marks.without(marks.remapped({mark: 0}).within(stroke))

    return state.with_work(
        strokes=unopposed(work.strokes),
        pins=unopposed(work.pins),
        drawn=work.drawn.overlaid(drawn),
        mask=work.mask.overlaid(drawn).remapped({BACKGROUND_MARK: 0}),
        seen=work.seen.overlaid(drawn),
        start=None,
    )


def _rubbed_out(objects: Sequence[Object], stroke: Raster) -> dict[int, list[Object]]:
    swaps = {}
    for it in objects:
        patch = it.patch.without(stroke.to_array(bool, it.patch.rect))
        if patch != it.patch:
            drawn = stroke.remapped({1: BACKGROUND_MARK})
            swaps[it.number] = [_redrawn(it, patch, drawn)] if patch else []
    return swaps


def _redrawn(it: Object, patch: Patch, drawn: Raster) -> Object:
    marks = it.marks or Work.blank(drawn.shape)
    return it.reshaped(patch, replace(marks, drawn=marks.drawn.overlaid(drawn)))
