"""Projections onto the sets whose intersection is the binary points."""


def sphere_scale(power_sum: float, count: float, p: float) -> float:
    """The factor that takes a to the ℓp-sphere: y = ½ + factor · a.

    `power_sum` is Σ|2aᵢ|ᵖ over `count` entries. The centre has no nearest point, and stays put.
    """
    return (count / power_sum) ** (1 / p) if power_sum > 0 else 0.0
