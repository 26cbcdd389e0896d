"""Projections onto the sets whose intersection is the binary points."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp.lpbox._vectors import Vector, dot

_TINY = 1e-20
_RUN = 256


def sphere_scale(power_sum: float, count: float, p: float) -> float:
    """The factor that takes a to the ℓp-sphere: y = ½ + factor · a.

    `power_sum` is Σ|2aᵢ|ᵖ over `count` entries. The centre has no nearest point, and stays put.
    """
    return (count / power_sum) ** (1 / p) if power_sum > 0 else 0.0


def sphere_factor(offsets: Vector, p: float, scratch: Vector) -> float:
    """The factor that takes `offsets`, a point's offsets from ½, to the ℓp-sphere."""
    count = len(offsets)
    if p == 2:
        return sphere_scale(4 * dot(offsets, offsets), count, p)
    # Powers of numbers up to 1 cannot overflow, whatever p is.
    peak = float(np.abs(offsets, out=scratch).max())
    if peak < _TINY:
        return 0.0
    scratch *= 1 / peak
    np.maximum(scratch, _TINY ** (1 / max(p, 1)), out=scratch)  # Denormals are slow.
    return sphere_scale(float(np.power(scratch, p, out=scratch).sum()), count, p) / (2 * peak)


@kernel
def project_box(point: Vector) -> None:
    """Move `point` to the nearest point of the unit box."""
    for i in range(len(point)):
        point[i] = min(max(point[i], np.float32(0)), np.float32(1))


@kernel
def project_simplices(shares: NDArray[np.float32]) -> None:
    """Move each column of `shares` to the nearest point of the probability simplex.

    Michelot's method, on a run of columns at a time so that it vectorises. An entry of -inf
    comes out as 0.
    """
    labels, nodes = shares.shape
    zero, one = np.float32(0), np.float32(1)
    run = np.empty((labels, _RUN), np.float32)
    peak, level = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    total, count = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for first in range(0, nodes, _RUN):
        size = min(_RUN, nodes - first)
        peak[:] = -np.inf
        for k in range(labels):
            column = shares[k, first : first + size]
            for i in range(size):
                run[k, i] = column[i]
                peak[i] = max(peak[i], column[i])
        # Measured from the largest entry, the level lies in [-1, 0) and keeps its precision.
        level[:] = -1
        for _ in range(labels):
            total[:] = 0
            count[:] = 0
            for k in range(labels):
                for i in range(size):
                    entry = run[k, i] - peak[i]
                    total[i] += entry if entry > level[i] else zero
                    count[i] += one if entry > level[i] else zero
            moved = 0
            for i in range(size):
                raised = (total[i] - one) / count[i]
                moved += raised > level[i]
                level[i] = max(raised, level[i])
            if moved == 0:
                break
        for k in range(labels):
            column = shares[k, first : first + size]
            for i in range(size):
                entry = run[k, i] - peak[i]
                column[i] = entry - level[i] if entry > level[i] else zero
