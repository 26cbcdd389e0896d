"""What only a volume's solve needs: frames cut to a slice, and boxes on single slices."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from segapp._model.box import Box
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.raster import Raster
from segapp._model.slices import Slice
from segapp._model.state import State
from segapp._networks.sam.weights import is_downloaded
from segapp._segment.correction_state import CorrectionState
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.progress import ViewedSlice
from segapp._segment.request import Request
from segapp._segment.result import Segmentation, SegmentFrame
from segapp._segment.volume import keyframes
from segapp._session.snapshot import Snapshot
from segapp._session.solve.trace import Trace
from segapp._session.tasks import Task

_MOST_STRETCH = 16


def segmented(
    snapshot: Snapshot, volume: ImageCache, request: Request, trace: Trace, task: Task
) -> Segmentation:
    """Solve a volume. The trace gets the answer on its slice first, and then each frame's cut."""
    prompts = snapshot.state.prompts
    from_marks = not prompts.base and (not request.correction or request.correction.from_marks)
    request = replace(request, correction=CorrectionState(from_marks=from_marks))
    begun = trace.slice
    answers: dict[Slice | None, SegmentFrame] = {}

    def answer_first(frame: SegmentFrame) -> None:
        assert begun is not None
        answers[begun] = _upright(frame, begun)
        if trace.slice == begun:
            trace.latest = answers[begun]

    def hear(frame: Any) -> bool:
        if not (shown := trace.slice) or shown.axis is None:
            return False
        flat = _upright(frame.on_slice(shown.axis, shown.index), shown)
        # The slice's own answer is sharper than the volume's early frames.
        if not request.constraints and (first := answers.get(shown)):
            flat = replace(flat, _planes=first._planes, _cell=first._cell)
        return trace.add(flat)

    viewed = None
    if begun and begun.axis is not None:
        viewed = ViewedSlice(begun.axis, begun.index, answer_first)
    return run(volume, request, callback=hear, cancelled=task.cancelled, viewed=viewed)


def _upright(frame: SegmentFrame, shown: Slice) -> SegmentFrame:
    """The frame of a slice, turned as that slice is shown."""
    assert shown.axis is not None
    planes = np.stack([shown.upright(np.expand_dims(plane, shown.axis)) for plane in frame._planes])
    return replace(frame, _planes=planes, _shape=shown.shape)


def with_boxes_as_strokes(snapshot: Snapshot, cancelled: Callable[[], bool]) -> State:
    """Replace each box on a slice by strokes, so that any number of slices can have one."""
    strokes = snapshot.state.prompts.strokes
    for box, label_id in snapshot.state.prompts.slice_boxes:
        # The user's own strokes stay on top.
        strokes = _strokes_for_box(snapshot, box, label_id, cancelled).overlaid(strokes)
    return snapshot.state.with_prompts(strokes=strokes, slice_boxes=())


def survey(snapshot: Snapshot) -> list[tuple[list[int], list[int]]]:
    """For each axis, the slices that were drawn on, and those that hold some of the result."""
    state = snapshot.state
    marks = state.prompts.marks()
    marked = keyframes.marked_slices(marks.to_array(np.uint8), 254) if marks else []
    covered = [np.zeros(length, bool) for length in state.shape]
    boxes = [obj.box for obj in state.objects if not obj.is_open]
    if extent := state.open_mask.extent:
        held = state.open_mask.to_array(bool, extent)
        rows = np.asarray(held.any(axis=2))
        for axis, used in enumerate((rows.any(axis=1), rows.any(axis=0), held.any(axis=(0, 1)))):
            covered[axis][extent.slices[axis]] = used
    for box in boxes:
        for along, span in zip(covered, box.slices, strict=True):
            along[span] = True
    return [
        ([cut.index for cut in marked if cut.axis == axis], np.flatnonzero(along).tolist())
        for axis, along in enumerate(covered)
    ]


def _strokes_for_box(
    snapshot: Snapshot, box: Box, label_id: int, cancelled: Callable[[], bool]
) -> Raster:
    """What a box finds on its slice, as a stroke in it and a loop round it."""
    axis, settings = box.shape.index(1), snapshot.state.settings
    own = Slice(snapshot.shape, axis, box.start[axis], snapshot.geometry.spacing)
    prior = settings.prior if settings.prior and is_downloaded(settings.prior) else None
    # The slice is solved with about square pixels, as it is shown.
    down, across = (min(round(side), _MOST_STRETCH) for side in own.aspect[::-1])
    pixels = own.of_array(snapshot.read_image().pixels).repeat(down, 0).repeat(across, 1)
    left, top, right, bottom = own.of_box(box).rect
    rect = (left * across, top * down, right * across, bottom * down)
    request = Request(box=rect, prior=prior, channels=settings.channels or None)
    found = run(ImageCache(pixels), request, cancelled=cancelled).labels > 0
    if not found.any():
        return Raster(snapshot.shape)
    depth = ndimage.distance_transform_edt(np.pad(found, 1))[1:-1, 1:-1]
    gap, width = max(0.8 * depth.max(), 3), max(1, max(found.shape) / 200)
    loop = abs(ndimage.distance_transform_edt(~found) - gap) <= width
    marks = np.select([depth > 0.7 * depth.max(), loop], [label_id, BACKGROUND_MARK])
    marks = marks.reshape(own.shape[0], down, own.shape[1], across).max(axis=(1, 3))
    return own.placed(Raster(own.shape).with_array(marks))
