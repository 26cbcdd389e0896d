"""Compiles the solver's two largest kernels, in a process that helps with the first mask.

Meanwhile the process that wants the mask compiles the rest, which takes about as long.
"""

import numpy as np

from segapp.mrf._flow.level import build_levels
from segapp.mrf._maxflow.finish import finish
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Problem

if __name__ == "__main__":
    costs = np.random.default_rng(0).random((2, 16, 16), np.float32)
    (level,) = build_levels(Problem(costs, np.ones((4, 16, 16), np.float32)), coarser=False)
    level.start_undecided()
    level.restart(0)
    level.iterate(1, 1.0, 2.0)
    finish(level, Monitor((16, 16), 0.0))
