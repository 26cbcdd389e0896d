"""The paper's Table 1: the form as printed on the cameraman, beside min-cut and two relaxations.

At 5·10⁶ pixels only min-cut and p = 2 are run, unless `--full` is given.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks import peers
from benchmarks.datasets import cameraman
from benchmarks.report import print_table, timed
from segapp import mrf

# Pixels, and the paper's energies for min-cut and for p = 2.
SIZES = {
    "10³": (1_000, -163, -163),
    "5·10³": (5_000, -1372, -1372),
    "10⁴": (10_000, -3228, -3218),
    "5·10⁴": (50_000, -20481, -20390),
    "10⁵": (100_000, -43711, -43611),
    "5·10⁵": (500_000, -254672, -253717),
    "10⁶": (1_000_000, -537557, -534261),
    "5·10⁶": (5_000_000, -2959932, -2932654),
}


def relaxation(project: Callable, unary: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Minimise x'Lx + b'x over one of the two sets by accelerated gradient steps, and round."""
    height, width = unary.shape[:2]
    offsets = [down * width + across for down, across in peers.STEPS]
    bands = [plane.ravel()[:-offset] for plane, offset in zip(weights, offsets, strict=True)]
    W = sparse.diags_array(bands * 2, offsets=offsets + [-offset for offset in offsets])
    degree, b = W @ np.ones(height * width, np.float32), (unary[..., 1] - unary[..., 0]).ravel()
    x = ahead = (b < 0).astype(np.float32)
    for k in range(1000):
        gradient = 2 * (degree * ahead - W @ ahead) + b
        x, before = project(ahead - gradient / (4 * degree.max())), x
        ahead = x + k / (k + 3) * (x - before)
        if np.linalg.norm(x - before) < 1e-4 * np.linalg.norm(x):
            break
    return (x > 0.5).reshape(height, width).astype(np.uint8)


def onto_sphere(x: np.ndarray) -> np.ndarray:
    return 0.5 + (x - 0.5) * (len(x) ** 0.5 / 2 / np.linalg.norm(x - 0.5))


def admm(p: float, unary: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return mrf.solve(unary, weights, form="printed", p=p).labels


METHODS = {
    "Min-cut": peers.min_cut,
    "Linear": partial(relaxation, lambda x: x.clip(0, 1)),
    "Spectral": partial(relaxation, onto_sphere),
    **{f"p = {p}": partial(admm, p) for p in (0.5, 1, 2, 5, 10)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    admm(2, *cameraman(1000))
    excess_rows, time_rows = [], []
    for title, (pixels, paper_cut, paper_admm) in SIZES.items():
        unary, weights = cameraman(pixels)
        energies, seconds = {}, {}
        for name, method in METHODS.items():
            if full or pixels <= 10**6 or name in ("Min-cut", "p = 2"):
                work = partial(method, unary, weights)
                labels, seconds[name] = timed(work, repeats=3 if pixels < 10**5 else 1)
                energies[name] = peers.energy(unary, weights, labels)
        best = energies["Min-cut"]
        excess = {name: f"{100 * (found - best) / -best:.2f} %" for name, found in energies.items()}
        excess["Min-cut"] = f"{best:,.0f}"
        paper = [f"{paper_cut:,}", f"{100 * (paper_admm - paper_cut) / -paper_cut:.2f} %"]
        gap = f"{peers.gap(unary, energies['p = 2'], best):.2f} %"
        excess_rows.append([title, *(excess.get(name, "") for name in METHODS), gap, *paper])
        times = [f"{seconds[name]:.3g}" if name in seconds else "" for name in METHODS]
        time_rows.append([title, *times, f"{1e6 * seconds['p = 2'] / unary[..., 0].size:.1f}"])
    print_table(["Pixels", *METHODS, "Gap, p = 2", "Paper's min-cut", "Paper's p = 2"], excess_rows)
    print_table(["Pixels", *METHODS, "µs a pixel, p = 2"], time_rows)


if __name__ == "__main__":
    main()
