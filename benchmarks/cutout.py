"""The cut-out's error on composites whose alpha is known, and its time on a large photo.

python -m benchmarks.cutout [accuracy] [speed]
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from benchmarks.report import print_table, timed
from segapp._io.image import SourceImage
from segapp._jobs.cutout import cut_out
from segapp._jobs.matting_library import unmix
from segapp._jobs.rules import CutoutRules


def blob(shape: tuple[int, int], blur: float) -> np.ndarray:
    """A wavy outline, as soft as a lens or a movement leaves it."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    y, x = np.float32(y - shape[0] / 2), np.float32(x - shape[1] / 2)
    radius = min(shape) * (0.3 + 0.03 * np.sin(5 * np.arctan2(y, x)))
    return ndimage.gaussian_filter(np.clip(radius - np.hypot(y, x) + 0.5, 0, 1), blur)


def fur(shape: tuple[int, int], length: float, hairs: int, seed: int = 0) -> np.ndarray:
    """A disc with hairs thinner than a pixel, drawn four times too large."""
    random = np.random.default_rng(seed)
    canvas = Image.new("L", (4 * shape[1], 4 * shape[0]))
    draw = ImageDraw.Draw(canvas)
    centre, radius = 2 * np.array(shape[::-1]), 1.1 * min(shape)
    draw.ellipse([*(centre - radius), *(centre + radius)], fill=255)
    for angle in random.uniform(0, 2 * np.pi, hairs):
        lean = angle + random.normal(0, 0.3)
        root = centre + (radius - 4) * np.array([np.cos(angle), np.sin(angle)])
        tip = root + 4 * length * random.uniform(0.3, 1) * np.array([np.cos(lean), np.sin(lean)])
        draw.line([*root, *tip], fill=255, width=int(random.integers(2, 6)))
    return ndimage.gaussian_filter(np.float32(canvas.reduce(4)) / 255, 0.5)


def layer(name: str, shape: tuple[int, int]) -> np.ndarray:
    """One of scikit-image's photos, or a plain colour, in 0 to 255."""
    if name.startswith("#"):
        return np.float32(Image.new("RGB", shape[::-1], name))
    return np.float32(Image.fromarray(getattr(data, name)()).resize(shape[::-1], Image.BICUBIC))


def composite(alpha: np.ndarray, front: np.ndarray, back: np.ndarray) -> np.ndarray:
    """With a sensor's noise."""
    noise = np.random.default_rng(0).standard_normal(front.shape, np.float32)
    return np.uint8(np.clip(back + alpha[..., None] * (front - back) + noise + 0.5, 0, 255))


SHAPE = (400, 500)
LAYERS = {
    "Plain colours": [("#c87828", "#1e50b4"), ("#f0f0e6", "#283c28")],
    "Photo on a colour": [("chelsea", "#28b43c"), ("coffee", "#78a0dc")],
    "Photo on a photo": [
        ("chelsea", "rocket"),
        ("astronaut", "hubble_deep_field"),
        ("coffee", "immunohistochemistry"),
        ("chelsea", "astronaut"),
    ],
}


def edges() -> Iterator[tuple[str, np.ndarray]]:
    for blur in (0.7, 2, 5):
        yield f"Blur of {blur} px", blob(SHAPE, blur)
    yield "Fur, 12 px long", fur(SHAPE, 12, 700)
    yield "Hair, 35 px long", fur(SHAPE, 35, 300)


def error_ratio(alpha: np.ndarray, photo: np.ndarray) -> float:
    return share_of_hard_error(alpha, cut_out(SourceImage(photo), alpha > 0.5, CutoutRules()))


def share_of_hard_error(alpha: np.ndarray, cutout: SourceImage) -> float:
    found = cutout.pixels[..., 3] / np.float32(255)
    return float(np.abs(found - alpha).sum() / np.abs((alpha > 0.5) - alpha).sum())


def accuracy() -> None:
    rows = []
    for name, alpha in edges():
        row = [name]
        for pairs in LAYERS.values():
            photos = (composite(alpha, layer(a, SHAPE), layer(b, SHAPE)) for a, b in pairs)
            ratios = [error_ratio(alpha, photo) for photo in photos]
            row.append(f"{np.mean(ratios):.2f} ({max(ratios):.2f})")
        rows.append(row)
    print_table(["Edge", *LAYERS], rows)


def speed() -> None:
    shape, rows = (4000, 6000), []
    front, back = layer("chelsea", shape), layer("rocket", shape)
    for name, alpha in (("Blur of 1.5 px", blob(shape, 1.5)), ("Fur, 60 px", fur(shape, 60, 6000))):
        photo = composite(alpha, front, back)
        cutout, ours = timed(partial(cut_out, SourceImage(photo), alpha > 0.5, CutoutRules()))
        peer = timed(partial(unmix, photo / np.float32(255), alpha))[1]
        error = share_of_hard_error(alpha, cutout)
        rows.append([name, f"{error:.2f}", f"{ours:.1f} s", f"{peer:.1f} s", f"{ours / peer:.2f}"])
    print_table(["Edge at 24 MP", "Error", "Time", "pymatting's colours alone", "Ratio"], rows)


if __name__ == "__main__":
    error_ratio(blob((40, 40), 1), np.zeros((40, 40, 3), np.uint8))  # Compiles.
    for part in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part]()
