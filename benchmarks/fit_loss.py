"""Fits a classifier of regions to the score itself: a soft IoU of each case, averaged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

# A little log loss keeps the odds calibrated, which the later rounds and the solver rely on.
LOG_LOSS = 0.15
# The price of a correction that lowers the IoU, and the fall at which it sets in.
CAUTION, HARM_SCALE = 0.7, 0.004


class Batch(NamedTuple):
    """n cases of K labels, with m regions drawn from each."""

    features: np.ndarray  # (n, K, m, F); for a network, only the row of the second label
    pixels: np.ndarray  # (n, K, m): each true label's pixels that a region stands for
    given: np.ndarray  # (n, K, K): pixels that are not to be judged, by given and by true label
    scored: np.ndarray  # (n, K): how much each label's IoU counts


Loss = Callable[[Batch, np.ndarray], tuple[float, np.ndarray]]


def iou_loss(batch: Batch, costs: np.ndarray) -> tuple[float, np.ndarray]:
    """The loss of (n, K, m) costs, and its gradient."""
    pixels, sizes = batch.pixels, batch.pixels.sum(axis=1, keepdims=True)
    areas = pixels.sum(axis=2) + batch.given.sum(axis=1)
    odds = (
        np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -30)) * (areas > 0)[..., None]
    )
    belief = odds / odds.sum(axis=1, keepdims=True)
    both = (belief * pixels).sum(axis=2) + np.einsum("nkk->nk", batch.given)
    union = (belief * sizes).sum(axis=2) + batch.given.sum(axis=2) + areas - both + 1e-6
    iou, weights = both / union, batch.scored / batch.scored.sum()
    slope = (weights / union)[..., None] * (pixels - iou[..., None] * (sizes - pixels))
    gradient = belief * (slope - (slope * belief).sum(axis=1, keepdims=True))
    # In logarithms, so that a hopeless case does not outweigh the others.
    counts = weights.sum(axis=1)
    unit = (areas * weights).sum(axis=1) / counts
    surprise = -(pixels * np.log(belief + 1e-9)).sum(axis=(1, 2))
    gradient += (LOG_LOSS * counts / (unit + surprise))[:, None, None] * (pixels - sizes * belief)
    loss = 1 - (weights * iou).sum() + LOG_LOSS * counts @ np.log1p(surprise / unit)
    return float(loss), gradient


def gain_loss(batch: Batch, costs: np.ndarray) -> tuple[float, np.ndarray]:
    """For corrections: the share of its error that a mark mends, with a price on doing harm.

    Here `pixels` holds what a region would take from the IoU, and what it would add.
    """
    (undue, due), given = batch.pixels.swapaxes(0, 1), batch.given[:, 1]
    belief, weights = expit(costs[:, 0] - costs[:, 1]), batch.scored[:, 1] / batch.scored.sum()
    gain = (belief * (due - undue)).sum(axis=1) + given[:, 1] - given[:, 0]
    most = due.sum(axis=1) + given[:, 1] + 0.005
    harm = np.logaddexp(0, -gain / HARM_SCALE)
    surprise = -(due * np.log(belief + 1e-6) + undue * np.log(1 - belief + 1e-6)).sum(axis=1)
    losses = (
        CAUTION * np.log1p(harm) - np.arcsinh(gain / most) + LOG_LOSS * np.log1p(surprise / most)
    )
    slope = CAUTION * expit(-gain / HARM_SCALE) / HARM_SCALE / (1 + harm) + 1 / np.hypot(gain, most)
    gradient = slope[:, None] * (undue - due) * belief * (1 - belief)
    gradient += (LOG_LOSS / (most + surprise))[:, None] * ((due + undue) * belief - due)
    gradient *= weights[:, None]
    return float(weights @ losses), np.stack([gradient, -gradient], axis=1)


def regression(batch: Batch, decay: float) -> np.ndarray:
    """The weights (F,) whose sums of features are the best costs."""
    features = batch.features - batch.features[:, :1]
    flat = features.reshape(-1, features.shape[-1])
    # The search is far quicker along the features' principal axes.
    spread = flat.T @ flat / len(flat) + 0.02 * np.eye(flat.shape[1])
    axes = np.linalg.inv(np.linalg.cholesky(spread)).T

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights = axes @ point
        costs = (flat @ weights.astype(np.float32)).reshape(features.shape[:-1])
        loss, slope = iou_loss(batch, costs)
        return loss + decay * weights @ weights, (slope.ravel() @ flat + 2 * decay * weights) @ axes

    return axes @ _minimised(objective, np.zeros(len(axes)), 60)


def network(batch: Batch, names: list[str], units: int, decay: float, loss: Loss) -> dict:
    """The best network of one tanh layer, in the form that `log_odds` reads."""
    flat = batch.features.reshape(-1, len(names))
    low, high = np.quantile(flat[::7], [0.001, 0.999], axis=0).astype(np.float32)
    flat = np.clip(flat, low, high)
    mean, scale = flat.mean(axis=0), flat.std(axis=0) + np.float32(1e-2)
    inputs = np.column_stack([(flat - mean) / scale, np.ones_like(flat[:, 0])])

    def layers(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.float32]:
        point = point.astype(np.float32)
        # The output's weights are held at a third, so that they decay less.
        return point[: -units - 1].reshape(-1, units), 3 * point[-units - 1 : -1], point[-1]

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        first, output, bias = layers(point)
        hidden = np.tanh(inputs @ first)
        odds = (hidden @ output + bias).reshape(len(batch.pixels), -1)
        value, slope = loss(batch, np.stack([odds, 0 * odds], axis=1))
        slope = slope[:, 0].ravel().astype(np.float32)
        inner = inputs.T @ ((1 - hidden * hidden) * slope[:, None]) * output
        gradient = np.concatenate([inner.ravel(), 3 * slope @ hidden, [slope.sum()]])
        return value + decay * point @ point, gradient + 2 * decay * point

    start = np.random.default_rng(0).normal(0, 0.1, (len(names) + 2) * units + 1)
    first, output, bias = layers(_minimised(objective, start, 100))
    table = np.column_stack([low, high, first[:-1] / scale[:, None]]).astype(float).round(3)
    return {
        "features": dict(zip(names, table.tolist(), strict=True)),
        "biases": (first[-1] - mean @ table[:, 2:]).round(3).tolist(),
        "output": output.astype(float).round(3).tolist(),
        "bias": round(float(bias), 3),
    }


def _minimised(objective: Callable, start: np.ndarray, steps: int) -> np.ndarray:
    options = {"maxiter": steps, "ftol": 1e-6}
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
