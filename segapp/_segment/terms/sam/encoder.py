"""Lets the window encode in the background, and ask whether a solve would have to wait."""

from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Rect
from segapp._segment.job import start_job
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, stop_if
from segapp._segment.terms.sam.crops import encoded_rect
from segapp._segment.terms.sam.embeddings import cached, embedded


def encode(
    cache: ImageCache,
    prior: str = "sam",
    request: Request | None = None,
    cancelled: IsCancelled = None,
) -> None:
    """Encode the image, and the crop that a request needs. It takes seconds."""
    cache.check(cancelled)
    embedded(cache, prior, Rect.whole(cache.shape), lambda: stop_if(cancelled))
    if request is not None:
        rect = _rect(cache, prior, request, cancelled)
        embedded(cache, prior, rect, lambda: stop_if(cancelled))


def is_encoded(cache: ImageCache, prior: str = "sam", request: Request | None = None) -> bool:
    if not cached(cache, prior, Rect.whole(cache.shape)):
        return False
    return request is None or bool(cached(cache, prior, _rect(cache, prior, request, None)))


def _rect(cache: ImageCache, prior: str, request: Request, cancelled: IsCancelled) -> Rect:
    try:
        job = start_job(cache, replace(request, prior=prior), None, cancelled)
    except SegappError:  # Reporting it is the solve's business.
        return Rect.whole(cache.shape)
    return encoded_rect(job)
