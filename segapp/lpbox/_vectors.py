"""The iteration's vector arithmetic, fused so that each array is read as seldom as possible.

The kernels take float32 or float64. Their sums are float64, and none calls BLAS, whose threads
would make the answer depend on the machine.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel

Vector = NDArray[np.floating[Any]]


@kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def look_ahead(x: Vector, z1: Vector, z2: Vector, reach: float, y1: Vector, y2: Vector) -> None:
    """The points to project: y₁ = x + reach·z₁, and y₂ = x + reach·z₂ measured from ½."""
    step, half = x.dtype.type(reach), x.dtype.type(0.5)
    for i in range(len(x)):
        y1[i] = x[i] + step * z1[i]
        y2[i] = x[i] + step * z2[i] - half


@kernel
def pull_to_sets(
    x: Vector,
    y1: Vector,
    y2: Vector,
    z1: Vector,
    z2: Vector,
    factor: float,
    rho: float,
    damping: float,
    pull: Vector,
) -> None:
    """Put y₂ on the sphere, and find how hard the box and sphere terms pull on x."""
    real = x.dtype.type
    scale, penalty, damp, half = real(factor), real(rho), real(damping), real(0.5)
    for i in range(len(x)):
        on_sphere = half + scale * y2[i]
        y2[i] = on_sphere
        pull[i] = damp * (penalty * (y1[i] + on_sphere - x[i] - x[i]) - z1[i] - z2[i])


@kernel
def advance(
    x: Vector,
    move: Vector,
    y1: Vector,
    y2: Vector,
    z1: Vector,
    z2: Vector,
    rho: float,
    damping: float,
) -> tuple[float, float, float]:
    """Move x and then the multipliers. Returns ‖move‖², ‖x − y₁‖² and ‖x − y₂‖²."""
    real = x.dtype.type
    penalty, damp = real(rho), real(damping)
    moved = off_box = off_sphere = 0.0
    for i in range(len(x)):
        x[i] += move[i]
        to_box, to_sphere = x[i] - y1[i], x[i] - y2[i]
        z1[i] = damp * (z1[i] + penalty * to_box)
        z2[i] = damp * (z2[i] + penalty * to_sphere)
        moved += move[i] * move[i]
        off_box += to_box * to_box
        off_sphere += to_sphere * to_sphere
    return moved, off_box, off_sphere


@kernel
def cg_start(
    residual: Vector,
    gradient: Vector,
    diagonal: Vector,
    stiffness: float,
    direction: Vector,
    move: Vector,
) -> float:
    """Turn the pull in `residual` into the system's residual r. Returns r'M⁻¹r."""
    shift = residual.dtype.type(stiffness)
    size = 0.0
    for i in range(len(residual)):
        left = residual[i] - gradient[i]
        scaled = left / (diagonal[i] + shift)
        residual[i] = left
        direction[i] = scaled
        move[i] = 0
        size += left * scaled
    return size


@kernel
def cg_curvature(direction: Vector, product: Vector, stiffness: float) -> float:
    shift = direction.dtype.type(stiffness)
    total = 0.0
    for i in range(len(direction)):
        total += direction[i] * (product[i] + shift * direction[i])
    return total


@kernel
def cg_step(
    length: float,
    direction: Vector,
    product: Vector,
    diagonal: Vector,
    stiffness: float,
    move: Vector,
    gradient: Vector,
    residual: Vector,
) -> float:
    """Go `length` along `direction`, whose product with the Hessian is given. Returns r'M⁻¹r."""
    step, shift = move.dtype.type(length), move.dtype.type(stiffness)
    size = 0.0
    for i in range(len(move)):
        along, bend = step * direction[i], step * product[i]
        left = residual[i] - bend - shift * along
        move[i] += along
        gradient[i] += bend
        residual[i] = left
        size += left * left / (diagonal[i] + shift)
    return size


@kernel
def cg_turn(
    direction: Vector, residual: Vector, diagonal: Vector, stiffness: float, memory: float
) -> None:
    keep, shift = direction.dtype.type(memory), direction.dtype.type(stiffness)
    for i in range(len(direction)):
        direction[i] = residual[i] / (diagonal[i] + shift) + keep * direction[i]
