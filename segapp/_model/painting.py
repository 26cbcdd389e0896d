"""A stroke or a polygon: how it looks while the button is down, and what it then does."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from segapp._model import by_hand
from segapp._model.accepting import reopened
from segapp._model.box import Box
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK, mark_of
from segapp._model.mask import Mask
from segapp._model.prompts import MARK_RASTERS, Prompts
from segapp._model.raster import Raster
from segapp._model.shapes import Point, bounds, paint_line, paint_polygon
from segapp._model.slices import Slice
from segapp._model.state import State

Layer = Literal["strokes", "pins", "ignore", "erase", "mask"]
_TEXTS = {
    "strokes": "Stroke",
    "pins": "Pin",
    "ignore": "Ignore",
    "erase": "Erase",
    "mask": "Paint mask",
}


class Painting:
    """Paint on `state`, which is what the slice `shown` shows of the document.

    It holds only the layers that it paints, so a mask that arrives meanwhile is not lost.
    """

    def __init__(
        self,
        state: State,
        layer: Layer,
        label_id: int,
        selection: Collection[int] = (),
        shown: Slice | None = None,
    ) -> None:
        self.layer, self.label_id, self.text = layer, label_id, _TEXTS[layer]
        self.slice = shown or Slice(state.shape)
        self._state, self._selection = state, frozenset(selection)
        self._stroke = Raster(state.shape)
        self._start: Point | None = None
        self._corners: tuple[Point, ...] = ()
        self._owners = state.objects.owners
        self._value = {"erase": 0, "ignore": 1, "mask": label_id}.get(layer, mark_of(label_id))
        prompts = state.prompts
        layers = {"strokes": prompts.strokes, "pins": prompts.pins, "ignore": state.ignore}
        self._layers: dict[str, Raster] = (
            layers if layer == "erase" else {layer: layers.get(layer, state.open_mask)}
        )

    def line(self, start: Point, end: Point, width: float) -> None:
        self._start, aspect = self._start or start, self.slice.aspect
        self._paint(lambda raster, value: paint_line(raster, start, end, width, value, aspect))
        if self.layer == "mask" and self.label_id == BACKGROUND and not self._state.open_mask:
            self._rub_out(end, bounds([start, end], width / 2 + 1).overlap(self._stroke.box))

    def polygon(self, corners: Sequence[Point]) -> None:
        self._corners, self.text = tuple(corners), "Polygon"
        self._paint(lambda raster, value: paint_polygon(raster, corners, value))

    @property
    def box(self) -> Box | None:
        """The box round what it has painted, in the document."""
        mask = Mask.of_raster(self._stroke)
        return self.slice.box_in_document(mask.box) if mask else None

    def shown_on(self, state: State) -> State:
        """What the slice shows while the button is down."""
        layers = dict(self._layers)
        state = replace(state, ignore=layers.pop("ignore", state.ignore))
        if self._owners is not self._state.objects.owners:
            state = replace(state, objects=state.objects.drawn_as(self._owners))
        return state.with_prompts(found=state.prompts.found and "mask" not in layers, **layers)

    def applied_to(self, state: State) -> State:
        """The document after it, marked for the solve that it needs."""
        if not (stroke := self.slice.placed(self._stroke)):
            return state
        if self.layer == "erase":
            return _erased(state, stroke)
        if self.layer == "ignore":
            after = replace(state, ignore=state.ignore.overlaid(stroke))
            return after.needing("correct") if after != state else state
        shown = partial(_with_label_shown, self.label_id)
        start = self._start and self.slice.point_in_document(self._start)
        aim = by_hand.Aim(self.label_id, start, self._selection)
        if self.layer == "mask":
            # In a volume a polygon is one slice of an object, which has no corners of its own.
            corners = self._corners if self.slice.axis is None else ()
            return shown(by_hand.painted(state, stroke, aim, corners))
        if state.prompts.is_blank and (target := aim.target(state, stroke)):
            state = reopened(state, [target.number])
        after = self._marked(state, stroke)
        return shown(after.needing("correct")) if after != state else state

    def _marked(self, state: State, stroke: Raster) -> State:
        """Add the stroke to the open strokes or pins."""
        prompts = state.prompts
        marks = getattr(prompts, self.layer).overlaid(stroke.remapped({1: self._value}))
        changes: dict[str, object] = {self.layer: marks, "drawn": prompts.drawn.without(stroke)}
        if self.label_id == BACKGROUND:
            return state.with_prompts(**changes)
        if self.layer == "strokes" and _leaves_box(stroke, prompts):
            base = prompts.base if state.needs_solve or prompts.found else prompts.mask
            changes |= {"box": None, "tight": False, "base": base}
        return _spared(state, stroke).with_prompts(**changes)

    def _paint(self, paint: Callable[[Raster, int], Raster]) -> None:
        self._stroke = paint(self._stroke, 1)
        self._layers = {name: paint(layer, self._value) for name, layer in self._layers.items()}

    def _rub_out(self, point: Point, box: Box) -> None:
        """Show the mask eraser at work, on the selection or else on the first object it meets."""
        if not self._selection:
            self._selection = frozenset(obj.number for obj in self._state.objects_at(*point)[:1])
        if self._selection and box:
            numbers = self._owners.to_array(box=box)
            numbers[np.isin(numbers, [*self._selection]) & self._stroke.to_array(bool, box)] = 0
            self._owners = self._owners.with_array(numbers, box.start)


def _leaves_box(stroke: Raster, prompts: Prompts) -> bool:
    """Whether a stroke lies wholly outside the box, and so overrules it. Less is a slip."""
    return bool(prompts.box) and not stroke.to_array(bool, prompts.box).any()


def _erased(state: State, stroke: Raster) -> State:
    prompts = state.prompts
    marks = {name: getattr(prompts, name).without(stroke) for name in MARK_RASTERS}
    after = replace(state, ignore=state.ignore.without(stroke)).with_prompts(**marks)
    if after == state:
        return state
    # To the mask, ignored pixels were background marks.
    freed = state.ignore.within(stroke).remapped({1: BACKGROUND_MARK})
    return after.with_prompts(seen=prompts.seen.overlaid(freed)).needing("correct")


def _spared(state: State, stroke: Raster) -> State:
    """Forget the rejections under a stroke, which asks for them back."""
    if not (state.rejected and (mask := Mask.of_raster(stroke))):
        return state
    kept = (
        rejection
        for rejection in state.rejected
        if rejection.track is not None or not (rejection.mask and rejection.mask.shared_with(mask))
    )
    return replace(state, rejected=tuple(kept))


def _with_label_shown(label_id: int, state: State) -> State:
    labels = (
        replace(label, visible=True) if label.id == label_id else label for label in state.labels
    )
    return replace(state, labels=tuple(labels))
