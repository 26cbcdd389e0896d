"""Small random programs, and their answers by enumeration."""

import numpy as np

KINDS = ("free", "cardinality", "knapsacks", "assignment", "subset sum", "mixed", "conflicts")


def random_program(kind, seed, n=12):
    random = np.random.default_rng(seed)
    planted = random.integers(0, 2, n)
    weights = random.integers(1, 30, (3, n))
    mixed = random.integers(-3, 4, (5, n))
    conflicts = np.array([random.permutation(n) < 2 for _ in range(n)])
    constraints = {
        "free": {},
        "cardinality": {"A_eq": np.ones((1, n)), "b_eq": [n // 3]},
        "knapsacks": {"A_ub": weights, "b_ub": weights.sum(axis=1) // 3},
        "assignment": {
            "A_eq": np.kron(np.eye(3), np.ones(n // 3)),
            "b_eq": np.ones(3),
            "A_ub": np.kron(np.ones(3), np.eye(n // 3)),
            "b_ub": np.ones(n // 3),
        },
        "subset sum": {"A_eq": weights[:1] / 10, "b_eq": weights[:1] @ planted / 10},
        "mixed": {
            "A_eq": mixed[:2],
            "b_eq": mixed[:2] @ planted,
            "A_ub": mixed[2:],
            "b_ub": mixed[2:] @ planted + 1,
        },
        "conflicts": {"A_ub": conflicts, "b_ub": np.ones(n)},
    }[kind]
    return random.standard_normal((n, n)), random.standard_normal(n), constraints


def keeps(points, A_eq=None, b_eq=None, A_ub=None, b_ub=None):
    kept = np.ones(len(points), bool)
    if A_eq is not None:
        kept &= (np.abs(points @ A_eq.T - b_eq) < 1e-9).all(axis=1)
    if A_ub is not None:
        kept &= (points @ A_ub.T <= np.add(b_ub, 1e-9)).all(axis=1)
    return kept


def feasible_points(n, constraints):
    points = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)
    return points[keeps(points, **constraints)]


def minimum(Q, c, constraints):
    points = feasible_points(len(c), constraints)
    return (np.sum(points @ Q * points, axis=1) + points @ c).min()
