"""The shift that makes an objective convex, and the scale that makes ρ suit it."""

from collections.abc import Callable

import numpy as np

from segapp.lpbox._checks import Floats

_LANCZOS_STEPS = 40


def spectrum(hessian_times: Callable[[Floats], Floats], size: int) -> tuple[float, float]:
    """Estimates of the shift α that makes H + αI positive semi-definite, and of H + αI's mean
    eigenvalue, by Lanczos' method."""
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    previous, beta = np.zeros(size), 0.0
    alphas: list[float] = []
    betas: list[float] = []
    for _ in range(min(size, _LANCZOS_STEPS)):
        product = hessian_times(vector) - beta * previous
        alphas.append(float(product @ vector))
        product -= alphas[-1] * vector
        beta = float(np.linalg.norm(product))
        if beta <= 1e-8 * np.abs([*alphas, *betas]).max():
            break
        betas.append(beta)
        previous, vector = vector, product / beta
    values = np.linalg.eigvalsh(np.diag(alphas) + np.diag(betas[: len(alphas) - 1], -1))
    # Lanczos approaches the lowest eigenvalue from above.
    shift = max(0.0, -1.02 * values[0])
    return shift, alphas[0] + shift


def scale_of(curvature: float, slopes: Floats) -> float:
    """The mean curvature, or for a nearly linear objective the typical slope at the centre."""
    slopes = np.abs(slopes[slopes != 0])
    return max(curvature, float(np.median(slopes)) if slopes.size else 0.0) or 1.0
