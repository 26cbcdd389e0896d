"""An image with the work that no stroke changes, each piece done when first needed."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._base.limits import check_size
from segapp._base.threads import row_strips, run_each
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.resample import Floats, Rect, resized, within
from segapp._segment.image.superpixels import Regions
from segapp._segment.result import IsCancelled, stop_if

_Value = TypeVar("_Value")

# Up to this size an image is solved as it is. A larger one is first solved at `_WORKING_PIXELS`.
NATIVE_PIXELS = 420_000
_WORKING_PIXELS = 250_000
_MOST_CHANNELS = 256
_KEPT_CROPS = 3


class Memo:
    """Remembers answers. Two threads may both compute one, but neither ever waits."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self._answers:
            self._answers[key] = compute()
        return self._answers[key]

    def latest(self, name: str, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Remembers only the answer for the last key."""
        kept = self._answers.get(name)
        if kept is None or kept[0] != key:
            kept = self._answers[name] = key, compute()
        return kept[1]


class Domain(Memo):
    """A rectangle of the image, at working size if it has more than `limit` pixels."""

    def __init__(
        self, pixels: NDArray, space: ColourSpace, rect: Rect, limit: int = NATIVE_PIXELS
    ) -> None:
        super().__init__()
        self.pixels = pixels[rect.slices]
        self.space = space
        self.rect = rect
        self.is_reduced = rect.area > limit
        working = min(limit, _WORKING_PIXELS)
        self.shape = within(rect.shape, working) if self.is_reduced else rect.shape

    @property
    def colours(self) -> Floats:
        return self.once("colours", lambda: resized(self.space.convert(self.thinned()), self.shape))

    @property
    def steps(self) -> Floats:
        """‖Δc‖² along each edge."""
        return self.once("steps", lambda: squared_steps(self.colours))

    @property
    def typical_step(self) -> float:
        return self.once("typical", lambda: float(self.steps[:2].mean()) + 1e-3)

    @property
    def regions(self) -> Regions:
        return self.once("regions", lambda: Regions.of(self.colours))

    def prepare(self, check: Callable[[], None]) -> None:
        for piece in ("colours", "typical_step", "regions"):
            check()
            getattr(self, piece)
        check()

    def thinned(self, per_cell: float = 1.6) -> NDArray:
        """The pixels, skipping all but a few for each cell, so that size hardly costs time."""
        step = max(1, int(np.sqrt(self.rect.area / np.prod(self.shape)) / per_cell))
        top, left = (min(step // 2, size - 1) for size in self.rect.shape)
        return self.pixels[top::step, left::step]


class ImageCache(Memo):
    """Keep one for each open image. The pixels must not change while it lives.

    If `like` was made from equal pixels, its work is taken over.
    """

    def __init__(self, image: ArrayLike, like: "ImageCache | None" = None) -> None:
        super().__init__()
        self.pixels = _as_pixels(image)
        self.shape = self.pixels.shape[:2]
        self._crops: OrderedDict[Rect, Domain] = OrderedDict()
        self._lock = threading.Lock()
        if like is not None and "checksum" in like._answers and like.checksum == self.checksum:
            self._answers.update(like._answers)
            self._crops.update(like._crops)

    def prepare(self, cancelled: IsCancelled = None) -> None:
        """Do now what the first solve would otherwise have to."""
        self.check(cancelled)
        self.whole.prepare(lambda: stop_if(cancelled))
        _ = self.digest, self.checksum

    def only(self, channels: Sequence[int] | None) -> "ImageCache":
        """The image with these channels alone. The last choice is remembered."""
        if channels is None:
            return self
        count = self.pixels.shape[2]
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
        return self.latest("only", tuple(chosen), lambda: ImageCache(self.pixels[..., chosen]))

    def check(self, cancelled: IsCancelled = None) -> None:
        """Refuse pixels that are not numbers."""
        if self.pixels.dtype.kind == "f":
            self.once("finite", lambda: _check_finite(self.pixels, cancelled))

    @property
    def space(self) -> ColourSpace:
        return self.once("space", lambda: ColourSpace.of(self.pixels))

    @property
    def digest(self) -> Hashable:
        """Equal for equal pixels."""
        return self.once("digest", lambda: _digest(self.pixels))

    @property
    def checksum(self) -> Hashable:
        """As `digest`, but far quicker, and proof only against accidents."""
        return self.once("checksum", lambda: _checksum(self.pixels))

    @property
    def whole(self) -> Domain:
        return self.once("whole", lambda: Domain(self.pixels, self.space, Rect.whole(self.shape)))

    def crop(self, rect: Rect) -> Domain:
        if rect == Rect.whole(self.shape):
            return self.whole
        space = self.space
        with self._lock:
            crop = self._crops.pop(rect, None) or Domain(self.pixels, space, rect)
            self._crops[rect] = crop
            while len(self._crops) > _KEPT_CROPS:
                self._crops.popitem(last=False)
        return crop


def _as_pixels(image: ArrayLike) -> NDArray:
    pixels = as_array(image)
    if pixels.dtype.kind not in "biuf":
        raise SegappError("The image is not an array of numbers; load a file with read_image.")
    if pixels.ndim not in (2, 3) or not pixels.size or pixels[0, 0].size > _MOST_CHANNELS:
        raise SegappError(
            f"The image has the shape {pixels.shape}; give a non-empty (H, W) or (H, W, C) array "
            f"with at most {_MOST_CHANNELS} channels."
        )
    check_size(*pixels.shape[:2])
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8)
    return pixels.reshape(*pixels.shape[:2], -1) if pixels.ndim == 2 else pixels


def _check_finite(pixels: NDArray, cancelled: IsCancelled) -> None:
    for top, bottom in row_strips(*pixels.shape[:2]):
        stop_if(cancelled)
        if not np.isfinite(pixels[top:bottom]).all():
            raise SegappError("The image has NaN or infinite pixels; replace them with numbers.")


def _checksum(pixels: NDArray) -> Hashable:
    """Of the row and column sums of the bytes, laid out as words in rows of a prime length."""

    def sums(rows: tuple[int, int]) -> bytes:
        data = np.ascontiguousarray(pixels[slice(*rows)]).reshape(-1).view(np.uint8)
        end = len(data) - len(data) % (8 * 509)
        words = data[:end].view(np.uint64).reshape(-1, 509)
        return b"".join(part.tobytes() for part in (words.sum(0), words.sum(1), data[end:]))

    digest = hashlib.sha256(b"".join(run_each(sums, row_strips(*pixels.shape[:2]))))
    return pixels.shape, pixels.dtype.str, digest.digest()


def _digest(pixels: NDArray) -> Hashable:
    digest = hashlib.sha256()
    for top, bottom in row_strips(*pixels.shape[:2]):
        digest.update(np.ascontiguousarray(pixels[top:bottom]).data)
    return pixels.shape, pixels.dtype.str, digest.digest()
