"""Tabu search among one-to-one matchings, for the largest ½x'Hx + b'x."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp.lpbox._checks import Floats

Indices = NDArray[np.int64]
_Packed = tuple[NDArray[np.integer], NDArray[np.integer], Floats]

_PAIRS_PER_CALL = 1_000_000
_MOST_PAIRS = 20_000_000


def indicator(matches: Indices, n2: int) -> Floats:
    """A matching as the binary vector x, in which pair (i, a) has the index a·n1 + i."""
    x = np.zeros((n2, len(matches)))
    matched = np.flatnonzero(matches >= 0)
    x[matches[matched], matched] = 1
    return x.ravel()


def improve_matching(
    couplings: sparse.csr_array, linear: Floats, matches: Indices, random: np.random.Generator
) -> Indices:
    """Improve a matching by tabu search.

    `couplings` is H: symmetric, in canonical form, and 0 between pairs that share a node.
    """
    n1 = len(matches)
    n2 = len(linear) // n1
    matches, best = matches.copy(), matches.copy()
    worth = couplings @ indicator(matches, n2) + linear
    tabu_until = np.zeros((n2 + 1, n1), np.int64)
    packed = (couplings.indptr, couplings.indices, couplings.data)
    moves = max(n1, min(20 * (n1 + n2), _MOST_PAIRS // len(linear)))
    chunk = max(1, _PAIRS_PER_CALL // len(linear))
    behind = 0.0
    for first in range(0, moves, chunk):
        tenures = random.integers(2, 4 + max(n1, n2), min(chunk, moves - first))
        behind = _tabu(packed, worth, matches, best, behind, tabu_until, first, tenures)
    return best


@kernel
def _coupling(packed: _Packed, u: int, v: int) -> float:
    starts, others, values = packed
    low, high = np.int64(starts[u]), np.int64(starts[u + 1])
    while low < high:
        middle = (low + high) >> 1
        if others[middle] == v:
            return values[middle]
        low, high = (middle + 1, high) if others[middle] < v else (low, middle)
    return 0.0


@kernel
def _rematch(packed: _Packed, worth: Floats, matches: Indices, i: int, a: int) -> None:
    starts, others, values = packed
    for partner, sign in ((matches[i], -1.0), (a, 1.0)):
        if partner >= 0:
            pair = partner * len(matches) + i
            for entry in range(starts[pair], starts[pair + 1]):
                worth[others[entry]] += sign * values[entry]
    matches[i] = a


@kernel
def _tabu(
    packed: _Packed,
    worth: Floats,
    matches: Indices,
    best: Indices,
    behind: float,
    tabu_until: Indices,
    first: int,
    tenures: Indices,
) -> float:
    """The tabu search's kernel.

    Each move gives node i the partner a (or none), and a's holder j gets i's old partner.

    `behind` is how far `matches` is below `best`; its new value is returned.
    """
    n1, n2 = len(matches), len(tabu_until) - 1
    holders = np.empty(n2 + 1, np.int64)
    for move in range(first, first + len(tenures)):
        holders[:] = -1
        for i in range(n1):
            holders[matches[i]] = i
        holders[-1] = -1
        most, node, partner = -np.inf, -1, -1
        for i in range(n1):
            old = matches[i]
            lost = worth[old * n1 + i] if old >= 0 else 0.0
            for a in range(-1, n2):
                j = holders[a]
                if a == old or (old >= 0 and 0 <= j < i):
                    continue
                gain = (worth[a * n1 + i] if a >= 0 else 0.0) - lost
                if j >= 0:
                    gain -= worth[a * n1 + j]
                if j >= 0 and old >= 0:
                    gain += worth[old * n1 + j] + _coupling(packed, old * n1 + i, a * n1 + j)
                    gain += _coupling(packed, a * n1 + i, old * n1 + j)
                tabu = tabu_until[a, i] > move or (j >= 0 and tabu_until[old, j] > move)
                if gain > most and (not tabu or gain > behind + 1e-9):
                    most, node, partner = gain, i, a
        if node < 0:
            continue
        old, holder = matches[node], holders[partner]
        tabu_until[old, node] = move + tenures[move - first]
        _rematch(packed, worth, matches, node, partner)
        if holder >= 0:
            tabu_until[partner, holder] = move + tenures[move - first]
            _rematch(packed, worth, matches, holder, old)
        behind -= most
        if behind < -1e-9:
            behind = 0.0
            for i in range(n1):
                best[i] = matches[i]
    return behind
