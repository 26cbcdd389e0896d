"""Photos with a true alpha: real ones, and composites for the edges that those lack."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from benchmarks.datasets import data_folder
from segapp._matting.matte import edge_depth


@dataclass
class Matte:
    name: str
    photo: np.ndarray
    alpha: np.ndarray
    held_out: bool = False


def real() -> list[Matte]:
    """Rhemann et al. 2009. Every third photo is held out."""
    folder = data_folder("mattes")
    return [
        Matte(
            path.stem,
            np.array(Image.open(path).convert("RGB")),
            np.array(Image.open(folder / "alpha" / path.name).convert("L")) / np.float32(255),
            place % 3 == 2,
        )
        for place, path in enumerate(sorted((folder / "images").iterdir()))
    ]


def rough_mask(alpha: np.ndarray, seed: int = 0) -> np.ndarray:
    """As a segmentation has it: cut at a wandering level, with no thin strands or narrow gaps."""
    level = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(alpha.shape), 8)
    mask = alpha > (0.5 + 0.2 * level / level.std()).clip(0.1, 0.9)
    return ndimage.gaussian_filter(np.float32(mask), 2.5) > 0.5


def brushed(alpha: np.ndarray, mask: np.ndarray, radius: int = 5) -> np.ndarray:
    """A round brush, over what is soft or wrong more than 2 px from the mask's edge."""
    soft = (np.abs(alpha - mask) > 0.05) & (edge_depth(mask) > 2)
    return ndimage.distance_transform_edt(~soft) <= radius if soft.any() else soft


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
