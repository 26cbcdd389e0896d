"""Lets the window encode in the background, and ask whether a solve would have to wait."""

from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Rect
from segapp._segment.job import start_job
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, stop_if
from segapp._segment.terms.sam.crops import encoded_rect
from segapp._segment.terms.sam.embeddings import cached, embedded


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
        rect = _rect(prepared, prior, request, cancelled)
        embedded(prepared, prior, rect, lambda: stop_if(cancelled))


def is_encoded(prepared: Prepared, prior: str = "sam", request: Request | None = None) -> bool:
    if not cached(prepared, prior, Rect.whole(prepared.shape)):
        return False
    return request is None or bool(cached(prepared, prior, _rect(prepared, prior, request, None)))


def _rect(prepared: Prepared, prior: str, request: Request, cancelled: IsCancelled) -> Rect:
    try:
        job = start_job(prepared, replace(request, prior=prior), None, cancelled)
    except SegappError:  # Reporting it is the solve's business.
        return Rect.whole(prepared.shape)
    return encoded_rect(job)
