"""Line icons in the theme's colours, from the SVG paths of assets/icons.json."""

import json
from functools import cache

from PySide6.QtCore import QObject, QRectF, Qt
from PySide6.QtGui import QAction, QColor, QGuiApplication, QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QAbstractButton

from segapp._base.assets import asset_path
from segapp._gui.theme import colours
from segapp._model.palette import Colour

ICON_SIDE = 20
_SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><path d="{}" stroke="{}" '
    'fill="none" stroke-width="1.7" stroke-linecap="round" stroke-linejoin="round"/></svg>'
)


def icon(name: str, colour: str | None = None) -> QIcon:
    return _icon(name, colour or colours().text)


def set_icon(target: QAction | QAbstractButton, name: str) -> None:
    """Give a button or an action an icon that follows the theme."""
    target.setProperty("icon_name", name)
    target.setIcon(icon(name))


def recolour_icons(root: QObject) -> None:
    for kind in (QAction, QAbstractButton):
        for target in root.findChildren(kind):
            if name := target.property("icon_name"):
                set_icon(target, name)  # type: ignore[arg-type]


@cache
def swatch(colour: Colour) -> QIcon:
    pixmap = _clear_pixmap()
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(128, 128, 128, 110))
        painter.setBrush(QColor(*colour))
        painter.drawRoundedRect(QRectF(2, 2, ICON_SIDE - 4, ICON_SIDE - 4), 4, 4)
    return untinted(pixmap)


@cache
def _icon(name: str, colour: str) -> QIcon:
    pixmap = _clear_pixmap()
    with QPainter(pixmap) as painter:
        drawing = QSvgRenderer(_SVG.format(_paths()[name], colour).encode())
        drawing.render(painter, QRectF(0, 0, ICON_SIDE, ICON_SIDE))
    return untinted(pixmap)


@cache
def _paths() -> dict[str, str]:
    return json.loads(asset_path("icons.json").read_bytes())


def _clear_pixmap() -> QPixmap:
    ratio = max(screen.devicePixelRatio() for screen in QGuiApplication.screens())
    pixmap = QPixmap(round(ICON_SIDE * ratio), round(ICON_SIDE * ratio))
    pixmap.setDevicePixelRatio(ratio)
    pixmap.fill(Qt.GlobalColor.transparent)
    return pixmap


def untinted(pixmap: QPixmap) -> QIcon:
    made = QIcon(pixmap)
    made.addPixmap(pixmap, QIcon.Mode.Selected)
    return made
