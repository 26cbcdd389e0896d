"""A Gaussian mixture per label: fitted by scikit-learn, evaluated by a kernel."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Bools, Floats, evenly
from segapp._segment.job import Job, check_room
from segapp._segment.marks import Marks

_SAMPLES_PER_COMPONENT = 12
_SAMPLES = 500
_BLUR = 1.5
_RUN = 1024
_PAPER_SMOOTHNESS = 30.0
# No single colour may outvote the other terms.
_CAP = 4.0
_SURE = 0.7


@dataclass(frozen=True, eq=False)
class Mixture:
    """A Gaussian mixture, in the form that the kernel evaluates.

    Per component: the mean, the precision's upper Cholesky factor, and the cost at the mean.
    """

    means: Floats
    factors: Floats
    offsets: Floats

    @classmethod
    def fit(cls, samples: NDArray, components: int, blur: float, em: bool = False) -> "Mixture":
        """Fit (D, n) samples. No component is narrower than `blur` in any direction.

        As in GrabCut, each sample belongs to one component, unless `em` then refines them.
        """
        points = np.ascontiguousarray(samples.T, float)
        components = min(components, 1 + len(points) // _SAMPLES_PER_COMPONENT)
        counts, means, covariances = _split(points, components)
        weights = counts / counts.sum()
        covariances += blur**2 * np.eye(len(samples))
        if em and len(counts) > 1:
            from sklearn.mixture import GaussianMixture  # Takes a second to import.

            model = GaussianMixture(
                len(counts),
                tol=0.01,
                reg_covar=blur**2,
                init_params="random",
                random_state=0,
                weights_init=weights,
                means_init=means,
                precisions_init=np.linalg.inv(covariances),
            ).fit(points)
            weights, means, covariances = model.weights_, model.means_, model.covariances_
        factors = np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(1, 2)
        offsets = -np.log(weights) - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        return cls(*(np.ascontiguousarray(a, np.float32) for a in (means, factors, offsets)))

    def cost(self, features: Floats) -> Floats:
        """−log density of (D, ...) features under their likeliest component, up to a constant."""
        flat = np.ascontiguousarray(features, np.float32).reshape(len(features), -1)
        out = np.full(flat.shape[1], np.inf, np.float32)
        _cost(flat, self.means, self.factors, self.offsets, np.empty((2, _RUN), np.float32), out)
        return out.reshape(features.shape[1:])


def mixtures(
    job: Job,
    energy: Energy,
    weight: float = 1.0,
    components: int = 8,
    cap: float = _CAP,
    em: bool = False,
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
        own = evenly(own, _SAMPLES // 8 if sure.size else _SAMPLES)
        taught = np.concatenate([own, evenly(sure, _SAMPLES)])
        if not taught.size:
            taught = evenly(sample[_presumed(marks, plane).ravel()[sample]], _SAMPLES)
        fitted.append(
            Mixture.fit(pixels[:, taught], components, _BLUR, em) if taught.size else None
        )
    costs = colour_costs(fitted, colours, cap)
    costs *= np.float32(weight)
    return Costs(costs)


def _presumed(marks: Marks, plane: int) -> Bools:
    """Where a label that has no strokes is taken to be."""
    if marks.previous is not None and (marks.previous == plane).any():
        return marks.previous == plane
    if marks.box is not None:
        return marks.fixed() == (plane == 0)
    return np.full(marks.shape, plane == 0 and marks.has_background)


def gmm_mode(job: Job) -> Mode:
    """The paper's section 5.2: the mixtures alone, in one solve of the image at its own size."""
    cache = job.cache
    check_room(cache.shape, 3 * job.marks.count + 8)

    def term(job: Job, energy: Energy) -> Costs:
        return replace(
            mixtures(job, energy, components=5, cap=1e3, em=True), smoothness=_PAPER_SMOOTHNESS
        )

    native = Domain(cache.pixels, cache.space, cache.whole.rect, cache.whole.rect.area)
    return Mode([term], lambda _: native if cache.whole.is_reduced else cache.whole)


def colour_costs(fitted: list[Mixture | None], colours: Floats, cap: float = _CAP) -> Floats:
    """Each mixture's cost above the cheapest one's, capped; (K, ...) for (D, ...) colours."""
    costs = np.empty((len(fitted), *colours.shape[1:]), np.float32)
    for plane, mixture in enumerate(fitted):
        costs[plane] = 1e30 if mixture is None else mixture.cost(colours)
    costs -= costs.min(axis=0)
    return np.minimum(costs, cap, out=costs)


def _split(points: NDArray, components: int) -> tuple[NDArray, NDArray, NDArray]:
    """Choose the starting clusters of a mixture.

    Halve the widest clusters along their main axes, again and again (Orchard and Bouman).

    Unlike a random start, it gives nearly the same mixture for nearly the same samples.
    """
    size, depth = points.shape
    squares = np.einsum("ni,nj->nij", points, points).reshape(size, -1)
    owner, count = np.zeros(size, np.intp), 1
    while True:
        members = (owner == np.arange(count)[:, None]).astype(float)
        counts = members.sum(axis=1)
        members /= counts[:, None]
        means = members @ points
        covariances = (members @ squares).reshape(-1, depth, depth) - means[:, None] * means[
            :, :, None
        ]
        if count >= components:
            return counts, means, covariances
        variances, axes = np.linalg.eigh(covariances)
        widest = np.argsort(-variances[:, -1] * np.sqrt(counts))[
            : min((count + 1) // 2, components - count)
        ]
        widest = widest[variances[widest, -1] > 1e-6]
        if not widest.size:
            return counts, means, covariances
        beyond = np.einsum("nd,nd->n", points - means[owner], axes[owner, :, -1]) > 0
        halves = np.arange(count)
        halves[widest] = count + np.arange(len(widest))
        owner, count = np.where(beyond, halves[owner], owner), count + len(widest)


@kernel
def _cost(
    features: Floats, means: Floats, factors: Floats, offsets: Floats, sums: Floats, out: Floats
) -> None:
    depth, total, along = len(features), sums[0], sums[1]
    for start in range(0, len(out), _RUN):
        best = out[start : start + _RUN]
        for k in range(len(means)):
            if depth == 3:  # For colour photos the sums fit in registers.
                xs, ys, zs = features[0, start:], features[1, start:], features[2, start:]
                x0, y0, z0, offset = means[k, 0], means[k, 1], means[k, 2], offsets[k]
                xx, xy, xz = factors[k, 0, 0], factors[k, 0, 1], factors[k, 0, 2]
                yy, yz, zz = factors[k, 1, 1], factors[k, 1, 2], factors[k, 2, 2]
                for i in range(len(best)):
                    x, y, z = xs[i] - x0, ys[i] - y0, zs[i] - z0
                    u, v, w = xx * x, xy * x + yy * y, xz * x + yz * y + zz * z
                    cost = offset + np.float32(0.5) * (u * u + v * v + w * w)
                    best[i] = cost if cost < best[i] else best[i]
                continue
            for e in range(depth):
                for d in range(e + 1):
                    values, mean, factor = features[d, start:], means[k, d], factors[k, d, e]
                    for i in range(len(best)):
                        along[i] = factor * (values[i] - mean) + (along[i] if d else np.float32(0))
                for i in range(len(best)):
                    total[i] = np.float32(0.5) * along[i] * along[i] + (
                        total[i] if e else offsets[k]
                    )
            for i in range(len(best)):
                best[i] = total[i] if total[i] < best[i] else best[i]
