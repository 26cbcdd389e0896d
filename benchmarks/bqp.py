"""Beasley's and the Gset programs, beside simulated annealing given the same time."""

import csv
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from benchmarks.datasets import data_folder
from benchmarks.report import print_table, timed
from segapp import lpbox

SEEDS = range(3)


def programs() -> Iterator[tuple[str, sparse.csr_array, float]]:
    """(name, Q, best known x'Qx). A largest cut is the smallest x'(W − D)x."""
    folder = data_folder("bqp")
    with (folder / "best.csv").open(newline="") as file:
        for name, best in list(csv.reader(file))[1:]:
            header, *lines = (folder / f"{name}.txt").read_text().splitlines()
            size = int(header.split()[0])
            rows, columns, values = np.loadtxt(lines).T
            ends = (rows.astype(int) - 1, columns.astype(int) - 1)
            upper = sparse.csr_array((values, ends), shape=(size, size))
            Q = upper + upper.T - sparse.diags_array(upper.diagonal())
            if name.startswith("G"):
                Q -= sparse.diags_array(Q.sum(axis=1))
            yield name, Q, -abs(float(best))


def anneal(Q: sparse.csr_array, seconds: float, seed: int) -> float:
    """dwave-samplers' best, from as many reads of its default 1,000 sweeps as fill the time."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    model = dimod.BinaryQuadraticModel(Q.toarray(), "BINARY")
    sample = SimulatedAnnealingSampler().sample
    _, one_read = timed(lambda: sample(model, num_reads=1))
    _, five_reads = timed(lambda: sample(model, num_reads=5))
    reads = 1 + int(np.ceil(max(seconds - one_read, 0) / max((five_reads - one_read) / 4, 1e-4)))
    return sample(model, num_reads=reads, seed=seed).first.energy


def main() -> None:
    lpbox.solve(np.eye(3))
    measured = {}
    for name, Q, best in programs():
        runs = []
        for seed in SEEDS:
            result, seconds = timed(lambda Q=Q, seed=seed: lpbox.solve(Q, seed=seed))
            bare = lpbox.solve(Q, seed=seed, polish=False)
            found = np.array([result.objective, bare.objective, anneal(Q, seconds, seed)])
            runs.append([*(100 * (found - best) / -best), seconds])
        measured[name] = np.mean(runs, axis=0)
    groups = {f"Beasley, n = {size}": f"bqp{size}-" for size in (50, 100, 250, 500)}
    groups |= {"**Beasley, mean**": "bqp"}
    groups |= {name: name + "$" for name in measured if name.startswith("G")}
    groups |= {"**Gset, mean**": "G"}
    rows = []
    for title, prefix in groups.items():
        group = [row for name, row in measured.items() if f"{name}$".startswith(prefix)]
        *gaps, seconds = np.mean(group, axis=0)
        rows.append([title, *(f"{gap:.3f} %" for gap in gaps), f"{seconds:.2f} s"])
    print_table(["Programs", "`solve`", "`polish=False`", "Annealing", "Time"], rows)


if __name__ == "__main__":
    main()
