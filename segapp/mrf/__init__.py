"""ℓp-box ADMM for labelling a grid of pixels or voxels."""

from segapp.mrf._api import solve, solve_volume

__all__ = ["solve", "solve_volume"]
