"""Micrographs whose particles are known, and a project painted on one."""

import csv
from dataclasses import replace

import numpy as np
import tifffile
from scipy import ndimage

SHAPE = (120, 160)
CENTRES = [(30, 30), (80, 30), (130, 30), (30, 85), (80, 85), (130, 85)]


def discs(*circles, shape=SHAPE):
    """From (x, y, radius)."""
    y, x = np.mgrid[: shape[0], : shape[1]]
    return np.any([np.hypot(x - cx, y - cy) <= radius for cx, cy, radius in circles], axis=0)


def micrograph(path, count=6, size=0.5, unit="um"):
    """A dim 16-bit TIFF, and its true mask."""
    truth = discs(*((x, y, 9 + place) for place, (x, y) in enumerate(CENTRES[:count])))
    noise = np.random.default_rng(count).normal(0, 12, SHAPE)
    pixels = np.uint16(400 + 500 * ndimage.gaussian_filter(truth * 1.0, 0.6) + noise)
    calibration = {"resolution": (1 / size,) * 2, "metadata": {"unit": unit}} if size else {}
    tifffile.imwrite(path, pixels, imagej=True, **calibration)
    return truth


def painted_project(image):
    """Strokes on the first two particles and on the background, and a mask of those two."""
    from segapp._model.labels import BACKGROUND_MARK
    from segapp._model.shapes import paint_path
    from segapp._session.storage.loading import load_image
    from segapp._session.storage.project import save_snapshot

    loaded = load_image(image, None, {})
    state = loaded.snapshot.state
    strokes, mask = state.prompts.strokes, state.prompts.mask
    strokes = paint_path(strokes, [(5, 58), (155, 58), (155, 5)], 5, BACKGROUND_MARK)
    for x, y in CENTRES[:2]:
        strokes = paint_path(strokes, [(x - 3, y), (x + 3, y)], 6, 1)
        mask = paint_path(mask, [(x, y)], 18, 1)
    state = state.with_prompts(strokes=strokes, mask=mask)
    save_snapshot(replace(loaded.snapshot, state=state), loaded.project)
    return loaded.project


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
