"""Simulated micrographs and strokes, which show similar mode what the real sets lack."""

import numpy as np
from scipy import ndimage
from skimage import draw, measure, segmentation

from benchmarks.datasets import Case


def scene(seed: int) -> Case:
    """Ellipses and polygons of one kind, whose true edge is where half of the contrast is."""
    rng = np.random.default_rng(seed)
    radius = np.exp(rng.uniform(np.log(3), np.log(30)))
    side = int(np.clip(16 * radius, 160, 320))
    spread, stretch = rng.uniform(0.05, 0.6), rng.choice([1, 1, 1.5, 2.5, 5])
    overlap, corners = (
        rng.choice([-0.1, 0.03, 0.15]) if seed % 4 != 2 else 0.5,
        rng.choice([40, 40, 40, 3, 4, 6]),
    )
    truth = np.zeros((side, side), np.int32)
    for number in range(1, 1 + int(min(150, rng.uniform(0.1, 0.7) * (side / radius) ** 2 / 3) + 6)):
        size, long = radius * np.exp(rng.normal(0, spread)), rng.uniform(1, stretch) ** 0.5
        turn = np.exp(2j * np.pi * np.arange(corners) / corners)
        points = size * (turn.real * long + 1j * turn.imag / long) * np.exp(1j * rng.uniform(0, 7))
        row, column = rng.uniform(0, side, 2)
        own = draw.polygon(row + points.real, column + points.imag, truth.shape)
        taken = ndimage.maximum_filter(truth, 5) if overlap < 0 else truth
        if len(own[0]) > 8 and np.mean(taken[own] > 0) <= max(overlap, 0):
            truth[own] = np.where(truth[own] > 0, truth[own], number)
    truth = measure.label(truth)
    strengths = np.append(0, np.exp(rng.normal(0, rng.choice([0, 0.1, 0.25]), truth.max())))
    # Some scenes have things of a second kind, which a background stroke rules out.
    other = np.arange(len(strengths)) % 3 == 2 if seed % 5 == 1 else np.zeros(len(strengths), bool)
    strengths[other] *= rng.choice([0.4, 2, 2.5])
    things = strengths[truth]
    if seed % 4 == 2:  # Rims that glow or fade, as under an electron beam.
        rims = segmentation.find_boundaries(truth, mode="inner")
        things = things * (
            1
            + rng.choice([-0.5, 0.5])
            * np.exp(-ndimage.distance_transform_edt(~rims) / (1 + radius / 8))
        )
    things = ndimage.gaussian_filter(things, rng.choice([0, 0.6, 0.8, 1.2]))
    field = rng.normal(size=(4, 4))
    light = 1 + rng.choice([0, 0.1, 0.2]) * ndimage.zoom(field, side / 4)[:side, :side].clip(-2, 2)
    if seed % 8 == 3:  # Texture alone.
        image = 1 + 0.1 * things * rng.normal(size=truth.shape)
    else:
        image = light + rng.choice([-0.4, 0.5, 1]) * things * (light if seed % 2 else 1)
    image += rng.choice([0.01, 0.03, 0.08 if seed % 8 != 3 else 0.01]) * rng.normal(
        size=truth.shape
    )
    seeds = strokes(truth * ~other[truth], rng, rng.integers(2, 6), avoid=truth > 0)
    for number in np.flatnonzero(other)[:2]:
        seeds[ndimage.binary_erosion(truth == number, iterations=int(radius / 3) + 1)] = 2
    return Case(f"scene{seed}", image, seeds, truth * ~other[truth])


def lines(seed: int) -> Case:
    """Curves of one width on a cloudy ground; 1 is a curve and 2 the rest."""
    rng, shape = np.random.default_rng(seed), (220, 220)
    middle = np.zeros(shape, bool)
    for _ in range(rng.integers(2, 7)):
        rows = rng.integers(0, 220, 3)
        middle[draw.bezier_curve(rows[0], 0, rows[1], 110, rows[2], 219, 1)] = True
    middle = middle.T if seed % 2 else middle
    truth = ndimage.distance_transform_edt(~middle) <= rng.choice([0, 1, 1, 1.5, 2, 3])
    image = rng.uniform(0, 100) * ndimage.gaussian_filter(rng.normal(size=shape), 25)
    image += ndimage.gaussian_filter(1.0 * truth, rng.choice([0, 0.7]))
    image += rng.uniform(0.03, 0.35) * rng.normal(size=shape)
    seeds = np.zeros(shape, np.uint8)
    seeds[20:23] = seeds[:, 190:193] = 2
    seeds[ndimage.maximum_filter(truth, 7)] = 0
    row, column = np.argwhere(middle)[rng.integers(middle.sum())]
    near = np.s_[max(row - 35, 0) : row + 35, max(column - 35, 0) : column + 35]
    seeds[near][middle[near]] = 1
    return Case(f"lines{seed}", image, seeds, 2 - truth)


def strokes(
    truth: np.ndarray, rng: np.random.Generator, count: int, avoid: np.ndarray | None = None
) -> np.ndarray:
    """A dab or a short line on `count` numbered objects (1), and two lines of background (2)."""
    seeds = np.zeros(truth.shape, np.uint8)
    free = ~ndimage.maximum_filter(truth > 0 if avoid is None else avoid, 7)
    for lines, room in ((seeds, free), (seeds.T, free.T)):
        at = rng.choice(len(room) - 2, p=(share := room[1:-1].sum(axis=1)) / share.sum())
        lines[at : at + 3][room[at : at + 3]] = 2
    regions = measure.regionprops(truth)
    usual = np.median([region.area for region in regions])
    regions = [region for region in regions if region.area >= usual / 2]
    for place in rng.permutation(len(regions))[:count]:
        region = regions[place]
        depth = ndimage.distance_transform_edt(np.pad(region.image, 1))[1:-1, 1:-1]
        core = depth >= rng.uniform(0.4, 0.8) * depth.max()
        if rng.random() < 0.5:
            rows = np.indices(depth.shape)[0]
            core &= abs(rows - rows.flat[depth.argmax()]) <= 1
        seeds[region.slice][core] = 1
    return seeds


def slipped(case: Case, rng: np.random.Generator, share: float = 0.1) -> np.ndarray:
    """The seeds, with background lines across unstroked objects for this share of its pixels."""
    seeds = case.seeds.copy()
    left = round((seeds == 2).sum() * share / (1 - share))
    regions = measure.regionprops(case.truth)
    for place in rng.permutation(len(regions)):
        region = regions[place]
        if not seeds[region.slice][region.image].any():
            rows, columns = region.coords.T
            band = np.flatnonzero(abs(rows - rng.choice(rows)) <= 1)
            band = band[np.argsort(columns[band], kind="stable")][:left]
            seeds[rows[band], columns[band]] = 2
            left -= len(band)
    return seeds
