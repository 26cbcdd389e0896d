"""Repair and local search for ½x'Hx + b'x under linear constraints, one flip at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import Constraints

Indices = NDArray[np.int64]

# Work is counted in array entries read, about a nanosecond each.
_WORK_PER_CALL = 5_000_000
_MOST_WORK = 200_000_000
_BLOCK_WORK = 2**23
_MOST_SWEEPS = 50
# The entries of `_State.tally`.
_VALUE, _BEST, _PRICE, _BROKEN, _STREAK = range(5)


class _Packed(NamedTuple):
    starts: Indices
    indices: Indices
    values: Floats


class _Model(NamedTuple):
    couplings: _Packed
    rows: _Packed
    columns: _Packed
    lower: Floats
    upper: Floats


class _State(NamedTuple):
    signs: Floats  # +1 where x is 0, and −1 where it is 1: the change that a flip makes.
    gains: Floats  # What each flip adds to the objective.
    harms: Floats  # What each flip adds to the weighted violation.
    totals: Floats
    weights: Floats
    tabu_until: Indices
    best_signs: Floats
    tally: Floats


class Search:
    """The state of a local search by single flips.

    `couplings` is H, symmetric with a zero diagonal.
    """

    def __init__(self, couplings: sparse.csr_array, linear: Floats, constraints: Constraints):
        self._couplings, self._linear, self._rows = couplings, linear, constraints.matrix
        packed = map(_pack, (couplings, self._rows, sparse.csr_array(self._rows.T)))
        self._model = _Model(next(packed), next(packed), next(packed), *constraints.allowed)
        size, row_lengths = len(linear), np.diff(self._rows.indptr).astype(float)
        self._move_work = int(size + (couplings.nnz + 4 * row_lengths @ row_lengths) / size)
        self.moves = min(max(3000, 20 * size), _MOST_WORK // self._move_work)

    def descend(self, x: Floats, expired: Callable[[], bool]) -> Floats:
        """Greedy sweeps, linear in the problem's size: mend constraints, then take what gains."""
        state = self._state(x)
        for _ in range(_MOST_SWEEPS):
            if not _sweep(self._model, state, np.argsort(state.gains, kind="stable")) or expired():
                break
        return (1 - state.signs) / 2

    def explore(
        self, x: Floats, moves: int, random: np.random.Generator, expired: Callable[[], bool]
    ) -> Floats:
        """The best feasible point of a tabu search from x, or x if it meets none.

        It may cross infeasible points, at a price that rises while it stays outside.
        """
        state = self._state(x)
        size = len(x)
        longest_tabu = min(10 + size // 10, 2 + size // 3)
        chunk = max(1, _WORK_PER_CALL // self._move_work)
        _weigh_rows(self._model, state)
        for first in range(0, moves, chunk):
            if expired():
                break
            count = min(chunk, moves - first)
            offsets = random.integers(0, size, count)
            tenures = random.integers(1, longest_tabu, count, endpoint=True)
            _tabu(self._model, state, first, offsets, tenures)
        return (1 - state.best_signs) / 2

    def enumerate_block(self, x: Floats) -> Floats:
        """x with the best feasible setting of its least decided variables, found by trying all.

        Under tight equalities, feasible points lie too far apart for flips to connect them.
        """
        state = self._state(x)
        bits = int(np.log2(_BLOCK_WORK / (4 + len(state.totals))).clip(2))
        block = np.argsort(np.abs(state.gains), kind="stable")[:bits]
        signs = state.signs[block]
        pairs = self._couplings[block][:, block].toarray() * np.outer(signs, signs)
        # Each set of flips is a set among the first half and a set among the second.
        half = len(block) // 2
        first, second = (
            (np.arange(0, 2**top, 2**low)[:, None] >> np.arange(len(block)) & 1).astype(float)
            for low, top in ((0, half), (half, len(block)))
        )
        alone = [
            f @ state.gains[block] + np.sum(f @ pairs * f, axis=1) / 2 for f in (first, second)
        ]
        changes = first @ pairs @ second.T + alone[0][:, None] + alone[1]
        columns = self._rows[:, block]
        for row in np.flatnonzero(np.diff(columns.indptr)):
            steps = columns[[row]].toarray()[0] * signs
            totals = (first @ steps + state.totals[row])[:, None] + second @ steps
            changes[(totals < self._model.lower[row]) | (totals > self._model.upper[row])] = np.inf
        i, j = np.unravel_index(changes.argmin(), changes.shape)
        best = x.copy()
        best[block] += signs * (first[i] + second[j])
        return best

    def _state(self, x: Floats) -> _State:
        signs = 1 - 2 * x
        gains = signs * (self._couplings @ x + self._linear)
        totals = self._rows @ x
        broken = np.count_nonzero((totals < self._model.lower) | (totals > self._model.upper))
        price = max(float(np.abs(gains).mean()), 1e-6)
        tally = np.array([0.0, np.inf if broken else 0.0, price, broken, 0])
        harms, tabu_until = np.zeros(len(x)), np.zeros(len(x), np.int64)
        weights = np.ones(len(totals))
        return _State(signs, gains, harms, totals, weights, tabu_until, signs.copy(), tally)


def _pack(matrix: sparse.csr_array) -> _Packed:
    return _Packed(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@kernel
def _miss(total: float, lower: float, upper: float) -> float:
    return max(lower - total, total - upper, 0.0)


@kernel
def _flip(model: _Model, state: _State, j: int) -> None:
    """Flip variable j, and update everything but `harms`."""
    signs, gains, totals, tally = state.signs, state.gains, state.totals, state.tally
    starts, others, values = model.couplings
    sign = signs[j]
    for entry in range(starts[j], starts[j + 1]):
        gains[others[entry]] += sign * signs[others[entry]] * values[entry]
    starts, rows, values = model.columns
    for entry in range(starts[j], starts[j + 1]):
        row = rows[entry]
        tally[_BROKEN] -= _miss(totals[row], model.lower[row], model.upper[row]) > 0
        totals[row] += sign * values[entry]
        tally[_BROKEN] += _miss(totals[row], model.lower[row], model.upper[row]) > 0
    tally[_VALUE] += gains[j]
    gains[j], signs[j] = -gains[j], -sign


@kernel
def _sweep(model: _Model, state: _State, order: Indices) -> int:
    starts, rows, values = model.columns
    lower, upper, totals = model.lower, model.upper, state.totals
    flips = 0
    for j in order:
        harm = 0.0
        for entry in range(starts[j], starts[j + 1]):
            row = rows[entry]
            after = _miss(totals[row] + state.signs[j] * values[entry], lower[row], upper[row])
            harm += after - _miss(totals[row], lower[row], upper[row])
        if harm < -1e-9 or (harm <= 0 and state.gains[j] < 0):
            _flip(model, state, j)
            flips += 1
    return flips


@kernel
def _add_harms(model: _Model, state: _State, row: int, weight: float) -> None:
    starts, variables, values = model.rows
    harms, signs = state.harms, state.signs
    total, lower, upper = state.totals[row], model.lower[row], model.upper[row]
    now = _miss(total, lower, upper)
    for entry in range(starts[row], starts[row + 1]):
        j = variables[entry]
        harms[j] += weight * (_miss(total + signs[j] * values[entry], lower, upper) - now)


@kernel
def _weigh_rows(model: _Model, state: _State) -> None:
    """Recompute `harms`, with more weight on each row that is broken now."""
    state.harms[:] = 0
    for row in range(len(state.totals)):
        state.weights[row] += _miss(state.totals[row], model.lower[row], model.upper[row]) > 0
        _add_harms(model, state, row, state.weights[row])


@kernel
def _choose(state: _State, move: int, offset: int) -> int:
    """The cheapest flip that is not tabu, or that beats the best. Ties go by `offset`."""
    gains, harms, tabu_until, tally = state.gains, state.harms, state.tabu_until, state.tally
    price = tally[_PRICE]
    record = tally[_BEST] - tally[_VALUE] - 1e-12 if tally[_BROKEN] == 0 else -np.inf
    chosen, least = offset, np.inf
    for first, last in ((offset, len(gains)), (0, offset)):
        for j in range(np.uint64(first), np.uint64(last)):
            score = gains[j] + price * harms[j]
            if score < least and (tabu_until[j] <= move or (score < record and harms[j] < 1e-9)):
                chosen, least = int(np.int64(j)), score
    return chosen


@kernel
def _tabu(model: _Model, state: _State, first: int, offsets: Indices, tenures: Indices) -> None:
    starts, rows, _ = model.columns
    tally = state.tally
    for i in range(len(offsets)):
        j = _choose(state, first + i, offsets[i])
        for row in rows[starts[j] : starts[j + 1]]:
            _add_harms(model, state, row, -state.weights[row])
        _flip(model, state, j)
        for row in rows[starts[j] : starts[j + 1]]:
            _add_harms(model, state, row, state.weights[row])
        state.tabu_until[j] = first + i + 1 + tenures[i]
        if tally[_BROKEN]:
            tally[_PRICE] = min(tally[_PRICE] * 1.04, 1e6)
            tally[_STREAK] += 1
            if tally[_STREAK] % 50 == 0:
                _weigh_rows(model, state)
            continue
        tally[_PRICE] = max(tally[_PRICE] * 0.85, 1e-9)
        tally[_STREAK] = 0
        if tally[_VALUE] < tally[_BEST]:
            tally[_BEST] = tally[_VALUE]
            for k in range(len(state.signs)):
                state.best_signs[k] = state.signs[k]
