"""Compiles the kernels, or loads them from the cache, by segmenting a made-up picture."""

from collections.abc import Callable, Iterator

import numpy as np

from segapp._base.constraints import Area, Exclusion
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bytes
from segapp._segment.pipeline import run
from segapp._segment.request import Request


def warm_up_first_stroke() -> None:
    image, seeds = _picture()
    run(ImageCache(image), Request(seeds, 1))


def warm_up(cancelled: Callable[[], bool] = lambda: False) -> None:
    """Compile or load every kernel, those of the commonest path first."""
    for cache, request in _paths():
        if cancelled():
            return
        run(cache, request)


def _picture() -> tuple[Bytes, Bytes]:
    image = np.random.default_rng(0).integers(0, 40, (96, 128, 3), np.uint8)
    image[30:70, 40:90] += 150
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[5, 5:60], seeds[50, 50:80] = 1, 2
    return image, seeds


def _paths() -> Iterator[tuple[ImageCache, Request]]:
    image, seeds = _picture()
    three, apart = seeds.copy(), np.zeros((2, *seeds.shape), bool)
    three[90, 100:120], apart[0, 35, 45], apart[1, 65, 85] = 3, True, True
    cache, limits = ImageCache(image), (Area(2, max=1500), Exclusion(*apart))
    first = run(cache, Request(seeds, 1))
    seeds.flags.writeable = False  # Read-only arrays are compiled for separately.
    yield cache, Request(three, 1, previous=first)
    yield cache, Request(box=(30, 20, 100, 80))
    yield cache, Request(three, 1, excluded=apart[0], pins=2 * apart[1])
    yield cache, Request(seeds, 1, mode="similar")
    yield cache, Request(seeds, 1, constraints=limits)
    yield cache, Request(three, 1, constraints=limits)
    yield ImageCache(image[..., 0]), Request(seeds, 1, mode="similar")
    large, many = (array.repeat(6, 0).repeat(6, 1) for array in (image, three))
    many[300, 10:120:10] = np.arange(4, 15)  # So many labels are solved in blocks.
    yield ImageCache(large), Request(many, 1)
