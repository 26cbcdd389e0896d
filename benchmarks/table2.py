"""The paper's Table 2: balanced clustering of four UCI sets, beside k-means."""

import tracemalloc

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.metrics import euclidean_distances, rand_score
from sklearn.preprocessing import minmax_scale

from benchmarks.datasets import data_folder
from benchmarks.report import print_table, timed
from segapp.lpbox import BalancedClustering

# The Rand index of the paper's ℓ₂-box row, and how many seeds are averaged here.
SETS = {"iris": (94.95, 10), "wine": (92.74, 10), "glass": (61.39, 10), "letter": (93.80, 3)}


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Features scaled to [−1, 1], and classes. The authors leave out iris's first column."""
    path = data_folder("paper") / "uci" / f"{name}.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1, dtype=str)
    return minmax_scale(table[:, int(name == "iris") : -1].astype(float), (-1, 1)), table[:, -1]


def objective(similarity: sparse.csr_array, labels: np.ndarray) -> float:
    """Equation 27, tr(Y'WY)."""
    members = np.eye(labels.max() + 1)[labels]
    return -float(np.sum(members * (similarity @ members)))


def balanced_k_means(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Lloyd's rounds, each with the best assignment among those of equal sizes."""
    labels = np.zeros(len(points), int)
    for _ in range(30 if len(points) < 1000 else 10):
        labels, before = balanced_assignment(euclidean_distances(points, centres) ** 2), labels
        if np.array_equal(labels, before):
            break
        centres = np.array([points[labels == k].mean(axis=0) for k in range(len(centres))])
    return labels


def balanced_assignment(costs: np.ndarray) -> np.ndarray:
    count, clusters = costs.shape
    quota = count // clusters
    if count < 1000:
        # Each cluster has `quota` seats that must be filled, and one that may be.
        seats = np.tile(costs, quota + 1)
        seats[:, -clusters:] += costs.sum()
        return linear_sum_assignment(seats)[1] % clusters
    # Too large for that: raise each cluster's price in turn until it holds its share.
    prices = np.zeros(clusters)
    for k in np.tile(np.arange(clusters), 12):
        prices[k] = np.inf
        margins = (costs + prices).min(axis=1) - costs[:, k]
        prices[k] = np.partition(margins, count - quota)[count - quota]
    labels, room = np.empty(count, int), quota + (np.arange(clusters) < count % clusters)
    for i in np.argsort((costs + prices).min(axis=1)):
        labels[i] = np.where(room > 0, costs[i] + prices, np.inf).argmin()
        room[labels[i]] -= 1
    return labels


def main() -> None:
    BalancedClustering(2).fit(np.eye(6))
    rows = []
    for name, (paper, seeds) in SETS.items():
        points, classes = load(name)
        count = len(set(classes))
        runs = []
        for seed in range(seeds):
            models = BalancedClustering(count), KMeans(count, n_init=10)
            (ours, our_time), (plain, plain_time) = (
                timed(lambda m=model, s=seed, x=points: m.set_params(random_state=s).fit(x))
                for model in models
            )
            scores = (100 * rand_score(classes, model.labels_) for model in models)
            runs.append([*scores, ours.objective_, our_time, plain_time])
        our_rand, plain_rand, value, our_time, plain_time = np.mean(runs, axis=0)
        balanced = balanced_k_means(points, plain.cluster_centers_)
        rows.append(
            [
                name,
                *(f"{rand:.2f}" for rand in (our_rand, paper, plain_rand)),
                f"{100 * rand_score(classes, balanced):.2f}",
                f"{value:,.0f}",
                f"{objective(ours.affinity_matrix_, balanced):,.0f}",
                f"{our_time:.2f} s",
                f"{our_time / plain_time:.1f}×",
            ]
        )
    rands = ["Rand index", "Paper's", "k-means'", "Balanced k-means'"]
    print_table(["Set", *rands, "Objective", "Balanced k-means'", "Time", "To k-means'"], rows)
    tracemalloc.start()
    ours.fit(points)
    print(f"Letter allocates at most {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
