"""The cost terms of a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from segapp._model.box import Box
from segapp._segment.boxes import along, box_around, padded, relative, rescaled
from segapp._segment.energy import Costs, Energy, Term
from segapp._segment.image.domain import Domain
from segapp._segment.image.edges import cut_off, flat_weights
from segapp._segment.image.resample import Bools, Bytes, Floats, nearest
from segapp._segment.job import Job
from segapp._segment.solve.refine import SETTLED
from segapp._segment.terms.keep_apart import keep_apart
from segapp._segment.volume.keyframes import AXES, Keyframe, across
from segapp._segment.volume.loop import fit_colours
from segapp._segment.volume.shapes import interpolated, on_grid, outlines, signed_distance

# Lengths are in radii of the objects.
_WALKED, _PLAIN = 4.5, 1.0
_DIFFUSION = 0.3
# The shape pulls harder inside than outside, since diffusion alone would wear it away.
_INNER_PULL, _OUTER_PULL = 1.7, 0.35
_SMOOTHNESS = 0.18
_ON_KEYS = 2.0
# Above the shape's weight, so that colours decide where they leave no doubt.
_COLOUR, _CAP = 1.5, 8.0
_RING = 1.2
_STAY = 0.5
_GROW, _HOLD = 10.0, 6.0


@dataclass(frozen=True, eq=False)
class KeyframeTerms:
    """The terms that a volume's keyframes give its objects."""

    keyframes: Sequence[Keyframe]
    surround: int
    spacing: NDArray

    @cached_property
    def radius(self) -> float:
        """That of the largest disc in each keyframe's objects, on average."""
        radii = []
        for key in self.keyframes:
            if box := box_around(mask := key.labels != self.surround):
                mask = mask[padded(box, 1, mask.shape).slices]
                radii.append(signed_distance(mask, self.spacing[across(key.where.axis)]).max())
        return max(float(np.mean(radii or 0)), 1.5)

    def terms(self, job: Job) -> list[Term]:
        terms: list[Term] = [self.shape, self.mixtures]
        if job.marks.previous is not None:
            terms.append(self.staying)
        return terms if job.marks.has_background else [*terms, self.surround_anchors]

    def surround_anchors(self, job: Job, energy: Energy) -> Costs:
        """Objects cut the surround up, so its pieces need no marks."""
        return Costs(anchors=energy.unary.argmin(axis=0) == self.surround)

    def shape(self, job: Job, energy: Energy) -> Costs:
        """Each object's interpolated shape, drawn to the edges by a random walker."""
        domain, painted = energy.domain, energy.marks.painted()
        walker = _laplacian(domain, energy.marks.excluded)
        costs = np.zeros_like(energy.unary)
        anchors = np.zeros(domain.shape, bool)
        for plane in set(range(len(costs))) - {self.surround}:
            job.progress.check()
            by_axis = outlines(self.keyframes, domain, plane, self.surround)
            if not (shape := interpolated(by_axis, domain)):
                costs[plane] = SETTLED
                continue
            depth, trust = shape
            held = [(axis, one) for axis in AXES for one in by_axis[axis] if one.mask.any()]
            radius = float(np.mean([outline.depth.max() for _, outline in held]))
            guess = np.where(depth > 0, 1, -trust).astype(np.float32)
            pull = np.where(depth > 0, _INNER_PULL, -_OUTER_PULL) * depth / radius
            pull = pull.clip(1e-3, 1).astype(np.float32)
            for axis, outline in held:
                at, sign = along(axis, outline.index), np.where(outline.mask, 1, -1)
                guess[at], pull[at] = sign, 20
                costs[plane][at] -= _ON_KEYS * sign
                anchors[at] |= outline.mask
            marked = painted != 0
            guess[marked], pull[marked] = np.where(painted[marked] == plane + 1, 1, -1), 20
            spread = np.float32(_DIFFUSION * (radius / domain.spacing.min()) ** 2)
            costs[plane] -= _WALKED * _walked(walker * spread, pull, guess)
            costs[plane] -= _PLAIN * np.clip(depth * np.float32(3 / radius), -1, 1) * trust
        smoothness = _SMOOTHNESS * self.radius / domain.spacing.min()
        return Costs(costs, smoothness, anchors=anchors)

    def mixtures(self, job: Job, energy: Energy) -> Costs:
        """Each label's mixture, from its strokes and its part of the keys near the objects."""
        domain, marks = energy.domain, energy.marks
        taught = np.zeros(domain.shape, np.uint8)
        for key in self.keyframes:
            if objects := on_grid(key, domain, key.labels != self.surround):
                at, spacing = (
                    along(key.where.axis, objects[0]),
                    domain.spacing[across(key.where.axis)],
                )
                near = (
                    signed_distance(objects[1] > 0, spacing) > -_RING * self.radius - spacing.max()
                )
                near &= objects[1].any()
                # What a correction took away is the best example of what is no object.
                if key.changed is not None and (changed := on_grid(key, domain, key.changed)):
                    near |= changed[1] > 0
                for plane in np.unique(key.labels).tolist():
                    share = on_grid(key, domain, key.labels == plane)
                    assert share is not None
                    taught[at][near & (share[1] > 0.5)] = plane + 1
        for unfit in (marks.pins, marks.excluded):
            taught = taught if unfit is None else taught * (unfit == 0)
        taught = np.where(marks.strokes, marks.strokes, taught)
        fitted = [fit_colours(domain.colours[:, taught == k + 1]) for k in range(marks.count)]
        costs = np.full_like(energy.unary, 1e30)
        for plane, mixture in enumerate(fitted):
            if mixture is not None:
                costs[plane] = mixture.cost(domain.colours)
        least = costs.min(axis=0)
        # A colour that no key has shown, as where slices differ in brightness, says nothing.
        strange = least - np.quantile(least[taught != 0], 0.99) if taught.any() else least
        return Costs(_COLOUR * np.minimum(costs - least, _CAP) * np.exp(-np.maximum(strange, 0)))

    def staying(self, job: Job, energy: Energy) -> Costs:
        """The costs of changing the previous mask.

        The previous mask holds, but near each changed key as far as the keys beside it.
        """
        domain, shape = energy.domain, job.marks.shape
        price = np.full(domain.shape, SETTLED, np.float32)
        for key in self.keyframes:
            if key.changed is not None and (changed := key.box_of(key.changed)):
                axis, index = key.where
                others = [one.where.index for one in self.keyframes if one.where.axis == axis]
                low = max((at + 1 for at in others if at < index), default=0)
                high = min((at for at in others if at > index), default=shape[axis])
                margins = max(index - low, high - index) * self.spacing[axis] / self.spacing
                spans = [*padded(changed, margins, shape).slices]
                spans[axis] = slice(low, high)
                if zone := Box.of_slices(spans).overlap(domain.box):
                    cells = rescaled(relative(zone, domain.box), domain.box.shape, domain.shape)
                    price[cells.slices] = _STAY
        planes = np.arange(energy.marks.count, dtype=np.uint8)[:, None, None, None]
        return Costs((energy.marks.mask != planes) * price)

    def distance_prior(self, job: Job, energy: Energy, labels: Bytes) -> Costs:
        """Costs that let the whole volume's `labels` meet constraints by moving their surfaces."""
        domain, painted = energy.domain, energy.marks.painted()
        costs, radius = np.zeros_like(energy.unary), self.radius
        free = nearest(labels[domain.box.slices], domain.shape)

        def distance(sources: Bools) -> Floats:
            job.progress.check()
            if not sources.any():
                return np.full(domain.shape, 1e3, np.float32)
            return (ndimage.distance_transform_edt(~sources, domain.spacing) / radius).astype(
                np.float32
            )

        for plane in range(len(costs)):
            own = free == plane
            costs[plane] += _GROW * np.log1p(distance(own))
            if plane != self.surround and (painted == plane + 1).any():
                costs += _HOLD * own * np.exp(-distance(painted == plane + 1))
        np.put_along_axis(costs, free[None].astype(np.intp), 0, axis=0)
        apart = keep_apart(job, replace(energy, unary=energy.unary + costs), labels)
        assert apart.unary is not None
        return replace(apart, unary=costs + apart.unary)


