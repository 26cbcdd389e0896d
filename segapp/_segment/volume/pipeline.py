"""From a request to a volume's mask."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import ndimage

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._base.limits import check_memory
from segapp._networks.sam.weights import model_name
from segapp._segment.correction_state import CorrectionState
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.resample import Bools, Bytes
from segapp._segment.job import Job, start_job
from segapp._segment.pipeline import in_ids
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.solve.constraints import counted, named_clash
from segapp._segment.solve.postprocess import clean_up, keep_touched, touched_pieces
from segapp._segment.solve.refine import fix
from segapp._segment.solve.solve import minimised
from segapp._segment.volume import grid as boxes
from segapp._segment.volume.grid import AXES, Box, Grid, VolumeCache, along, whole_box
from segapp._segment.volume.keyframes import (
    Keyframe,
    Slice,
    SliceSolver,
    marked_slices,
    surround_of,
)
from segapp._segment.volume.progress import VolumeProgress
from segapp._segment.volume.refine import (
    along_boundaries,
    at_full_size,
    energy_on,
    has_room,
    weights_of,
)
from segapp._segment.volume.shapes import on_grid
from segapp._segment.volume.terms import KeyframeTerms, ramps
from segapp._segment.volume.voxelwise import is_voxelwise, voxelwise
from segapp.mrf._result import Callback, Result

_WORKING_CELLS = 400_000
# In radii of the objects.
_MARGIN, _BLUR = 4.0, 0.07

# Is given the id of each plane, and a slice's planes.
SliceListener = Callable[[tuple[int, ...], Bytes], object]


def run(
    cache: VolumeCache,
    request: Request,
    *,
    callback: Callback | None = None,
    cancelled: IsCancelled = None,
    first: tuple[Slice, SliceListener] | None = None,
) -> Segmentation:
    """Raises `Cancelled` soon after `cancelled()` turns true.

    The slice `first`, if it has new marks, is solved before all else for its listener.
    """
    job = start_job(cache, request, callback, cancelled)
    job = replace(job, progress=VolumeProgress(job.marks, callback, cancelled))
    if request.prior is not None:
        model_name(request.prior)
    marks = job.marks
    from_marks = marks.previous is None or job.correction.from_marks

    def hear(key: Keyframe) -> Keyframe:
        if first and key.cut == first[0] and (marks.previous is None or key.changed is not None):
            first[1](marks.ids, key.labels)
        return key

    try:
        if is_voxelwise(job):
            blank = np.zeros(marks.shape, np.uint8)
            result, from_marks = at_full_size(job, voxelwise(job), blank, counted(marks)), False
        else:
            result = _as_objects(job, from_marks, first[0] if first else None, hear)
    except ClashError as clash:
        raise named_clash(clash, marks) from None
    return in_ids(job, result, _correction=CorrectionState(from_marks=from_marks))


def _as_objects(
    job: Job, from_marks: bool, first: Slice | None, hear: Callable[[Keyframe], Keyframe]
) -> Result:
    cache, marks = cast(VolumeCache, job.cache), job.marks
    surround = surround_of(marks)
    slices = SliceSolver(job, cache, surround)
    # Pins hold their own voxels, and say nothing of their slice.
    cuts = marked_slices(marks.strokes, surround, marks.changed)
    cuts.sort(key=lambda cut: cut != first)
    if marks.previous is None:
        drawn, dabs = _apart_from_dabs(slices, cuts)
        if not dabs:
            return _solve(job, slices, [*map(hear, slices.first_keys(cuts))], True)
        # Dabs say too little to be solved alone: they correct what the other slices give.
        strokes = marks.strokes.copy()
        for cut in dabs:
            cut.of(strokes)[:] = 0
        for cut in drawn:
            cut.of(strokes)[:] = cut.of(marks.strokes)
        early = replace(job, marks=replace(marks, strokes=strokes, constraints=()))
        slices = SliceSolver(early, cache, surround)
        result = _solve(early, slices, [*map(hear, slices.first_keys(drawn))], True)
        changed = (marks.strokes != 0) & (marks.strokes != result.labels + np.uint8(1))
        if not (changed.any() or marks.constraints):
            return result
        job = replace(job, marks=replace(marks, previous=result.labels, changed=changed))
        slices = SliceSolver(job, cache, surround)
    keys = [*map(hear, slices.next_keys(cuts, from_marks))]
    if not any((key.labels != surround).any() for key in keys):
        areas = np.count_nonzero(job.marks.mask != surround, axis=(1, 2))
        keys.append(slices.kept(Slice(0, int(areas.argmax()))))
    return _solve(job, slices, keys, from_marks)


def _apart_from_dabs(slices: SliceSolver, cuts: list[Slice]) -> tuple[list[Slice], list[Slice]]:
    """Where loops are drawn, a slice without one holds dabs, unless it ends the objects or
    brings a label of its own."""
    outlined = [cut for cut in cuts if slices.is_outlined(cut)]
    known = {int(mark) for cut in outlined for mark in np.unique(cut.of(slices.marks.strokes))}

    def is_dab(cut: Slice) -> bool:
        if cut in outlined or not known.issuperset(np.unique(cut.of(slices.marks.strokes))):
            return False
        beside = [it.index for it in outlined if it.axis == cut.axis]
        return slices.has_object(cut) or (bool(beside) and min(beside) < cut.index < max(beside))

    dabs = list(filter(is_dab, cuts)) if outlined else []
    return [cut for cut in cuts if cut not in dabs], dabs


def _solve(job: Job, slices: SliceSolver, keys: list[Keyframe], from_marks: bool) -> Result:
    """At working size, and then at full size if that is larger."""
    marks, objects = job.marks, KeyframeTerms(keys, slices.surround, slices.cache.spacing)
    labels: Bytes = np.full(marks.shape, slices.surround, np.uint8)
    if marks.previous is not None:
        labels = marks.previous.copy()
    constraints = counted(marks)
    energy = _energy(job, slices, objects, labels, constraints)
    grid = cast(Grid, energy.domain)
    mode = Mode((), connected=from_marks, local=marks.previous is not None)
    result = _at_working_size(job, mode, energy, objects, labels, ())
    rough = _pasted(job, grid, result.labels, labels)
    if not all(constraint.holds(rough) for constraint in constraints):
        # A compact object moves its surface to meet a constraint, so first it needs one.
        energy += ramps(job, energy, result.labels, objects.radius, objects.surround)
        mode = Mode((), connected=from_marks)
        result = _at_working_size(job, mode, energy, objects, labels, constraints)
        rough = _pasted(job, grid, result.labels, labels)
    if not grid.is_reduced:
        return replace(result, labels=rough)
    free = None
    if marks.previous is not None:
        free = (result.labels != energy.marks.mask) | _reach(energy, objects)
        free = ndimage.maximum_filter(free, 3)
    fixed = marks.fixed()
    np.copyto(rough, fixed - np.uint8(1), where=fixed != 0)
    del fixed
    detail = along_boundaries(grid, result.labels, free, objects.radius)
    return at_full_size(job, detail, rough, constraints, result.energy)


def _energy(
    job: Job,
    slices: SliceSolver,
    objects: KeyframeTerms,
    labels: Bytes,
    constraints: Sequence[Constraint],
) -> Energy:
    """Over a box round the marked objects, which grows until it holds what the costs favour."""
    cache, marks, whole = slices.cache, job.marks, whole_box(job.marks.shape)
    terms = [objects.shape, objects.mixtures, *[objects.staying] * (marks.previous is not None)]
    parts = [boxes.box_around((slices.painted != 0) & (slices.painted != objects.surround + 1))]
    for key in objects.keys:
        shown = key.labels != objects.surround
        if part := boxes.box_around(shown if key.changed is None else shown | key.changed):
            axis, index = key.cut
            parts.append((*part[:axis], slice(index, index + 1), *part[axis:]))
    core = boxes.joined([part for part in parts if part] or [whole])
    margins = _MARGIN * objects.radius / cache.spacing + 3
    cells = _WORKING_CELLS * min(1, 8 / marks.count)
    check_memory(math.prod(marks.shape) * 4, "Segmenting this volume")
    while True:
        box, margins = boxes.grown(core, margins, whole), 3 * margins
        if box == whole or has_room(box, labels, constraints):
            energy = energy_on(job, Grid(cache, box, cells, _BLUR * objects.radius), terms)
            if box == whole or not _spills(energy, objects, whole):
                return energy


def _spills(energy: Energy, objects: KeyframeTerms, whole: Box) -> bool:
    """Whether a marked piece would reach a side of the box that is not the volume's."""
    small, box = energy.marks, cast(Grid, energy.domain).box
    before = objects.surround if small.previous is None else small.previous
    smooth = ndimage.uniform_filter(energy.unary, 3, axes=(1, 2, 3))
    found = touched_pieces(smooth.argmin(axis=0) != before, small.painted() != 0)
    return any(
        (box[axis].start > 0 and found[along(axis, 0)].any())
        or (box[axis].stop < whole[axis].stop and found[along(axis, -1)].any())
        for axis in AXES
    )


