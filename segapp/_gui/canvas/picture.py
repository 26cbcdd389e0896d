"""Pixels in the form that Qt draws fastest, at every halving of their size."""

import math

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QRect, QRectF
from PySide6.QtGui import QImage, QPainter

from segapp._base.threads import row_strips
from segapp._gui.canvas.view import MIDDLE

# Premultiplied 0xAARRGGBB.
Packed = NDArray[np.uint32]
_SMALLEST_SIDE = 512
_CRISP_ZOOM = 3


class Picture:
    """An image's pixels at every halving of their size, ready to draw.

    It holds no Qt object, so it can be made on any thread.
    """

    def __init__(self, pixels: NDArray[np.uint8] | Packed) -> None:
        """From (H, W, 3) RGB, (H, W, 4) RGBA with straight alpha, or (H, W) packed pixels."""
        self.opaque = pixels.ndim == 3 and pixels.shape[2] == 3
        self._levels: list[Packed] = [_packed(pixels) if pixels.ndim == 3 else pixels]  # type: ignore[list-item, arg-type]
        while pixels.ndim == 3 and max(self._levels[-1].shape) > _SMALLEST_SIDE:
            self._levels.append(_halved(self._levels[-1]))

    def draw(self, painter: QPainter, whole: QRectF, part: QRectF, crisp: bool = False) -> None:
        """Draw `part` of it, given where the `whole` would lie. Both are in device pixels."""
        height, width = self._levels[0].shape
        across, down = whole.width() / width, whole.height() / height
        if crisp and min(across, down) >= _CRISP_ZOOM:
            self._draw_crisp(painter, whole, part.toRect())
            return
        level = min(len(self._levels) - 1, max(0, math.floor(-math.log2(max(across, down)))))
        pixels = self._levels[level]
        across, down = across * 2**level, down * 2**level
        # Two more pixels on each side, so that smoothing leaves no seam between parts.
        left = max(0, int((part.left() - whole.left()) / across) - 2)
        top = max(0, int((part.top() - whole.top()) / down) - 2)
        right = min(pixels.shape[1], int((part.right() - whole.left()) / across) + 3)
        bottom = min(pixels.shape[0], int((part.bottom() - whole.top()) / down) + 3)
        if left >= right or top >= bottom:
            return
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        target = QRectF(
            whole.left() + left * across,
            whole.top() + top * down,
            (right - left) * across,
            (bottom - top) * down,
        )
        painter.drawImage(target, as_image(pixels, (left, top, right, bottom), self.opaque))

    def _draw_crisp(self, painter: QPainter, whole: QRectF, part: QRect) -> None:
        """Draw the picture enlarged, with each pixel as a sharp square.

        Qt's own enlarging can be a screen pixel off from where the mask is drawn.
        """
        rows, columns = pixels_under(part, whole, self._levels[0].shape)
        near = self._levels[0][rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        pixels = near.take(columns - columns[0], 1).take(rows - rows[0], 0)
        painter.drawImage(part.topLeft(), as_image(pixels, opaque=self.opaque))


def pixels_under(part: QRect, whole: QRectF, shape: tuple[int, ...]) -> list[NDArray[np.intp]]:
    """The image's rows, and its columns, at the centres of the device pixels of `part`."""
    axes = (
        (part.top() - whole.top(), part.height(), whole.height(), shape[0]),
        (part.left() - whole.left(), part.width(), whole.width(), shape[1]),
    )
    return [
        ((np.arange(count) + (start + MIDDLE)) * (size / length)).astype(np.intp).clip(0, size - 1)
        for start, count, length, size in axes
    ]


def as_image(
    pixels: Packed, area: tuple[int, int, int, int] | None = None, opaque: bool = False
) -> QImage:
    """Wrap an array as a QImage without copying. The array must outlive it."""
    height, width = pixels.shape
    left, top, right, bottom = area or (0, 0, width, height)
    kind = QImage.Format.Format_RGB32 if opaque else QImage.Format.Format_ARGB32_Premultiplied
    start = pixels.reshape(-1)[top * width + left :]
    return QImage(start.data, right - left, bottom - top, 4 * width, kind)


def pack(colour: tuple[int, int, int], alpha: float = 1.0) -> int:
    red, green, blue = (round(channel * alpha) for channel in colour)
    return round(255 * alpha) << 24 | red << 16 | green << 8 | blue


def _packed(pixels: NDArray[np.uint8]) -> Packed:
    height, width, channels = pixels.shape
    packed = np.empty((height, width, 4), np.uint8)
    for top, bottom in row_strips(height, width, 2**17):
        source, target = pixels[top:bottom], packed[top:bottom]
        if channels == 4:
            target[..., 3] = source[..., 3]
            source = (source[..., :3] * source[..., 3:].astype(np.uint16) + 127) // 255
        else:
            target[..., 3] = 255
        for channel in range(3):
            target[..., 2 - channel] = source[..., channel]
    return packed.view(np.uint32)[..., 0]


def _halved(pixels: Packed) -> Packed:
    height, width = pixels.shape
    half = np.empty((-(-height // 2), -(-width // 2)), np.uint32)
    for top, bottom in row_strips(height, width, 2**17):
        strip = pixels[top:bottom]
        if len(strip) % 2 or width % 2:
            strip = np.pad(strip, ((0, len(strip) % 2), (0, width % 2)), "edge")
        # The mean of each byte, without unpacking: rounded down, then up, so that none drifts.
        a, b = strip[0::2], strip[1::2]
        rows = (a & b) + ((a ^ b) >> 1 & 0x7F7F7F7F)
        a, b = rows[:, 0::2], rows[:, 1::2]
        half[top // 2 : -(-bottom // 2)] = (a | b) - ((a ^ b) >> 1 & 0x7F7F7F7F)
    return half
