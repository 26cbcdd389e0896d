"""DINOv2's features of an image, computed once and then read from the disk."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np

from segapp._base.waits import waiting
from segapp._networks import dino, downloads, store
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Floats, Rect, Shape
from segapp._segment.terms.sam.embeddings import in_turn, picture

# An image is resized to about this many patches, which takes a quarter of SAM's encoding.
_PATCHES = 1300
FEATURES = dino.WIDTH * len(dino.LAYERS)


def patch_features(cache: ImageCache, check: Callable[[], None], mirrored: bool = False) -> Floats:
    """(rows, columns, FEATURES). Those of the `mirrored` image are put back in the same places."""

    def cancelled() -> bool:
        check()  # Raises by itself.
        return False

    folder = downloads.download(dino.model_name(), cancelled=cancelled)
    stamp, way = downloads.stamp(folder), -1 if mirrored else 1
    rows, columns = _grid(cache.shape)

    def encode() -> list[Floats]:
        with in_turn(check), waiting("DINOv2 is reading the image"):
            shown = picture(
                cache, Rect.whole(cache.shape), (rows * dino.PATCH, columns * dino.PATCH)
            )
            return [_network(folder, stamp).features(shown[..., ::way], check)[:, ::way]]

    key = "dino", stamp, dino.LAYERS, cache.digest, (rows, columns), mirrored
    return store.remembered(key, encode)[0]


@lru_cache(1)
def _network(folder: Path, _stamp: object) -> dino.Dino:
    return dino.Dino(folder)


def _grid(shape: Shape) -> tuple[int, int]:
    scale = np.sqrt(_PATCHES / (shape[0] * shape[1]))
    rows, columns = (int(np.clip(round(side * scale), 1, _PATCHES)) for side in shape)
    return rows, columns
