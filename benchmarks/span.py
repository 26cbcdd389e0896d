"""A span's gap and IoU, with and without the sphere. With `segment`, its IoU in `segment()`."""

import sys
import warnings
from itertools import compress

import numpy as np

import segapp
from benchmarks import datasets, peers
from benchmarks.report import print_table
from benchmarks.scores import held_out, iou
from segapp import Span
from segapp.mrf._blocks.shrink import shrink
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise

RUNS = {
    "Least energy": Settings(),
    "The same without the sphere": Settings(sphere=False),
    "Natural shape": Settings(natural=True),
    "Natural shape without the sphere": Settings(natural=True, sphere=False),
}
_CELL = 24  # Makes a photo small enough for the mixed-integer program


def extent(truth: np.ndarray) -> tuple[int, ...]:
    corners = np.argwhere(truth == 1)[:, ::-1]
    return (*corners.min(axis=0), *(corners.max(axis=0) + 1))


def on_the_reference_energy() -> None:
    """The held-out photos whose free answer falls short of the truth. Label 0 is the object."""
    scores: dict[str, list] = {name: [] for name in ("No span", *RUNS)}
    cases = datasets.grabcut()
    for case in compress(cases, held_out(cases)):
        unary, weights = peers.reference_energy(case)
        span, free = Span(0, extent(case.truth)), peers.min_cut(unary, weights)
        if span.holds(free):
            continue
        problem = Problem(np.moveaxis(unary, -1, 0), weights, [span])
        small = shrink(problem, _CELL)
        small_unary = np.moveaxis(small.costs, 0, -1).astype(float)
        best = peers.least_spanning_energy(small_unary, small.weights, small.constraints[0])
        scores["No span"].append([iou(free == 0, case.truth), *[np.nan] * 2])
        for name, settings in RUNS.items():
            result = minimise(problem, settings)
            above_bound = peers.gap(unary, result.energy, result.bound)
            gap = peers.gap(small_unary, minimise(small, settings).energy, best)
            scores[name].append([iou(result.labels == 0, case.truth), above_bound, gap])
    rows = []
    for name, values in scores.items():
        overlap, above_bound, gap = np.array(values).T
        percents = (np.median(above_bound), gap.mean(), gap.max())
        rows.append(
            [
                name,
                f"{overlap.mean():.3f}",
                *("" if np.isnan(each) else f"{each:.2f} %" for each in percents),
            ]
        )
    header = [f"{len(gap)} photos", "IoU", "Median above the bound", "Mean gap, small", "Worst"]
    print_table(header, rows)


def in_segment() -> None:
    rows = []
    for name, cases in ("`clutter`, box", datasets.clutter()), ("`grabcut`", datasets.grabcut()):
        scores = []
        for case in compress(cases, held_out(cases)):
            box = extent(case.truth)
            marks = {"seeds": case.seeds, "background": 2} if case.seeds.any() else {"box": box}
            results = (
                segapp.segment(case.image, **marks, constraints=c) for c in ([], [Span(1, box)])
            )
            scores.append([iou(result.labels == 1, case.truth) for result in results])
        rows.append([name, *(f"{mean:.3f}" for mean in np.mean(scores, 0))])
    print_table(["`segment()`, held-out photos", "IoU", "With the span"], rows)


def main() -> None:
    warnings.simplefilter("ignore")  # Strokes of one colour give a mixture little to fit.
    (in_segment if sys.argv[1:] == ["segment"] else on_the_reference_energy)()


if __name__ == "__main__":
    main()
