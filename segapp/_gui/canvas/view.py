"""Where the image lies in the canvas."""

from dataclasses import dataclass, replace

from PySide6.QtCore import QPointF, QRectF

from segapp._model.box import Box, Shape
from segapp._model.shapes import SQUARE, Aspect, Point

# A device pixel's middle can fall on the border of two image pixels. The excess makes drawing and
# painting pick the same one, however each rounds.
MIDDLE = 0.500001
_MOST_ZOOM = 64.0
_MARGIN = 16
_KEPT_IN_SIGHT = 48


@dataclass(frozen=True)
class View:
    """The zoom and the position of the image in the canvas.

    Lengths are in the widget's logical pixels, each of which is `ratio` device pixels.
    """

    shape: Shape = (1, 1)
    width: int = 1
    height: int = 1
    ratio: float = 1.0
    zoom: float = 1.0
    left: float = 0.0  # The image's corner, always on a whole device pixel.
    top: float = 0.0
    aspect: Aspect = SQUARE  # An image pixel is `zoom` times this wide and high.

    @property
    def scale(self) -> tuple[float, float]:
        """The width and the height of an image pixel."""
        return self.zoom * self.aspect[0], self.zoom * self.aspect[1]

    def to_widget(self, x: float, y: float) -> QPointF:
        return QPointF(self.left + x * self.scale[0], self.top + y * self.scale[1])

    def to_image(self, point: QPointF) -> Point:
        return ((point.x() - self.left) / self.scale[0], (point.y() - self.top) / self.scale[1])

    def under_cursor(self, position: QPointF) -> Point:
        """The image point at the middle of the device pixel that the mouse is on."""
        half = MIDDLE / self.ratio
        return self.to_image(position + QPointF(half, half))

    def box_to_widget(self, box: Box) -> QRectF:
        return QRectF(self.to_widget(*box.start[::-1]), self.to_widget(*box.stop[::-1]))

    def visible(self) -> tuple[float, float, float, float]:
        return (*self.to_image(QPointF(0, 0)), *self.to_image(QPointF(self.width, self.height)))

    def device_rect(self) -> QRectF:
        """The rectangle of the whole image, in device pixels."""
        across, down = (side * self.ratio for side in self.scale)
        left, top = round(self.left * self.ratio), round(self.top * self.ratio)
        return QRectF(left, top, self.shape[1] * across, self.shape[0] * down)

    def fitted(self) -> "View":
        return replace(self, zoom=self._fit_zoom()).centred_on(self.shape[1] / 2, self.shape[0] / 2)

    def still_fits(self) -> bool:
        """Whether all of the image is in sight, and as large as fitting would make it."""
        in_sight = QRectF(0, 0, self.width, self.height).contains(
            self.box_to_widget(Box.of_shape(self.shape))
        )
        return in_sight and self.zoom == self._fit_zoom()

    def centred_on(self, x: float, y: float) -> "View":
        return self._with_point_at(x, y, QPointF(self.width / 2, self.height / 2))

    def zoomed(self, zoom: float, fixed: QPointF) -> "View":
        """This view at another zoom, with the same image point under `fixed`."""
        x, y = self.to_image(fixed)
        zoom = min(max(zoom, min(self._fit_zoom() / 4, 1 / self.ratio)), _MOST_ZOOM)
        return replace(self, zoom=zoom)._with_point_at(x, y, fixed)

    def moved(self, by: QPointF) -> "View":
        return self._placed(self.left + by.x(), self.top + by.y())

    def _fit_zoom(self) -> float:
        room = (max(1, self.height - 2 * _MARGIN), max(1, self.width - 2 * _MARGIN))
        height, width = self.shape[0] * self.aspect[1], self.shape[1] * self.aspect[0]
        return min(room[0] / height, room[1] / width, _MOST_ZOOM)

    def _with_point_at(self, x: float, y: float, position: QPointF) -> "View":
        return self._placed(position.x() - x * self.scale[0], position.y() - y * self.scale[1])

    def _placed(self, left: float, top: float) -> "View":
        def settle(start: float, length: float, room: int) -> float:
            kept = min(_KEPT_IN_SIGHT, length)
            return round(min(max(start, kept - length), room - kept) * self.ratio) / self.ratio

        return replace(
            self,
            left=settle(left, self.shape[1] * self.scale[0], self.width),
            top=settle(top, self.shape[0] * self.scale[1], self.height),
        )
