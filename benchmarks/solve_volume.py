"""`solve_volume` beside PyMaxflow on the atrium volumes. `--large` times 512³ voxels instead."""

import argparse
import resource
import time
import warnings
from functools import partial

import numpy as np
import tifffile

from benchmarks import datasets, peers
from benchmarks.report import print_table, timed
from segapp import mrf


def beside_min_cut() -> None:
    folder, rows = datasets.data_folder("volumes") / "atrium", []
    for path in sorted((folder / "images").iterdir()):
        seeds = tifffile.imread(folder / "seeds" / path.name)
        unary, weights = peers.volume_energy(tifffile.imread(path), seeds)
        labels, theirs = timed(partial(peers.min_cut, unary, weights))
        result, ours = timed(partial(mrf.solve_volume, unary, weights))
        gap = peers.gap(unary, result.energy, peers.energy(unary, weights, labels))
        rows.append([path.stem, f"{theirs:.1f} s", f"{ours / theirs:.2f}", f"{abs(gap):.4f} %"])
    print_table(["Volume", "PyMaxflow's time", "Time ÷ that", "Gap"], rows)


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
    warnings.simplefilter("ignore")  # Strokes of one grey give a mixture little to fit.
    mrf.solve_volume(*noisy_ball(40))  # Compile
    (large if parser.parse_args().large else beside_min_cut)()


if __name__ == "__main__":
    main()
