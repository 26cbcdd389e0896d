"""`segapp track`."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from segapp._base.errors import SegappError
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._io.annotation import Annotation
from segapp._io.clips import Frame, clip_notes, list_frames
from segapp._io.export import LabelledSet, SetItem, export_set
from segapp._io.image import SourceImage, read_image
from segapp._io.importing.single import read_annotation
from segapp._io.wording import counted, some
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.regions import numbered_objects


def run(arguments: Namespace) -> None:
    frames = list_frames(arguments.frames)
    frames = [it for it in frames if it.path.resolve() != arguments.mask.resolve()] or frames
    first = read_image(frames[0].path, frames[0].page)
    shape = first.pixels.shape[:2]
    marked = read_annotation(arguments.mask, shape, frames[0].path, keep_ids=True)
    for note in (*clip_notes(arguments.frames), *marked.notes):
        say(note)
    clip = _Clip(first, frames[0], marked, arguments.prior)
    items = [SetItem(it.name, partial(clip.annotation, it)) for it in frames]
    inputs = list({arguments.mask, *(it.path for it in frames)})
    with progress("Tracking") as advance:
        report = export_set(
            LabelledSet(items, marked.classes, inputs),
            arguments.format,
            arguments.output,
            progress=advance,
        )
    for note in report.notes:
        say(note)
    for number, names in clip.lost.items():
        say(f"Object {number} seems lost in {counted(len(names), 'frame')}: {some(names)}.")
    show(f"Wrote {counted(report.count, 'frame')} to {arguments.output}")


class _Clip:
    """Is asked for its frames in their order, and keeps none."""

    def __init__(
        self, image: SourceImage, first: Frame, marked: Annotation, prior: str | None
    ) -> None:
        self._first, self._marked = first, marked
        self._objects = {obj.number: obj for obj in _tracked(list(_objects(marked)))}
        if not self._objects:
            raise SegappError("The mask is empty; mark the objects of the first frame in it.")
        self.lost: dict[int, list[str]] = {}

        from segapp._segment.propagation.multi_tracker import MultiTracker

        self._tracker = MultiTracker(image.without_gaps, prior)
        placed = {n: (*obj.box.rect[:2], obj.mask.pixels()) for n, obj in self._objects.items()}
        self._tracker.mark(image.without_gaps, placed)

    def annotation(self, frame: Frame) -> Annotation:
        image = read_image(frame.path, frame.page)
        objects = list(self._objects.values())
        if frame != self._first:
            objects = []
            for number, seen in self._tracker.follow(image.without_gaps, "It").items():
                if seen.seems_lost:
                    self.lost.setdefault(number, []).append(frame.name)
                if placed := seen.cropped():
                    left, top, pixels = placed
                    if mask := Mask.of(pixels, (top, left)):
                        objects.append(replace(self._objects[number].reshaped(mask), source=None))
        return Annotation.of_objects(
            image.pixels.shape[:2],
            objects,
            self._marked.classes,
            image_path=frame.path,
            page=frame.page,
            image=image,
            geometry=image.geometry,
        )


def _tracked(objects: list[Object]) -> Iterator[Object]:
    """Each with the track that it came with, or else with its number if that is free."""
    taken = {obj.track for obj in objects if obj.track is not None}
    free = count(max([0, *taken, *(obj.number for obj in objects)]) + 1)
    for obj in objects:
        if obj.track is None:
            obj = replace(obj, track=next(free) if obj.number in taken else obj.number)
        yield obj


def _objects(marked: Annotation) -> Iterator[Object]:
    """As for `segapp.track`, each id of a plain mask is one object, however many its pieces."""
    if marked.objects:
        return iter(marked.instances())
    mask = marked.scored_mask()
    if mask.all():
        from segapp._segment.propagation.api import surround

        say(f"The mask has no 0, so {(background := surround(mask))} is taken as the background.")
        mask = np.where(mask == background, 0, mask)
    return iter(numbered_objects(mask, mask))
