"""Solves at full size, slab by slab, with costs built only in the blocks that need them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import cast

import numpy as np
from scipy import ndimage

from segapp._base.constraints import Constraint
from segapp._base.constraints.base import Quota
from segapp._base.limits import check_memory
from segapp._base.threads import run_each
from segapp._segment.energy import Costs, Energy, Term
from segapp._segment.image.resample import Bools, Bytes, Floats
from segapp._segment.job import Job
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.solve.refine import fix
from segapp._segment.solve.solve import minimised
from segapp._segment.volume.grid import (
    Box,
    Grid,
    VolumeCache,
    box_around,
    grown,
    inside,
    sides_of,
    whole_box,
)
from segapp._segment.volume.progress import VolumeProgress
from segapp._segment.volume.terms import SETTLED, cut_off, grid_of
from segapp.mrf._result import Result

_BLOCK = 48
_SLAB_VOXELS = 8_000_000
_BAND = 2
# Colour counts by half where two labels differ by this many typical squared changes. The first is
# for objects whose radius is a few cells. A larger one's working answer is smooth and near the
# truth, and faint colours would only roughen it.
_NOISE, _AT_RADII = (28, 150), (4, 10)
_PULL, _COLOUR, _SMOOTHNESS = 6.0, 9.0, 1.5


@dataclass(frozen=True, eq=False)
class Detail:
    """The terms at full size. They apply in `domain`, to the blocks that are `open`.

    Those lie in `box`, which is all that is solved unless constraints need more room.
    """

    terms: Sequence[Term]
    domain: Box
    box: Box
    blur: float = 0.0
    open: Callable[[Box], bool] = lambda _: True
    # Drop the pieces that share no voxel with the labels that were started from.
    connected: bool = False


def blocks_of(box: Box) -> Iterator[Box]:
    cuts = [np.linspace(it.start, it.stop, -((it.start - it.stop) // _BLOCK) + 1) for it in box]
    spans = [list(map(slice, at[:-1], at[1:])) for at in (it.astype(int).tolist() for it in cuts)]
    return product(*spans)


def at_full_size(
    job: Job,
    detail: Detail,
    labels: Bytes,
    constraints: Sequence[Constraint],
    before: float | None = None,
) -> Result:
    """Improve the whole volume's `labels` in place. `before` is the energy of earlier stages.

    No edge joins two slabs, so their energies and bounds add up. Constraints need one slab.
    """
    box, whole = detail.box, whole_box(labels.shape)
    cropped = [it.cropped(box, labels) for it in constraints]
    if not has_room(box, labels, constraints):
        box = detail.domain if has_room(detail.domain, labels, constraints) else whole
        cropped = [it.cropped(box, labels) for it in constraints]
    if box == whole:
        cropped = list(constraints)
    count = 1 if constraints else -(-math.prod(sides_of(box)) // _SLAB_VOXELS)
    ends = np.unique(np.linspace(box[0].start, box[0].stop, count + 1).astype(int)).tolist()
    typical = _typical_changes(job, detail)
    results, energy, bound = [], before or 0.0, before or 0.0
    for span in map(slice, ends[:-1], ends[1:]):
        slab = (span, *box[1:])
        costs, weights = _filled(job, detail, slab, labels, typical)
        start = np.array(labels[slab], np.uint8)
        name = "" if before is None else "full size"
        hear = cast(VolumeProgress, job.progress).stage_in(name, slab, (1, 1, 1), labels, bound)
        tidy = partial(_without_specks, job, slab, start) if detail.connected else lambda it: it
        given = cast(list[Constraint], cropped)
        result = minimised(
            job, costs, weights, given, hear, tidy, None if before is None else start
        )
        del costs, weights
        labels[slab] = result.labels
        energy, bound = energy + result.energy, bound + result.bound
        results.append(replace(result, labels=labels))
    least = max(results, key=lambda it: it.status != "optimal")
    return replace(least, energy=energy, bound=bound)


def has_room(box: Box, labels: Bytes, constraints: Sequence[Constraint]) -> bool:
    """Whether area limits can be met by changing a small part of the box."""
    for constraint in constraints:
        if (cropped := constraint.cropped(box, labels)) is None:
            return False
        for quota in (it for it in cropped.demands() if isinstance(it, Quota)):
            had = np.count_nonzero(labels[box] == quota.label)
            if max(quota.least - had, had - quota.most) > labels[box].size / 5:
                return False
    return True


def along_boundaries(grid: Grid, rough: Bytes, free: Bools | None, radius: float) -> Detail:
    """Keep the working answer, but let voxels near its boundary choose by colour and edges.

    Outside the `free` cells, the previous mask holds.
    """
    rim = ndimage.maximum_filter(rough, 3) != ndimage.minimum_filter(rough, 3)
    rim = rim if free is None else free
    cells = box_around(rim) or whole_box((1, 1, 1))
    box = grid.voxels_in(grown(cells, 1, whole_box(grid.shape)))

    def is_open(block: Box) -> bool:
        return bool(rim[grid.cells_in(block)].any())

    noise = float(np.interp(radius / grid.spacing.min(), _AT_RADII, _NOISE))
    term = partial(_near_boundary, grid, rough, free, noise)
    return Detail([term], grid.box, box, grid.spacing.min() / 3, is_open, connected=free is None)


def _near_boundary(
    grid: Grid, rough: Bytes, free: Bools | None, noise: float, job: Job, energy: Energy
) -> Costs:
    block = grid_of(energy)
    cells = grown(grid.cells_in(block.box), 2 * _BAND, whole_box(grid.shape))
    labels, colours = rough[cells], grid.colours[:, *cells]
    present = np.flatnonzero(np.bincount(labels.ravel()))
    shares = np.empty((len(present), *block.shape), np.float32)
    misfits = np.empty_like(shares)
    for slot, plane in enumerate(present):
        local = grid.interpolated(_neighbourhood(colours, labels == plane), cells, block.box)
        shares[slot], misfits[slot] = local[0], ((block.colours - local[1:]) ** 2).sum(axis=0)
    near = shares > 0.02
    contrast = (misfits * near).sum(axis=0)
    misfits *= contrast / (contrast**2 + (noise * block.typical_changes.min()) ** 2)
    costs = np.full_like(energy.unary, SETTLED)
    costs[present] = np.where(near, _PULL * (1 - shares) + _COLOUR * misfits, SETTLED)
    if free is not None:
        held = grid.interpolated(free[cells][None].astype(np.float32), cells, block.box)[0] < 0.5
        planes = np.arange(len(costs), dtype=np.uint8)[:, None]
        costs[:, held] = (energy.marks.mask[held] != planes) * np.float32(3 * SETTLED)
    return Costs(costs, _SMOOTHNESS, 0.05)


def _neighbourhood(colours: Floats, own: Bools) -> Floats:
    """A label's share of each cell's surroundings, and its colour nearby, rim aside."""
    inner = own.astype(np.float32)
    share = ndimage.gaussian_filter(inner, 0.7, truncate=2)[None]
    trust = inner * share**8
    sums = ndimage.uniform_filter(np.concatenate([trust, trust * colours]), 5, axes=(1, 2, 3))
    return np.concatenate([share, sums[1:] / (np.abs(sums[0]) + np.float32(1e-6))])


def _typical_changes(job: Job, detail: Detail) -> Floats:
    """Of a few of the blocks: all must weigh their edges alike."""
    blocks = list(filter(detail.open, blocks_of(detail.box))) or [next(blocks_of(detail.box))]
    cache, step = cast(VolumeCache, job.cache), -(-len(blocks) // 6)
    return np.mean([Grid(cache, it, blur=detail.blur).typical_changes for it in blocks[::step]], 0)


def _filled(
    job: Job, detail: Detail, slab: Box, labels: Bytes, typical: Floats
) -> tuple[Floats, Floats]:
    marks, shape = job.marks, sides_of(slab)
    check_memory(math.prod(shape) * (4 * marks.count + 20), "Segmenting this volume")
    costs = np.empty((marks.count, *shape), np.float32)
    weights = np.zeros((3, *shape), np.float32)
    planes = np.arange(marks.count, dtype=np.uint8)[:, None, None, None]

    def fill(block: Box) -> None:
        job.progress.check()
        place = inside(block, slab)
        grid = Grid(cast(VolumeCache, job.cache), grown(block, 2, detail.domain), blur=detail.blur)
        if block == grown(block, 0, detail.domain) and detail.open(block):
            energy, inner = energy_on(job, grid, detail.terms), inside(block, grid.box)
            costs[:, *place] = energy.unary[:, *inner]
            weights[:, *place] = weights_of(job, energy, typical)[:, *inner]
        else:
            np.multiply(labels[block] != planes, np.float32(SETTLED), out=costs[:, *place])
        if (fixed := Grid(grid.cache, block).marks_of(marks).fixed()).any():
            fix(costs[:, *place], fixed)

    run_each(fill, blocks_of(slab))
    return costs, weights


def energy_on(job: Job, grid: Grid, terms: Sequence[Term]) -> Energy:
    zeros = np.zeros((job.marks.count, *grid.shape), np.float32)
    energy = Energy(grid, grid.marks_of(job.marks), zeros)  # type: ignore[arg-type]
    for term in terms:
        job.progress.check()
        energy += term(job, energy)
    return energy


def weights_of(job: Job, energy: Energy, typical: Floats | None = None) -> Floats:
    weights = grid_of(energy).affinities(energy.weight_floor, typical)
    weights *= np.float32(energy.smoothness * job.smoothness)
    if energy.marks.excluded is not None:
        cut_off(weights, energy.marks.excluded)
    return weights


def _without_specks(job: Job, slab: Box, start: Bytes, labels: Bytes) -> Bytes:
    kept = labels.copy()
    anchors = (labels == start) | (job.marks.strokes[slab] != 0)
    if job.marks.pins is not None:
        anchors |= job.marks.pins[slab] != 0
    return kept if keep_touched(kept, anchors, None, job.marks.has_background) else labels
