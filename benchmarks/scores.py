"""Accuracy measures, and the split into photos that defaults are tuned on and those held out."""

import numpy as np
from scipy import ndimage

from benchmarks.datasets import Case


def iou(found: np.ndarray, truth: np.ndarray) -> float:
    """Of a boolean mask against label 1, over the scored pixels."""
    return float((found & (truth == 1)).sum() / ((found | (truth == 1)) & (truth > 0)).sum())


def dice(labels: np.ndarray, truth: np.ndarray) -> float:
    """Averaged over the truth's labels."""
    pairs = [((labels == k) & (truth > 0), truth == k) for k in np.unique(truth[truth > 0])]
    return float(np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs]))


def boundary_iou(found: np.ndarray, truth: np.ndarray) -> float:
    """IoU of the masks' rims, 2 % of the diagonal deep (Cheng et al. 2021)."""
    depth = 0.02 * np.hypot(*truth.shape)
    wanted = truth == 1
    rims = [
        mask & (ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1] <= depth)
        for mask in (found & (truth > 0), wanted)
    ]
    return float((rims[0] & rims[1]).sum() / (rims[0] | rims[1]).sum())


def held_out(cases: list[Case]) -> np.ndarray:
    """True for every third photo, with all of its annotations."""
    photos = [c.name.rsplit("_", 1)[0] for c in cases]
    order = sorted(set(photos))
    return np.array([order.index(photo) % 3 == 2 for photo in photos])
