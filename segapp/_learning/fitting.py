"""A linear regression and a small neural network, which train in a fraction of a second.

They are written here because scikit-learn's take a second to import, and cannot be cancelled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from segapp._segment.image.resample import Floats

_HIDDEN, _BATCH, _RATE = 48, 256, 0.01
# Against overfitting: noise on the standardised features, and the weights' decay.
_NOISE, _DECAY = 0.2, 1e-3


def softmax(logits: Floats, axis: int = -1) -> Floats:
    odds = np.exp(logits - logits.max(axis=axis, keepdims=True))
    return odds / odds.sum(axis=axis, keepdims=True)


class Linear(NamedTuple):
    """An affine map of rows of features."""

    weights: Floats
    bias: Floats

    def __call__(self, features: Floats) -> Floats:
        return features @ self.weights + self.bias


def fit_ridge(features: Floats, targets: Floats, weights: Floats, penalty: float) -> Linear:
    """Weighted ridge regression. On few images it carries over better than a logistic one."""
    weights = (weights / weights.sum()).astype(np.float32)
    mean, level, roots = weights @ features, weights @ targets, np.sqrt(weights)[:, None]
    centred = (features - mean) * roots
    gram = centred.T @ centred + np.float32(penalty) * np.eye(len(mean), dtype=np.float32)
    slopes = cho_solve(cho_factor(gram), centred.T @ ((targets - level) * roots))
    return Linear(slopes.astype(np.float32), (level - mean @ slopes).astype(np.float32))


class Perceptron(NamedTuple):
    """A network with one hidden layer. Features are clipped to the range that it has seen."""

    low: Floats
    high: Floats
    hidden: Linear
    output: Linear

    def __call__(self, features: Floats) -> Floats:
        return self.output(np.maximum(self.hidden(features.clip(self.low, self.high)), 0))


def fit_perceptron(
    features: Floats,
    classes: NDArray,
    weights: Floats,
    count: int,
    check: Callable[[], None],
    steps: int = 700,
) -> Perceptron:
    """Train `count` logits with Adam, on rows drawn by their weight, always to the same result."""
    random = np.random.default_rng(0)
    mean, spread = features.mean(axis=0), features.std(axis=0) + np.float32(0.05)
    inputs = (features - mean) / spread
    first = random.normal(0, len(mean) ** -0.5, (len(mean), _HIDDEN))
    parts = [first, np.zeros(_HIDDEN), np.zeros((_HIDDEN, count)), np.zeros(count)]
    parts = [part.astype(np.float32) for part in parts]
    moments = [np.zeros((2, *part.shape), np.float32) for part in parts]
    batches = random.choice(len(inputs), (steps, _BATCH), p=weights / weights.sum(dtype=float))
    jitter = _NOISE * random.standard_normal((16 * _BATCH, len(mean)), np.float32)
    for step, rows in enumerate(batches, start=1):
        check()
        start = step * 97 % (15 * _BATCH)
        batch = inputs[rows] + jitter[start : start + _BATCH]
        hidden = np.maximum(batch @ parts[0] + parts[1], 0)
        error = softmax(hidden @ parts[2] + parts[3])
        error[np.arange(_BATCH), classes[rows]] -= 1
        error /= _BATCH
        back = (error @ parts[2].T) * (hidden > 0)
        slopes = batch.T @ back, back.sum(axis=0), hidden.T @ error, error.sum(axis=0)
        rate = _RATE * min(1, 2 - 2 * step / steps) * (1 - 0.99**step) ** 0.5
        for part, slope, (drift, square) in zip(parts, slopes, moments, strict=True):
            slope += _DECAY * (part.ndim - 1) * part
            drift += 0.1 * (slope - drift)
            square += 0.01 * (slope * slope - square)
            part -= rate * drift / (np.sqrt(square) + 1e-8)
    first = parts[0] / spread[:, None]
    hidden_layer = Linear(first, parts[1] - mean @ first)
    return Perceptron(features.min(axis=0), features.max(axis=0), hidden_layer, Linear(*parts[2:]))
