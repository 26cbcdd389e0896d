"""What a segmentation hands back or raises."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import ClashError, SegappError
from segapp.mrf._result import Frame, Result

if TYPE_CHECKING:
    from segapp._segment.image.cache import Prepared

IsCancelled = Callable[[], bool] | None


class Cancelled(Exception):
    """The caller no longer wants the answer."""


class NeedStrokes(SegappError):
    """Nothing is wrong, but there is too little to go on yet."""


class MarksClash(ClashError):
    """A clash in which `kinds` of marks take part: box, pins, strokes or excluded."""

    def __init__(
        self, message: str, positions: tuple[int, ...] = (), kinds: Iterable[str] = ()
    ) -> None:
        super().__init__(message, positions)
        self.kinds = frozenset(kinds)


def stop_if(cancelled: IsCancelled) -> None:
    if cancelled is not None and cancelled():
        raise Cancelled


@dataclass(frozen=True, eq=False)
class SegmentFrame(Frame):
    """A frame that knows which id each of its planes comes out as."""

    _ids: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Segmentation(Result):
    """A result in the caller's ids."""

    _ids: tuple[int, ...] = field(default=(), repr=False)
    _preview: Callable[[], NDArray[np.float32]] | None = field(default=None, repr=False)
    # Only a cache: a result and its bare mask give the same correction.
    _prepared: "Prepared | None" = field(default=None, repr=False)

    @property
    def _costs(self) -> NDArray[np.float32]:
        """Each label's unary cost over the whole image at a reduced size, (K, h, w)."""
        if self._preview is None:
            return np.zeros((len(self._ids), 1, 1), np.float32)
        return self._preview()

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the answer, not the image."""
        return {**self.__dict__, "_preview": None, "_prepared": None}
