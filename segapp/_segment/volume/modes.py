"""The terms and the domain of a volume's energy."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from segapp._model.box import Box, union
from segapp._segment.boxes import along, box_around, padded
from segapp._segment.correction_state import CorrectionState
from segapp._segment.energy import Energy, Mode, Refinement
from segapp._segment.image.domain import Domain
from segapp._segment.job import Job
from segapp._segment.solve.constraints import counted, has_room
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.solve.solve import solve
from segapp._segment.volume.keyframes import Keyframe, Slice, SliceSolver, marked_slices
from segapp._segment.volume.terms import KeyframeTerms
from segapp._segment.volume.voxelwise import voxelwise_mode

_WORKING_CELLS = 400_000
# In radii of the objects: the first domain's margin, and the blur of its colours.
_MARGIN, _BLUR = 4.0, 0.07
_REFINEMENT = Refinement(pull=8, colour=9, stiffness=1.5, weight_floor=0.05, blur=1 / 3, band=1)
# `Refinement.faint` for objects of these radii, in cells. A large object's working answer is
# smooth and near the truth, and faint colours would only roughen it.
_FAINT, _AT_RADII = (28, 150), (4, 10)


def volume_mode(job: Job) -> tuple[Job, Mode]:
    """The mode that a request names, and the job with what its marked slices add to the marks."""
    marks = job.marks
    if job.request.mode == "gmm" or job.is_similar:
        return job, voxelwise_mode(job, _most_cells(job))
    if marks.bounds and marks.previous is not None and not marks.previous.any():
        marks = marks.after(None)  # The box has found nothing yet.
        job = replace(job, marks=marks)
    solver = SliceSolver(job)
    # Pins hold their own voxels, and say nothing of their slice.
    slices = solver.with_box(marked_slices(marks.strokes, solver.surround, marks.changed))
    if viewed := job.progress.viewed:
        slices.sort(key=lambda where: where != viewed[:2])
    from_marks = marks.previous is None or job.correction.from_marks
    if marks.previous is None:
        drawn, dabs = _apart_from_dabs(solver, slices)
        if not dabs:
            return _keyframe_mode(solver, solver.first_keyframes(slices), from_marks)
        solver = SliceSolver(_as_correction(job, solver.surround, drawn, dabs), solver.surround)
    return _keyframe_mode(solver, solver.next_keyframes(slices, from_marks), from_marks)


def _apart_from_dabs(solver: SliceSolver, slices: list[Slice]) -> tuple[list[Slice], list[Slice]]:
    """Sort marked slices into those that can be solved alone, and those that hold only dabs.

    Where loops are drawn, a slice without one holds dabs, unless it ends the objects or brings a
    label of its own.
    """
    strokes = solver.marks.strokes
    outlined = [where for where in slices if solver.is_outlined(where)]
    known = {int(mark) for where in outlined for mark in np.unique(where.of(strokes))}

    def is_dab(where: Slice) -> bool:
        if where in outlined or not known.issuperset(np.unique(where.of(strokes))):
            return False
        beside = [other.index for other in outlined if other.axis == where.axis]
        is_between = bool(beside) and min(beside) < where.index < max(beside)
        return solver.has_object(where) or is_between

    dabs = list(filter(is_dab, slices)) if outlined else []
    return [where for where in slices if where not in dabs], dabs


def _as_correction(job: Job, surround: int, drawn: list[Slice], dabs: list[Slice]) -> Job:
    """Solve without the dabs, and give the job in which they correct that mask."""
    marks, strokes = job.marks, job.marks.strokes.copy()
    for where in dabs:
        where.of(strokes)[:] = 0
    for where in drawn:
        where.of(strokes)[:] = where.of(marks.strokes)
    solver = SliceSolver(
        replace(job, marks=replace(marks.with_strokes(strokes), constraints=())), surround
    )
    early, mode = _keyframe_mode(solver, solver.first_keyframes(drawn), from_marks=True)
    labels = solve(early, mode, mode.energy(early)).labels
    changed = (marks.strokes != 0) & (marks.strokes != labels + np.uint8(1))
    return replace(job, marks=marks.after(labels, changed))


def _keyframe_mode(
    solver: SliceSolver, solved: Iterable[Keyframe], from_marks: bool
) -> tuple[Job, Mode]:
    """Object mode: the keyframes' outlines give the shapes, and their pixels the colours."""
    job, marks, surround = solver.job, solver.marks, solver.surround
    keyframes = [_shown(job, keyframe) for keyframe in solved]
    if marks.previous is not None:
        if all((keyframe.labels == surround).all() for keyframe in keyframes):
            areas = np.count_nonzero(marks.previous != surround, axis=(1, 2))
            keyframes.append(solver.kept(Slice(0, int(areas.argmax()))))
        # What a mark has changed on its own slice may spread, as the mark itself does.
        changed = marks.reach.copy()
        for keyframe in keyframes:
            if keyframe.changed is not None:
                keyframe.where.of(changed)[keyframe.changed] = True
        job = replace(job, marks=marks.after(marks.previous, changed))
    terms = KeyframeTerms(keyframes, surround, job.cache.spacing)
    mode = Mode(
        terms.terms(job),
        connected=from_marks,
        local=marks.previous is not None,
        correction=CorrectionState(from_marks=from_marks),
        surround=surround,
        distance_prior=terms.distance_prior,
    )
    boxes = _growing_boxes(job, mode, _marked_box(solver, keyframes), terms.radius)
    first = _domain(job, boxes[0], _BLUR * terms.radius)
    faint = float(np.interp(terms.radius / first.spacing.min(), _AT_RADII, _FAINT))
    return job, replace(
        mode,
        domain=lambda _: first,
        wider=partial(_wider, boxes, surround),
        refinement=_REFINEMENT._replace(faint=faint),
    )


