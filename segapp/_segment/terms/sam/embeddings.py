"""Encodes each rectangle of an image once. The latest stay in memory, and more on disk."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from segapp._base.waits import waiting
from segapp._networks import downloads, store
from segapp._networks.sam.model import SIDE, Embedding, Model
from segapp._networks.sam.weights import download, model_name
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Floats, Rect, resized

MOST_BYTES = 256 * 2**20

# One encoding at a time: it takes every core, and a second caller may want the very same one.
_encoding = threading.Lock()
_models: dict[str, Model] = {}
_shelf_lock = threading.Lock()
_shelf: OrderedDict[Hashable, Embedding] = OrderedDict()


def cached(
    cache: ImageCache, prior: str, rect: Rect, side: int = SIDE
) -> tuple[Model, Embedding] | None:
    """The model and the embedding if both are in memory. It never waits."""
    name = model_name(prior)
    key = name, cache.digest, rect, side
    with _shelf_lock:
        if key not in _shelf or name not in _models:
            return None
        _shelf.move_to_end(key)
        return _models[name], _shelf[key]


def is_kept(cache: ImageCache, prior: str, rect: Rect, side: int = SIDE) -> bool:
    """Whether `embedded` could answer without encoding."""
    if cached(cache, prior, rect, side):
        return True
    folder = downloads.local_folder(model_name(prior))
    try:
        return folder is not None and store.holds(_stored_as(cache, folder, rect, side))
    except OSError:  # A folder without weights, which loading it will report.
        return False


def embedded(
    cache: ImageCache, prior: str, rect: Rect, check: Callable[[], None], side: int = SIDE
) -> tuple[Model, Embedding]:
    """The model, and its embedding of a rectangle seen at `side` × `side` pixels."""
    if found := cached(cache, prior, rect, side):
        return found
    with in_turn(check):
        if found := cached(cache, prior, rect, side):
            return found
        model = _model(prior, check)
        check()
        key = _stored_as(cache, model.folder, rect, side)
        embedding = Embedding(
            *store.remembered(key, lambda: encode_anew(cache, prior, rect, check, side))
        )
        with _shelf_lock:
            _shelf[model_name(prior), cache.digest, rect, side] = embedding
            while len(_shelf) > 1 and sum(kept.bytes for kept in _shelf.values()) > MOST_BYTES:
                _shelf.popitem(last=False)
    return model, embedding


def encode_anew(
    cache: ImageCache, prior: str, rect: Rect, check: Callable[[], None], side: int = SIDE
) -> Embedding:
    model = _model(prior, check)
    with waiting(f"The object model is {'reading' if side == SIDE else 'skimming'} the image"):
        return model.encode(picture(cache, rect, (side, side)), check)


def _stored_as(cache: ImageCache, folder: Path, rect: Rect, side: int) -> Hashable:
    return "sam", downloads.stamp(folder), cache.digest, tuple(map(int, rect)), side


@contextmanager
def in_turn(check: Callable[[], None]) -> Iterator[None]:
    """Wait until no other network is encoding."""
    while not _encoding.acquire(timeout=0.01):
        check()
    try:
        yield
    finally:
        _encoding.release()


def _model(prior: str, check: Callable[[], None]) -> Model:
    """Load an object model.

    Only the latest model stays in memory.
    """
    name = model_name(prior)
    if name not in _models:

        def cancelled() -> bool:
            check()  # Raises by itself.
            return False

        folder = download(prior, cancelled=cancelled)
        check()
        with waiting("Loading the object model"):
            model = Model(folder)
        with _shelf_lock:
            _models.clear()
            _models[name] = model
    return _models[name]


def picture(cache: ImageCache, rect: Rect, shape: tuple[int, int] = (SIDE, SIDE)) -> Floats:
    """Red, green and blue from 0 to 1, at a network's size. SAM was trained on squeezed squares."""
    rows, columns = (max(1, size // (2 * SIDE)) for size in rect.shape)
    pixels = cache.pixels[rect.slices][::rows, ::columns]
    space = cache.space
    channels = [0, 1, 2] if pixels.shape[2] >= 3 else [0]
    if pixels.dtype == np.uint8 and space.span.max() > 100:
        values = pixels[..., channels] / np.float32(255)
    else:
        values = np.clip((pixels[..., channels] - space.low[channels]) / space.span[channels], 0, 1)
    planes = resized(np.moveaxis(values, -1, 0).astype(np.float32, order="C"), shape)
    return np.broadcast_to(planes, (3, *shape))
