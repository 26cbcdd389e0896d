"""ℓp-box ADMM for binary programs, graph matching and balanced clustering."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from segapp.lpbox._clustering import BalancedClustering
    from segapp.lpbox._matching import Matching, match_graphs, match_points
    from segapp.lpbox._restarts import Frame, Result
    from segapp.lpbox._solve import solve, solve_smooth

__all__ = [
    "BalancedClustering",
    "Frame",
    "Matching",
    "Result",
    "match_graphs",
    "match_points",
    "solve",
    "solve_smooth",
]

# Loaded on first use: the grid solver needs only the projections, and not scikit-learn.
_HOMES = {
    "_clustering": ("BalancedClustering",),
    "_matching": ("Matching", "match_graphs", "match_points"),
    "_restarts": ("Frame", "Result"),
    "_solve": ("solve", "solve_smooth"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
