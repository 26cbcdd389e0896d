"""Rates how typical each object is of its class, so that wrong labels can be shown first."""

import math

import numpy as np
from numpy.typing import NDArray

from segapp._measure.columns import Scene

# An object is sampled on about this many pixels a side.
_SIDE = 40
_CHANNELS = 4
FEATURE_COUNT = 2 * _CHANNELS + 11
_NEIGHBOURS = 4
_CLEARLY_LESS = 0.1
# Objects are compared with at most this many, so that the time grows only with their number.
_MOST_COMPARED = 3000
_LEAST_OF_A_CLASS = 30
# How far the spread within the classes is drawn towards that of all the objects.
_SHRINKAGE = 0.1


def pooled_features(scene: Scene) -> NDArray[np.float32]:
    """A row for each object, of its colour, its texture and its shape."""
    features = np.zeros((len(scene.objects), FEATURE_COUNT), np.float32)
    white = np.iinfo(scene.values.dtype).max if scene.values.dtype.itemsize == 1 else 0
    for index, obj in enumerate(scene.objects):
        scene.check()
        pixels, values = obj.mask.pixels(), scene.values[obj.box.slices][..., :_CHANNELS]
        if scene.is_volume:  # Its widest slice stands for it.
            widest = pixels.sum(axis=(1, 2)).argmax()
            pixels, values = pixels[widest], values[widest]
        step = max(1, round(math.sqrt(pixels.size) / _SIDE))
        if values.shape[-1] and pixels[::step, ::step].any():
            looks = _looks(values[::step, ::step], pixels[::step, ::step], 0.02 * white)
            features[index, : len(looks)] = looks
        features[index, -4] = math.log(obj.mask.area)
    shapes = scene.shapes
    if scene.is_volume:
        features[:, -3] = shapes["sphericity"]
        features[:, -2] = np.log(shapes["feret_diameter"] / shapes["equivalent_diameter"])
    else:
        features[:, -3], features[:, -1] = shapes["circularity"], shapes["solidity"]
        features[:, -2] = np.log(shapes["aspect_ratio"])
    return np.nan_to_num(features, posinf=0, neginf=0)


def typicality(features: NDArray[np.float32], classes: NDArray[np.integer]) -> NDArray[np.float64]:
    """For each object, from 0 to 1: below one half, it is more like another class than its own.

    It compares the distances to the nearest few objects of its own class, and to those of the
    others. With one class, the distance that is usual in it takes the place of the second.
    """
    if len(classes) < 2:
        return np.ones(len(classes))
    first = _rated(features, classes, np.arange(len(classes)))
    # Wrong labels blur their classes, and vouch for each other. A second pass does without them.
    trusted = np.flatnonzero(~is_unusual(first, classes))
    return first if len(trusted) == len(classes) else _rated(features, classes, trusted)


def is_unusual(scores: NDArray[np.float64], classes: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Which objects are more like another class, in a class whose others are clearly less so."""
    unusual = np.zeros(len(scores), bool)
    for label in np.unique(classes):
        own = scores[members := classes == label]
        if len(own) > _NEIGHBOURS:  # In a smaller class, no object has enough of its kind.
            unusual[members] = own < min(0.5, float(np.median(own)) - _CLEARLY_LESS)
    return unusual


def _rated(
    features: NDArray[np.float32], classes: NDArray[np.integer], trusted: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Each object's typicality, by comparison with the `trusted` rows."""
    points = _whitened(features, classes, trusted)
    sample = trusted[_sample(classes[trusted])]
    known, lengths = points[sample], np.square(points[sample]).sum(axis=1)
    own, other = np.empty((2, len(classes)))
    for label in np.unique(classes):
        members, is_own = np.flatnonzero(classes == label), classes[sample] == label
        for rows in np.array_split(members, len(members) // 500 + 1):
            squares = np.square(points[rows]).sum(axis=1)[:, None] + lengths
            squares -= 2 * points[rows] @ known.T
            squares[rows[:, None] == sample] = np.inf
            own[rows], other[rows] = _nearest(squares[:, is_own]), _nearest(squares[:, ~is_own])
    usual = np.nanmedian(own) if np.isfinite(own).any() else 1.0
    # The only object of its class is as far from its kind as can be known.
    own, other = np.nan_to_num(own, nan=2 * usual), np.nan_to_num(other, nan=2 * usual)
    return (other + 1e-6) / (own + other + 2e-6)


def _looks(values: NDArray, pixels: NDArray[np.bool_], dark: float) -> NDArray[np.float32]:
    """Colour and texture, in logarithms, so that the strength of the light shifts few of them."""
    values = np.abs(values.astype(np.float32))
    logs = np.log(values + (dark or 0.02 * values.mean() or 1))
    light = logs.mean(axis=-1)
    looks = np.zeros(FEATURE_COUNT - 4, np.float32)
    tints = logs[pixels] - light[pixels][:, None]
    count = tints.shape[1]
    looks[:count], looks[_CHANNELS : _CHANNELS + count] = tints.mean(axis=0), tints.std(axis=0)
    ordered = np.sort(light[pixels])
    low, median, high = ordered[[len(ordered) // 10, len(ordered) // 2, len(ordered) * 9 // 10]]
    looks[-7:-4] = median, median - low, high - median
    for place, lag in enumerate((1, 3)):
        steps = np.concatenate(
            [
                abs(light[lag:] - light[:-lag])[pixels[lag:] & pixels[:-lag]],
                abs(light[:, lag:] - light[:, :-lag])[pixels[:, lag:] & pixels[:, :-lag]],
            ]
        )
        if len(steps):
            looks[-4 + 2 * place] = math.log(steps.mean() + 0.01)
            looks[-3 + 2 * place] = math.log(np.sort(steps)[len(steps) // 2] + 0.01)
    return looks


def _whitened(
    features: NDArray[np.float32], classes: NDArray[np.integer], trusted: NDArray[np.intp]
) -> NDArray[np.float32]:
    """The features, scaled so that what varies within the classes counts for little."""
    spread = features.std(axis=0)
    points = (features - features.mean(axis=0)) / np.where(spread > 1e-5, spread, np.inf)
    within, classes = points[trusted], classes[trusted]
    for label in np.unique(classes):
        within[classes == label] -= within[classes == label].mean(axis=0)
    covariance = within.T @ within / len(within) + _SHRINKAGE * np.eye(points.shape[1])
    variances, axes = np.linalg.eigh(covariance)
    return (points @ (axes / np.sqrt(variances))).astype(np.float32)


def _sample(classes: NDArray[np.integer]) -> NDArray[np.intp]:
    """Rows that are spread evenly through each class."""
    share, picked = min(1.0, _MOST_COMPARED / len(classes)), []
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        count = min(len(rows), max(round(share * len(rows)), _LEAST_OF_A_CLASS))
        picked.append(rows[np.arange(count) * len(rows) // count])
    return np.concatenate(picked)


def _nearest(squares: NDArray[np.float32]) -> NDArray[np.float64]:
    """The mean distance to the nearest few in each row of squared distances; NaN with none."""
    if squares.shape[1] > _NEIGHBOURS:
        squares = np.partition(squares, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    known = np.isfinite(squares)
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.where(known, squares, 0).clip(0)).sum(axis=1) / known.sum(axis=1)
