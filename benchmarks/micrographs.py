"""Loads the micrographs and thin structures, and scores objects."""

from collections.abc import Iterator

import numpy as np
from PIL import Image

from benchmarks.datasets import Case, data_folder

PARTICLES = ("nuclei", "emps", "titania", "tissue")
THIN = ("vessels", "cracks")


def cases(name: str) -> Iterator[tuple[Case, bool]]:
    """Each case of a set, and whether it is held out, as every third is."""
    folder = data_folder("thin" if name in THIN else "particles") / name
    for place, path in enumerate(sorted((folder / "images").iterdir())):
        marks = [folder / kind / f"{path.stem}.png" for kind in ("seeds", "truth")]
        image, seeds, truth = (_read(each) for each in (path, *marks))
        yield Case(path.stem, image, seeds, truth.astype(np.int32)), place % 3 == 2


def _read(path) -> np.ndarray:
    with Image.open(path) as image:
        return np.array(image)


def best_overlaps(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """For each number up to the largest found, its object's best IoU with a true one."""
    areas, true_areas = np.bincount(found.ravel()), np.bincount(truth.ravel())
    both = (found > 0) & (truth > 0)
    pairs = found[both].astype(np.int64) * len(true_areas) + truth[both]
    pairs, shared = np.unique(pairs, return_counts=True)
    own, true = np.divmod(pairs, len(true_areas))
    best = np.zeros(len(areas))
    np.maximum.at(best, own, shared / (areas[own] + true_areas[true] - shared))
    return best


def object_scores(found: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """F1 of objects matched at IoU above 0.5, and the relative error in median diameter."""
    own, true = (np.sqrt(np.unique(x[x > 0], return_counts=True)[1]) for x in (found, truth))
    f1 = 2 * np.count_nonzero(best_overlaps(found, truth) > 0.5) / (len(own) + len(true))
    return f1, abs(np.median(own) / np.median(true) - 1) if len(own) else 1.0
