"""Synthetic pictures whose right answers are known."""

import numpy as np
from scipy import ndimage


def disc(shape, row, column, radius):
    down, across = np.ogrid[: shape[0], : shape[1]]
    return (down - row) ** 2 + (across - column) ** 2 <= radius**2


def overlap(a, b):
    return np.count_nonzero(a & b) / np.count_nonzero(a | b)


def paint(shape, ground, *patches, noise=4, seed=0):
    """An 8-bit photo of (mask, colour) patches."""
    image = np.full((*shape, 3), ground, np.float32)
    for mask, colour in patches:
        image[mask] = colour
    image += noise * np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    return np.clip(image, 0, 255).astype(np.uint8)


def twins(scale=1):
    """Two red discs on blue; the left one has stroke 1, and the background stroke 2."""
    shape = (120 * scale, 200 * scale)
    left, right = (disc(shape, 60 * scale, column * scale, 28 * scale) for column in (55, 145))
    seeds = np.zeros(shape, np.uint8)
    seeds[58 * scale : 62 * scale, 42 * scale : 68 * scale] = 1
    seeds[10 * scale : 13 * scale, 20 * scale : 180 * scale] = 2
    return paint(shape, (60, 90, 160), (left | right, (210, 70, 50))), seeds, left, right


def micrograph(side, count, radii, lighting="shading", contrast=0.5, noise=0.03, seed=0):
    """(16-bit image, seeds on two particles and the background, truth) under uneven light."""
    rng = np.random.default_rng(seed)
    cells = int(np.ceil(np.sqrt(count)))
    pitch = side // cells
    truth, seeds = np.zeros((side, side), bool), np.zeros((side, side), np.uint8)
    for number in range(count):
        tile = np.s_[number // cells * pitch :, number % cells * pitch :]
        row, column = rng.uniform(radii[1] + 3, pitch - radii[1] - 3, 2)
        radius = rng.uniform(*radii)
        truth[tile][:pitch, :pitch] = disc((pitch, pitch), row, column, radius)
        if number in (cells + 1, cells + 2):
            seeds[tile][:pitch, :pitch] = disc((pitch, pitch), row, column, radius / 2)
    seeds[pitch - 1 : pitch + 1, pitch : 3 * pitch] = 2
    down, across = np.ogrid[0 : 1 : side * 1j, 0 : 1 : side * 1j]
    light = 1.5 - 0.6 * across - 1.2 * ((down - 0.3) ** 2 + (across - 0.4) ** 2) / 2
    light = light + 0.08 * np.sin(7 * down) * np.cos(5 * across)
    things = contrast * ndimage.gaussian_filter(truth.astype(np.float32), 0.8)
    image = light * (1 + things) if lighting == "shading" else light + 0.5 + things
    image += noise * rng.standard_normal(image.shape, np.float32)
    return (500 + 1000 * image).clip(0).astype(np.uint16), seeds, truth


def mottled_nuclei(seed=0):
    """24 nuclei, pale and dark in turn, whose patches look like either: image, centres, masks."""
    random, shape = np.random.default_rng(seed), (240, 360)
    centres = [(40 + 56 * across, 40 + 55 * down) for across in range(6) for down in range(4)]
    masks = [disc(shape, y, x, random.uniform(12, 18)) for x, y in centres]
    patches = ndimage.gaussian_filter(random.normal(0, 1, shape), 4)
    image = np.full((*shape, 3), (230.0, 190, 210))
    for place, mask in enumerate(masks):
        pale = (0.25 if place % 2 else 0.7) + 0.16 * patches[mask] / patches.std()
        image[mask] = (70, 30, 120) + 100 * pale.clip(0, 1)[:, None] * (1, 1, 0.7)
    return np.uint8((image + random.normal(0, 4, image.shape)).clip(0, 255)), centres, masks
