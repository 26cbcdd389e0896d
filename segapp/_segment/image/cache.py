"""An image or a volume with the work that no stroke changes, each piece done when first needed."""

import hashlib
import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._base.limits import check_size, check_voxels
from segapp._base.threads import row_strips, run_each
from segapp._model.box import Box
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.domain import NATIVE_PIXELS, Domain
from segapp._segment.image.resample import Rect
from segapp._segment.memo import Memo
from segapp._segment.result import IsCancelled, stop_if

_MOST_CHANNELS = 256
_KEPT_CROPS = 3


class ImageCache(Memo):
    """Keep one for each open image or volume. The pixels must not change while it lives.

    `pixels` have their channels last. `spacing` is in units of a voxel's shortest side, and makes
    the pixels a volume. If `like` was made from equal pixels, its work is taken over.
    """

    def __init__(
        self, image: ArrayLike, like: "ImageCache | None" = None, spacing: NDArray | None = None
    ) -> None:
        super().__init__()
        self.pixels = _as_pixels(image, 2 if spacing is None else 3)
        self.shape = self.pixels.shape[:-1]
        self.spacing = np.ones(2) if spacing is None else spacing
        self._crops: OrderedDict[Box, Domain] = OrderedDict()
        self._lock = threading.Lock()
        if like is not None and "checksum" in like._answers and self._equals(like):
            self._answers.update(like._answers)
            self._crops.update(like._crops)

    @classmethod
    def of_volume(
        cls,
        voxels: ArrayLike,
        spacing: Sequence[float] | None = None,
        like: "ImageCache | None" = None,
    ) -> "ImageCache":
        """`spacing` is a voxel's (z, y, x) in any unit."""
        return cls(voxels, like, _relative(spacing))

    @property
    def is_volume(self) -> bool:
        return len(self.shape) == 3

    def prepare(self, cancelled: IsCancelled = None) -> None:
        """Do now what the first solve would otherwise have to."""
        self.check(cancelled)
        _ = self.checksum
        if not self.is_volume:
            self.whole.prepare(lambda: stop_if(cancelled))
            _ = self.digest

    def only(self, channels: Sequence[int] | None) -> "ImageCache":
        """The image with these channels alone. The last choice is remembered."""
        if channels is None:
            return self
        count = self.pixels.shape[-1]
        chosen = np.atleast_1d(np.array(channels, object)).tolist()
        if not chosen or not all(
            isinstance(c, int | np.integer) and 0 <= c < count for c in chosen
        ):
            raise SegappError(
                f"The channels {channels!r} are not among the image's {count}; give a list of "
                f"numbers from 0 to {count - 1}."
            )
        chosen = sorted(set(chosen))
        if len(chosen) == count:
            return self
        spacing = self.spacing if self.is_volume else None
        return self.latest(
            "only", tuple(chosen), lambda: ImageCache(self.pixels[..., chosen], spacing=spacing)
        )

    def check(self, cancelled: IsCancelled = None) -> None:
        """Refuse pixels that are not numbers."""
        if self.pixels.dtype.kind == "f":
            self.once("finite", lambda: _check_finite(self.pixels, cancelled))

    @property
    def space(self) -> ColourSpace:
        return self.once(
            "space", lambda: ColourSpace.of(self.pixels.reshape(-1, *self.pixels.shape[-2:]))
        )

    @property
    def digest(self) -> Hashable:
        """A hash that is equal for equal pixels."""
        return self.once("digest", lambda: _digest(self.pixels))

    @property
    def checksum(self) -> Hashable:
        """As `digest`, but far quicker, and proof only against accidents."""
        return self.once("checksum", lambda: _checksum(self.pixels))

    @property
    def whole(self) -> Domain:
        return self.once("whole", lambda: self.domain(Box.of_shape(self.shape)))

    def domain(self, box: Box, limit: float = NATIVE_PIXELS, blur: float = 0.0) -> Domain:
        """A new domain over a box, with at most about `limit` cells."""
        return Domain(self.pixels, self.space, box, limit, self.spacing, blur)

    def crop(self, rect: Rect) -> Domain:
        """The domain over a rectangle of an image. The last few are remembered."""
        box = Box.of_rect(rect)
        if box.shape == self.shape:
            return self.whole
        new = self.domain(box)
        with self._lock:
            crop = self._crops[box] = self._crops.pop(box, new)
            while len(self._crops) > _KEPT_CROPS:
                self._crops.popitem(last=False)
        return crop

    def _equals(self, other: "ImageCache") -> bool:
        return other.checksum == self.checksum and np.array_equal(other.spacing, self.spacing)


def _as_pixels(image: ArrayLike, ndim: int) -> NDArray:
    """Check an image or a volume, and give it an axis of channels."""
    pixels = as_array(image)
    name, axes = ("image", "H, W") if ndim == 2 else ("volume", "D, H, W")
    if pixels.dtype.kind not in "biuf":
        raise SegappError(f"The {name} is not an array of numbers; load a file with read_{name}.")
    channels = math.prod(pixels.shape[ndim:])
    if pixels.ndim not in (ndim, ndim + 1) or not pixels.size or channels > _MOST_CHANNELS:
        raise SegappError(
            f"The {name} has the shape {pixels.shape}; give a non-empty ({axes}) or ({axes}, C) "
            f"array with at most {_MOST_CHANNELS} channels."
        )
    if ndim == 2:
        check_size(*pixels.shape[:2])
    else:
        check_voxels(*pixels.shape[:3])
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8)
    return pixels[..., None] if pixels.ndim == ndim else pixels


def _relative(spacing: Sequence[float] | None) -> NDArray[np.float64]:
    """A voxel's sides, in units of the shortest."""
    try:
        sides = np.array((1, 1, 1) if spacing is None else spacing, float)
    except (TypeError, ValueError):
        sides = np.empty(0)
    if sides.shape != (3,) or not all(0 < side < math.inf for side in sides):
        raise SegappError(
            f"The spacing {spacing!r} is not three positive numbers; give a voxel's (z, y, x)."
        )
    # Rounded, so that the same proportions in another unit give the same mask.
    return np.round(np.minimum(sides / sides.min(), 1e4), 6)


def _strips(pixels: NDArray) -> list[tuple[int, int]]:
    return row_strips(len(pixels), math.prod(pixels.shape[1:-1]))


def _check_finite(pixels: NDArray, cancelled: IsCancelled) -> None:
    for top, bottom in _strips(pixels):
        stop_if(cancelled)
        if not np.isfinite(pixels[top:bottom]).all():
            raise SegappError("The image has NaN or infinite pixels; replace them with numbers.")


def _checksum(pixels: NDArray) -> Hashable:
    """A quick checksum of an array.

    Of the row and column sums of the bytes, laid out as words in rows of a prime length.
    """

    def sums(rows: tuple[int, int]) -> bytes:
        data = np.ascontiguousarray(pixels[slice(*rows)]).reshape(-1).view(np.uint8)
        end = len(data) - len(data) % (8 * 509)
        words = data[:end].view(np.uint64).reshape(-1, 509)
        return b"".join(part.tobytes() for part in (words.sum(0), words.sum(1), data[end:]))

    digest = hashlib.sha256(b"".join(run_each(sums, _strips(pixels))))
    return pixels.shape, pixels.dtype.str, digest.digest()


def _digest(pixels: NDArray) -> Hashable:
    digest = hashlib.sha256()
    for top, bottom in _strips(pixels):
        digest.update(np.ascontiguousarray(pixels[top:bottom]).data)
    return pixels.shape, pixels.dtype.str, digest.digest()
