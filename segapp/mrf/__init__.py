"""ℓp-box ADMM for labelling an 8-neighbour pixel grid."""

from segapp.mrf._api import solve

__all__ = ["solve"]
