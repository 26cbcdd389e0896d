"""Thumbnails that are made in the background, only for the rows that are in sight."""

from collections import OrderedDict
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtGui import QImage, QPixmap
from PySide6.QtWidgets import QWidget

from segapp._gui.workspace import Workspace
from segapp._io.display import thumbnail

_Place = tuple[Path, int | None]
_MOST_KEPT, _MOST_WAITING = 600, 40


class Thumbnails:
    def __init__(self, workspace: Workspace, shown_in: QWidget, side: int) -> None:
        self._workspace, self._shown_in, self._side = workspace, shown_in, side
        self._key = ("thumbnail", side)
        self._made: OrderedDict[_Place, QPixmap | None] = OrderedDict()
        self._waiting: list[_Place] = []

    def get(self, path: Path, page: int | None = None) -> QPixmap | None:
        """An image's thumbnail. None until it is made, and if the file cannot be read."""
        if (place := (path, page)) not in self._made and place not in self._waiting:
            self._waiting = [*self._waiting[-_MOST_WAITING:], place]
            self._make_next()
        return self._made.get(place)

    def clear(self) -> None:
        self._workspace.cancel(self._key)
        self._made.clear()
        self._waiting = []

    def _make_next(self) -> None:
        if self._waiting and not self._workspace.tasks.running(self._key):
            place, side = self._waiting[0], self._side
            self._workspace.tasks.run(
                lambda _: thumbnail(place[0], side, place[1]),
                partial(self._keep, place),
                key=self._key,
                failed=lambda _: self._keep(place, None),
            )

    def _keep(self, place: _Place, pixels: NDArray[np.uint8] | None) -> None:
        self._made[place] = None
        if pixels is not None:
            height, width, _ = pixels.shape
            image = QImage(pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
            self._made[place] = QPixmap.fromImage(image.copy())
        if len(self._made) > _MOST_KEPT:
            self._made.popitem(last=False)
        self._waiting = [other for other in self._waiting if other != place]
        self._shown_in.update()
        self._make_next()
