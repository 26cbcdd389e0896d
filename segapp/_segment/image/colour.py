"""Maps any image's channels to colour coordinates on one scale, about that of Lab."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.resample import Floats, nearest, within

# Lightness, green to red and blue to yellow. Being linear, it commutes with resampling.
_OPPONENTS = np.array([[27.0, 62.0, 11.0], [65.0, -105.0, 40.0], [30.0, 65.0, -95.0]])
_MOST_COORDINATES = 6
_SAMPLE = 20_000
# A hot pixel must not look infinitely unlike everything else.
_REACH = 400.0


@dataclass(frozen=True, eq=False)
class ColourSpace:
    """A linear map from an image's channels to colour coordinates.

    coordinates = `matrix` @ ((pixel − `low`) / `span`).
    """

    low: NDArray[np.float64]
    span: NDArray[np.float64]
    matrix: Floats

    @classmethod
    def of(cls, pixels: NDArray) -> "ColourSpace":
        """Stretch the range that (H, W, C) pixels use, so bit depth and exposure drop out."""
        sample = nearest(np.moveaxis(pixels, -1, 0), within(pixels.shape, _SAMPLE))
        sample = np.sort(sample.reshape(len(sample), -1).astype(float), axis=1)
        tail = sample.shape[1] // 500
        low, high = sample[:, tail].copy(), sample[:, -1 - tail].copy()
        flat = high == low
        if flat.all():  # Whatever there is to see is too small for the sample to have met it.
            low, high = pixels.min(axis=(0, 1)).astype(float), pixels.max(axis=(0, 1)).astype(float)
        else:
            low[flat], high[flat] = sample[flat, 0], sample[flat, -1]
        span = high - low
        channels = len(span)
        if channels >= 3:
            # A photo's channels keep their balance; a far dimmer channel is its own measurement.
            together = np.flatnonzero((span[:3] > span[:3].max() / 4) | (span[:3] == 0))
            span[together] = span[:3].max()
        span[span == 0] = span.max() or 1.0
        return cls(low, span, _mixing(sample, low, span).astype(np.float32))

    def convert(self, pixels: NDArray) -> Floats:
        """(..., C) pixels as (D, ...) coordinates."""
        *shape, channels = pixels.shape
        if pixels.dtype == np.uint8:
            values, low, scale = pixels.astype(np.float32, order="C"), self.low, 1 / self.span
        else:  # In double precision: the range may be tiny beside the values.
            values = ((pixels - self.low) / self.span).astype(np.float32, order="C")
            low, scale = np.zeros(channels), np.ones(channels)
        matrix = (self.matrix * scale).astype(np.float32, order="C")
        offset = (-matrix @ low).astype(np.float32)
        out = np.empty((len(matrix), pixels.size // channels), np.float32)
        _mix(values.reshape(-1, channels), matrix, offset, out)
        return out.reshape(len(out), *shape)

    def rescaled(self, old: np.dtype, new: np.dtype) -> "ColourSpace":
        """This colour space for the same scene stored with another bit depth."""
        full = [np.iinfo(kind).max if kind.kind in "iu" else 1.0 for kind in (old, new)]
        factor = full[1] / full[0]
        return ColourSpace(self.low * factor, self.span * factor, self.matrix)


def _mixing(sample: NDArray, low: NDArray, span: NDArray) -> NDArray:
    channels = len(sample)
    matrix = 100.0 * np.eye(channels)
    if channels > _MOST_COORDINATES:
        stretched = np.clip((sample - low[:, None]) / span[:, None], -1, 2)
        centred = stretched - stretched.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(centred @ centred.T)[1][:, ::-1].T[:_MOST_COORDINATES]
        return 100.0 * axes / np.abs(axes[0]).sum()
    if channels >= 3:
        matrix[:3, :3] = _OPPONENTS
    return matrix


@kernel
def _mix(values: Floats, matrix: Floats, offset: Floats, out: Floats) -> None:
    count, channels = values.shape
    reach = np.float32(_REACH)
    for start in range(0, count, 1024):
        block = values[start : start + 1024]
        for d in range(len(matrix)):
            target = out[d, start : start + 1024]
            for i in range(len(target)):
                target[i] = offset[d]
            for c in range(channels):
                weight = matrix[d, c]
                if weight != 0:
                    for i in range(len(target)):
                        target[i] += weight * block[i, c]
            for i in range(len(target)):
                target[i] = min(max(target[i], -reach), reach)
