"""Key slices: those that carry marks, each solved as an image."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Bytes, evenly
from segapp._segment.job import Job, start_job
from segapp._segment.marks import Marks
from segapp._segment.modes import mode_for
from segapp._segment.pipeline import run_mode
from segapp._segment.request import Request
from segapp._segment.volume.grid import AXES, VolumeCache, across, along
from segapp._segment.volume.loop import is_enclosed, loop_mode

_MOST_SLICES = 128
_SAMPLE = 100_000


class Slice(NamedTuple):
    """One slice."""

    axis: int
    index: int  # type: ignore[assignment]

    def of(self, volume: NDArray) -> NDArray:
        return volume[along(self.axis, self.index)]


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A slice's `labels`, by plane. It says nothing of the planes that it does not hold, unless
    it holds no object at all: then objects end where it is `marked`."""

    cut: Slice
    labels: Bytes
    marked: Bools
    # Where a correction has changed it.
    changed: Bools | None = None


def surround_of(marks: Marks) -> int:
    """The plane that lies round the objects: the background, that which holds most of the
    previous mask's sides, or that of the widest strokes."""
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
    cuts: list[Slice] = []
    for group in groups:
        places, most = places_of(group), len(cuts) + _MOST_SLICES
        for cut in cuts:
            places = places[:, places[cut.axis] != cut.index]
        while places.size and len(cuts) < most:
            cut = Slice(*divmod(int((counts(places) * merit).argmax()), merit.shape[1]))
            cuts.append(cut)
            merit[cut.axis] *= 1.5 if len(cuts) == 1 else 1
            places = places[:, places[cut.axis] != cut.index]
    return cuts


