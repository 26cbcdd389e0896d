"""Turns any image into 8-bit sRGB to look at. The pixels themselves never change."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import row_strips
from segapp._io.atomic import PathLike
from segapp._io.channels import channel_colours, channel_values, is_composite
from segapp._io.image import SourceImage, decode, full_scale, source_image
from segapp._model.palette import Colour

Limits = tuple[float, float]


@dataclass(frozen=True)
class ChannelLook:
    """`limits` are shown as black and as `colour`; a contrast control covers the `span`."""

    colour: Colour
    limits: Limits
    span: Limits
    visible: bool = True


def value_range(image: SourceImage) -> Limits:
    """The span that a contrast control should cover."""
    values = image.samples
    if values.dtype == np.uint8:
        return (0.0, 255.0)
    if image.gaps is not None:
        values = values[~image.gaps]
    if values.dtype.kind == "f":
        values = values[np.isfinite(values)]
    return _apart(values.min(), values.max()) if values.size else (0.0, 1.0)


def auto_limits(image: SourceImage) -> Limits:
    """The values to show as black and white, ignoring gaps and a few hot or dead pixels."""
    values = image.samples
    if values.dtype == np.uint8:
        return (0.0, 255.0)
    step = max(1, int((math.prod(image.shape) / 250_000) ** (1 / len(image.shape))))
    some = (slice(None, None, step),) * len(image.shape)
    sample = values[some] if image.gaps is None else values[some][~image.gaps[some]]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return (0.0, 1.0)
    low, high = np.percentile(sample, [0.05, 99.95])
    full = full_scale(values)
    if values.shape[-1] == 3 and low >= 0 and full / 2 <= high <= full:
        return (0.0, float(full))  # A well-exposed photo stays as it was developed.
    return (float(low), float(high)) if high > low else value_range(image)


def to_display(
    image: SourceImage, limits: Limits | None = None, step: int = 1
) -> NDArray[np.uint8]:
    """(H, W, 3) sRGB of every `step`-th pixel, or (H, W, 4) if the image has alpha."""
    if is_composite(image):
        looks = channel_looks(image)
        return composite(
            image, [replace(look, limits=limits or look.limits) for look in looks], step
        )
    limits = _apart(*(limits or auto_limits(image)))
    values = image.samples[::step, ::step]
    height, width, count = values.shape
    transform = _to_srgb(image.icc, count == 1) if image.icc and count in (1, 3) else None
    shown = np.empty((height, width, 3 + image.has_alpha), np.uint8)
    for top, bottom in row_strips(height, width):
        strip = to_8_bits(values[top:bottom], limits)
        if image.lookup_table is not None:
            strip = image.lookup_table[strip[..., 0]]
        elif transform:
            strip = _apply(transform, strip)
        shown[top:bottom, :, :3] = strip
    return _with_alpha(shown, image, step)


def channel_looks(image: SourceImage) -> tuple[ChannelLook, ...]:
    """Each channel's default colour and contrast.

    Separate signals each get their own contrast, and a photo's channels share one.
    """
    colours = channel_colours(image)
    if not is_composite(image):
        limits, span = auto_limits(image), value_range(image)
        return tuple(ChannelLook(colour, limits, span) for colour in colours)
    planes = (
        SourceImage(values, is_volume=image.is_volume, no_data=image.no_data, _masked=image._masked)
        for values in np.moveaxis(channel_values(image), -1, 0)
    )
    return tuple(
        ChannelLook(colour, auto_limits(plane), value_range(plane))
        for colour, plane in zip(colours, planes, strict=True)
    )


def composite(image: SourceImage, looks: Sequence[ChannelLook], step: int = 1) -> NDArray[np.uint8]:
    """As `to_display`, with the channels added up in their colours."""
    usual = [replace(looks[0], colour=colour, visible=True) for colour in channel_colours(image)]
    if not is_composite(image) and list(looks) == usual:  # Only so does a profile apply.
        return to_display(image, looks[0].limits, step)
    values = channel_values(image)[::step, ::step]
    shown = np.empty((*values.shape[:2], 3 + image.has_alpha), np.uint8)
    for top, bottom in row_strips(len(values), values.shape[1], 2**17):
        total = np.zeros((bottom - top, values.shape[1], 3), np.uint16)
        for plane, look in zip(np.moveaxis(values[top:bottom], -1, 0), looks, strict=True):
            if look.visible:
                ramp = (np.arange(256)[:, None] * look.colour // 255).astype(np.uint16)
                total += ramp.take(to_8_bits(plane, _apart(*look.limits)), axis=0)
                np.minimum(total, 255, out=total)
        shown[top:bottom, :, :3] = total
    return _with_alpha(shown, image, step)


def _with_alpha(shown: NDArray[np.uint8], image: SourceImage, step: int) -> NDArray[np.uint8]:
    """Add the alpha channel, and paint gaps black."""
    if image.gaps is not None:
        shown[image.gaps[::step, ::step]] = 0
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


def flatten(shown: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """RGB, with anything transparent laid on white."""
    if shown.shape[2] == 3:
        return shown
    return (255 - (255 - shown[..., :3]) * shown[..., 3:].astype(np.uint16) // 255).astype(np.uint8)


def thumbnail(path: PathLike, side: int = 128, page: int | None = None) -> NDArray[np.uint8]:
    """A page, by default the first, as RGB, at most `side` pixels a side."""
    from PIL import Image

    image = source_image(decode(Path(path), page or 1, at_least=side))
    step = max(1, max(image.pixels.shape[:2]) // (3 * side))
    small = Image.fromarray(flatten(to_display(image, step=step)))
    small.thumbnail((side, side))
    return np.array(small)


def _apart(low: float, high: float) -> Limits:
    return (float(low), float(high) if high > low else float(low) + max(1.0, abs(float(low))))


@lru_cache(maxsize=8)
def _to_srgb(icc: bytes, grey: bool) -> Any:
    """The transform from a colour profile to sRGB.

    None where the profile is sRGB already, is damaged, or does not suit the pixels.
    """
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
