"""Draws the photo, the mask and the marks. The work follows the screen's size, not the image's."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QRect, QRectF
from PySide6.QtGui import QBrush, QColor, QImage, QPainter

from segapp._gui.canvas.picture import Packed, Picture, as_image, pack, pixels_under
from segapp._gui.canvas.shades import SHADES, shades
from segapp._gui.canvas.view import View
from segapp._gui.theme import colours
from segapp._model.box import Box
from segapp._model.labels import Labels, mark_of
from segapp._model.mask import Mask
from segapp._model.object import PROPOSERS
from segapp._model.objects import Objects
from segapp._model.palette import VOID_COLOUR
from segapp._model.raster import ID_COUNT, Ids, Raster
from segapp._model.runs import Runs
from segapp._model.state import State

_WHITE, _INK = pack((255, 255, 255)), pack((20, 20, 20))
_MOST_TRACED = 16  # Selected objects whose covered parts are shown too.


@dataclass(frozen=True)
class Look:
    """How a state is shown."""

    photo: Picture | None = None
    opacity: float = 0.45
    outline_only: bool = False
    bare: bool = False  # The photo alone.
    wash: Picture | None = None  # In place of the open mask: a frame, or the costs.
    preview: Picture | None = None  # In place of everything.
    selected: frozenset[int] = frozenset()
    hovered: int = 0


def render(painter: QPainter, area: QRect, view: View, state: State | None, look: Look) -> None:
    """Paint `area`, in device pixels."""
    painter.setClipRect(area)
    painter.fillRect(area, QColor(colours().desk))
    whole = view.device_rect()
    area = area & whole.toRect()
    picture = look.preview if look.preview and not look.bare else look.photo
    if state is None or picture is None or area.isEmpty():
        return
    painter.setClipRect(area)
    if not picture.opaque:
        painter.setBrushOrigin(whole.topLeft())
        painter.fillRect(area, _checkerboard())
    picture.draw(painter, whole, QRectF(area), crisp=True)
    if look.bare or look.preview:
        return
    layers = _Layers(painter, area, view, state.labels)
    opacity = 0.0 if look.outline_only else look.opacity
    layers.objects(state.objects, look, opacity)
    layers.mask(state.objects.owed_mask, opacity)
    if look.wash:
        look.wash.draw(painter, whole, QRectF(area))
    else:
        layers.mask(state.open_mask, opacity, state.objects)
    layers.ignored(state.ignore)
    layers.strokes(state.prompts.strokes)
    layers.pins(state.prompts.pins)


def device_area(view: View, box: Box) -> QRect:
    """The device pixels that may show something of an image rectangle, edges included."""
    shown = view.box_to_widget(box)
    area = QRectF(shown.topLeft() * view.ratio, shown.size() * view.ratio)
    margin = 3 * math.ceil(view.ratio)
    return area.toAlignedRect().adjusted(-margin, -margin, margin, margin)


class _Layers:
    """Samples rasters at each device pixel of an area, and a little beyond it to find edges."""

    def __init__(self, painter: QPainter, area: QRect, view: View, labels: Labels) -> None:
        self._painter, self._area, self._view, self._labels = painter, area, view, labels
        self._thin = max(1, round(view.ratio))
        self._margin = 2 * self._thin
        self._part = area
        # Small objects, seen from afar, would be nothing but a thick rim.
        self._rim = self._margin if view.zoom >= 0.75 else self._thin

    def mask(self, raster: Raster, opacity: float, objects: Objects | None = None) -> None:
        """Draw a mask of class ids. One that was reopened stays beneath the `objects` above it."""
        if (ids := self._sample(raster)) is not None:
            pixels = self._coloured(ids, opacity)
            # The label's colour inside the edge and white outside, so that it shows on anything.
            edges = self._edges(ids, self._margin)
            pixels[edges] = _table(self._labels, 1.0)[self._inner(ids)[edges]]
            self._add_halo(pixels, ids)
            if objects and (beneath := self._above_open(objects)) is not None:
                pixels[beneath & ~self._edges(ids, self._thin)] = 0
            self._draw(pixels)

    def objects(self, objects: Objects, look: Look, opacity: float) -> None:
        if (numbers := self._sample(objects.owners)) is None:
            return
        # Looked up once for each run of equal pixels.
        runs, table = Runs.of(numbers), objects.table
        present, of_run = np.unique(runs.values, return_inverse=True)
        rows = table[np.isin(table["number"], present)]
        classes = np.zeros(len(present), np.intp)
        classes[np.searchsorted(present, rows["number"])] = rows["class_id"]

        def spread(values: NDArray) -> NDArray:
            return np.repeat(values[of_run], runs.lengths).reshape(numbers.shape)

        def coloured(alpha: float) -> Packed:
            return _shade_table(self._labels, alpha)[classes, (present - 1) % SHADES]

        chosen = np.array([number in look.selected for number in present.tolist()])
        lit = chosen | (present == look.hovered)
        fills = np.where(lit, coloured(min(1, 1.25 * opacity)), coloured(0.8 * opacity))
        # What the open marks have found stands for their mask, and so looks like any other.
        by_program = rows["proposer"] > PROPOSERS.index("marks")
        proposed = np.isin(present, rows["number"][by_program])
        fills = np.where(proposed & ~lit, coloured(0.45 * opacity), fills)
        if look.wash:  # The solver's frames show what they are about to replace.
            fills[
                np.isin(present, rows["number"][rows["proposer"] == PROPOSERS.index("marks")])
            ] = 0
        pixels, solid = self._inner(spread(fills)).copy(), self._inner(spread(coloured(1.0)))
        shown = solid > 0
        if self._rim > self._thin:  # So that a dark colour shows on a dark photo.
            anywhere = spread(coloured(1.0) > 0)
            pixels[self._edges(anywhere, self._thin) & ~shown] = pack((255, 255, 255), 0.55)
        if (covered := self._sample_part(objects.covered)) is not None:
            beneath = self._edges(covered + numbers, self._thin) & (self._inner(covered) > 0)
            pixels[beneath & shown] = pack((255, 255, 255), 0.7)
        rims = self._edges(numbers, self._rim)
        np.copyto(pixels, solid, where=rims)
        if proposed.any():
            pixels[rims & shown & self._inner(spread(proposed)) & self._dashes()] = _WHITE
        # A dark seam where two objects meet, since they may have one colour.
        here = self._inner(numbers)
        for there in (self._inner(numbers, self._thin, 0), self._inner(numbers, 0, self._thin)):
            pixels[(here != there) & (there > 0) & shown] = _INK
        traced = {*look.selected, look.hovered} if len(look.selected) < _MOST_TRACED else set()
        if chosen.any() and not traced:
            marked = spread(present * chosen)
            pixels[self._edges(marked, self._rim) & (self._inner(marked) > 0) & shown] = _WHITE
        for obj in objects.numbered(traced - {0}) if traced - {0} else ():
            if obj.is_drawn and _shown(self._labels)[obj.class_id]:
                inside = self._sample_mask(obj.mask, objects.owners)
                reach = self._margin if obj.number in look.selected else self._thin
                pixels[self._edges(inside, reach) & self._inner(inside)] = _WHITE
        self._draw(pixels)

    def ignored(self, raster: Raster) -> None:
        if (ids := self._sample(raster)) is not None:
            stripes = np.where(self._stripes(), pack(VOID_COLOUR, 0.8), pack((30, 30, 30), 0.6))
            self._draw(stripes.astype(np.uint32) * (self._inner(ids) > 0))

    def strokes(self, raster: Raster) -> None:
        if (ids := self._sample(raster)) is not None:
            pixels = self._coloured(ids, 1.0)
            self._add_halo(pixels, ids)
            self._draw(pixels)

    def pins(self, raster: Raster) -> None:
        if (ids := self._sample(raster)) is not None:
            pixels = self._coloured(ids, 0.9)
            pixels[self._stripes() & (pixels > 0)] = _WHITE
            self._draw_rimmed(ids, pixels, _INK, ids)

    def _above_open(self, objects: Objects) -> NDArray[np.bool_] | None:
        """Where objects are shown that lie above all the reopened ones."""
        table = objects.table
        opened = np.flatnonzero(table["is_open"])
        if not len(opened) or (numbers := self._sample_part(objects.owners)) is None:
            return None
        above = table[opened[-1] + 1 :]
        shown = above["number"][_shown(self._labels)[above["class_id"]]]
        return np.isin(self._inner(numbers), shown) if len(shown) else None

    def _add_halo(self, pixels: Packed, ids: Ids) -> None:
        all_shown = all(label.visible for label in self._labels)
        shown = ids > 0 if all_shown else _shown(self._labels).take(ids)
        pixels[self._edges(shown, self._thin) & ~self._inner(shown)] = pack((255, 255, 255), 0.85)

    def _draw_rimmed(self, ids: Ids, pixels: Packed, rim: int, regions: Ids) -> None:
        pixels[self._edges(regions, self._thin) & _shown(self._labels).take(self._inner(ids))] = rim
        self._draw(pixels)

    def _sample(self, raster: Raster) -> Ids | None:
        if not raster.extent:
            return None
        self._part = part = self._area & device_area(self._view, raster.extent)
        if part.isEmpty():
            return None
        return self._sample_part(raster)

    def _sample_part(self, raster: Raster) -> Ids | None:
        return raster.sample(*self._pixels_under(raster))

    def _sample_mask(self, mask: Mask, raster: Raster) -> NDArray[np.bool_]:
        (rows, columns), (left, top, right, bottom) = self._pixels_under(raster), mask.box.rect
        inside = np.zeros((len(rows), len(columns)), bool)
        down, across = (
            slice(*rows.searchsorted((top, bottom))),
            slice(*columns.searchsorted((left, right))),
        )
        if len(ys := rows[down]) and len(xs := columns[across]):
            near = mask.pixels(Box.of_rect((xs[0], ys[0], xs[-1] + 1, ys[-1] + 1)))
            inside[down, across] = near.take(ys - ys[0], 0).take(xs - xs[0], 1)
        return inside

    def _pixels_under(self, raster: Raster) -> list[NDArray[np.intp]]:
        wider = self._part.adjusted(-self._margin, -self._margin, self._margin, self._margin)
        return pixels_under(wider, self._view.device_rect(), raster.shape)

    def _inner(self, ids: NDArray, down: int = 0, across: int = 0) -> NDArray:
        top, left = self._margin + down, self._margin + across
        return ids[top : top + self._part.height(), left : left + self._part.width()]

    def _edges(self, ids: NDArray, reach: int) -> NDArray[np.bool_]:
        here = self._inner(ids)
        edges = here != self._inner(ids, reach, 0)
        for down, across in ((-reach, 0), (0, reach), (0, -reach)):
            edges |= here != self._inner(ids, down, across)
        return edges

    def _coloured(self, ids: Ids, alpha: float) -> Packed:
        return _table(self._labels, alpha).take(self._inner(ids))

    def _stripes(self) -> NDArray[np.bool_]:
        """Diagonals that are fixed to the image, so that panning leaves no seams."""
        part, whole, period = self._part, self._view.device_rect(), 7 * self._thin
        start = int(part.left() - whole.left() + part.top() - whole.top())
        line = (np.arange(part.width() + part.height() - 1) + start) % period < 2 * self._thin
        return np.lib.stride_tricks.sliding_window_view(line, part.width())

    def _dashes(self) -> NDArray[np.bool_]:
        """A chequerboard that is fixed to the image. It breaks any outline into dashes."""
        part, whole, side = self._part, self._view.device_rect(), 5 * self._thin
        rows = (np.arange(part.height()) + int(part.top() - whole.top())) // side % 2
        columns = (np.arange(part.width()) + int(part.left() - whole.left())) // side % 2
        return rows[:, None] == columns

    def _draw(self, pixels: Packed) -> None:
        pixels = np.ascontiguousarray(pixels)
        self._painter.drawImage(self._part.topLeft(), as_image(pixels))


@lru_cache(maxsize=8)
def _table(labels: Labels, alpha: float) -> Packed:
    table = np.zeros(ID_COUNT, np.uint32)
    for label in labels:
        table[mark_of(label.id)] = pack(label.colour, alpha) if label.visible else 0
    return table


@lru_cache(maxsize=8)
def _shade_table(labels: Labels, alpha: float) -> Packed:
    """The colours of objects, indexed by class id and shade."""
    table = np.zeros((max(label.id for label in labels) + 1, SHADES), np.uint32)
    for label in labels[1:]:
        if label.visible:
            table[label.id] = [pack(own, alpha) for own in shades(label.colour, len(labels) == 2)]
    return table


@lru_cache(maxsize=2)
def _shown(labels: Labels) -> NDArray[np.bool_]:
    return _table(labels, 1.0) > 0


@cache
def _checkerboard() -> QBrush:
    tile = QImage(20, 20, QImage.Format.Format_RGB32)
    tile.fill(QColor("#ffffff"))
    with QPainter(tile) as painter:
        for corner in (0, 10):
            painter.fillRect(corner, corner, 10, 10, QColor("#d0d0d0"))
    return QBrush(tile)
