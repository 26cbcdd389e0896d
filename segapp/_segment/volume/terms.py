"""The cost terms of a volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from segapp._base.constraints.base import Apart
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.resample import Bools, Bytes, Floats
from segapp._segment.job import Job
from segapp._segment.volume.grid import AXES, Grid, across, along, box_around, grown, whole_box
from segapp._segment.volume.keyframes import Keyframe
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
SETTLED = 30.0
_GROW, _HOLD, _SPLIT = 10.0, 6.0, 20.0


def grid_of(energy: Energy) -> Grid:
    return cast(Grid, energy.domain)


@dataclass(frozen=True, eq=False)
class KeyframeTerms:
    """What the key slices say of the objects."""

    keys: Sequence[Keyframe]
    surround: int
    spacing: NDArray

    @cached_property
    def radius(self) -> float:
        radii = []
        for key in self.keys:
            if box := box_around(mask := key.labels != self.surround):
                mask = mask[grown(box, 1, whole_box(mask.shape))]
                radii.append(signed_distance(mask, self.spacing[across(key.cut.axis)]).max())
        return max(float(np.mean(radii or 0)), 1.5)

    def shape(self, job: Job, energy: Energy) -> Costs:
        """Each object's interpolated shape, drawn to the edges by a random walker."""
        grid, painted = grid_of(energy), energy.marks.painted()
        walker = _laplacian(grid, energy.marks.excluded)
        costs = np.zeros_like(energy.unary)
        anchors = np.zeros(grid.shape, bool)
        for plane in set(range(len(costs))) - {self.surround}:
            job.progress.check()
            by_axis = outlines(self.keys, grid, plane, self.surround)
            if not (shape := interpolated(by_axis, grid)):
                costs[plane] = SETTLED
                continue
            depth, trust = shape
            held = [(axis, it) for axis in AXES for it in by_axis[axis] if it.mask.any()]
            radius = float(np.mean([it.depth.max() for _, it in held]))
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
            spread = np.float32(_DIFFUSION * (radius / grid.spacing.min()) ** 2)
            costs[plane] -= _WALKED * _walked(walker * spread, pull, guess)
            costs[plane] -= _PLAIN * np.clip(depth * np.float32(3 / radius), -1, 1) * trust
        smoothness = _SMOOTHNESS * self.radius / grid.spacing.min()
        return Costs(costs, smoothness, anchors=anchors)

    def mixtures(self, job: Job, energy: Energy) -> Costs:
        """Each label's mixture, from its strokes and its part of the keys near the objects."""
        grid, marks = grid_of(energy), energy.marks
        taught = np.zeros(grid.shape, np.uint8)
        for key in self.keys:
            if objects := on_grid(key, grid, key.labels != self.surround):
                at, spacing = along(key.cut.axis, objects[0]), grid.spacing[across(key.cut.axis)]
                near = (
                    signed_distance(objects[1] > 0, spacing) > -_RING * self.radius - spacing.max()
                )
                near &= objects[1].any()
                # What a correction took away is the best example of what is no object.
                if key.changed is not None and (changed := on_grid(key, grid, key.changed)):
                    near |= changed[1] > 0
                for plane in np.unique(key.labels).tolist():
                    share = on_grid(key, grid, key.labels == plane)
                    assert share is not None
                    taught[at][near & (share[1] > 0.5)] = plane + 1
        for unfit in (marks.pins, marks.excluded):
            taught = taught if unfit is None else taught * (unfit == 0)
        taught = np.where(marks.strokes, marks.strokes, taught)
        fitted = [fit_colours(grid.colours[:, taught == k + 1]) for k in range(marks.count)]
        costs = np.full_like(energy.unary, 1e30)
        for plane, mixture in enumerate(fitted):
            if mixture is not None:
                costs[plane] = mixture.cost(grid.colours)
        least = costs.min(axis=0)
        # A colour that no key has shown, as where slices differ in brightness, says nothing.
        strange = least - np.quantile(least[taught != 0], 0.99) if taught.any() else least
        return Costs(_COLOUR * np.minimum(costs - least, _CAP) * np.exp(-np.maximum(strange, 0)))

    def staying(self, job: Job, energy: Energy) -> Costs:
        """The previous mask holds, but near each changed key as far as the keys beside it."""
        grid, volume = grid_of(energy), whole_box(job.marks.shape)
        price = np.full(grid.shape, SETTLED, np.float32)
        for key in self.keys:
            if key.changed is not None and (changed := box_around(key.changed)):
                axis, index = key.cut
                others = [it.cut.index for it in self.keys if it.cut.axis == axis]
                low = max((at + 1 for at in others if at < index), default=0)
                high = min((at for at in others if at > index), default=volume[axis].stop)
                margins = max(index - low, high - index) * self.spacing[axis] / self.spacing
                zone = [*changed]
                zone.insert(axis, slice(index, index + 1))
                zone = [*grown(tuple(zone), margins, volume)]
                zone[axis] = slice(low, high)
                price[grid.cells_in(tuple(zone))] = _STAY
        planes = np.arange(energy.marks.count, dtype=np.uint8)[:, None, None, None]
        return Costs((energy.marks.mask != planes) * price)


