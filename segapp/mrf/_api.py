"""The public entry points, and their checks."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.constraints import Constraint
from segapp._base.errors import SegappError
from segapp.mrf._lattice import STEPS
from segapp.mrf._result import Callback, Result
from segapp.mrf._settings import Settings


def solve(
    unary: ArrayLike,
    weights: ArrayLike,
    *,
    constraints: Iterable[Constraint] | None = (),
    p: float = 2.0,
    form: str = "flow",
    finish: bool = True,
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise the chosen unary costs plus the weight of each edge whose ends differ.

    Parameters
    ----------
    unary : (H, W, K) array
        The cost of each label at each pixel. +inf forbids a label.
    weights : (4, H, W) array
        Each pixel's edge to its east, south, south-east and south-west neighbour, 0 or more.
        Edges that leave the image are ignored.
    constraints : list of Area, Exclusion and Span
        The returned labels meet all of them exactly, even when the solve is stopped.
    p : float
        The sphere's norm, from 0.1 to 100.
    form : "flow", "laplacian" or "printed"
        The tight form with one flow per edge; the paper's own, reweighted from coarse to fine; or
        the paper's iteration as printed, which ends far above the minimum under strong smoothing.
    finish : bool
        Whether to end the flow form with an exact search of the undecided pixels.
    max_iterations : int, optional
        End with the status "limit" after this many iterations, those of coarse levels included.
    callback : function, optional
        Gets frames with `iteration`, `relaxed` (H, W, K), `energy` and `bound`, and stops the
        solve by returning True.

    Returns
    -------
    result
        `labels` (H, W) from 0 to K−1, their `energy`, a lower `bound` on the minimum, and a
        `status`: "optimal", "converged", "limit" or "stopped".

    Raises
    ------
    SegappError
        For bad input, or constraints that cannot all hold.

    Examples
    --------
    >>> unary = np.array([[[0, 5], [1, 0], [0, 5]]])
    >>> solve(unary, np.ones((4, 1, 3))).labels.tolist()
    [[0, 0, 0]]
    """
    return _check_and_solve(
        2, unary, weights, constraints, Settings(p, form, finish, max_iterations), callback
    )


def solve_volume(
    unary: ArrayLike,
    weights: ArrayLike,
    *,
    constraints: Iterable[Constraint] | None = (),
    p: float = 2.0,
    form: str = "flow",
    callback: Callback | None = None,
) -> Result:
    """The same as `solve`, for a volume whose voxels have six neighbours.

    Parameters
    ----------
    unary : (D, H, W, K) array
        The cost of each label at each voxel. +inf forbids a label.
    weights : (3, D, H, W) array
        Each voxel's edge to the next along z, y and x, 0 or more. Edges that leave the volume
        are ignored.
    constraints : list of Area, Exclusion and Span
        They hold exactly. Areas count voxels, and spots are (D, H, W) masks.
    p : float
        As for `solve`.
    form : "flow" or "laplacian"
        As for `solve`.
    callback : function, optional
        As for `solve`; `relaxed` is (D, H, W, K).

    Returns
    -------
    result
        As for `solve`, with `labels` (D, H, W).

    Raises
    ------
    SegappError
        For bad input, more than 250 million voxels, or constraints that cannot all hold.

    Examples
    --------
    >>> unary = np.array([[0, 5], [1, 0], [0, 5]]).reshape(3, 1, 1, 2)
    >>> solve_volume(unary, np.ones((3, 3, 1, 1))).labels.ravel().tolist()
    [0, 0, 0]
    """
    return _check_and_solve(3, unary, weights, constraints, Settings(p, form), callback)


def _check_and_solve(
    axes: int,
    unary: ArrayLike,
    weights: ArrayLike,
    constraints: Iterable[Constraint] | None,
    settings: Settings,
    callback: Callback | None,
) -> Result:
    # Not at the top: the window imports this package's light types before numba is loaded.
    from segapp.mrf._problem import Problem
    from segapp.mrf._solve import minimise

    unary, weights = _numbers(unary, "unary costs"), _numbers(weights, "weights")
    if unary.ndim != axes + 1 or not unary.size:
        raise SegappError(
            f"The unary costs have the shape {unary.shape}; give "
            f"{'an (H, W, K)' if axes == 2 else 'a (D, H, W, K)'} array that is not empty."
        )
    if weights.shape != (matching := (len(STEPS[axes]), *unary.shape[:-1])):
        raise SegappError(
            f"The weights have the shape {weights.shape}; give {matching} to match the unary costs."
        )
    if callback is not None and not callable(callback):
        raise SegappError("The callback cannot be called; give a function of one frame, or None.")
    problem = Problem(np.moveaxis(unary, -1, 0), weights, constraints)
    return minimise(problem, settings, callback=callback)


def _numbers(values: ArrayLike, name: str) -> NDArray:
    try:
        array = np.asarray(values)
    except ValueError:  # Rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise SegappError(f"The {name} are not an array of real numbers; give a numeric array.")
    return array