def _reach(energy: Energy, objects: KeyframeTerms) -> Bools:
    """The cells of the new marks, and of what they changed on their own slices."""
    grid, reach = cast(Grid, energy.domain), energy.marks.reach.copy()
    for key in objects.keys:
        if key.changed is not None and (changed := on_grid(key, grid, key.changed)):
            reach[along(key.cut.axis, changed[0])] |= changed[1] > 0
    return reach


def _at_working_size(
    job: Job,
    mode: Mode,
    energy: Energy,
    objects: KeyframeTerms,
    outside: Bytes,
    constraints: Sequence[Constraint],
) -> Result:
    grid = cast(Grid, energy.domain)
    small = replace(energy.marks, changed=_reach(energy, objects))
    costs, weights = energy.unary.copy(), weights_of(job, energy)
    fix(costs, small.fixed())
    stage = "constrained" if constraints else ""
    progress = cast(VolumeProgress, job.progress)
    hear = progress.stage_in(stage, grid.box, tuple(grid.steps.tolist()), outside)
    anchors = small.painted() != 0
    if energy.anchors is not None:
        anchors |= energy.anchors
    if not small.has_background:  # Objects cut the surround up, so its pieces need no marks.
        anchors |= costs.argmin(axis=0) == objects.surround

    def tidy(labels: Bytes) -> Bytes:
        labels = clean_up(replace(mode, connected=False), small, None, labels)
        kept = labels.copy()
        dropped = mode.connected and keep_touched(
            kept, anchors, small.excluded, small.has_background
        )
        return kept if dropped else labels

    solve = partial(minimised, job, costs, weights, hear=hear, tidy=tidy)
    if grid.box != whole_box(outside.shape):
        constraints = [cast(Constraint, it.cropped(grid.box, outside)) for it in constraints]
    if not (grid.is_reduced and constraints):
        return solve(constraints)
    try:
        return solve([it.rescaled(boxes.sides_of(grid.box), grid.shape) for it in constraints])
    except ClashError:  # It may be rounding; only the full size can tell.
        return solve(())


def _pasted(job: Job, grid: Grid, small: Bytes, outside: Bytes) -> Bytes:
    """The whole volume's labels. A cell that keeps its previous label keeps its voxels."""
    labels = outside.copy()
    if job.marks.previous is None or not grid.is_reduced:
        labels[grid.box] = grid.enlarged(small)
    else:
        changed = grid.enlarged(small != grid.sampled(outside))
        np.copyto(labels[grid.box], grid.enlarged(small), where=changed)
    return labels
