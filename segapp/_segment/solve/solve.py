"""Minimises an energy: at working size, then at full resolution if that is larger."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._model.box import Box
from segapp._segment.boxes import along, box_around, padded, rescaled, tiles
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.edges import cut_off
from segapp._segment.image.resample import Bools, Bytes, Floats, nearest
from segapp._segment.job import Job
from segapp._segment.solve.constraints import has_room, within_box
from segapp._segment.solve.postprocess import clean_up
from segapp._segment.solve.refine import (
    Builder,
    along_boundaries,
    fix,
    from_details,
    full_size_costs,
    only_near,
)
from segapp.mrf._lattice import edges
from segapp.mrf._problem import Problem
from segapp.mrf._result import Callback, Result
from segapp.mrf._solve import minimise
from segapp.mrf._tiled import TiledCosts

# At full size a volume is solved in slabs of about this many voxels, to bound the memory.
_SLAB_VOXELS = 8_000_000


def solve(
    job: Job,
    mode: Mode,
    energy: Energy,
    constraints: Sequence[Constraint] = (),
    start: Bytes | None = None,
) -> Result:
    """The best labels of the whole image or volume, by plane, sought from `start` if given."""
    domain, small, labels = energy.domain, energy.marks, mode.labels_before(job)
    box = domain.box
    cropped = within_box(constraints, box, labels)
    assert cropped is not None
    costs = energy.unary.copy()
    fix(costs, small.fixed())
    weights = domain.edge_weights(energy.weight_floor)
    weights *= np.float32(energy.smoothness * job.smoothness)
    if small.excluded is not None:
        cut_off(weights, small.excluded, 0)
    beyond = _energy_beyond(job, energy)
    stage = "constrained" if constraints and job.progress.has_begun else ""
    hear = job.progress.stage(stage, box, labels, beyond)
    tidy = partial(clean_up, mode, small, energy.anchors)
    start = None if start is None else nearest(start[box.slices], domain.shape)
    try:
        coarse = [c.rescaled(box.shape, domain.shape) for c in cropped if domain.is_reduced]
        result = _minimised(job, costs, weights, coarse or cropped, hear, tidy, start)
    except ClashError:
        if not domain.is_reduced:
            raise
        # It may be rounding; only the full size can tell.
        result = _minimised(job, costs, weights, (), hear, tidy)
    del costs, weights
    result = _raised(result, beyond, beyond)
    if labels is job.marks.previous:  # Copied only now, so that the first frames need not wait.
        labels = labels.copy()
    if domain.is_reduced:
        refined = _refined(job, mode, energy, constraints, result, labels)
        cleaned = refined._cleaned + result._cleaned * box.size / result.labels.size
        return replace(refined, _cleaned=cleaned)
    labels[box.slices] = result.labels
    return replace(result, labels=labels)


def _energy_beyond(job: Job, energy: Energy) -> float:
    """Outside the domain the previous mask costs nothing, but for the edges that it cuts."""
    whole, box, floor = job.cache.whole, energy.domain.box, energy.weight_floor
    if job.marks.previous is None or box == whole.box:
        return 0.0
    labels = nearest(job.marks.previous, whole.shape)
    weights = whole.latest("weights", floor, lambda: whole.edge_weights(floor))
    cut = np.zeros(weights.shape, bool)
    for direction, near, far in edges(whole.shape):
        cut[direction][near] = labels[near] != labels[far]
    cut[:, *rescaled(box, job.marks.shape, whole.shape).slices] = False
    return float(weights.ravel()[np.flatnonzero(cut)].sum()) * energy.smoothness * job.smoothness


def _raised(result: Result, energy: float, bound: float) -> Result:
    return replace(result, energy=result.energy + energy, bound=result.bound + bound)


def _refined(
    job: Job,
    mode: Mode,
    energy: Energy,
    constraints: Sequence[Constraint],
    rough: Result,
    labels: Bytes,
) -> Result:
    """Solve at full resolution, and write the answer into the whole image's `labels`.

    Only the box round the working answer's new boundaries is solved, if that is enough.
    """
    domain, small = energy.domain, energy.marks
    whole = Box.of_shape(domain.box.shape)
    solve_part = partial(_solved_in_slabs, job, mode, energy, constraints, rough.energy, labels)
    if energy.details:
        return solve_part(whole, from_details(energy, job.smoothness))
    marks = job.marks.cropped(domain.box)
    if small.previous is None:
        open_cells, inside = _boundaries(rough.labels), labels[domain.box.slices]
        inside[:] = nearest(rough.labels, whole.shape)
        fixed = marks.fixed()
        np.copyto(inside, fixed - np.uint8(1), where=fixed != 0)
        del fixed
    else:
        open_cells = (rough.labels != small.previous) | small.reach
    cells = box_around(open_cells) or Box.of_shape((1,) * whole.ndim)
    part = rescaled(padded(cells, mode.refinement.band + 1, small.shape), small.shape, whole.shape)
    build = along_boundaries(domain, part, rough.labels, mode.refinement, job.smoothness)
    if small.previous is not None:
        build = only_near(open_cells, mode.refinement.band, build, marks, firmly=not constraints)
    if part != whole and has_room(part.moved(domain.box.start), labels, constraints):
        with suppress(ClashError):
            return solve_part(part, build)
    return solve_part(whole, build)


def _boundaries(labels: Bytes) -> Bools:
    """The cells that have a neighbour of another label."""
    found = np.zeros(labels.shape, bool)
    for _, near, far in edges(labels.shape):
        differs = labels[near] != labels[far]
        found[near] |= differs
        found[far] |= differs
    return found


def _solved_in_slabs(
    job: Job,
    mode: Mode,
    energy: Energy,
    constraints: Sequence[Constraint],
    before: float,
    labels: Bytes,
    part: Box,
    build: Builder,
) -> Result:
    """Solve a `part` of the domain at full resolution, into `labels`.

    No edge joins two slabs, so their energies and bounds add up. Constraints need a single slab.
    Counting in the working answer's energy, `before`, keeps every earlier frame's bound true.
    """
    marks = job.marks.cropped(energy.domain.box)
    count = 1 if constraints or part.ndim == 2 else -(-part.size // _SLAB_VOXELS)
    total = Result(labels, before, before, "optimal")
    for slab in tiles(part, (-(-part.shape[0] // count), *part.shape[1:])):
        box = slab.moved(energy.domain.box.start)
        cropped = within_box(constraints, box, labels)
        assert cropped is not None
        costs, weights, start = full_size_costs(marks, slab, build, job.progress.check)
        hear = job.progress.stage("full size", box, labels, total.bound)
        is_tidied = mode.connected and marks.previous is None
        anchors = _anchors_in(slab, energy) if is_tidied else None
        is_local = mode.local and mode.pieces != "changed"
        rules = replace(mode, connected=is_tidied, local=is_local)
        tidy = partial(clean_up, rules, marks.cropped(slab), anchors)
        result = _minimised(job, costs, weights, cropped, hear, tidy, start)
        del costs, weights
        labels[box.slices] = result.labels
        status = result.status if total.status == "optimal" else total.status
        total = replace(_raised(result, total.energy, total.bound), labels=labels, status=status)
    return total


def _anchors_in(part: Box, energy: Energy) -> Bools:
    """The energy's anchors, and the faces of a part, beyond which a piece may hold its mark."""
    shape = energy.domain.box.shape
    anchors = np.zeros(part.shape, bool)
    if energy.anchors is not None:
        anchors |= nearest(energy.anchors, shape, part)
    for axis, (start, stop, side) in enumerate(zip(*part, shape, strict=True)):
        anchors[along(axis, 0)] |= start > 0
        anchors[along(axis, -1)] |= stop < side
    return anchors


def _minimised(
    job: Job,
    costs: Floats | TiledCosts,
    weights: Floats,
    constraints: Sequence[Constraint],
    hear: Callback | None,
    tidy: Callable[[Bytes], Bytes],
    start: NDArray | None = None,
) -> Result:
    """Run the solver, and then the clean-up `tidy` unless that would break a constraint."""
    problem = Problem(costs, weights, constraints, job.marks.names, job.progress.check)
    result = minimise(problem, job.settings, start, hear, job.progress.poll)
    job.progress.check()
    labels = tidy(result.labels)
    if labels is result.labels or not problem.holds(labels):
        return result
    energy = problem.energy(labels)
    status = "converged" if result.status == "optimal" and energy > result.energy else result.status
    cleaned = float(np.count_nonzero(labels != result.labels))
    return replace(result, labels=labels, energy=energy, status=status, _cleaned=cleaned)
