"""Simulated cells whose truth is known: nuclei (DAPI), some positive (GFP), with spots (FISH)."""

from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage


class Cells(NamedTuple):
    nuclei: np.ndarray  # Numbered from 1, as are the spots.
    spots: np.ndarray
    positive: np.ndarray  # For each nucleus.
    counts: np.ndarray


def cells(path, seed=0, across=4, down=3):
    """Write a 16-bit OME-TIFF with 0.5 µm pixels, in which a positive nucleus has 1,200 GFP."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[: 56 * down, : 56 * across]
    nuclei, spots = np.zeros((2, *y.shape), np.int32)
    total = across * down
    positive, counts = random.random(total) < 0.4, random.integers(0, 5, total)
    for place in range(total):
        middle = 56 * np.array(divmod(place, across)) + 28 + random.uniform(-5, 5, 2)
        nuclei[np.hypot(y - middle[0], x - middle[1]) < random.uniform(15, 20)] = place + 1
        for turn in random.uniform(0, 6) + np.pi / 2 * np.arange(counts[place]):
            spot = middle + 8 * np.array([np.sin(turn), np.cos(turn)])
            spots[np.hypot(y - spot[0], x - spot[1]) < 2.6] = spots.max() + 1
    gfp = np.concatenate([[0], np.where(positive, 1100, 250)])[nuclei]
    signals = np.stack([1500 * (nuclei > 0), gfp, 150 * (nuclei > 0) + 1800 * (spots > 0)])
    pixels = random.poisson(100 + ndimage.gaussian_filter(signals * 1.0, (0, 0.7, 0.7)))
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP", "FISH"]}}
    metadata |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(path, np.uint16(pixels), ome=True, photometric="minisblack", metadata=metadata)
    return Cells(nuclei, spots, positive, counts)