def _laplacian(domain: Domain, excluded: Bools | None) -> sparse.dia_array:
    """The graph Laplacian of a grid, whose edges are weak across changes of colour."""
    weights = domain.edge_weights(0.01)
    weights *= flat_weights(domain.spacing)
    if excluded is not None:
        cut_off(weights, excluded, 0)
    bands, offsets = [np.zeros(weights[0].size, np.float32)], [0]
    for axis in (axis for axis in AXES if domain.shape[axis] > 1):
        weights[axis][along(axis, -1)] = 0
        stride, onward = int(np.prod(domain.shape[axis + 1 :])), weights[axis].ravel()
        back = np.roll(onward, stride)
        bands[0] += onward + back
        bands += [-onward, -back]
        offsets += [-stride, stride]
    return sparse.dia_array((bands, offsets), shape=(weights[0].size,) * 2)


def _walked(laplacian: sparse.dia_array, pull: Floats, guess: Floats) -> Floats:
    """Solve the random walker's linear system.

    Minimise Σ w (xᵢ − xⱼ)² + Σ pull (x − guess)² (Grady 2005).
    """
    laplacian.data[0] += pull.ravel()
    jacobi = sparse.diags_array(1 / laplacian.data[0])
    walked, _ = cg(
        laplacian, (pull * guess).ravel(), guess.ravel(), rtol=1e-4, maxiter=30, M=jacobi
    )
    return walked.reshape(guess.shape)
