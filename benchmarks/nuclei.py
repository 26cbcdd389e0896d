"""Counting in three dimensions: object F1 on a real stack and on simulated ones."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage import feature, segmentation

import segapp
from benchmarks.datasets import data_folder
from benchmarks.micrographs import object_scores
from benchmarks.report import print_table, timed


class Stack(NamedTuple):
    """In the seeds, 1 is a nucleus and 2 the background. The truth numbers the nuclei."""

    voxels: np.ndarray
    spacing: tuple[float, float, float]
    seeds: np.ndarray
    truth: np.ndarray


# The nuclei's radius in pixels, the share of the volume that they fill, and the slices' thickness.
SIMULATED = {
    "touching": (10, 0.25, 1),
    "small": (5, 0.25, 1),
    "small and crowded": (5, 0.45, 1),
    "thick slices": (8, 0.35, 3),
}


def crowded() -> Stack:
    folder = data_folder("crowded")
    volume, seeds, truth = (
        segapp.read_volume(folder / part / "nuclei.tif") for part in ("images", "seeds", "truth")
    )
    return Stack(volume.voxels, volume.spacing, seeds.voxels, truth.voxels.astype(np.int32))


def simulated(radius: float, filled: float, thickness: float, seed: int) -> Stack:
    """Ellipsoids that press on each other, with grain, blur, noise and light that fades."""
    random, spacing = np.random.default_rng(seed), np.array([thickness, 1, 1], float)
    sides = radius * np.array([6, 12, 12])
    count = round(filled * sides.prod() / (4.19 * radius**3))
    radii = radius * random.uniform(0.8, 1.2, count)
    centres = random.uniform(0, sides, (count, 3))
    for _ in range(40):  # They push each other apart until they only just overlap.
        offsets = centres[:, None] - centres
        gaps = np.linalg.norm(offsets, axis=2) + 1e-9
        pushes = np.maximum(0.95 * (radii[:, None] + radii) - gaps, 0) / gaps
        centres = (centres + 0.4 * (pushes[..., None] * offsets).sum(axis=1)).clip(2, sides - 2)
    shape = tuple((sides / spacing).astype(int))
    places = np.moveaxis(np.indices(shape, np.float32), 0, -1) * spacing.astype(np.float32)
    truth, inmost = np.zeros(shape, np.int32), np.ones(shape, np.float32)
    for number, (centre, size) in enumerate(zip(centres, radii, strict=True), start=1):
        low, high = ((centre + way * 1.5 * size) / spacing for way in (-1, 1))
        near = tuple(map(slice, low.clip(0).astype(int), high.astype(int) + 1))
        axes = Rotation.random(random_state=random).as_matrix() / (
            size * random.uniform(0.75, 1.3, 3)
        )
        depth = np.linalg.norm((places[near] - centre) @ axes, axis=-1)
        truth[near][depth < inmost[near]] = number
        inmost[near] = np.minimum(inmost[near], depth)
    grain = ndimage.gaussian_filter(random.standard_normal(shape), radius / 7 / spacing)
    light = np.append(0, random.uniform(0.65, 1.35, count))[truth]
    light *= np.exp(0.25 * grain / grain.std())
    light *= 1 - 0.5 * segmentation.find_boundaries(truth, mode="inner")
    light = ndimage.gaussian_filter(light, np.array([1.5, 0.8, 0.8]) / spacing)
    light += 0.25 * ndimage.gaussian_filter(light, radius / spacing) + 0.08
    light *= np.linspace(1.15, 0.8, shape[0])[:, None, None]
    voxels = random.poisson(60 * light) + random.normal(20, 3, shape)
    return Stack(voxels.clip(0).astype(np.uint16), (thickness, 1, 1), stroked(truth), truth)


def stroked(truth: np.ndarray) -> np.ndarray:
    """On the middle slice: a stroke in five nuclei, and one line each way in the background."""
    seeds, flat = np.zeros(truth.shape, np.uint8), truth[len(truth) // 2]
    marks, areas = seeds[len(truth) // 2], np.bincount(flat.ravel())
    large = np.argsort(-areas[1:])[: max(5, np.count_nonzero(areas[1:]) // 2)] + 1
    for number in large[np.linspace(0, len(large) - 1, 5).astype(int)]:
        depth = ndimage.distance_transform_edt(np.pad(flat == number, 1))[1:-1, 1:-1]
        row = depth.argmax() // depth.shape[1]
        marks[row, depth[row] > depth.max() / 2] = 1
    clear = ndimage.distance_transform_edt(flat == 0) > 1.5
    row, column = clear.sum(axis=1).argmax(), clear.sum(axis=0).argmax()
    marks[row, clear[row]] = marks[clear[:, column], column] = 2
    return seeds


def watershed(stack: Stack) -> np.ndarray:
    """A threshold between the strokes' medians, then a watershed of the distance."""
    sides = np.divide(stack.spacing, min(stack.spacing))
    smooth = ndimage.gaussian_filter(stack.voxels.astype(np.float32), 1 / sides)
    level = np.mean([np.median(smooth[stack.seeds == label]) for label in (1, 2)])
    mask = np.array([ndimage.binary_fill_holes(one) for one in smooth > level])
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, sides), 1 / sides)
    radius = np.quantile(depth[stack.seeds == 1], 0.9)
    footprint = np.ones(2 * np.maximum(radius / sides, 1).astype(int) + 1, bool)
    peaks = feature.peak_local_max(depth, footprint=footprint, exclude_border=False)
    markers = np.zeros(mask.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    numbers = segmentation.watershed(-depth, markers, mask=mask)
    sizes = np.bincount(numbers.ravel())
    return numbers * (sizes > 0.1 * np.median(sizes[numbers[stack.seeds == 1]]))[numbers]


def counted(stack: Stack) -> np.ndarray:
    return segapp.segment_volume(
        stack.voxels, stack.seeds, background=2, spacing=stack.spacing, mode="similar", split=True
    ).instances


def stacks(name: str) -> Iterator[Stack]:
    """The seeds of the simulations are others than those that were looked at in tuning."""
    if name == "crowded":
        yield crowded()
    else:
        yield from (simulated(*SIMULATED[name], seed) for seed in (201, 202, 203))


def main(names: list[str]) -> None:
    counted(simulated(4, 0.2, 1, 0))
    rows = []
    for name in names:
        scores = []
        for stack in stacks(name):
            (ours, spent), (peer, taken) = (
                timed(lambda f=f, s=stack: f(s)) for f in (counted, watershed)
            )
            f1s = (object_scores(found, stack.truth)[0] for found in (ours, peer))
            scores.append([*f1s, spent / taken])
        ours, peer, ratio = np.mean(scores, axis=0)
        rows.append([name, f"{ours:.2f}", f"{peer:.2f}", f"{ratio:.1f}×"])
    print_table(["Nuclei", "Object F1", "A watershed's", "Time beside it"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["crowded", *SIMULATED])
