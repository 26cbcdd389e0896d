"""Volumes: Dice beside a 3-D watershed, or with `scale`, the time and memory of 512³ voxels."""

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

import segapp
from benchmarks.datasets import data_folder
from benchmarks.report import print_table, timed

SETS = ("hippocampus", "atrium", "mitochondria")


@dataclass
class Stack:
    """In the seeds, 1 is the object and 2 the background."""

    voxels: np.ndarray
    spacing: tuple[float, float, float]
    seeds: np.ndarray
    truth: np.ndarray
    held_out: bool

    def solved(self, seeds: np.ndarray | None = None, **options: object) -> object:
        seeds = self.seeds if seeds is None else seeds
        return segapp.segment_volume(
            self.voxels, seeds, background=2, spacing=self.spacing, **options
        )

    def dice(self, found: np.ndarray) -> float:
        return float(2 * (found & self.truth).sum() / (found.sum() + self.truth.sum()))


def stacks(name: str) -> Iterator[Stack]:
    folder = data_folder("volumes") / name
    for number, path in enumerate(sorted((folder / "images").iterdir())):
        volume, seeds, truth = (
            segapp.read_volume(folder / part / path.name) for part in ("images", "seeds", "truth")
        )
        yield Stack(volume.voxels, volume.spacing, seeds.voxels, truth.voxels == 1, number % 3 == 2)


def watershed(stack: Stack) -> np.ndarray:
    from skimage.segmentation import watershed

    sigmas = min(stack.spacing) / np.array(stack.spacing)
    edges = ndimage.gaussian_gradient_magnitude(stack.voxels.astype(np.float32), sigmas)
    return watershed(edges, stack.seeds) == 1


def in_turn(stack: Stack) -> np.ndarray:
    """As in the window: slice after slice, the stroke and then the loop, each a correction."""
    seeds, result = np.zeros_like(stack.seeds), None
    marked = np.flatnonzero(stack.seeds.any(axis=(1, 2)))
    for z in sorted(marked, key=lambda z: 1 not in stack.seeds[z]):
        for label in np.unique(stack.seeds[z])[1:]:
            seeds[z][stack.seeds[z] == label] = label
            result = stack.solved(seeds.copy(), previous=result)
    return result.labels == 1


def accuracy(names: list[str]) -> None:
    rows = []
    for name in names:
        scores, times, held = [], [], []
        for stack in stacks(name):
            stack.solved() if not scores else None
            result, ours = timed(stack.solved)
            peer, theirs = timed(lambda it=stack: watershed(it))
            scores.append([*map(stack.dice, (result.labels == 1, in_turn(stack), peer))])
            times.append([ours, theirs])
            held.append(stack.held_out)
        means = zip(np.mean(scores, axis=0), np.array(scores)[held].mean(axis=0), strict=True)
        ours, theirs = np.mean(times, axis=0)
        rows.append([name, *(f"{a:.3f} ({b:.3f})" for a, b in means), f"{ours / theirs:.1f}×"])
    print("Mean Dice, and in brackets that of the volumes held out from tuning.\n")
    print_table(["Set", "At once", "Mark by mark", "3-D watershed", "Time beside it"], rows)


def ball(side: int) -> Stack:
    """A noisy, lumpy ball that fills most of the volume, with loops on three slices."""
    random, axis = np.random.default_rng(0), np.linspace(-1, 1, side, dtype=np.float32)
    voxels, seeds = np.empty((side,) * 3, np.uint8), np.zeros((side,) * 3, np.uint8)
    truth = np.empty(voxels.shape, bool)
    y, x = axis[:, None], axis
    for index, z in enumerate(axis):
        radius = np.sqrt(x * x + y * y + z * z) + 0.05 * np.sin(7 * x + 3 * z) * np.cos(6 * y)
        truth[index] = radius < 0.75
        noise = random.standard_normal(radius.shape, np.float32)
        voxels[index] = (90 + 70 * truth[index] + 20 * noise).clip(0, 255)
        if index in (side // 4, side // 2, 3 * side // 4):
            seeds[index][np.abs(radius - 0.9) < 2 / side] = 2
            seeds[index][(np.abs(y) < 4 / side) & (radius < 0.65)] = 1
    return Stack(voxels, (1, 1, 1), seeds, truth, False)


def one_size(side: int) -> None:
    import resource

    ball(100).solved()
    stack = ball(side)
    started = time.process_time()
    result = stack.solved()
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(seconds, peak / 1e9, stack.dice(result.labels == 1))


def scale() -> None:
    """Each size has a process of its own, whose peak memory includes the volume and its seeds."""
    rows = []
    for side in (238, 512):
        command = [sys.executable, "-m", "benchmarks.volumes", str(side)]
        seconds, peak, dice = map(float, subprocess.check_output(command).split())
        rows.append([f"{side}³", seconds, f"{peak:.2f} GB", f"{dice:.4f}"])
    print_table(
        ["Voxels", "CPU time", "Peak memory", "Dice"],
        [[name, f"{s:.1f} s, {s / rows[0][1]:.1f}×", *rest] for name, s, *rest in rows],
    )


if __name__ == "__main__":
    given = sys.argv[1:]
    if given == ["scale"]:
        scale()
    elif given and given[0].isdecimal():
        one_size(int(given[0]))
    else:
        accuracy(given or list(SETS))
