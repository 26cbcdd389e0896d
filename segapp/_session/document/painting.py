"""A stroke or a polygon: how it looks while the button is down, and what it then does."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from segapp._session.document import by_hand
from segapp._session.document.labels import BACKGROUND, BACKGROUND_MARK, mark_of
from segapp._session.document.opening import reopened
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, overlap
from segapp._session.document.shapes import Point, bounds, paint_line, paint_polygon
from segapp._session.document.state import State
from segapp._session.document.work import MARK_RASTERS, Work

Layer = Literal["strokes", "pins", "ignore", "erase", "mask"]
_TEXTS = {
    "strokes": "Stroke",
    "pins": "Pin",
    "ignore": "Ignore",
    "erase": "Erase",
    "mask": "Paint mask",
}


class Painting:
    """Holds only the layers that it paints, so a mask that arrives meanwhile is not lost."""

    def __init__(
        self, state: State, layer: Layer, label_id: int, selection: Collection[int] = ()
    ) -> None:
        self.layer, self.label_id, self.text = layer, label_id, _TEXTS[layer]
        self._state, self._selection = state, frozenset(selection)
        self._stroke = Raster(state.shape)
        self._start: Point | None = None
        self._corners: tuple[Point, ...] = ()
        self._owners = state.objects.owners
        self._value = {"erase": 0, "ignore": 1, "mask": label_id}.get(layer, mark_of(label_id))
        work = state.work
        layers = {"strokes": work.strokes, "pins": work.pins, "ignore": state.ignore}
        self._layers: dict[str, Raster] = (
            layers if layer == "erase" else {layer: layers.get(layer, state.open_mask)}
        )

    def line(self, start: Point, end: Point, width: float) -> None:
        self._start = self._start or start
        self._paint(lambda raster, value: paint_line(raster, start, end, width, value))
        if self.layer == "mask" and self.label_id == BACKGROUND and not self._state.open_mask:
            self._rub_out(end, overlap(bounds([start, end], width / 2 + 1), self._stroke.rect))

    def polygon(self, corners: Sequence[Point]) -> None:
        self._corners, self.text = tuple(corners), "Polygon"
        self._paint(lambda raster, value: paint_polygon(raster, corners, value))

    @property
    def middle(self) -> Point | None:
        """Of the box round what it has painted."""
        if not (patch := Patch.of_raster(self._stroke)):
            return None
        left, top, right, bottom = patch.rect
        return (left + right) / 2, (top + bottom) / 2

    def moved(
        self, raster: Callable[[Raster], Raster], point: Callable[[Point], Point]
    ) -> "Painting":
        """To be applied to a state that the painted one is a part of. It keeps no corners."""
        moved = copy(self)
        moved._stroke, moved._corners = raster(self._stroke), ()
        moved._start = self._start and point(self._start)
        return moved

    def shown_on(self, state: State) -> State:
        layers = dict(self._layers)
        state = replace(state, ignore=layers.pop("ignore", state.ignore))
        if self._owners is not self._state.objects.owners:
            state = replace(state, objects=state.objects.drawn_as(self._owners))
        return state.with_work(found=state.work.found and "mask" not in layers, **layers)

    def applied_to(self, state: State) -> State:
        """The state after it, marked for the solve that it needs."""
        stroke = self._stroke
        if not stroke:
            return state
        if self.layer == "erase":
            return _erased(state, stroke)
        if self.layer == "ignore":
            after = replace(state, ignore=state.ignore.overlaid(stroke))
            return after.needing("correct") if after != state else state
        shown = partial(_with_label_shown, self.label_id)
        if self.layer == "mask":
            aim = by_hand.Aim(self.label_id, self._start, self._selection)
            return shown(by_hand.painted(state, stroke, aim, self._corners))
        if state.work.is_blank:
            aim = by_hand.Aim(self.label_id, self._start, self._selection)
            if target := aim.target(state, stroke):
                state = reopened(state, [target.number])
        work = state.work
        marks = getattr(work, self.layer).overlaid(stroke.remapped({1: self._value}))
        rejected = work.rejected if self.label_id == BACKGROUND else _spared(work.rejected, stroke)
        changes: dict[str, object] = {
            self.layer: marks,
            "drawn": work.drawn.without(stroke),
            "rejected": rejected,
        }
        if self.layer == "strokes" and self.label_id != BACKGROUND and _leaves_box(stroke, work):
            changes |= {
                "box": None,
                "tight": False,
                "base": work.base if state.needs_solve or work.found else work.mask,
            }
        after = state.with_work(**changes)
        return shown(after.needing("correct")) if after != state else state

    def _paint(self, paint: Callable[[Raster, int], Raster]) -> None:
        self._stroke = paint(self._stroke, 1)
        self._layers = {name: paint(it, self._value) for name, it in self._layers.items()}

    def _rub_out(self, point: Point, area: Rect) -> None:
        """The mask eraser keeps to the selection, or else to the first object that it meets."""
        if not self._selection:
            self._selection = frozenset(it.number for it in self._state.objects_at(*point)[:1])
        if self._selection and area[0] < area[2] and area[1] < area[3]:
            numbers = self._owners.to_array(area=area)
            numbers[np.isin(numbers, [*self._selection]) & self._stroke.to_array(bool, area)] = 0
            self._owners = self._owners.with_array(numbers, *area[:2])


def _leaves_box(stroke: Raster, work: Work) -> bool:
    """A stroke that strays over the edge is a slip. One that lies outside overrules the box."""
    return bool(work.box) and not stroke.to_array(bool, work.box).any()


def _erased(state: State, stroke: Raster) -> State:
    work = state.work
    after = replace(state, ignore=state.ignore.without(stroke))
    after = after.with_work(**{name: getattr(work, name).without(stroke) for name in MARK_RASTERS})
    if after == state:
        return state
    # To the mask, ignored pixels were background marks.
    freed = state.ignore.within(stroke).remapped({1: BACKGROUND_MARK})
    seen = work.seen.overlaid(freed)
    return after.with_work(seen=seen).needing("correct")


def _spared(rejected: Raster, stroke: Raster) -> Raster:
    """A stroke on an object that was deleted asks for it back."""
    from scipy.ndimage import binary_propagation

    if not (touched := Patch.of_raster(rejected.within(stroke))):
        return rejected
    reach = max(256, touched.rect[2] - touched.rect[0], touched.rect[3] - touched.rect[1])
    area = overlap(bounds([touched.rect[:2], touched.rect[2:]], reach), rejected.rect)
    pixels = rejected.to_array(bool, area)
    pixels &= ~binary_propagation(touched.pixels(area), mask=pixels)
    return rejected.with_array(pixels.view(np.uint8), *area[:2])


def _with_label_shown(label_id: int, state: State) -> State:
    labels = (replace(it, visible=True) if it.id == label_id else it for it in state.labels)
    return replace(state, labels=tuple(labels))
