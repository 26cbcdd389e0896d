"""A Gaussian mixture per label: fitted by scikit-learn, evaluated by a kernel."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.mixture import GaussianMixture
from threadpoolctl import ThreadpoolController

from segapp._base.jit import kernel
from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.resample import Floats
from segapp._segment.job import Job

_SAMPLES_PER_COMPONENT = 12
_SAMPLES = 500
_BLUR = 1.5
# No single colour may outvote the other terms.
_CAP = 4.0
_SURE = 0.7
# On matrices this small, BLAS's threads wait for each other a hundred times longer than they work.
# The limit is the whole process's, so two fits must not set and restore it at once.
_blas = ThreadpoolController().select(user_api="blas")
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, eq=False)
class Mixture:
    """Per component: the mean, the precision's upper Cholesky factor, and the cost at the mean."""

    means: Floats
    factors: Floats
    offsets: Floats

    @classmethod
    def fit(cls, samples: NDArray, components: int, blur: float) -> "Mixture":
        """Fit (D, n) samples. No component is narrower than `blur` in any direction."""
        points = np.ascontiguousarray(samples.T, float)
        if len(points) == 1:
            points = np.repeat(points, 2, axis=0)
        components = min(components, 1 + len(points) // _SAMPLES_PER_COMPONENT)
        weights, means, covariances = _split(points, components, blur**2)
        # From this start one round of EM is enough, which is what an infinite tolerance gives.
        model = GaussianMixture(len(weights), tol=np.inf, reg_covar=blur**2, warm_start=True)
        model.weights_, model.means_, model.lower_bound_, model.converged_ = (
            weights,
            means,
            0,
            False,
        )
        with (
            _one_at_a_time,
            _blas.limit(limits=1),
            config_context(assume_finite=True, skip_parameter_validation=True),
        ):
            model.precisions_cholesky_ = np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(
                1, 2
            )
            model.fit(points)
        factors = model.precisions_cholesky_
        offsets = -np.log(model.weights_) - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        return cls(*(np.ascontiguousarray(a, np.float32) for a in (model.means_, factors, offsets)))

    def cost(self, features: Floats) -> Floats:
        """−log density of (D, ...) features under their likeliest component, up to a constant."""
        flat = np.ascontiguousarray(features, np.float32).reshape(len(features), -1)
        evaluate = _cost_of_three if len(flat) == 3 else _cost
        return evaluate(flat, self.means, self.factors, self.offsets).reshape(features.shape[1:])


def mixtures(
    job: Job, energy: Energy, weight: float = 0.8, components: int = 8, cap: float = _CAP
) -> Costs:
    """Each label's mixture, fitted to its strokes and to what the terms before are sure of."""
    marks, colours = energy.marks, energy.domain.colours
    pixels, strokes = colours.reshape(len(colours), -1), marks.strokes.ravel()
    stroked = np.flatnonzero(strokes != 0)
    sample = evenly(np.arange(strokes.size), 4 * _SAMPLES * min(marks.count, 8))
    for unfit in (marks.pins, marks.excluded):
        sample = sample if unfit is None else sample[unfit.ravel()[sample] == 0]
    belief = shares(energy.unary.reshape(marks.count, -1)[:, sample])
    fitted: list[Mixture | None] = []
    for plane in range(marks.count):
        job.progress.check()
        own, sure = stroked[strokes[stroked] == plane + 1], sample[belief[plane] > _SURE]
        taught = np.concatenate(
            [evenly(own, _SAMPLES // 8 if sure.size else _SAMPLES), evenly(sure, _SAMPLES)]
        )
        if not taught.size and plane == 0 and marks.has_background:
            taught = evenly(sample, _SAMPLES)
        fitted.append(Mixture.fit(pixels[:, taught], components, _BLUR) if taught.size else None)
    costs = colour_costs(fitted, colours, cap)
    costs *= np.float32(weight)
    return Costs(costs)


def gmm_mode(job: Job) -> Mode:
    """The paper's section 5.2."""
    return Mode([partial(mixtures, weight=1, components=5, cap=50)])


def colour_costs(fitted: list[Mixture | None], colours: Floats, cap: float = _CAP) -> Floats:
    """Each mixture's cost above the cheapest one's, capped; (K, ...) for (D, ...) colours."""
    costs = np.empty((len(fitted), *colours.shape[1:]), np.float32)
    for plane, mixture in enumerate(fitted):
        costs[plane] = 1e30 if mixture is None else mixture.cost(colours)
    costs -= costs.min(axis=0)
    return np.minimum(costs, cap, out=costs)


def evenly(indices: NDArray, most: int) -> NDArray:
    """At most `most` of the indices, spread over them without falling into step with rows."""
    if len(indices) <= most:
        return indices
    jitter = np.arange(most) * 0.6180339887 % 1
    return indices[((np.arange(most) + jitter) * (len(indices) / most)).astype(np.intp)]


def _split(points: NDArray, components: int, floor: float) -> tuple[NDArray, NDArray, NDArray]:
    """Halve the widest cluster along its main axis, again and again (Orchard and Bouman).

    Unlike a random start, it gives nearly the same mixture for nearly the same samples.
    """
    counts, means, covariances = _split_clusters(points, components)
    return counts / counts.sum(), means, covariances + floor * np.eye(points.shape[1])


@kernel
def _split_clusters(points: NDArray, components: int) -> tuple[NDArray, NDArray, NDArray]:
    size, depth = points.shape
    owner = np.zeros(size, np.int64)
    counts, spreads = np.zeros(components), np.zeros(components)
    means, axes = np.zeros((components, depth)), np.zeros((components, depth))
    covariances = np.zeros((components, depth, depth))
    counts[0], spreads[0] = _describe(points, owner, 0, means[0], covariances[0], axes[0])
    for new in range(1, components):
        old = int(np.argmax(spreads))
        if spreads[old] < 1e-6:
            return counts[:new], means[:new], covariances[:new]
        for i in range(size):
            if owner[i] == old:
                side = 0.0
                for d in range(depth):
                    side += (points[i, d] - means[old, d]) * axes[old, d]
                if side > 0:
                    owner[i] = new
        for k in (old, new):
            counts[k], spreads[k] = _describe(points, owner, k, means[k], covariances[k], axes[k])
    return counts, means, covariances


@kernel
def _describe(
    points: NDArray, owner: NDArray, k: int, mean: NDArray, covariance: NDArray, axis: NDArray
) -> tuple[int, float]:
    """Fill in cluster k's mean, covariance and main axis; return its size and how wide it is."""
    members = np.flatnonzero(owner == k)
    depth = len(mean)
    mean[:] = 0
    covariance[:] = 0
    for i in members:
        for d in range(depth):
            mean[d] += points[i, d] / len(members)
    for i in members:
        for d in range(depth):
            for e in range(depth):
                covariance[d, e] += (
                    (points[i, d] - mean[d]) * (points[i, e] - mean[e]) / len(members)
                )
    for d in range(depth):
        axis[d] = np.sqrt(covariance[d, d]) * (1 + 0.1 * d)
    variance = 0.0
    image = np.zeros(depth)
    for _ in range(12):
        variance = 0.0
        for d in range(depth):
            image[d] = 0
            for e in range(depth):
                image[d] += covariance[d, e] * axis[e]
            variance += image[d] ** 2
        variance = np.sqrt(variance)
        for d in range(depth):
            axis[d] = image[d] / (variance + 1e-30)
    return len(members), variance * np.sqrt(len(members))


@kernel
def _cost(features: Floats, means: Floats, factors: Floats, offsets: Floats) -> Floats:
    depth, size = features.shape
    out = np.full(size, np.inf, np.float32)
    total, along = np.empty(512, np.float32), np.empty(512, np.float32)
    for start in range(0, size, 512):
        best = out[start : start + 512]
        count = len(best)
        for k in range(len(means)):
            total[:] = offsets[k]
            for e in range(depth):
                along[:] = 0
                for d in range(e + 1):
                    values = features[d, start : start + 512]
                    mean, factor = means[k, d], factors[k, d, e]
                    for i in range(count):
                        along[i] += factor * (values[i] - mean)
                for i in range(count):
                    total[i] += np.float32(0.5) * along[i] * along[i]
            for i in range(count):
                best[i] = min(best[i], total[i])
    return out


@kernel
def _cost_of_three(features: Floats, means: Floats, factors: Floats, offsets: Floats) -> Floats:
    """`_cost` for colour photos, with the sums in registers."""
    out = np.full(features.shape[1], np.inf, np.float32)
    for start in range(0, len(out), 1024):
        best, stop = out[start : start + 1024], start + 1024
        xs, ys, zs = features[0, start:stop], features[1, start:stop], features[2, start:stop]
        for k in range(len(means)):
            x0, y0, z0, offset = means[k, 0], means[k, 1], means[k, 2], offsets[k]
            xx, xy, xz = factors[k, 0, 0], factors[k, 0, 1], factors[k, 0, 2]
            yy, yz, zz = factors[k, 1, 1], factors[k, 1, 2], factors[k, 2, 2]
            for i in range(len(best)):
                x, y, z = xs[i] - x0, ys[i] - y0, zs[i] - z0
                u, v, w = xx * x, xy * x + yy * y, xz * x + yz * y + zz * z
                cost = offset + np.float32(0.5) * (u * u + v * v + w * w)
                best[i] = cost if cost < best[i] else best[i]
    return out
