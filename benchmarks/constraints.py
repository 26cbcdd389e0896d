"""Area limits of 0.6 and 1.4 times the free object's area, with and without the sphere.

With `moved`, the time that `segment()` takes to follow a limit that moves by 2 %.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np

from benchmarks import datasets, peers
from benchmarks.report import print_table, timed
from benchmarks.scores import held_out
from segapp import Area, segment
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise

RUNS = {
    "Default": Settings(),
    "Without the sphere": Settings(sphere=False),
    "Long run": Settings(effort=4),
}
SWEEP = "Repaired min-cut sweep"


def cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, Area]]:
    """Those of the held-out photos that the strokes leave possible. Label 0 is the object."""
    photos = datasets.grabcut()
    for case in compress(photos, held_out(photos)):
        unary, weights = peers.reference_energy(case)
        area = int((peers.min_cut(unary, weights) == 0).sum())
        if (case.seeds == 1).sum() <= int(0.6 * area):
            yield "`max` 0.6", unary, weights, Area(0, max=int(0.6 * area))
        if (case.seeds != 2).sum() >= int(1.4 * area):
            yield "`min` 1.4", unary, weights, Area(0, min=int(1.4 * area))


def sweep(unary: np.ndarray, weights: np.ndarray, limit: Area) -> tuple[float, float]:
    """Bisect the multiplier with PyMaxflow, and repair the cuts on both sides of the limit.

    Returns the best feasible energy and the Lagrangian bound.
    """
    sign, target = (1, limit.max) if limit.min is None else (-1, limit.min)
    problem = Problem(np.moveaxis(unary, -1, 0), weights, [Area(0, target, target)])
    low, high, bound, nearest = 0.01, 1000.0, -np.inf, {}
    for _ in range(12):
        price = np.sqrt(low * high)
        labels = peers.min_cut(unary + np.float32([sign * price, 0]), weights)
        excess = sign * (int((labels == 0).sum()) - target)
        bound = max(bound, problem.energy(labels) + price * excess)
        nearest[excess > 0] = labels
        low, high = (price, high) if excess > 0 else (low, price)
    energies = [problem.energy(nearest[False])] if False in nearest else []
    for labels in nearest.values():
        meet_areas(problem, labels, lambda: None)
        energies.append(problem.energy(labels))
    return min(energies), bound


def moved() -> None:
    rows = []
    for case in datasets.grabcut():
        solve = partial(segment, case.image, case.seeds, background=2)
        free, seconds = timed(solve, 2)
        area = 0.8 * np.count_nonzero(free.labels == 1)
        before, limit = solve(constraints=[Area(1, max=area)]), [Area(1, max=0.98 * area)]
        after, warm = timed(partial(solve, constraints=limit, previous=before), 2)
        a, b = after.labels == 1, solve(constraints=limit).labels == 1
        rows.append([warm / seconds, (a & b).sum() / (a | b).sum()])
    ratio, overlap = np.median(rows, 0)
    print_table(
        ["Time ÷ the free solve's", "IoU with a fresh solve"], [[f"{ratio:.2f}", f"{overlap:.3f}"]]
    )


def main() -> None:
    warnings.simplefilter("ignore")  # Strokes of one colour give a mixture little to fit.
    rows = defaultdict(list)
    for kind, unary, weights, limit in cases():
        problem = Problem(np.moveaxis(unary, -1, 0), weights, [limit])
        found = {SWEEP: sweep(unary, weights, limit)}
        for name, settings in RUNS.items():
            result = minimise(problem, settings)
            found[name] = (result.energy, result.bound)
        best = min(energy for energy, _ in found.values())
        bound = max(bound for _, bound in found.values())
        for name, (energy, _) in found.items():
            rows[kind, name].append([peers.gap(unary, energy, each) for each in (best, bound)])
    table = []
    for (kind, name), values in sorted(rows.items()):
        gap, over_bound = np.array(values).T
        percents = (np.median(gap), gap.mean(), gap.max(), np.median(over_bound))
        table.append([f"{kind}, {len(gap)} photos", name, *(f"{each:.2f} %" for each in percents)])
    header = ["Limit", "Method", "Median gap", "Mean", "Worst", "Median above the bound"]
    print_table(header, table)


if __name__ == "__main__":
    moved() if sys.argv[1:] == ["moved"] else main()
