"""Presumes a background for examples that show hardly any, such as two sheep of a flock."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from segapp._learning import filters
from segapp._learning.examples import UNKNOWN, Example
from segapp._learning.exposure import Exposure
from segapp._learning.patches import patch_features
from segapp._networks.dino import WIDTH
from segapp._segment.image.resample import Floats, nearest, resized

# A cell is presumed background if it is less like each class than this share of the way from the
# image's usual cell to the class's own.
_UNLIKE = 0.45
# The rim round a confirmed object, in working cells.
_RIM = 3


def with_background(
    example: Example, exposure: Exposure, step: float, pretrained: bool, check: Callable[[], None]
) -> Example:
    """The example with two kinds of unknown pixel as background: those that look like none of its
    classes, and those just outside its objects. The rest may be more objects, and stay unknown.
    """
    image, labels = example.image, example.labels
    shape = filters.working_shape(image.shape, step)
    features: Floats
    if pretrained:
        # The earlier layers tell where a patch is and what colour, and so set apart two of a kind.
        views = [patch_features(image, check, mirrored)[..., -WIDTH:] for mirrored in (False, True)]
        features = np.moveaxis(views[0] + views[1], -1, 0)
    else:
        colours = filters.working_colours(image, exposure.space(image), step)
        features = _standardised(colours, check)
    alike = np.zeros(features.shape[1:], bool)
    for class_id in example.ids:
        own = resized((labels == class_id)[None].astype(np.float32), alike.shape)[0]
        alike |= _likeness(features, own) > _UNLIKE
    presumed = ~nearest(ndimage.maximum_filter(alike, 3), image.shape)
    if example.instances is not None:
        near = ndimage.maximum_filter(nearest(example.instances > 0, shape), 2 * _RIM + 1)
        # Where an object touches one of its kind, the rim is no background, but it is seldom so.
        presumed |= nearest(near, image.shape)
    return replace(example, labels=np.where(presumed & (labels == UNKNOWN), 0, labels))


def _standardised(colours: Floats, check: Callable[[], None]) -> Floats:
    features = np.empty((filters.count(len(colours)), *colours.shape[1:]), np.float32)
    for tile in filters.tiles(colours.shape[1:]):
        check()
        features[:, *tile.slices] = filters.tile_features(colours, tile)
    features /= features[:, ::3, ::3].std(axis=(1, 2), keepdims=True) + np.float32(0.1)
    return features


def _likeness(features: Floats, own: Floats) -> Floats:
    """About 1 on cells like those weighted by `own`, and 0 on the image's usual cell."""
    weights = own / (own.sum() + 1e-9)
    axis = np.tensordot(features, weights, 2) - features.mean(axis=(1, 2))
    along = np.tensordot(axis, features, 1)
    usual = np.quantile(along, 0.3)
    return (along - usual) / max(float((along * weights).sum() - usual), 1e-6)
