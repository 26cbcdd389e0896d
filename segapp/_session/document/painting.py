"""A stroke while the button is still down."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from segapp._session.document.raster import Raster
from segapp._session.document.shapes import Point, paint_line, paint_polygon
from segapp._session.document.state import Pending, State

Layer = Literal["strokes", "pins", "ignore", "erase"]
_TEXTS = {"strokes": "Stroke", "pins": "Pin", "ignore": "Ignore", "erase": "Erase"}


class Painting:
    """Holds only the layers that it paints, so a mask that arrives meanwhile is not lost."""

    def __init__(self, state: State, layer: Layer, label_id: int) -> None:
        self.layer, self.label_id, self.text = layer, label_id, _TEXTS[layer]
        self.needs: Pending = "solve" if layer == "erase" else "correct"
        self._value = {"erase": 0, "ignore": 1}.get(layer, label_id)
        layers = {"strokes": state.work.strokes, "pins": state.work.pins, "ignore": state.ignore}
        self._layers: dict[str, Raster] = layers if layer == "erase" else {layer: layers[layer]}

    def line(self, start: Point, end: Point, width: float) -> None:
        self._paint(lambda raster: paint_line(raster, start, end, width, self._value))

    def polygon(self, corners: Sequence[Point]) -> None:
        self._paint(lambda raster: paint_polygon(raster, corners, self._value))

    def applied_to(self, state: State) -> State:
        layers = dict(self._layers)
        return replace(state, ignore=layers.pop("ignore", state.ignore)).with_work(**layers)

    def _paint(self, change: Callable[[Raster], Raster]) -> None:
        self._layers = {name: change(raster) for name, raster in self._layers.items()}
