"""Gives each pixel of an image its odds of each class."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from segapp._base.threads import run_each
from segapp._learning import filters
from segapp._learning.exposure import Exposure
from segapp._learning.fitting import Linear, Perceptron, softmax
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.features import surroundings
from segapp._segment.image.resample import Bools, Floats, Rect, blurred, resized, within

# Cells of the grid on which the patches' logits follow the image's edges: about 7 × 7 a patch.
_GUIDE_CELLS = 60_000
_GUIDE_RADIUS, _GUIDE_NOISE = 4, 20.0
# How much the filters' opinion counts within a patch.
_DETAIL = 0.5


@dataclass(frozen=True, eq=False)
class Classifier:
    """Two classifiers of the classes `ids`.

    `by_pixel` reads filters. It is sharp, but knows little. `by_patch` reads DINOv2's features. It
    knows what a thing is, but only to within a patch. The filters alone decide the classes that are
    `plain` to them, such as soil among green plants, and only place the edges of the others.
    """

    ids: tuple[int, ...]
    exposure: Exposure
    step: float  # Pixels to a cell of the working grid
    by_pixel: Perceptron
    by_patch: Linear | None
    plain: Bools

    def shares(
        self, image: ImageCache, patches: Floats | None, check: Callable[[], None]
    ) -> Floats:
        """(classes, h, w) probabilities on the working grid."""
        colours = filters.working_colours(image, self.exposure.space(image), self.step)
        shape = colours.shape[1:]
        shares = np.empty((len(self.ids), *shape), np.float32)

        def fill(tile: Rect) -> None:
            check()
            features = filters.tile_features(colours, tile)
            part = shares[:, *tile.slices]
            for top in range(0, tile.shape[0], 8):  # A few rows stay in the CPU's cache.
                rows = features[:, top : top + 8]
                logits = self.by_pixel(rows.reshape(len(rows), -1).T).T.copy()
                part[:, top : top + 8] = softmax(logits, 0).reshape(-1, *rows.shape[1:])

        run_each(fill, filters.tiles(shape))
        if self.by_patch is None or patches is None or self.plain.sum() >= len(self.ids) - 1:
            return shares
        rest = ~self.plain
        coarse = np.moveaxis(self.by_patch(patches)[..., rest], -1, 0)
        guide = resized(colours, within(shape, _GUIDE_CELLS))
        logits = resized(_guided(resized(coarse, guide.shape[1:]), guide), shape)
        detail = np.log(shares[rest] + np.float32(0.02))
        detail -= surroundings(detail, max(1, 0.5 * shape[0] / len(patches)))
        logits += np.float32(_DETAIL) * detail
        shares[rest] = softmax(logits, 0) * shares[rest].sum(axis=0)
        return shares


def _guided(planes: Floats, guide: Floats) -> Floats:
    """The guided filter (He et al. 2013): each plane as a locally linear function of colour."""

    def mean(values: Floats) -> Floats:
        flat = values.reshape(-1, *guide.shape[1:])
        return blurred(flat, _GUIDE_RADIUS, passes=1).reshape(values.shape)

    colour = mean(guide)
    scatter = np.moveaxis(mean(guide[:, None] * guide) - colour[:, None] * colour, (0, 1), (2, 3))
    inverse = np.linalg.inv(scatter + _GUIDE_NOISE * np.eye(len(guide), dtype=np.float32))
    inverse = np.ascontiguousarray(np.moveaxis(inverse, (2, 3), (0, 1)))
    fitted = []
    for plane, level in zip(planes, mean(planes), strict=True):
        slopes = np.einsum("ijhw,jhw->ihw", inverse, mean(guide * plane) - colour * level)
        fitted.append(
            (mean(slopes) * guide).sum(axis=0) + mean(level - (slopes * colour).sum(axis=0))
        )
    return np.stack(fitted)
