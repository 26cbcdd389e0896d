"""Brings an image's values onto the scale of those that taught."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace

# A range is not stretched beyond the examples' unless it is this many times the noise.
_CLEAR = 25.0


@dataclass(frozen=True, eq=False)
class Exposure:
    """The examples' usual range of each channel, as shares of their type's full scale.

    `matrix` mixes the channels into colour coordinates.
    """

    low: NDArray
    span: NDArray
    matrix: NDArray

    @classmethod
    def of(cls, images: Sequence[ImageCache]) -> "Exposure":
        """From the examples with the most channels."""
        channels = max(image.pixels.shape[2] for image in images)
        images = [image for image in images if image.pixels.shape[2] == channels]
        ranges = [
            np.stack([image.space.low, image.space.span]) / _full_scale(image) for image in images
        ]
        low, span = np.median(ranges, axis=0)
        return cls(low, span, images[0].space.matrix)

    def matched(self, image: ImageCache) -> ImageCache:
        """The image with the examples' channels. Grey and colour stand in for each other."""
        channels, taught = image.pixels.shape[2], len(self.low)
        if channels == taught:
            return image
        if (channels, taught) == (1, 3):
            return ImageCache(image.pixels.repeat(3, axis=2))
        if (channels, taught) == (3, 1) and (image.pixels == image.pixels[..., :1]).all():
            return image.only([0])
        raise SegappError(
            f"The image has {channels} channel(s), and those that taught have {taught}; use "
            "images of one kind."
        )

    def space(self, image: ImageCache) -> ColourSpace:
        """Stretches the image's own range, so that exposure and bit depth drop out.

        An image with nothing in it would become all noise. It is stretched less, and placed as
        near as it can be to the examples' range.
        """
        own, full = image.space, _full_scale(image)
        span = np.maximum(own.span, np.minimum(self.span * full, _CLEAR * _noise(image)))
        low = np.clip(self.low * full, own.low - (span - own.span), own.low)
        return ColourSpace(low, span, self.matrix)


def _full_scale(image: ImageCache) -> np.float64:
    kind = image.pixels.dtype
    return np.float64(np.iinfo(kind).max if kind.kind in "iu" else 1)


def _noise(image: ImageCache) -> NDArray:
    """About the standard deviation of each channel's noise, from the steps along some rows."""
    rows = image.pixels[:: max(1, image.shape[0] // 40)].astype(float)
    steps = abs(np.diff(rows, axis=1, prepend=rows[:, :1])).reshape(-1, rows.shape[2])
    return np.quantile(steps, 0.6, axis=0) / 1.2
