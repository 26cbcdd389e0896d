"""Turns any image into 8-bit sRGB to look at. The pixels themselves never change."""

import io
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import row_strips
from segapp._io.atomic import PathLike
from segapp._io.image import SourceImage, decode, full_scale, source_image

Limits = tuple[float, float]

# Two channels show as green and magenta; four or more add up in these colours.
_CHANNEL_TINTS = np.array(
    [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.5, 0.5, 0.5), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)],
    np.float32,
)


def colour_channels(image: SourceImage) -> NDArray:
    """(H, W, C) without alpha."""
    pixels = np.atleast_3d(image.pixels)
    return pixels[..., :-1] if image.has_alpha else pixels


def value_range(image: SourceImage) -> Limits:
    """The span that a contrast control should cover."""
    values = colour_channels(image)
    if values.dtype == np.uint8:
        return (0.0, 255.0)
    if values.dtype.kind == "f":
        values = values[np.isfinite(values)]
    return _apart(values.min(), values.max()) if values.size else (0.0, 1.0)


def auto_limits(image: SourceImage) -> Limits:
    """The values to show as black and white, ignoring a few hot or dead pixels."""
    values = colour_channels(image)
    if values.dtype == np.uint8:
        return (0.0, 255.0)
    step = max(1, math.isqrt(values.shape[0] * values.shape[1] // 250_000))
    sample = values[::step, ::step]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return (0.0, 1.0)
    low, high = np.percentile(sample, [0.05, 99.95])
    full = full_scale(values)
    if values.shape[2] == 3 and low >= 0 and full / 2 <= high <= full:
        return (0.0, float(full))  # A well-exposed photo stays as it was developed.
    return (float(low), float(high)) if high > low else value_range(image)


def to_display(
    image: SourceImage, limits: Limits | None = None, step: int = 1
) -> NDArray[np.uint8]:
    """(H, W, 3) sRGB of every `step`-th pixel, or (H, W, 4) if the image has alpha."""
    limits = _apart(*(limits or auto_limits(image)))
    values = colour_channels(image)[::step, ::step]
    height, width, count = values.shape
    transform = _to_srgb(image.icc, count == 1) if image.icc and count in (1, 3) else None
    shown = np.empty((height, width, 3 + image.has_alpha), np.uint8)
    for top, bottom in row_strips(height, width):
        strip = to_8_bits(values[top:bottom], limits)
        if image.lookup_table is not None:
            strip = image.lookup_table[strip[..., 0]]
        elif transform:
            strip = _apply(transform, strip)
        shown[top:bottom, :, :3] = mix_channels(strip)
    if image.has_alpha:
        shown[..., 3] = to_8_bits(image.pixels[::step, ::step, -1], (0, full_scale(image.pixels)))
    return shown


def to_8_bits(values: NDArray, limits: Limits) -> NDArray[np.uint8]:
    if values.dtype == np.uint8 and limits == (0, 255):
        return values
    low, high = limits
    exact: NDArray = values.astype(np.float64 if values.itemsize > 2 else np.float32)
    scaled = (exact - low) * (255 / (high - low)) + 0.5
    return np.fmin(np.fmax(scaled, 0), 255).astype(np.uint8)  # Unlike clip, these drop NaN.


def mix_channels(values: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Any number of channels as three."""
    count = values.shape[2]
    if count <= 3:
        return values if count == 3 else values[..., [count - 1, 0, count - 1]]
    tints = np.resize(_CHANNEL_TINTS, (count, 3)) / math.ceil(count / len(_CHANNEL_TINTS))
    return np.minimum(values @ tints, 255).astype(np.uint8)


def flatten(shown: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """RGB, with anything transparent laid on white."""
    if shown.shape[2] == 3:
        return shown
    return (255 - (255 - shown[..., :3]) * shown[..., 3:].astype(np.uint16) // 255).astype(np.uint8)


def thumbnail(path: PathLike, side: int = 128) -> NDArray[np.uint8]:
    """The first page as RGB, at most `side` pixels a side."""
    from PIL import Image

    image = source_image(decode(Path(path), 1, at_least=side))
    step = max(1, max(image.pixels.shape[:2]) // (3 * side))
    small = Image.fromarray(flatten(to_display(image, step=step)))
    small.thumbnail((side, side))
    return np.array(small)


def _apart(low: float, high: float) -> Limits:
    return (float(low), float(high) if high > low else float(low) + max(1.0, abs(float(low))))


@lru_cache(maxsize=8)
def _to_srgb(icc: bytes, grey: bool) -> Any:
    """None where the profile is sRGB already, is damaged, or does not suit the pixels."""
    from PIL import ImageCms

    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc))
        srgb = ImageCms.createProfile("sRGB")
        mode = "L" if grey else "RGB"
        transform = ImageCms.buildTransform(
            profile, srgb, mode, "RGB", flags=ImageCms.Flags.NOCACHE
        )
    except (OSError, ImageCms.PyCMSError):
        return None
    probe = np.mgrid[0:256:51, 0:256:51, 0:256:51].reshape(3, 1, -1).T.astype(np.uint8)
    probe = probe[..., :1] if grey else probe
    return transform if np.abs(_apply(transform, probe) - probe.astype(int)).max() > 1 else None


def _apply(transform: Any, values: NDArray[np.uint8]) -> NDArray[np.uint8]:
    from PIL import Image

    source = Image.fromarray(values[..., 0] if values.shape[2] == 1 else values)
    return np.asarray(transform.apply(source))
