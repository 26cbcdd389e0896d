"""How measured objects look on the canvas."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor, QPainter, QPainterPath

from segapp._gui.canvas.gestures import trace
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.view import View
from segapp._io.palette import class_colour
from segapp._jobs.measure import Measurement, Row

_TINTS = np.array([(*class_colour(i), 140) for i in (1, 2, 3, 4, 5, 6, 8)], np.uint8)


def tinted(objects: NDArray[np.int32]) -> Picture:
    """Objects that touch get different colours, so that every split can be seen."""
    earlier = defaultdict(set)
    for here, there in ((objects[1:], objects[:-1]), (objects[:, 1:], objects[:, :-1])):
        meet = (here != there) & (here > 0) & (there > 0)
        for low, high in np.unique(np.sort([here[meet], there[meet]], axis=0), axis=1).T.tolist():
            earlier[high].add(low)
    places = np.arange(objects.max() + 1) % len(_TINTS)
    for number in sorted(earlier):
        taken = {places[other] for other in earlier[number]}
        if places[number] in taken:
            places[number] = min({*range(len(_TINTS))} - taken, default=0)
    tints = _TINTS[places]
    tints[0] = 0
    return Picture(tints.take(objects, axis=0))


def draw_ring(painter: QPainter, view: View, chosen: Row, measurement: Measurement) -> None:
    centre = view.to_widget(chosen.x + 0.5, chosen.y + 0.5)
    radius = chosen.feret_diameter / (measurement.pixel_size or 1) / 2 * view.zoom + 6
    ring = QPainterPath()
    ring.addEllipse(centre, radius, radius)
    trace(painter, ring, width=2.5)
    number = QPainterPath()
    number.addText(centre + QPointF(radius, -radius) * 0.8, painter.font(), str(chosen.number))
    trace(painter, number, QColor("black"))
    painter.fillPath(number, QColor("white"))