def _shown(job: Job, keyframe: Keyframe) -> Keyframe:
    """Pass a keyframe on as soon as it is solved, if it is on screen and is news."""
    viewed, is_new = job.progress.viewed, job.marks.previous is None or keyframe.changed is not None
    if viewed and keyframe.where == viewed[:2] and is_new:
        job.progress.show_slice(keyframe.labels)
    return keyframe


def _domain(job: Job, box: Box, blur: float = 0.0) -> Domain:
    return job.cache.domain(box, _most_cells(job), blur)


def _most_cells(job: Job) -> float:
    return _WORKING_CELLS * min(1, 8 / job.marks.count)


def _marked_box(solver: SliceSolver, keyframes: list[Keyframe]) -> Box:
    """The box round the objects' marks and their keyframes."""
    parts = [box_around(solver.objects_in(solver.painted))]
    for keyframe in keyframes:
        shown = keyframe.labels != solver.surround
        parts.append(
            keyframe.box_of(shown if keyframe.changed is None else shown | keyframe.changed)
        )
    return union([part for part in parts if part] or [Box.of_shape(solver.marks.shape)])


def _growing_boxes(job: Job, mode: Mode, core: Box, radius: float) -> list[Box]:
    """Ever larger boxes round `core` that have room for the constraints. The last is the volume."""
    shape, constraints, boxes = job.marks.shape, counted(job.marks), []
    labels = mode.labels_before(job) if constraints else None
    margins = _MARGIN * radius / job.cache.spacing + 3
    while (box := padded(core, margins, shape)).shape != shape:
        if labels is None or has_room(box, labels, constraints):
            boxes.append(box)
        margins = 3 * margins
    return [*boxes, box]


def _wider(boxes: list[Box], surround: int, job: Job, energy: Energy) -> Domain | None:
    """The next box, if a marked piece would reach a side of this one that is not the volume's."""
    small, box = energy.marks, energy.domain.box
    if box == boxes[-1]:
        return None
    before = surround if small.previous is None else small.previous
    smooth = ndimage.uniform_filter(energy.unary, 3, axes=(1, 2, 3))
    found = touched_pieces(smooth.argmin(axis=0) != before, small.painted() != 0)
    for axis, (start, stop, side) in enumerate(zip(*box, job.marks.shape, strict=True)):
        faces = [0] * (start > 0) + [-1] * (stop < side)
        if found[along(axis, faces)].any():
            return _domain(job, boxes[boxes.index(box) + 1], energy.domain.blur)
    return None
