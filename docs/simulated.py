"""Simulated pictures for the manual's screenshots."""

from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

TRAY = 420, 600
# For each class of seed: its colour, and half of its length and of its width.
SEEDS = {
    "bean": ((140, 38, 44), 34, 19),
    "pea": ((118, 165, 62), 20, 19),
    "chickpea": ((226, 178, 104), 25, 22),
}


class Seed(NamedTuple):
    name: str
    x: float
    y: float
    angle: float
    scale: float = 1.0


def scattered(rng: np.random.Generator, count: int = 15) -> list[Seed]:
    """Seeds of each class in turn, which do not touch."""
    seeds: list[Seed] = []
    while len(seeds) < count:
        x, y = rng.uniform(45, np.subtract(TRAY[::-1], 45))
        if all(np.hypot(x - other.x, y - other.y) > 74 for other in seeds):
            name = list(SEEDS)[len(seeds) % len(SEEDS)]
            seeds.append(Seed(name, x, y, rng.uniform(0, np.pi), rng.uniform(0.85, 1.1)))
    return seeds


def tray(seeds: list[Seed], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A photo of seeds on a cloth, and the number of the seed at each pixel."""
    y, x = np.indices(TRAY)
    weave = sum(ndimage.gaussian_filter(rng.normal(0, 0.07, TRAY), s) for s in ((4, 0), (0, 4)))
    photo = (1 + weave - (x + y) / 5000)[..., None] * (176, 184, 194)
    numbers = np.zeros(TRAY, np.uint8)
    mottle = 1 + ndimage.gaussian_filter(rng.normal(0, 0.35, TRAY), 2)
    for number, seed in enumerate(seeds, start=1):
        colour, length, width = SEEDS[seed.name]
        place = (x - seed.x + 1j * (y - seed.y)) / seed.scale
        turned = place * np.exp(1j * seed.angle)
        bend = (length - width) / 50 * (turned.real / length) ** 2
        radius = np.hypot(turned.real / length, turned.imag / width - bend)
        cover = np.clip((1 - radius) * width + 0.5, 0, 1)
        shadow = ndimage.gaussian_filter(np.roll(cover, (5, 4), (0, 1)), 4)
        light = 0.55 + 0.5 * np.sqrt(np.clip(1 - radius**2, 0, 1)) - (place.imag + place.real) / 200
        gleam = 70 * np.exp(-(abs(place + 5 + 6j) ** 2) / 30)
        skin = (light * mottle)[..., None] * colour + gleam[..., None]
        photo *= 1 - 0.4 * shadow[..., None]
        photo += cover[..., None] * (skin - photo)
        numbers[cover > 0.5] = number
    return photo.clip(0, 255).astype(np.uint8), numbers


def cells(rng: np.random.Generator) -> tuple[np.ndarray, list[list[int]]]:
    """A micrograph made of copies of scikit-image's `cell` at several sizes, and their centres."""
    field = np.zeros((570, 1170), np.float32)
    cell = Image.fromarray(data.cell()[285:465, 338:518])
    grid = [(x + 65 * (y // 130 % 2), y) for y in range(85, 500, 130) for x in range(85, 1050, 135)]
    centres = np.add(grid, rng.integers(-16, 17, (len(grid), 2))).tolist()
    for x, y in centres:
        half = int(rng.integers(32, 62))
        patch = np.array(cell.resize((2 * half,) * 2).rotate(90 * rng.integers(4)), np.float32)
        fade = np.clip(5 - 5 * np.hypot(*np.ogrid[-half:half, -half:half]) / half, 0, 1)
        field[y - half : y + half, x - half : x + half] += np.maximum(patch - 68, 0) * fade
    return (8 * (field + 68 + rng.normal(0, 4, field.shape))).astype(np.uint16), centres


def nuclei(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    """A stack of nuclei whose slices are two pixels apart, and their centres as (z, y, x)."""
    shape = 40, 150, 200
    places = np.moveaxis(np.indices(shape), 0, -1) * (2, 1, 1)
    centres = [np.array([40, 75, 100]), np.array([40, 40, 45]), np.array([40, 112, 155])]
    while len(centres) < 18:
        centre = rng.uniform(18, (62, 132, 182))
        if min(np.linalg.norm(centre - other) for other in centres) > 38:
            centres.append(centre)
    stack = np.zeros(shape)
    for centre in centres:
        inside = np.linalg.norm((places - centre) / rng.uniform(13, 18, 3), axis=-1) < 1
        stack[inside] = rng.uniform(120, 170)
    stack *= 1 + ndimage.gaussian_filter(rng.normal(0, 1.2, shape), 1.5)
    stack = ndimage.gaussian_filter(stack, 0.8) + rng.normal(25, 7, shape)
    return stack.clip(0, 255).astype(np.uint8), [centre / (2, 1, 1) for centre in centres]
