"""Lets the window encode in the background, and ask whether a solve would have to wait."""

from dataclasses import replace

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._networks.sam.model import QUICK_SIDE
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Rect
from segapp._segment.job import start_job
from segapp._segment.request import Request
from segapp._segment.terms.sam.crops import encoded_rect
from segapp._segment.terms.sam.embeddings import cached, embedded, is_kept


def encode(
    cache: ImageCache,
    prior: str = "sam",
    request: Request | None = None,
    cancelled: IsCancelled = None,
    stepwise: bool = False,
) -> bool:
    """Encode the image, and the crop that a request needs. It takes seconds.

    With `stepwise`, the first call for a new image only skims it, at half the size. It then returns
    True, and must be made again.
    """
    cache.check(cancelled)
    whole, check = Rect.whole(cache.shape), checker(cancelled)
    if stepwise and not (is_skimmed(cache, prior) or is_kept(cache, prior, whole)):
        embedded(cache, prior, whole, check, QUICK_SIDE)
        return True
    embedded(cache, prior, whole, check)
    if request is not None:
        embedded(cache, prior, _rect(cache, prior, request, cancelled), check)
    return False


def is_skimmed(cache: ImageCache, prior: str = "sam") -> bool:
    """Whether a request that is `quick` could be answered at once."""
    return cached(cache, prior, Rect.whole(cache.shape), QUICK_SIDE) is not None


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
