"""Draws the pictures of docs/reference/python.md, by running that page's examples."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import KMeans

DOCS = Path(__file__).resolve().parents[1] / "docs"
COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7"])


def draw_matching(points: np.ndarray, moved: np.ndarray, matches: np.ndarray) -> Figure:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    moved = moved - moved.min(axis=0) + [1.5 * points[:, 0].max(), 0]
    ends = np.stack([points, moved[matches]])[:, matches >= 0]
    axes.plot(ends[..., 0], ends[..., 1], color=COLOURS[2], linewidth=0.7, alpha=0.7)
    for cloud, colour in ((points, COLOURS[0]), (moved, COLOURS[1])):
        axes.triplot(*cloud.T, "o-", color=colour, linewidth=0.8, markersize=4)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def draw_clusters(points: np.ndarray, labels: np.ndarray) -> Figure:
    figure = Figure(figsize=(8, 3), layout="constrained")
    plain = KMeans(labels.max() + 1, n_init=10, random_state=0).fit_predict(points)
    answers = {"KMeans": plain, "BalancedClustering": labels}
    for axes, (name, found) in zip(figure.subplots(1, 2), answers.items(), strict=True):
        axes.scatter(*points.T, c=COLOURS[found], s=10)
        axes.set_title(f"{name}: sizes {', '.join(map(str, np.bincount(found)))}", fontsize=10)
        axes.set_aspect("equal")
        axes.set_axis_off()
    return figure


def main() -> None:
    page: dict = {}
    text = (DOCS / "reference" / "python.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block, page)
    pictures = {
        "matching": draw_matching(page["points"], page["moved"], page["matching"].matches),
        "clustering": draw_clusters(page["X"], page["model"].labels_),
    }
    for name, figure in pictures.items():
        figure.savefig(DOCS / "images" / f"lpbox-{name}.png", dpi=110)


if __name__ == "__main__":
    main()
