"""Lets the window encode in the background, and ask whether a solve would have to wait."""

from segapp._base.errors import SegappError
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Rect
from segapp._segment.job import start_job
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, stop_if
from segapp._segment.terms.sam.embeddings import cached, embedded
from segapp._segment.terms.sam.prior import encoded_window


def encode(
    prepared: Prepared,
    prior: str = "sam",
    request: Request | None = None,
    cancelled: IsCancelled = None,
) -> None:
    """Encode the image, and the crop that a request needs. It takes seconds."""
    prepared.check(cancelled)
    embedded(prepared, prior, Rect.whole(prepared.shape), lambda: stop_if(cancelled))
    if request is not None:
        rect = _window(prepared, prior, request, cancelled)
        embedded(prepared, prior, rect, lambda: stop_if(cancelled))


def is_encoded(prepared: Prepared, prior: str = "sam", request: Request | None = None) -> bool:
    if not cached(prepared, prior, Rect.whole(prepared.shape)):
        return False
    return request is None or bool(cached(prepared, prior, _window(prepared, prior, request, None)))


def _window(prepared: Prepared, prior: str, request: Request, cancelled: IsCancelled) -> Rect:
    try:
        job = start_job(prepared, request, None, cancelled)
    except SegappError:  # Reporting it is the solve's business.
        return Rect.whole(prepared.shape)
    return encoded_window(job, prior)
