"""What a segmentation hands back or raises."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from segapp._base.cancel import Cancelled as Cancelled
from segapp._base.errors import ClashError, SegappError
from segapp._model.box import Box
from segapp._model.regions import label_pieces
from segapp._model.runs import Runs
from segapp._segment.correction_state import CorrectionState
from segapp.mrf._result import Frame, Result

if TYPE_CHECKING:
    from segapp._segment.image.cache import ImageCache

IsCancelled = Callable[[], bool] | None


class NeedStrokes(SegappError):
    """The marks are too few to solve from yet, though nothing is wrong with them."""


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
    # "", "constrained" or "full size": each minimises other costs.
    _stage: str = ""


@dataclass(frozen=True, eq=False)
class Segmentation(Result):
    """What `segment` returns: labels under the caller's ids, with the solver's figures."""

    _ids: tuple[int, ...] = field(default=(), repr=False)
    # The strokes and pins, and what the terms want to hear again.
    _marked: Runs | None = field(default=None, repr=False)
    _correction: CorrectionState = field(default_factory=CorrectionState, repr=False)
    # The box round all that a correction changed; None after a solve afresh.
    _local: Box | None = field(default=None, repr=False)
    # Equal for two results that minimised the same costs.
    _costs_key: Hashable = field(default=None, repr=False)
    _preview: Callable[[], NDArray[np.float32]] | None = field(default=None, repr=False)
    _instances: NDArray[np.int32] | None = field(default=None, repr=False)
    # Only a cache.
    _cache: "ImageCache | None" = field(default=None, repr=False)

    @cached_property
    def instances(self) -> NDArray[np.int32]:
        """Object numbers, from 1 in reading order; without `split`, the labels' pieces."""
        if self._instances is not None:
            return self._instances
        return label_pieces(self.labels).astype(np.int32)

    @property
    def _costs(self) -> NDArray[np.float32]:
        """Each label's unary cost over the whole image at a reduced size, (K, h, w)."""
        if self._preview is None:
            return np.zeros((len(self._ids), 1, 1), np.float32)
        return self._preview()

    def __getstate__(self) -> dict[str, object]:
        """Pickle the answer, and leave the image out."""
        return {**self.__dict__, "_preview": None, "_cache": None}
