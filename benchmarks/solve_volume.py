"""`solve_volume` beside PyMaxflow on the atrium volumes. `--large` times 512³ voxels instead."""

import argparse
import resource
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import datasets, peers
from benchmarks.report import print_table, timed
from segapp import mrf


def beside_min_cut(paths: list[Path]) -> None:
    """At the photos' smoothness, which shrinks the atrium to its strokes, and a tenth of it."""
    rows = []
    for path in paths:
        seeds = tifffile.imread(path.parents[1] / "seeds" / path.name)
        unary, stiff = peers.volume_energy(tifffile.imread(path), seeds)
        for smoothness, weights in ((50, stiff), (5, stiff / 10)):
            labels, theirs = timed(partial(peers.min_cut, unary, weights))
            result, ours = timed(partial(mrf.solve_volume, unary, weights))
            gap = abs(peers.gap(unary, result.energy, peers.energy(unary, weights, labels)))
            rows.append(
                [path.stem, smoothness, f"{theirs:.1f} s", f"{ours / theirs:.2f}", f"{gap:.4f} %"]
            )
    print_table(["Volume", "Smoothness", "PyMaxflow's time", "Time ÷ that", "Gap"], rows)


def noisy_ball(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Costs of ±1 with noise of deviation 1, and weights of 1."""
    rng, unary = np.random.default_rng(0), np.zeros((side, side, side, 2), np.float32)
    squares = np.linspace(-1, 1, side, dtype=np.float32) ** 2
    for plane, square in zip(unary, squares, strict=True):
        signs = np.sign(square + squares[:, None] + squares - 0.4)
        plane[..., 1] = signs + rng.standard_normal(signs.shape, np.float32)
    return unary, np.ones((3, side, side, side), np.float32)


def large() -> None:
    rows = []
    for side in (238, 512):
        problem, start = noisy_ball(side), time.process_time()
        seconds = timed(partial(mrf.solve_volume, *problem))[1]
        work, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append(
            [f"{side}³", f"{seconds:.1f} s", f"{work:.1f} s", f"{peak * 1024 / 1e9:.2f} GB"]
        )
        del problem
    print_table(["Voxels", "Time", "CPU time", "Peak memory, the input included"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--all", action="store_true", help="not only the held-out volumes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # Strokes of one grey give a mixture little to fit.
    mrf.solve_volume(*noisy_ball(40))  # Compile
    if arguments.large:
        large()
    else:
        paths = sorted((datasets.data_folder("volumes") / "atrium" / "images").iterdir())
        beside_min_cut(paths if arguments.all else paths[2::3])


if __name__ == "__main__":
    main()
