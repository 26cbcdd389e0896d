"""Keyframes: the slices of a volume that carry marks, each solved as an image."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._model.box import Box
from segapp._segment.boxes import along, box_around
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Bytes, evenly
from segapp._segment.job import Job, start_job
from segapp._segment.marks import Marks
from segapp._segment.modes import mode_for
from segapp._segment.request import Request
from segapp._segment.solve.solve import solve
from segapp._segment.volume.loop import is_enclosed, loop_mode

AXES = (0, 1, 2)
_MOST_SLICES = 128
_SAMPLE = 100_000


def across(axis: int) -> list[int]:
    """The axes of a slice that is taken along `axis`."""
    return [other for other in AXES if other != axis]


class Slice(NamedTuple):
    """One slice of a volume."""

    axis: int
    index: int  # type: ignore[assignment]

    def of(self, volume: NDArray) -> NDArray:
        return volume[along(self.axis, self.index)]


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A solved slice: its `labels`, by plane.

    It says nothing of the planes that it does not hold, unless it holds no object at all: then
    objects end where it is `marked`.
    """

    where: Slice
    labels: Bytes
    marked: Bools
    # Where a correction has changed it.
    changed: Bools | None = None

    def box_of(self, layer: Bools) -> Box | None:
        """The box in the volume round a layer of this slice."""
        axis, index = self.where
        box = box_around(np.expand_dims(layer, axis))
        return box and box.moved([index * (other == axis) for other in AXES])


def _surround(marks: Marks) -> int:
    """The plane that lies round the objects.

    That is the background, else what holds most of the previous mask's sides, else the label of
    the widest strokes.
    """
    if marks.has_background:
        return 0
    if marks.previous is not None:
        faces = [marks.previous[along(axis, [0, -1])].ravel() for axis in AXES]
        return int(np.bincount(np.concatenate(faces)).argmax())
    planes = marks.painted().ravel()[marks.marked] - 1
    places = np.array(np.unravel_index(marks.marked, marks.shape))
    spreads = [
        places[:, planes == plane].var(axis=1).sum() if (planes == plane).any() else -1
        for plane in range(marks.count)
    ]
    return int(np.argmax(spreads))


def marked_slices(painted: Bytes, surround: int, also: Bools | None = None) -> list[Slice]:
    """The slices that the marks were drawn on: a greedy cover, of the objects' marks first."""
    marked = np.flatnonzero(painted != 0)
    is_object = painted.ravel()[marked] != surround + 1
    groups = [marked[is_object], marked[~is_object]]
    groups += [] if also is None else [np.flatnonzero(also)]

    def counts(places: NDArray) -> NDArray:
        size = max(painted.shape)
        return np.array([np.bincount(places[axis], minlength=size) for axis in AXES])

    def places_of(voxels: NDArray) -> NDArray:
        return np.array(np.unravel_index(evenly(voxels, _SAMPLE), painted.shape))

    # A straight stroke lies in two slices: it was drawn in the one that holds more marks.
    merit = np.sqrt(1 + counts(places_of(marked)))
    slices: list[Slice] = []
    for group in groups:
        places, most = places_of(group), len(slices) + _MOST_SLICES
        for where in slices:
            places = places[:, places[where.axis] != where.index]
        while places.size and len(slices) < most:
            where = Slice(*divmod(int((counts(places) * merit).argmax()), merit.shape[1]))
            slices.append(where)
            merit[where.axis] *= 1.5 if len(slices) == 1 else 1
            places = places[:, places[where.axis] != where.index]
    return slices


