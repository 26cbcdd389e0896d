"""Trains the classifier on the examples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._learning import filters
from segapp._learning.classifier import Classifier
from segapp._learning.examples import Example
from segapp._learning.exposure import Exposure
from segapp._learning.fitting import Linear, fit_perceptron, fit_ridge
from segapp._learning.patches import FEATURES, patch_features
from segapp._learning.recent import Recent
from segapp._segment.image.resample import Bools, Floats, evenly, nearest, resized

Check = Callable[[], None]

# Pixels drawn from each class of an example: near its outlines, and again elsewhere.
_SAMPLES = 900
# Drawn so, a rare class counts as its size to the power of 1 minus this.
_PIXEL_BALANCE, _PATCH_BALANCE = 0.5, 0.7
# A deleted proposal counts as at least this share of its image's background.
_REJECTED = 0.15
# The first examples also teach in a mirror. With more of them, that is not worth its time.
_MIRRORED = 3
_TRIAL_STEPS = 300
_MOST_PATCHES = 12_000
# The ridge penalty for three examples. Objects get their outlines from the object model, so for
# them it matters more that the regression carries over than that it is sharp.
_PENALTY_FOR_OBJECTS, _PENALTY_FOR_REGIONS = 8.0, 1.5
# The logit that a patch's whole share of a class is worth.
_PATCH_LOGIT = 12.0


@dataclass(frozen=True, eq=False)
class _Pixels:
    """A sample of one example's working cells. Each stands for `weights` of them."""

    places: NDArray  # (2, n): rows and columns, from 0 to 1
    features: Floats
    labels: NDArray
    weights: Floats


_samples: Recent[_Pixels] = Recent(32)


