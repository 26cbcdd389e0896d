"""Simulated annealing from a good point, for ½x'Hx + b'x with no constraints."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp.lpbox._checks import Floats

# Temperatures, as shares of what a flip costs on average at a local minimum.
_HOTTEST, _COLDEST = 0.25, 0.05
_MOST_SWEEPS, _FEWEST_SWEEPS = 3000, 20
_MOST_VISITS, _VISITS_PER_CALL = 6_000_000, 1_000_000
_SPARE_DRAWS = 2**15


def anneal(
    couplings: sparse.csr_array,
    linear: Floats,
    x: Floats,
    random: np.random.Generator,
    expired: Callable[[], bool],
) -> Floats:
    """Reheat the local minimum x, and cool it again. `couplings` is H, with a zero diagonal."""
    size = len(x)
    sweeps = min(_MOST_SWEEPS, 4 * size, _MOST_VISITS // (size + couplings.nnz // 50))
    if sweeps < _FEWEST_SWEEPS:
        return x  # Too quick a quench would only undo the ADMM's work.
    signs, field = 1 - 2 * x, couplings @ x + linear
    temperatures = np.linspace(_HOTTEST, _COLDEST, sweeps) * np.abs(field).mean()
    # Metropolis's rule compares a flip's cost with an exponential draw. Each sweep reads its
    # draws from one table at a random offset, which is many times cheaper than fresh ones.
    draws = random.standard_exponential(size + _SPARE_DRAWS)
    packed = (couplings.indptr.astype(np.uint64), couplings.indices.astype(np.uint32))
    for part in np.array_split(temperatures, 1 + sweeps * size // _VISITS_PER_CALL):
        if expired():
            break
        offsets = random.integers(0, _SPARE_DRAWS, len(part))
        _metropolis(*packed, couplings.data, signs, field, part, draws, offsets)
    return (1 - signs) / 2


@kernel
def _metropolis(
    starts: NDArray[np.uint64],
    others: NDArray[np.uint32],
    values: Floats,
    signs: Floats,
    field: Floats,
    temperatures: Floats,
    draws: Floats,
    offsets: NDArray[np.int64],
) -> None:
    for sweep in range(len(temperatures)):
        temperature, own = temperatures[sweep], draws[offsets[sweep] :]
        for j in range(len(signs)):
            sign = signs[j]
            if sign * field[j] < temperature * own[j]:
                signs[j] = -sign
                for entry in range(starts[j], starts[j + 1]):
                    field[others[entry]] += sign * values[entry]