class SliceSolver:
    """Solves the slices of one job."""

    def __init__(self, job: Job, surround: int | None = None) -> None:
        self.job, self.cache, self.marks = job, job.cache, job.marks
        self.surround = _surround(job.marks) if surround is None else surround
        self.painted = job.marks.painted()

    def with_box(self, slices: list[Slice]) -> list[Slice]:
        """The marked slices, and the three through the middle of the box if they need them."""
        marks = self.marks
        is_ambiguous = marks.count > 2 and any(map(self.has_object, slices))
        if marks.bounds is None or is_ambiguous or any(map(self.is_outlined, slices)):
            return slices
        middles = [Slice(axis, int(at)) for axis, at in enumerate(marks.bounds.centre)]
        return list(dict.fromkeys([*slices, *middles]))

    def has_object(self, where: Slice) -> bool:
        """Whether an object is stroked on the slice."""
        return bool(self.objects_in(where.of(self.marks.strokes)).any())

    def is_outlined(self, where: Slice, without: Bools | None = None) -> bool:
        """Whether a loop of background runs round the objects' strokes, those `without` aside."""
        strokes = where.of(self.marks.strokes)
        strokes = strokes if without is None else strokes * ~without
        spacing = self.cache.spacing[across(where.axis)]
        return is_enclosed(self.objects_in(strokes), strokes == self.surround + 1, spacing)

    def kept(self, where: Slice) -> Keyframe:
        """The slice as the previous mask has it."""
        return Keyframe(where, where.of(self.marks.mask), where.of(self.painted) != 0)

    def afresh(self, where: Slice) -> Keyframe:
        """The slice solved from its marks alone."""
        painted = where.of(self.painted)
        if self.has_object(where) or self._is_boxed(where):
            request = self._boxed(where, self._request(where))
            labels = self._solved(where, request, self.is_outlined(where))
        else:
            labels = np.where(painted, painted - 1, self.surround).astype(np.uint8)
        return Keyframe(where, labels, painted != 0)

    def corrected(self, where: Slice) -> Keyframe:
        """The previous mask's slice, corrected by its new marks."""
        kept, changed = self.kept(where), where.of(self.marks.reach)
        request = replace(
            self._request(where),
            previous=kept.labels + np.uint8(1),
            previous_seeds=kept.marked ^ changed,
        )
        labels = self._solved(where, request, outlined=False)
        labels[self._carved(kept, changed)] = self.surround
        return replace(kept, labels=labels, changed=changed | (labels != kept.labels))

    def first_keyframes(self, slices: list[Slice]) -> Iterator[Keyframe]:
        """The keyframes of a first solve. Of the slices through one thick mark, a few do."""
        marked = {where for where in slices if self.has_object(where)}
        for where in slices:
            neighbours = {Slice(where.axis, where.index + step) for step in (-1, 1)}
            if not (neighbours <= marked and where in marked and where.index % 4):
                yield self.afresh(where)

    def next_keyframes(self, slices: list[Slice], from_marks: bool) -> Iterator[Keyframe]:
        """The keyframes of a correction. A mask that is not `from_marks` changes only near them."""
        for where in slices:
            kept, changed = self.kept(where), where.of(self.marks.reach)
            erased = (changed & ~kept.marked).any()
            if not changed.any():
                yield from [kept] * from_marks
            elif not from_marks:
                yield (keyframe := self.corrected(where))
                yield from map(self.kept, self._beyond(keyframe, slices))
            elif erased or (self.is_outlined(where) and not self.is_outlined(where, changed)):
                keyframe = self.afresh(where)
                objects = (keyframe.labels != self.surround) | (kept.labels != self.surround)
                yield replace(keyframe, changed=changed | objects)
            else:
                keyframe = self.corrected(where)
                beside = [
                    other.index
                    for other in slices
                    if other.axis == where.axis and self.has_object(other)
                ]
                is_past = bool(beside) and not min(beside) <= where.index <= max(beside)
                yield self._without_remnants(keyframe) if is_past else keyframe

    def _carved(self, kept: Keyframe, changed: Bools) -> Bools:
        """The least that a background mark takes from an object: as far round it as it is deep.

        A leak has the object's colour and no edge to it, so the costs alone would take too little.
        """
        objects, painted = kept.labels != self.surround, kept.where.of(self.painted)
        if not (wrong := changed & objects & (painted == self.surround + 1)).any():
            return wrong
        spacing = self.cache.spacing[across(kept.where.axis)]
        depth = ndimage.distance_transform_edt(np.pad(objects, 1), spacing)[1:-1, 1:-1]
        away, nearest = ndimage.distance_transform_edt(~wrong, spacing, return_indices=True)
        carved = objects & (away <= 1.2 * depth[*nearest])
        if (own := self.objects_in(painted)).any():
            carved &= 2 * away < ndimage.distance_transform_edt(~own, spacing)
        return carved

    def _without_remnants(self, keyframe: Keyframe) -> Keyframe:
        """Drop what a background stroke has left of a piece.

        Past the objects' marks, background that takes much of a piece means all of it.
        """
        assert keyframe.changed is not None
        pieces, count = ndimage.label(keyframe.where.of(self.marks.mask) != self.surround)
        taken = ndimage.mean(keyframe.labels == self.surround, pieces, np.arange(count + 1))
        gone = (taken > 1 / 3)[pieces] & (pieces > 0)
        labels = np.where(gone, np.uint8(self.surround), keyframe.labels)
        return replace(keyframe, labels=labels, changed=keyframe.changed | gone)

    def _beyond(self, keyframe: Keyframe, slices: list[Slice]) -> Iterator[Slice]:
        """The slices at which a correction ends: it is about as deep as it is wide."""
        (axis, index), spacing = keyframe.where, self.cache.spacing
        assert keyframe.changed is not None
        width = ndimage.distance_transform_edt(
            np.pad(keyframe.changed, 1), spacing[across(axis)]
        ).max()
        depth = round(2 * width / spacing[axis]) + 2
        for end in (index - depth, index + depth):
            where = Slice(axis, end)
            if 0 <= end < self.marks.shape[axis] and not (
                where in slices and where.of(self.marks.reach).any()
            ):
                yield where

    @cached_property
    def _stroked(self) -> dict[int, NDArray]:
        """Some of each object's stroked voxels, by plane + 1."""
        marked, voxels = self.marks.marked, self.cache.pixels
        marks = self.marks.strokes.ravel()[marked]
        return {
            mark: voxels[np.unravel_index(evenly(marked[marks == mark], 200), self.marks.shape)]
            for mark in np.unique(marks[self.objects_in(marks)]).tolist()
        }

    def objects_in(self, painted: Bytes) -> Bools:
        """The marks that are not the surround's."""
        return (painted != 0) & (painted != self.surround + 1)

    def _request(self, where: Slice) -> Request:
        """A slice's marks, with planes + 1 as their ids."""
        marks = self.marks
        return Request(
            where.of(marks.strokes),
            self.surround + 1,
            pins=None if marks.pins is None else where.of(marks.pins),
            prior=self.job.request.prior,
            smoothness=self.job.smoothness,
            excluded=None if marks.excluded is None else where.of(marks.excluded),
        )

    def _is_boxed(self, where: Slice) -> bool:
        bounds = self.marks.bounds
        return bounds is not None and where.index == int(bounds.centre[where.axis])

    def _boxed(self, where: Slice, request: Request) -> Request:
        """A slice's request with its part of the box, if there is one."""
        if (bounds := self.marks.bounds) is None:
            return request
        plane = self.marks.planes_of.get(self.job.request.box_label or 0) or 1
        flat = Box.of_slices([bounds.slices[axis] for axis in across(where.axis)])
        return replace(request, box=flat.rect, box_label=plane + 1)

    def _solved(self, where: Slice, request: Request, outlined: bool) -> Bytes:
        image = ImageCache(where.of(self.cache.pixels))
        job = start_job(image, request, None, self.job.progress.poll)
        spacing = self.cache.spacing[across(where.axis)]
        mode = (
            loop_mode(job, spacing, self._stroked)
            if outlined and not request.prior
            else mode_for(job)
        )
        planes = np.array([given - 1 if given else self.surround for given in job.marks.ids])
        return planes.astype(np.uint8)[solve(job, mode, mode.energy(job)).labels]
