"""A row for each track of a clip, under the slider through its frames."""

from collections.abc import Iterator, Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPolygonF, QWheelEvent
from PySide6.QtWidgets import QWidget

from segapp._gui.actions.tracks import Tracks
from segapp._gui.canvas.shades import shade
from segapp._gui.theme import colours
from segapp._gui.tick_slider import TickSlider
from segapp._gui.workspace import Workspace
from segapp._model.labels import Label
from segapp._session.timeline import Track

_ROWS, _PAD = 4, 4


class Timeline(QWidget):
    """Its frames lie under those of `slider`, and the tracks' names to the left of that."""

    def __init__(self, workspace: Workspace, tracks: Tracks, slider: TickSlider) -> None:
        super().__init__()
        self._workspace, self._tracks, self._slider = workspace, tracks, slider
        self._first = 0  # The row at the top.
        self._followed: frozenset[int] = frozenset()
        self._row_height = self.fontMetrics().height()
        self.setFixedHeight(_ROWS * self._row_height)
        self.setAccessibleName("Tracks")
        self.setToolTip(
            "Each track's frames. You marked those with a diamond, and a red tick means doubt.\n"
            "Click a track to select it, and Shift+click to add another."
        )
        tracks.changed.connect(self._follow)
        slider.valueChanged.connect(self.update)
        workspace.folder_changed.connect(self.update)

    def point_of(self, track: int, frame: int) -> QPointF:
        """Where a track's frame is drawn."""
        row = list(self._tracks.all).index(track) - self._first
        return QPointF(self._x_of(frame), (row + 0.5) * self._row_height)

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, tracks = colours(), list(self._tracks.all.values())
        labels = self._workspace.dataset.labels if self._workspace.dataset else ()
        by_id = {label.id: label for label in labels}
        with QPainter(self) as painter:
            if not tracks:
                painter.setPen(QColor(theme.quiet))
                text = "Mark objects in any frame and carry them. Their tracks appear here."
                if self._workspace.dataset and self._workspace.dataset.proposed:
                    text = "Jobs ▸ Tracks ▸ Link objects across frames makes tracks of these."
                painter.drawText(
                    self.rect(), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, text
                )
                return
            for row, track in enumerate(tracks[self._first : self._first + _ROWS]):
                self._paint_row(painter, row, track, by_id.get(track.class_id))
            now = QRectF(self._x_of(self._slider.value()) - 0.5, 0, 1, self.height())
            painter.fillRect(now, QColor(theme.accent))
            if len(tracks) > _ROWS:
                unit = self.height() / len(tracks)
                thumb = QRectF(self.width() - 3, self._first * unit, 3, max(_ROWS * unit, 6))
                painter.fillRect(thumb, QColor(theme.quiet))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        ids, row = (
            list(self._tracks.all),
            self._first + int(event.position().y() // self._row_height),
        )
        clicked = set(ids[row : row + 1])
        adding = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
        if event.modifiers() & adding:
            self._tracks.select(self._tracks.selected ^ clicked, keep_others=True)
            return
        self._tracks.select(clicked)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if (x := event.position().x() + self.x() - self._slider.x()) >= 0 and not event.modifiers():
            self._slider.setValue(self._slider.place_at(x))

    def wheelEvent(self, event: QWheelEvent) -> None:
        if turn := event.angleDelta().y():
            self._scroll_to(self._first + (-1 if turn > 0 else 1))

    def _follow(self) -> None:
        """Bring a newly selected track into view."""
        ids, selected, first = list(self._tracks.all), self._tracks.selected, self._first
        if new := [ids.index(track) for track in selected - self._followed if track in ids]:
            first = min(max(first, min(new) - _ROWS + 1), min(new))
        self._followed = selected.intersection(ids)
        self._scroll_to(first)

    def _scroll_to(self, first: int) -> None:
        self._first = max(0, min(first, len(self._tracks.all) - _ROWS))
        self.update()

    def _x_of(self, frame: float) -> float:
        return self._slider.x() - self.x() + self._slider.x_of(frame)

    def _paint_row(self, painter: QPainter, row: int, track: Track, label: Label | None) -> None:
        theme, height = colours(), self._row_height
        top, middle = row * height, (row + 0.5) * height
        if track.id in self._tracks.selected:
            wash = QColor(theme.accent)
            wash.setAlpha(50)
            painter.fillRect(QRectF(0, top, self.width(), height), wash)
        gutter = QRectF(_PAD, top, self._slider.x() - self.x() - _PAD, height)
        name = f"{track.id}  {label.name if label else ''}"
        name = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, int(gutter.width()))
        painter.setPen(QColor(theme.text))
        painter.drawText(gutter, Qt.AlignmentFlag.AlignVCenter, name)
        labels = self._workspace.dataset.labels if self._workspace.dataset else ()
        colour = QColor(*shade(labels, label, track.id)) if label else QColor(theme.quiet)
        for frames, thickness, fill in (
            (range(track.frames[0], track.frames[-1] + 1), 1, QColor(theme.quiet)),
            (track.frames, 6, colour),
        ):
            for start, stop in _runs(frames):
                left, right = self._x_of(start - 0.5), self._x_of(stop - 0.5)
                painter.fillRect(
                    QRectF(left, middle - thickness / 2, max(right - left, 1), thickness), fill
                )
        for frame in track.doubtful:
            painter.fillRect(
                QRectF(self._x_of(frame) - 1.5, top + 1, 3, height - 2), QColor(theme.error)
            )
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(theme.base))
        painter.setBrush(QColor(theme.text))
        for x in {round(self._x_of(frame)) for frame in track.marked}:
            corners = ((-5, 0), (0, -5), (5, 0), (0, 5))
            painter.drawPolygon(QPolygonF([QPointF(x + dx, middle + dy) for dx, dy in corners]))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)


def _runs(frames: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of consecutive frames."""
    present = set(frames)
    starts = sorted(frame for frame in present if frame - 1 not in present)
    stops = sorted(frame + 1 for frame in present if frame + 1 not in present)
    return zip(starts, stops, strict=True)