def train(
    examples: Sequence[Example],
    exposure: Exposure,
    step: float,
    ids: tuple[int, ...],
    pretrained: bool,
    has_objects: bool,
    check: Check,
    taught: Callable[[], None],
) -> Classifier:
    """`ids` are the classes in rising order. `taught` is called once for each example."""
    sampled, maps, patches, shares = [], [], [], []
    for place, example in enumerate(examples):
        sampled.append(_sampled(example, exposure, step, check))
        if pretrained:
            maps.append(patch_features(example.image, check))
            own = _patch_shares(example, ids, maps[-1].shape[:2])
            rows = _chosen_patches(own, _MOST_PATCHES // (len(examples) + _MIRRORED))
            views = [
                maps[-1],
                *([patch_features(example.image, check, True)] if place < _MIRRORED else []),
            ]
            patches += [view.reshape(-1, FEATURES)[rows] for view in views]
            shares += [own[rows] * (own.sum(axis=0) / (own[rows].sum(axis=0) + 1e-6))] * len(views)
        taught()
    planes = np.searchsorted(ids, np.concatenate([pixels.labels for pixels in sampled]))
    weights = np.concatenate([pixels.weights for pixels in sampled])
    balanced = weights / np.bincount(planes, weights)[planes] ** _PIXEL_BALANCE
    features = np.concatenate([pixels.features for pixels in sampled])
    by_pixel = fit_perceptron(features, planes, balanced, len(ids), check)
    if not pretrained:
        return Classifier(ids, exposure, step, by_pixel, None, np.ones(len(ids), bool))
    penalty = _PENALTY_FOR_OBJECTS if has_objects else _PENALTY_FOR_REGIONS
    penalty *= min(1, np.sqrt(3 / len(examples)))
    by_patch = _regression(np.concatenate(patches), np.concatenate(shares), penalty)
    pairs = zip(maps, sampled, strict=True)
    by_patches = np.concatenate([_at(by_patch(seen), pixels.places) for seen, pixels in pairs])
    by_filters = np.zeros_like(by_patches)
    for fold in _folds(sampled):
        if fold.any() and not fold.all():
            rest = features[~fold], planes[~fold], balanced[~fold]
            by_filters[fold] = fit_perceptron(*rest, len(ids), check, _TRIAL_STEPS)(features[fold])
    mistakes = [_confusion(logits, planes, weights) for logits in (by_filters, by_patches)]
    plain = (mistakes[0] <= mistakes[1]).all(axis=1) & (mistakes[0] < mistakes[1]).any(axis=1)
    return Classifier(ids, exposure, step, by_pixel, by_patch, np.asarray(plain))


def _folds(sampled: Sequence[_Pixels]) -> list[Bools]:
    """Parts of the samples to hold out in turn: whole examples, or halves of a single one."""
    if len(sampled) == 1:
        rows = sampled[0].places[0]
        labelled = rows[sampled[0].labels > 0]
        return [rows < np.median(labelled), rows >= np.median(labelled)]
    fold = np.repeat(np.arange(len(sampled)) % 3, [len(pixels.labels) for pixels in sampled])
    return [fold == number for number in range(3)]


def _confusion(logits: Floats, planes: NDArray, weights: Floats) -> NDArray:
    """The weight of the samples in which each two classes were taken for one another."""
    count = logits.shape[1]
    taken = np.bincount(planes * count + logits.argmax(axis=1), weights, count**2).reshape(
        count, -1
    )
    return (taken + taken.T) * (1 - np.eye(count))


def _sampled(example: Example, exposure: Exposure, step: float, check: Check) -> _Pixels:
    space = exposure.space(example.image)

    def sample() -> _Pixels:
        shape = filters.working_shape(example.image.shape, step)
        labels = nearest(example.labels, shape)
        near = ndimage.maximum_filter(labels, 7) != ndimage.minimum_filter(labels, 7)
        groups = [(labels == label) & part for label in (0, *example.ids) for part in (near, ~near)]
        sizes = [float(np.count_nonzero(group)) for group in groups]
        if example.rejected is not None:
            groups.append(nearest(example.rejected, shape) & (labels == 0))
            sizes.append(_REJECTED * sum(sizes[:2]))
        drawn = [evenly(np.flatnonzero(group), _SAMPLES) for group in groups]
        counts, places = np.array([len(part) for part in drawn]), np.concatenate(drawn)
        features = filters.features_at(
            filters.working_colours(example.image, space, step), places, check
        )
        centres = (np.array(np.divmod(places, shape[1])) + 0.5) / np.array(shape)[:, None]
        return _Pixels(
            centres, features, labels.ravel()[places], np.repeat(sizes / counts.clip(1), counts)
        )

    scale = space.low.tobytes(), space.span.tobytes(), space.matrix.tobytes()
    return _samples.once((example.digest, step, scale), sample)


def _patch_shares(example: Example, ids: Sequence[int], grid: tuple[int, ...]) -> Floats:
    """(patches, classes): how much of each patch is known to be of each class."""
    fine = tuple(
        min(side, 12 * cells) for side, cells in zip(example.image.shape, grid, strict=True)
    )
    labels = nearest(example.labels, fine)
    planes = np.stack([labels == label for label in ids]).astype(np.float32)
    if example.rejected is not None and ids[0] == 0:
        planes[0] *= 1 + 2 * nearest(example.rejected, fine)
    return resized(planes, grid).reshape(len(ids), -1).T


def _chosen_patches(shares: Floats, most: int) -> NDArray:
    """At most about `most` of the known patches. The commonest classes are thinned first."""
    known = np.flatnonzero(shares.any(axis=1))
    kinds = (shares / (shares.sum(axis=0) + 1)).argmax(axis=1)[known]
    counts = np.bincount(kinds, minlength=1)
    limit = next((n for n in range(most, 0, -10) if np.minimum(counts, n).sum() <= most), 10)
    return np.concatenate([evenly(known[kinds == kind], limit) for kind in range(len(counts))])


def _regression(patches: Floats, shares: Floats, penalty: float) -> Linear:
    """From a patch's features to logits, by way of each class's share of it."""
    shares = shares / (shares.sum(axis=0) + 10) ** _PATCH_BALANCE
    weights = shares.sum(axis=1)
    targets = _PATCH_LOGIT * shares / (weights[:, None] + 1e-12)
    return fit_ridge(patches, targets.astype(np.float32), weights, penalty)


def _at(grid: Floats, places: NDArray) -> Floats:
    """(n, depth) values of a (rows, columns, depth) grid, interpolated at places from 0 to 1."""
    cells = places * np.array(grid.shape[:2])[:, None] - 0.5
    planes = np.moveaxis(grid, -1, 0)
    return np.stack(
        [ndimage.map_coordinates(plane, cells, order=1, mode="nearest") for plane in planes], 1
    )
