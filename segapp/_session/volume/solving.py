"""Solves a sheet as the volume that it is. All of this runs on a worker thread."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.constraints import Area, Exclusion
from segapp._networks.sam.weights import is_downloaded
from segapp._segment.correction_state import CorrectionState
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.progress import ViewedSlice
from segapp._segment.request import Request
from segapp._segment.result import Segmentation, SegmentFrame
from segapp._segment.volume.keyframes import marked_slices
from segapp._session.document.labels import BACKGROUND_MARK
from segapp._session.document.opening import occupied
from segapp._session.document.raster import Raster, Rect
from segapp._session.document.shapes import paint_path
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.work import Spot
from segapp._session.tasks import Task
from segapp._session.volume.output import geometry_of, sides_of
from segapp._session.volume.section import Section, voxel_at

_LAYERS = ("seeds", "pins", "previous", "previous_seeds", "excluded")


def segmented(
    snapshot: Snapshot, sheet: ImageCache, request: Request, trace: Any, task: Task
) -> Segmentation:
    """The trace gets each frame as cut by its `section`, and first of all that slice's answer."""
    sides, work = sides_of(snapshot), snapshot.state.work
    spacing = geometry_of(snapshot).spacing or (1.0, 1.0, 1.0)
    prepared = sheet.latest(
        "volume", spacing, lambda: ImageCache.of_volume(sheet.pixels.reshape(*sides, -1), spacing)
    )
    layers = {
        name: it.reshape(sides) for name in _LAYERS if (it := getattr(request, name)) is not None
    }
    aparts = (Exclusion(*(_spot(it, sides, spacing) for it in pair)) for pair in work.aparts)
    from_marks = not work.base and (not request.correction or request.correction.from_marks)
    request = replace(
        request,
        constraints=[*(it for it in request.constraints if isinstance(it, Area)), *aparts],
        correction=CorrectionState(from_marks=from_marks),
        **layers,
    )
    begun: Section | None = trace.section
    answers: dict[Section | None, SegmentFrame] = {}

    def answer_first(frame: SegmentFrame) -> None:
        assert begun is not None
        planes = np.stack([begun.stretched(plane) for plane in frame._planes])
        answers[begun] = SegmentFrame(0, 0, 0, planes, 1, begun.shape, _ids=frame._ids)
        if trace.section == begun:
            trace.latest = answers[begun]

    def hear(frame: Any) -> bool:
        if not (section := trace.section):
            return False
        first = None if request.constraints else answers.get(section)
        planes = first._planes if first else frame.on_slice(section.axis, section.index)._planes
        planes = planes if first else np.stack([section.stretched(plane) for plane in planes])
        figures = frame.iteration, frame.energy, frame.bound
        return bool(
            trace.add(
                SegmentFrame(
                    *figures, planes, 1, section.shape, frame._rho, frame._ids, frame._stage
                )
            )
        )

    result = run(
        prepared,
        request,
        callback=hear,
        cancelled=task.cancelled,
        viewed=ViewedSlice(begun.axis, begun.index, answer_first) if begun else None,
    )
    return replace(result, labels=result.labels.reshape(snapshot.shape))


def pieces(snapshot: Snapshot) -> NDArray[np.int32]:
    """The open mask's connected pieces, numbered, on the sheet."""
    from skimage.measure import label

    mask = snapshot.marks(snapshot.state.work.mask).reshape(sides_of(snapshot))
    return label(mask, connectivity=3).astype(np.int32).reshape(snapshot.shape)


def strokes_for_box(
    snapshot: Snapshot, section: Section, box: Rect, label_id: int, cancelled: Callable[[], bool]
) -> Raster | None:
    """What a box finds on its slice, as a stroke in it and a loop round it. None if nothing."""
    settings, image = snapshot.state.settings, section.of_array(snapshot.read_image().pixels)
    prior = settings.prior if settings.prior and is_downloaded(settings.prior) else None
    request = Request(box=box, prior=prior, channels=settings.channels or None)
    found = run(ImageCache(image), request, cancelled=cancelled).labels > 0
    if not found.any():
        return None
    depth = ndimage.distance_transform_edt(np.pad(found, 1))[1:-1, 1:-1]
    gap, width = max(0.8 * depth.max(), 3), max(1, max(section.shape) / 200)
    loop = abs(ndimage.distance_transform_edt(~found) - gap) <= width
    marks = np.select([depth > 0.7 * depth.max(), loop], [label_id, BACKGROUND_MARK])
    return section.on_sheet(Raster(section.shape).with_array(marks))


def survey(snapshot: Snapshot) -> list[tuple[list[int], list[int]]]:
    """For each axis, the slices that were drawn on, and those that hold some of the result."""
    state, sides = snapshot.state, sides_of(snapshot)
    marks = state.work.marks()
    cuts = marked_slices(marks.to_array(np.uint8).reshape(sides), 254) if marks else []
    held = (occupied(state.objects, marks.rect) | state.open_mask.to_array(bool)).reshape(sides)
    rows = held.any(axis=2)
    covered = rows.any(axis=1), rows.any(axis=0), held.any(axis=(0, 1))
    return [
        ([cut.index for cut in cuts if cut.axis == axis], np.flatnonzero(covered[axis]).tolist())
        for axis in range(3)
    ]


def _spot(spot: Spot, sides: tuple[int, ...], spacing: tuple[float, ...]) -> NDArray[np.bool_]:
    """It lies in the slice that it was drawn on: for a dab, that across z."""
    voxels = [voxel_at(point, sides) for point in spot.points]
    axis = int(np.ptp(np.floor(voxels), axis=0).argmin())
    section = Section(sides, spacing, axis, int(voxels[0][axis]))
    path = paint_path(Raster(section.shape), [*map(section.point_of, voxels)], spot.width, 1)
    return section.on_sheet(path).to_array(bool).reshape(sides)
