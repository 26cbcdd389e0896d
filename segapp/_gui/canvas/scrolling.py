"""Tells two fingers on a touchpad, which pan, from a mouse's wheel, which zooms."""

import time

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QWheelEvent

_FINEST_WHEEL_STEP = 15  # A notch is 120, and a free-spinning wheel sends eighths of one.
_GESTURE_SECONDS = 0.4


class Scrolling:
    """Decides whether a wheel event pans or zooms.

    Qt promises scroll phases on macOS alone, and Wayland calls every pointer a touchpad.

    So fingers are also known by what no wheel sends: odd amounts, or both directions at once.
    """

    def __init__(self) -> None:
        self._fingers_until = 0.0

    def pan(self, event: QWheelEvent, preference: str) -> QPointF | None:
        """How far to move the image, or None to zoom. `preference` is "pans", "zooms" or other."""
        turn, now = event.angleDelta(), time.monotonic()
        if (
            event.phase() != Qt.ScrollPhase.NoScrollPhase
            or turn.x()
            or turn.y() % _FINEST_WHEEL_STEP
            or now < self._fingers_until
        ):
            self._fingers_until = now + _GESTURE_SECONDS
        pans = {"pans": True, "zooms": False}.get(preference, now < self._fingers_until)
        if not pans or event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            return None  # Windows sends a pinch as the wheel with Ctrl.
        # On X11 the pixels depend on the driver, and Qt advises against them.
        has_pixels = (
            event.phase() != Qt.ScrollPhase.NoScrollPhase and not event.pixelDelta().isNull()
        )
        return QPointF(event.pixelDelta()) if has_pixels else QPointF(turn) / 2