def ramps(job: Job, energy: Energy, free: Bytes, radius: float, surround: int) -> Costs:
    """Costs that let the `free` answer meet constraints by moving its surface, in one piece."""
    grid, painted = grid_of(energy), energy.marks.painted()
    costs = np.zeros_like(energy.unary)

    def distance(sources: Bools) -> Floats:
        job.progress.check()
        if not sources.any():
            return np.full(grid.shape, 1e3, np.float32)
        return (ndimage.distance_transform_edt(~sources, grid.spacing) / radius).astype(np.float32)

    for plane in range(len(costs)):
        own = free == plane
        costs[plane] += _GROW * np.log1p(distance(own))
        if plane != surround and (painted == plane + 1).any():
            costs += _HOLD * own * np.exp(-distance(painted == plane + 1))
    np.put_along_axis(costs, free[None].astype(np.intp), 0, axis=0)
    spots = np.zeros(grid.shape, bool)
    for demand in (each for it in job.marks.constraints for each in it.demands()):
        if isinstance(demand, Apart):
            a, b = map(grid.scattered, demand)
            spots |= a | b
            shared, other = (np.bincount(free[spot], minlength=1).argmax() for spot in (a, b))
            if shared == other:
                # The spot farther from the label's strokes leaves, with all that is nearer to it.
                from_strokes = distance(painted == shared + 1)
                a, b = (a, b) if from_strokes[a].min() > from_strokes[b].min() else (b, a)
                leaving, kept = distance(a), np.minimum(distance(b), from_strokes)
                lean = np.clip(4 * (kept - leaving) / (kept + leaving + 1e-3), 0, 1)
                unary = energy.unary + costs
                lead = np.delete(unary, shared, axis=0).min(axis=0) - unary[shared]
                costs[shared] += (lean > 0) * np.maximum(lead, 0) + _SPLIT * lean
    return Costs(costs, anchors=spots)


def cut_off(weights: Floats, walls: Bools) -> None:
    """Remove every edge that has an end in `walls`."""
    weights[:, walls] = 0
    for axis in AXES:
        weights[axis][along(axis, slice(-1))][walls[along(axis, slice(1, None))]] = 0


def _laplacian(grid: Grid, walls: Bools | None) -> sparse.dia_array:
    weights = grid.affinities(0.01)
    weights *= (grid.spacing.min() / grid.spacing).astype(np.float32)[:, None, None, None]
    if walls is not None:
        cut_off(weights, walls)
    bands, offsets = [np.zeros(weights[0].size, np.float32)], [0]
    for axis in (axis for axis in AXES if grid.shape[axis] > 1):
        weights[axis][along(axis, -1)] = 0
        stride, onward = int(np.prod(grid.shape[axis + 1 :])), weights[axis].ravel()
        back = np.roll(onward, stride)
        bands[0] += onward + back
        bands += [-onward, -back]
        offsets += [-stride, stride]
    return sparse.dia_array((bands, offsets), shape=(weights[0].size,) * 2)


def _walked(laplacian: sparse.dia_array, pull: Floats, guess: Floats) -> Floats:
    """Minimise Σ w (xᵢ − xⱼ)² + Σ pull (x − guess)² (Grady 2005)."""
    laplacian.data[0] += pull.ravel()
    jacobi = sparse.diags_array(1 / laplacian.data[0])
    walked, _ = cg(
        laplacian, (pull * guess).ravel(), guess.ravel(), rtol=1e-4, maxiter=30, M=jacobi
    )
    return walked.reshape(guess.shape)
