"""The grid solver beside PyMaxflow and gco. `--plot FILE` draws gap against time instead."""

import argparse
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage

from benchmarks import datasets, peers
from benchmarks.report import print_table, timed
from benchmarks.scores import held_out
from segapp import mrf

HEADER = ["Work", "Peer's time", "Time ÷ peer's", "Median gap", "Worst gap", "Finish's share"]


def with_crosses(case: datasets.Case) -> datasets.Case:
    """Strokes for a photo that has none: a cross through the deepest point of each label."""
    seeds = np.zeros_like(case.truth)
    for label in (1, 2):
        depth = ndimage.distance_transform_edt(np.pad(case.truth == label, 1))[1:-1, 1:-1]
        row, column = np.unravel_index(depth.argmax(), depth.shape)
        cross = np.zeros(depth.shape, bool)
        cross[max(row - 1, 0) : row + 2] = cross[:, max(column - 1, 0) : column + 2] = True
        seeds[cross & (depth > depth.max() / 5)] = label
    return replace(case, seeds=seeds)


def compare(problems: Iterable, peer, repeats: int, **options: object) -> np.ndarray:
    """For each problem: the peer's time, the ratio to it, the gap, and the finish's share."""
    rows = []
    for unary, weights in problems:
        labels, theirs = timed(partial(peer, unary, weights), repeats)
        result, ours = timed(partial(mrf.solve, unary, weights, **options), repeats)
        found, best = (peers.energy(unary, weights, each) for each in (result.labels, labels))
        rows.append((theirs, ours / theirs, peers.gap(unary, found, best), result._finish_share))
    return np.array(rows)


def summary(work: str, rows: np.ndarray) -> list[str]:
    theirs, ratio, gap, share = np.median(rows, axis=0)
    gaps = [f"{round(each, 3) + 0:.3f} %" for each in (gap, rows[:, 2].max())]
    return [work, f"{theirs:.2f} s", f"{ratio:.2f}", *gaps, f"{100 * share:.1f} %"]


def on_cases(work: str, cases: list, peer, repeats: int, **options: object) -> list[list[str]]:
    rows = compare(map(peers.reference_energy, cases), peer, repeats, **options)
    return [summary(work, rows), summary("  held out", rows[held_out(cases)])]


def cameraman() -> list[list[str]]:
    sizes = {"10⁶": 10**6, "5·10⁶": 5 * 10**6}
    return [
        summary(f"Cameraman, {name} pixels", compare([datasets.cameraman(size)], peers.min_cut, 3))
        for name, size in sizes.items()
    ]


def laplacian() -> list[list[str]]:
    """The reweighted form on photos that nothing was tuned on, and the form as printed."""
    problems = [peers.reference_energy(case) for case in datasets.scribbles()]
    runs = {f"Laplacian form, p = {p}": {"form": "laplacian", "p": p} for p in (2, 0.5, 1, 10)}
    runs["As printed, p = 2"] = {"form": "printed"}
    return [
        summary(work, compare(problems, peers.min_cut, 1, **options))
        for work, options in runs.items()
    ]


def many_labels() -> list[datasets.Case]:
    return [case for case in datasets.graz() if len(np.unique(case.seeds)) > 3]


def laplacian_many() -> list[list[str]]:
    """The reweighted form on every third case with more than two labels."""
    problems = map(peers.reference_energy, many_labels()[1::3])
    rows = compare(problems, peers.alpha_expansion, 1, form="laplacian")
    return [summary("Laplacian form, 3 to 7 labels", rows)]


PARTS = {
    "two": lambda: on_cases("Two labels", datasets.grabcut(), peers.min_cut, 2),
    "unfinished": lambda: on_cases(
        "`finish=False`", datasets.grabcut(), peers.min_cut, 1, finish=False
    ),
    "clutter": lambda: on_cases(
        "`finish=False`, in clutter",
        [with_crosses(case) for case in datasets.clutter()[::2]],
        peers.min_cut,
        1,
        finish=False,
    ),
    "laplacian": laplacian,
    "laplacian-many": laplacian_many,
    "cameraman": cameraman,
    "many": lambda: on_cases("3 to 7 labels", many_labels(), peers.alpha_expansion, 1),
}


def trace(unary: np.ndarray, weights: np.ndarray, **options: object) -> np.ndarray:
    """Rows of (seconds, energy): each frame, then the result."""
    points, start = [], time.perf_counter()

    def note(frame) -> None:
        points.append((time.perf_counter() - start, frame.energy))

    note(mrf.solve(unary, weights, callback=note, **options))
    return np.array(points)


def plot(problems: list, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    times, floor = np.geomspace(0.03, 20, 300), 1e-3
    cuts = [timed(partial(peers.min_cut, *problem)) for problem in problems]
    runs = {
        "Flow form with the finish": ({}, "#0072b2"),
        "Flow form alone": ({"finish": False}, "#56b4e9"),
        "Laplacian form": ({"form": "laplacian"}, "#d55e00"),
        "As printed": ({"form": "printed"}, "#cc79a7"),
    }
    for name, (options, colour) in runs.items():
        curves = []
        for (unary, weights), (labels, seconds) in zip(problems, cuts, strict=True):
            moments, energies = trace(unary, weights, **options).T
            gaps = peers.gap(unary, energies, peers.energy(unary, weights, labels))
            latest = np.searchsorted(moments / seconds, times, side="right") - 1
            curves.append(np.where(latest < 0, 1e9, np.maximum(gaps, floor)[latest]))
        low, middle, high = np.percentile(curves, [25, 50, 75], axis=0)
        axes.plot(times, middle, color=colour, label=name)
        axes.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.axvline(1, color="0.3", linestyle=":", label="PyMaxflow is done")
    axes.set(xscale="log", yscale="log", xlim=times[[0, -1]], ylim=(floor * 0.8, 1e3))
    axes.set(xlabel="Time ÷ PyMaxflow's", ylabel=f"Gap in % (0 drawn at {floor})")
    axes.legend(frameon=False, loc="lower left", fontsize="small")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # Strokes of one colour give a mixture little to fit.
    for labels, form in product((2, 3), ("flow", "laplacian", "printed")):  # Compile
        unary = np.random.default_rng(0).random((64, 64, labels))
        mrf.solve(unary, np.ones((4, 64, 64)), form=form)
    if arguments.plot:
        plot([peers.reference_energy(case) for case in datasets.grabcut()[::4]], arguments.plot)
    else:
        print_table(HEADER, [row for part in arguments.parts or PARTS for row in PARTS[part]()])


if __name__ == "__main__":
    main()
