"""Filters that show blobs, ridges and texture, and the size of the things under strokes."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Floats, blurred, resized

# Rows and columns of some pixels.
Places = tuple[NDArray, NDArray]

_RAYS = np.exp(2.39996j * np.arange(192))


def smoothed(planes: Floats, sigma: float) -> Floats:
    """Blur the last two axes with a Gaussian."""
    if sigma < 1.3:
        return ndimage.gaussian_filter(planes, sigma, truncate=3, axes=(-2, -1), mode="nearest")
    radius = round(np.sqrt(sigma**2 + 0.25) - 0.5)
    return blurred(planes.reshape(-1, *planes.shape[-2:]), radius, 3).reshape(planes.shape)


def surroundings(planes: Floats, sigma: float) -> Floats:
    """A wide Gaussian, taken on a coarse grid: quicker, but too rough for derivatives."""
    stack = planes.reshape(-1, *planes.shape[-2:])
    coarse = tuple(max(1, round(side * 2.45 / sigma)) for side in stack.shape[1:])
    return resized(blurred(resized(stack, coarse), 2, 3), stack.shape[1:]).reshape(planes.shape)


def slope(planes: Floats) -> Floats:
    """The size of the gradient of (D, h, w) planes."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge")
    down = padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]
    across = padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]
    return np.sqrt((down * down + across * across).sum(axis=0)) / 2


def curvatures(plane: Floats, sigma: float, along: float = 0) -> list[Floats]:
    """The Hessian's lower and upper eigenvalue, for a plane that was smoothed by `sigma`.

    With `along`, also how well a ridge lines up with those within that distance.
    """
    padded = np.pad(plane * np.float32(sigma**2), 1, "edge")
    down, across = padded[2:, 1:-1] + padded[:-2, 1:-1], padded[1:-1, 2:] + padded[1:-1, :-2]
    twist = (padded[2:, 2:] + padded[:-2, :-2] - padded[2:, :-2] - padded[:-2, 2:]) / 2
    mean, skew = down + across - 4 * padded[1:-1, 1:-1], across - down
    spread = np.sqrt(skew * skew + twist * twist)
    found = [mean - spread, mean + spread]
    if along:
        own = np.stack([skew, twist]) * (mean < 0)
        found.append(4 * (own * smoothed(own, along)).sum(axis=0) / (spread + np.float32(1e-6)))
    return found


def colours_at(crop: Domain, rows: NDArray, columns: NDArray, reach: int = 1) -> Floats:
    """(D, n): the mean colour within `reach` of these pixels, which may lie outside."""
    height, width = crop.rect.shape
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1, 1)
    pixels = crop.pixels[(rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1)]
    return crop.space.convert(pixels).mean(axis=1)


def radius_under(crop: Domain, places: Places) -> tuple[float, bool]:
    """The radius of the things at these places, and whether only their texture sets them off.

    It is how far rays must go, on average, to see half of the change that they soon level off at.
    """
    height, width = crop.rect.shape
    points = places[0] + 1j * places[1]
    lengths = np.append([0, 0.7], np.geomspace(1, max(2, min(height, width) / 3), 36))
    profiles = []
    for anchor in points[np.linspace(0, len(points) - 1, 17).astype(int)[1::2]]:
        starts = np.resize(points[np.argsort(abs(points - anchor))[:40]], len(_RAYS))
        ends = np.rint(starts + lengths[:, None] * _RAYS).ravel()
        rows, columns = ends.real.astype(int), ends.imag.astype(int)
        colours = colours_at(crop, rows, columns, 0)
        rough = abs(colours[:1] - colours_at(crop, rows, columns + 1, 0)[:1])
        seen = np.concatenate([colours, rough]).reshape(-1, len(lengths), len(_RAYS))
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        inside = inside.reshape(len(lengths), -1)
        change = (seen - seen[:, :2].mean(axis=1, keepdims=True)) * inside
        profiles.append((change.sum(axis=2) / np.maximum(inside.sum(axis=1), 1))[:, 2:])
    changes, lengths = np.array(profiles), lengths[2:]
    early = (lengths + 1) ** -0.6
    colour, texture = np.linalg.norm(changes[:, :-1], axis=1), abs(changes[:, -1])
    at = (abs(changes[:, -1].mean(axis=0)) * early).argmax()
    by_texture = bool(colour[:, at:].mean(axis=0)[:6].max() < 0.6 * texture[:, at:][:, :6].mean())

    def half_way(change: NDArray, peak: int) -> float:
        rising = np.maximum.accumulate(change[: peak + 1])
        return float(np.interp(change[peak] / 2, rising, lengths[: peak + 1]))

    each = texture.mean(axis=0, keepdims=True) if by_texture else colour
    radius = float(np.median([half_way(change, (change * early).argmax()) for change in each]))
    # Far from a faint line the light changes more than beside it, but each stroke's in its own way.
    common = np.linalg.norm(changes[:, :-1].mean(axis=0), axis=0)
    score, near = common * early, np.count_nonzero(lengths < 14)
    peak = score[:near].argmax()
    levels_off = score[peak] > max(1.15 * score[peak : near + 3].min(), 0.4 * score.max())
    if levels_off and common[peak:].min() > 0.8 * common[peak] and not by_texture:
        line = half_way(common, peak)
        radius = line if 3 * line < radius else radius
    return radius, by_texture
