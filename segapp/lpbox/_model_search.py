"""Polish for an objective known only by its value and gradient.

Each round measures a quadratic model of the most promising variables, which is exact for a
quadratic objective, searches the model, and keeps the answer if the true value agrees.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import Constraints, power_of_two
from segapp.lpbox._search import Search

_MODEL_SIZE = 100
_MOST_ROUNDS = 10


def polish_by_models(
    value: Callable[[Floats], float],
    gradient: Callable[[Floats], Floats],
    constraints: Constraints,
    x: Floats,
    random: np.random.Generator,
    expired: Callable[[], bool],
) -> Iterator[Floats]:
    """Yield ever better binary points near x."""
    if constraints.violation(x):
        slopes = gradient(x)
        slopes = slopes / power_of_two(np.abs(slopes).max())
        tangent = Search(sparse.csr_array((len(x), len(x))), slopes, constraints)
        yield (x := tangent.descend(x, expired))
    for _ in range(_MOST_ROUNDS):
        slopes, here = gradient(x), value(x)
        free = _promising(x, slopes)
        signs = 1 - 2 * x[free]
        gains, couplings = np.empty(len(free)), np.empty((len(free), len(free)))
        for i, j in enumerate(free):
            if expired():
                return
            flipped = x.copy()
            flipped[j] += signs[i]
            gains[i] = value(flipped) - here
            couplings[i] = signs[i] * (gradient(flipped) - slopes)[free]
        np.fill_diagonal(couplings, 0)
        unit = power_of_two(max(np.abs(gains).max(), np.abs(couplings).max()))
        couplings = (couplings + couplings.T) / (2 * unit)
        linear = signs * gains / unit - couplings @ x[free]
        search = Search(sparse.csr_array(couplings), linear, constraints.restricted(free, x))
        # A model that misleads far away may still be right nearby.
        for moves in (search.moves, 16, 4, 2, 1):
            trial = x.copy()
            trial[free] = search.explore(x[free], moves, random, expired)
            if (constraints.violation(trial), value(trial)) < (constraints.violation(x), here):
                yield (x := trial)
                break
        else:
            return


def _promising(x: Floats, slopes: Floats) -> NDArray[np.intp]:
    """The ones and the zeros that look cheapest to flip, in like numbers, so that they can swap."""
    ranks = np.empty(len(x))
    for side, costs in ((x == 0, slopes), (x == 1, -slopes)):
        ranks[side] = np.argsort(np.argsort(costs[side], kind="stable"))
    return np.argsort(ranks, kind="stable")[:_MODEL_SIZE]
