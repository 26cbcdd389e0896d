"""One segmentation's checked inputs."""

import math
from dataclasses import dataclass
from numbers import Real

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp._segment.checked_marks import read_marks
from segapp._segment.correction_state import CorrectionState
from segapp._segment.image.cache import ImageCache
from segapp._segment.marks import Marks
from segapp._segment.progress import Progress, ViewedSlice
from segapp._segment.request import MODES, Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp.mrf._result import Callback
from segapp.mrf._settings import Settings


@dataclass(frozen=True, eq=False)
class Job:
    """The image, the checked marks and the options of one segmentation.

    What every stage needs. Of the request, they read only the options.
    """

    cache: ImageCache
    marks: Marks
    request: Request
    smoothness: float
    settings: Settings
    progress: Progress
    # How the previous mask was made.
    correction: CorrectionState

    @property
    def is_similar(self) -> bool:
        """Whether the job can run in similar mode.

        Looks are learnt from strokes; beside a box or a mask, every label needs some.
        """
        marks = self.marks
        if self.request.mode != "similar":
            return False
        stroked = marks.stroked_planes()
        unaided = marks.bounds is None and marks.previous is None
        return len(stroked) == marks.count or (unaided and bool(stroked.any()))


def start_job(
    cache: ImageCache,
    request: Request,
    callback: Callback | None,
    cancelled: IsCancelled,
    viewed: ViewedSlice | None = None,
) -> Job:
    """Check everything that can be checked before the work begins."""
    cache = cache.only(request.channels)
    return new_job(cache, read_marks(request, cache.shape), request, callback, cancelled, viewed)


def new_job(
    cache: ImageCache,
    marks: Marks,
    request: Request,
    callback: Callback | None,
    cancelled: IsCancelled,
    viewed: ViewedSlice | None = None,
) -> Job:
    if not isinstance(request.mode, str) or request.mode not in MODES:
        raise SegappError(
            f'The mode {request.mode!r} is unknown; choose "object", "similar" or "gmm".'
        )
    if request.prior is not None:
        from segapp._networks.sam.weights import model_name

        model_name(request.prior)
    smoothness = request.smoothness
    if not (isinstance(smoothness, Real) and 0 <= smoothness <= 1e6):
        raise SegappError(f"The smoothness is {smoothness!r}; give a number from 0 to a million.")
    if callback is not None and not callable(callback):
        raise SegappError("The callback cannot be called; give a function of one frame.")
    settings = Settings(request.p, request.form, natural=request.mode != "gmm", prove=request.prove)
    if cache.is_volume:  # Its costs are built slab by slab.
        check_memory(4 * math.prod(cache.shape), "Segmenting this volume")
    else:
        check_room(cache.shape, 2)
    cache.check(cancelled)
    progress = Progress(marks, callback, cancelled, viewed)
    correction = _correction(cache, request)
    return Job(cache, marks, request, float(smoothness), settings, progress, correction)


def check_room(shape: tuple[int, ...], labels: int) -> None:
    """Refuse a solve whose costs, weights and solver state would not fit in memory."""
    if len(shape) == 2:
        check_memory(math.prod(shape) * (6 * (labels + 4) + 8), "Segmenting this image")
    else:
        check_memory(math.prod(shape) * (4 * labels + 21), "Segmenting this volume")


def _correction(cache: ImageCache, request: Request) -> CorrectionState:
    """The request's correction state, unless it was kept for other pixels."""
    state = request.correction
    if state is None and isinstance(request.previous, Segmentation):
        state = request.previous._correction
    is_valid = state is not None and (state.image is None or state.image == cache.checksum)
    return state if state and is_valid else CorrectionState()
