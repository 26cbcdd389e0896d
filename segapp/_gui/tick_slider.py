"""A slider through slices or frames, which shows the ones that matter."""

from collections.abc import Collection

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractSlider

from segapp._gui.theme import colours

_INSET = 8
_SNAP = 3


class TickSlider(QAbstractSlider):
    """A slider that marks some of its places.

    Above its track are the `marked` places and below it the `flagged`; `covered` ones tint it.

    A click goes straight to its place, or to a tick that it nearly hits.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.marked: list[int] = []
        self.flagged: list[int] = []
        self.covered: list[int] = []
        self.setOrientation(Qt.Orientation.Horizontal)
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setPageStep(1)
        self.setMinimumSize(50, 26)

    def set_ticks(
        self, marked: Collection[int], flagged: Collection[int] = (), covered: Collection[int] = ()
    ) -> None:
        self.marked, self.flagged, self.covered = sorted(marked), sorted(flagged), sorted(covered)
        self.update()

    def next_tick(self, way: int) -> int | None:
        """The nearest marked or flagged place before (−1) or after (1) the present one."""
        ahead = (at for at in (*self.marked, *self.flagged) if (at - self.value()) * way > 0)
        return min(ahead, key=lambda at: at * way, default=None)

    def x_of(self, place: float) -> float:
        share = (place - self.minimum() + 0.5) / (self.maximum() - self.minimum() + 1)
        return _INSET + share * (self.width() - 2 * _INSET)

    def sizeHint(self) -> QSize:
        return QSize(4000, 26)

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, middle = colours(), self.height() / 2
        step = self.x_of(1) - self.x_of(0)
        with QPainter(self) as painter:
            track = QRectF(_INSET, middle - 2, self.width() - 2 * _INSET, 4)
            painter.fillRect(track, QColor(theme.line))
            for places, top, height, width, colour in (
                (self.covered, -2, 4, step + 1, theme.quiet),
                (self.marked, -12, 8, 3, theme.accent),
                (self.flagged, 4, 8, 3, theme.error),
            ):
                for place in places:
                    bar = QRectF(self.x_of(place) - width / 2, middle + top, width, height)
                    painter.fillRect(bar, QColor(colour))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.text if self.hasFocus() else theme.base))
            painter.setBrush(QColor(theme.accent if self.isEnabled() else theme.disabled))
            painter.drawEllipse(QPointF(self.x_of(self.value()), middle), 7, 7)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        near = [at for at in (*self.marked, *self.flagged) if abs(self.x_of(at) - x) <= _SNAP]
        self.setValue(min(near, key=lambda at: abs(self.x_of(at) - x), default=self.place_at(x)))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.setValue(self.place_at(event.position().x()))

    def place_at(self, x: float) -> int:
        return round((x - self.x_of(0)) / (self.x_of(1) - self.x_of(0)))