class SliceSolver:
    """Solves the slices of one job."""

    def __init__(self, job: Job, cache: VolumeCache, surround: int) -> None:
        self.job, self.cache, self.surround = job, cache, surround
        self.marks = job.marks
        self.painted = job.marks.painted()

    def has_object(self, cut: Slice) -> bool:
        return bool(self._objects(cut.of(self.marks.strokes)).any())

    def is_outlined(self, cut: Slice, without: Bools | None = None) -> bool:
        strokes = cut.of(self.marks.strokes)
        strokes = strokes if without is None else strokes * ~without
        spacing = self.cache.spacing[across(cut.axis)]
        return is_enclosed(self._objects(strokes), strokes == self.surround + 1, spacing)

    def kept(self, cut: Slice) -> Keyframe:
        """As the previous mask has it."""
        return Keyframe(cut, cut.of(self.marks.mask), cut.of(self.painted) != 0)

    def afresh(self, cut: Slice) -> Keyframe:
        painted = cut.of(self.painted)
        if self.has_object(cut):
            labels = self._solved(cut, self._request(cut), self.is_outlined(cut))
        else:
            labels = np.where(painted, painted - 1, self.surround).astype(np.uint8)
        return Keyframe(cut, labels, painted != 0)

    def corrected(self, cut: Slice) -> Keyframe:
        kept, changed = self.kept(cut), cut.of(self.marks.reach)
        request = replace(
            self._request(cut),
            previous=kept.labels + np.uint8(1),
            previous_seeds=kept.marked ^ changed,
        )
        labels = self._solved(cut, request, outlined=False)
        labels[self._carved(kept, changed)] = self.surround
        return replace(kept, labels=labels, changed=changed | (labels != kept.labels))

    def first_keys(self, cuts: list[Slice]) -> Iterator[Keyframe]:
        """Of a run of slices through one thick mark, a few speak for all."""
        marked = {cut for cut in cuts if self.has_object(cut)}
        for cut in cuts:
            neighbours = {Slice(cut.axis, cut.index + step) for step in (-1, 1)}
            if not (neighbours <= marked and cut in marked and cut.index % 4):
                yield self.afresh(cut)

    def next_keys(self, cuts: list[Slice], from_marks: bool) -> Iterator[Keyframe]:
        """For a correction. A mask that is not `from_marks` changes only near them."""
        for cut in cuts:
            kept, changed = self.kept(cut), cut.of(self.marks.reach)
            erased = (changed & ~kept.marked).any()
            if not changed.any():
                yield from [kept] * from_marks
            elif not from_marks:
                yield (key := self.corrected(cut))
                yield from map(self.kept, self._beyond(key, cuts))
            elif erased or (self.is_outlined(cut) and not self.is_outlined(cut, changed)):
                key = self.afresh(cut)
                objects = (key.labels != self.surround) | (kept.labels != self.surround)
                yield replace(key, changed=changed | objects)
            else:
                key = self.corrected(cut)
                beside = [it.index for it in cuts if it.axis == cut.axis and self.has_object(it)]
                is_past = bool(beside) and not min(beside) <= cut.index <= max(beside)
                yield self._without_remnants(key) if is_past else key

    def _carved(self, kept: Keyframe, changed: Bools) -> Bools:
        """A background mark in an object takes at least as much round it as it lies deep, since
        a leak has the object's colour and no edge to it."""
        objects, painted = kept.labels != self.surround, kept.cut.of(self.painted)
        if not (wrong := changed & objects & (painted == self.surround + 1)).any():
            return wrong
        spacing = self.cache.spacing[across(kept.cut.axis)]
        depth = ndimage.distance_transform_edt(np.pad(objects, 1), spacing)[1:-1, 1:-1]
        away, nearest = ndimage.distance_transform_edt(~wrong, spacing, return_indices=True)
        carved = objects & (away <= 1.2 * depth[*nearest])
        if (own := self._objects(painted)).any():
            carved &= 2 * away < ndimage.distance_transform_edt(~own, spacing)
        return carved

    def _without_remnants(self, key: Keyframe) -> Keyframe:
        """Past the objects' marks, background that takes much of a piece means all of it."""
        assert key.changed is not None
        pieces, count = ndimage.label(key.cut.of(self.marks.mask) != self.surround)
        taken = ndimage.mean(key.labels == self.surround, pieces, np.arange(count + 1))
        gone = (taken > 1 / 3)[pieces] & (pieces > 0)
        labels = np.where(gone, np.uint8(self.surround), key.labels)
        return replace(key, labels=labels, changed=key.changed | gone)

    def _beyond(self, key: Keyframe, cuts: list[Slice]) -> Iterator[Slice]:
        """The slices at which a correction ends: it is about as deep as it is wide."""
        (axis, index), spacing = key.cut, self.cache.spacing
        assert key.changed is not None
        width = ndimage.distance_transform_edt(np.pad(key.changed, 1), spacing[across(axis)]).max()
        depth = round(2 * width / spacing[axis]) + 2
        for end in (index - depth, index + depth):
            cut = Slice(axis, end)
            if 0 <= end < self.marks.shape[axis] and not (
                cut in cuts and cut.of(self.marks.reach).any()
            ):
                yield cut

    @cached_property
    def _stroked(self) -> dict[int, NDArray]:
        """Some of each object's stroked voxels, by plane + 1."""
        marked, voxels = self.marks.marked, self.cache.pixels
        marks = self.marks.strokes.ravel()[marked]
        return {
            mark: voxels[np.divmod(evenly(marked[marks == mark], 200), voxels.shape[1])]
            for mark in np.unique(marks[self._objects(marks)]).tolist()
        }

    def _objects(self, painted: Bytes) -> Bools:
        return (painted != 0) & (painted != self.surround + 1)

    def _request(self, cut: Slice) -> Request:
        """Its ids are planes + 1."""
        marks = self.marks
        return Request(
            cut.of(marks.strokes),
            self.surround + 1,
            pins=None if marks.pins is None else cut.of(marks.pins),
            prior=self.job.request.prior,
            smoothness=self.job.smoothness,
            excluded=None if marks.excluded is None else cut.of(marks.excluded),
        )

    def _solved(self, cut: Slice, request: Request, outlined: bool) -> Bytes:
        image = ImageCache(cut.of(self.cache.voxels))
        job = start_job(image, request, None, self.job.progress.poll)
        spacing = self.cache.spacing[across(cut.axis)]
        mode = (
            loop_mode(job, spacing, self._stroked)
            if outlined and not request.prior
            else mode_for(job)
        )
        ids = run_mode(job, mode).labels
        return np.where(ids, ids - 1, self.surround).astype(np.uint8)
