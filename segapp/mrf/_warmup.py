"""Compiles the solver's kernels, or loads them from the cache, by solving a made-up problem."""

import numpy as np

from segapp.mrf._api import solve


def warm_up() -> None:
    random = np.random.default_rng(0)
    for labels in (2, 3):
        solve(random.random((64, 64, labels), np.float32), np.full((4, 64, 64), 0.1, np.float32))


if __name__ == "__main__":
    warm_up()
