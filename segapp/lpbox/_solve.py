"""The entry points for binary programs."""

import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from segapp._base.errors import SegappError
from segapp.lpbox import _checks
from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import read_constraints
from segapp.lpbox._programs import MatrixProgram, OperatorProgram, read_square
from segapp.lpbox._restarts import Frame, Restarts, Result, Settings
from segapp.lpbox._smooth import SmoothProgram


def solve(
    Q: Any,
    c: ArrayLike | None = None,
    *,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    p: float = Settings.p,
    callback: Callable[[Frame], object] | None = None,
    restarts: int | None = None,
    seed: int | None = Settings.seed,
    polish: bool = True,
    time_limit: float | None = None,
    max_iterations: int = Settings.max_iterations,
    tolerance: float = Settings.tolerance,
    rho: float = Settings.rho,
    rho_growth: float = Settings.rho_growth,
    perturbation: float = Settings.perturbation,
) -> Result:
    """Minimise x'Qx + c'x over binary x, subject to A_eq·x = b_eq and A_ub·x ≤ b_ub.

    A heuristic: the answer is checked to be feasible, but not proven to be optimal. Ctrl+C
    returns the best point so far.

    Parameters
    ----------
    Q : (n, n) array, sparse matrix or LinearOperator
        Of any magnitude. It need not be symmetric or definite.
    c : (n,) array, optional
    A_eq, b_eq, A_ub, b_ub : arrays, optional
        The matrices may be sparse.
    x0 : (n,) array in [0, 1], optional
        The first run's start. The answer is never worse than a feasible binary `x0`.
    p : float
        The sphere's norm, above 0.
    callback : function, optional
        Gets a `Frame` after each iteration, and ends the solve by returning True.
    restarts : int, optional
        Further runs from random starts. By default 7, and fewer on large problems.
    seed : int or None
        Equal seeds give equal answers. None takes a fresh one.
    polish : bool
        Repair each run's rounded point and improve it by tabu search.
    time_limit : float, optional
        Seconds after which the best point so far is returned.
    max_iterations, tolerance
        Each run's limit, and the threshold of the paper's stopping rule.
    rho, rho_growth : float
        The first penalty, relative to the objective's curvature, and its factor per iteration.
    perturbation : float
        ε of the perturbed variant that the paper's convergence proof covers.

    Returns
    -------
    Result
        With `x`, `objective`, `status`, `iterations`, `feasible` and `violation`.

    Examples
    --------
    >>> solve([[0, 3, 1], [0, 0, 2], [0, 0, 0]], A_eq=[[1, 1, 1]], b_eq=[2]).x
    array([1, 0, 1])
    """
    began = time.monotonic()
    settings = Settings(
        p=p,
        callback=callback,
        restarts=restarts,
        seed=seed,
        polish=polish,
        time_limit=time_limit,
        max_iterations=max_iterations,
        tolerance=tolerance,
        rho=rho,
        rho_growth=rho_growth,
        perturbation=perturbation,
    )
    Q = read_square(Q, "Q")
    size = Q.shape[0]
    linear = np.zeros(size) if c is None else _checks.vector(c, "c", size)
    constraints = read_constraints(size, A_eq, b_eq, A_ub, b_ub)
    kind = OperatorProgram if isinstance(Q, LinearOperator) else MatrixProgram
    return Restarts(kind(Q, linear, constraints), settings, began).solve(_start(x0, size))


def solve_smooth(
    value: Callable[[Floats], float],
    gradient: Callable[[Floats], ArrayLike],
    n: int,
    *,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Minimise a smooth function over `n` binary variables.

    `value(x)` and `gradient(x)` must be finite all over [0, 1]ⁿ, and are called nowhere else.
    The constraints, the options and the result are those of `solve`.

    Examples
    --------
    >>> goal = np.array([0.9, 0.2, 0.7])
    >>> solve_smooth(lambda x: np.cosh(x - goal).sum(), lambda x: np.sinh(x - goal), 3).x
    array([1, 0, 1])
    """
    began = time.monotonic()
    if not (callable(value) and callable(gradient)):
        raise SegappError("value or gradient cannot be called; give two functions of x.")
    if unknown := options.keys() - {field.name for field in fields(Settings)}:
        raise TypeError(f"solve_smooth() got an unexpected keyword argument {min(unknown)!r}")
    size = _checks.whole(n, "n", 1)
    program = SmoothProgram(value, gradient, read_constraints(size, A_eq, b_eq, A_ub, b_ub))
    return Restarts(program, Settings(**options), began).solve(_start(x0, size))


def _start(x0: ArrayLike | None, size: int) -> Floats | None:
    if x0 is None:
        return None
    start = _checks.vector(x0, "x0", size)
    if start.min() < 0 or start.max() > 1:
        raise SegappError("x0 has entries outside 0 to 1; give a binary or a relaxed point.")
    return start
