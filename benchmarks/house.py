"""Matching the house sequence, beside pygmtools. `--every 10` takes a quick tenth of the pairs."""

import argparse
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.datasets import data_folder
from benchmarks.report import print_table, timed
from segapp import lpbox

GAPS = (1, *range(10, 100, 10))
KEPT = 25


def frame_pairs(gap: int, every: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(points1, points2, each true partner or −1), with five landmarks gone from each frame."""
    table = np.loadtxt(data_folder("paper") / "house" / "landmarks.csv", delimiter=",", skiprows=1)
    frames = table[:, 2:].reshape(-1, 30, 2)
    for first in range(0, len(frames) - gap, every):
        random = np.random.default_rng([gap, first])
        kept1, kept2 = (random.permutation(30)[:KEPT] for _ in range(2))
        position = np.full(30, -1)
        position[kept2] = np.arange(KEPT)
        yield frames[first, kept1], frames[first + gap, kept2], position[kept1]


def affinity(points1: np.ndarray, points2: np.ndarray) -> np.ndarray:
    """The paper's M, built apart from `match_points`."""

    def edge_lengths(points: np.ndarray) -> np.ndarray:
        lengths = np.full((len(points), len(points)), np.nan)
        for triangle in Delaunay(points).simplices:
            for i, j in combinations(triangle, 2):
                lengths[i, j] = lengths[j, i] = np.linalg.norm(points[i] - points[j])
        return lengths

    differences = edge_lengths(points2)[:, None, :, None] - edge_lengths(points1)[None, :, None, :]
    return np.nan_to_num(np.exp(-(differences**2) / 2500)).reshape(len(points1) * len(points2), -1)


def methods() -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    import pygmtools

    def peer(solver: Callable, spectral_start: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        def match(M: np.ndarray) -> np.ndarray:
            start = pygmtools.sm(M, KEPT, KEPT)[None] if spectral_start else None
            with np.errstate(all="ignore"):
                return pygmtools.hungarian(solver(M, KEPT, KEPT, x0=start)).argmax(axis=1)

        return match

    return {
        "`match_graphs`": lambda M: lpbox.match_graphs(M, KEPT, KEPT).matches,
        "`polish=False`": lambda M: lpbox.match_graphs(M, KEPT, KEPT, polish=False).matches,
        "Spectral": peer(pygmtools.sm),
        "IPFP": peer(pygmtools.ipfp),
        "IPFP from spectral": peer(pygmtools.ipfp, spectral_start=True),
        "RRWM": peer(pygmtools.rrwm),
    }


def score(M: np.ndarray, matches: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """x'Mx, and the percentage of the true pairs that were found."""
    chosen = (matches * len(matches) + np.arange(len(matches)))[matches >= 0]
    return M[np.ix_(chosen, chosen)].sum(), 100 * np.mean((matches == truth)[truth >= 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="step between first frames")
    every = parser.parse_args().every
    lpbox.match_points(np.eye(3), np.eye(3))
    solvers = methods()
    rows, times = [], {name: [] for name in solvers}
    for gap in GAPS:
        scores = {name: [] for name in solvers}
        for points1, points2, truth in frame_pairs(gap, every):
            M = affinity(points1, points2)
            for name, match in solvers.items():
                matches, seconds = timed(lambda match=match, M=M: match(M))
                scores[name].append(score(M, matches, truth))
                times[name].append(seconds)
        rows.append([gap, *("{:.1f}, {:.1f} %".format(*np.mean(s, 0)) for s in scores.values())])
    rows.append(["Time", *(f"{1000 * np.median(t):.0f} ms" for t in times.values())])
    print_table(["Frame gap", *solvers], rows)


if __name__ == "__main__":
    main()
