"""Small pictures whose right masks are known."""

import numpy as np
from PIL import Image

SHAPE = (120, 160)
_ROWS, _COLUMNS = np.mgrid[: SHAPE[0], : SHAPE[1]]
LEFT_DISC = np.hypot(_COLUMNS - 45, _ROWS - 60) < 25
RIGHT_DISC = np.hypot(_COLUMNS - 120, _ROWS - 60) < 20
ON_LEFT, ON_RIGHT = [(35, 60), (55, 60)], [(113, 60), (127, 60)]
ON_GROUND = [(10, 10), (150, 10), (150, 110)]


def two_discs(path, seed=0):
    """Two red discs on a green ground."""
    pixels = np.where((LEFT_DISC | RIGHT_DISC)[..., None], (200, 50, 50), (60, 130, 70))
    pixels = pixels + np.random.default_rng(seed).normal(0, 4, pixels.shape)
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(path, quality=98, subsampling=0)
    return path


def iou(a, b):
    return (a & b).sum() / (a | b).sum()
