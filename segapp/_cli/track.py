"""`segapp track`."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.errors import SegappError
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._io.annotation import Annotation, Instance, numbered_objects
from segapp._io.clips import Frame, list_frames
from segapp._io.export import LabelledSet, SetItem, export_set
from segapp._io.image import SourceImage, read_image
from segapp._io.importing import read_annotation
from segapp._io.wording import counted, some


def run(arguments: Namespace) -> None:
    frames = list_frames(arguments.frames)
    frames = [it for it in frames if it.path.resolve() != arguments.mask.resolve()] or frames
    first = read_image(frames[0].path, frames[0].page)
    shape = first.pixels.shape[:2]
    marked = read_annotation(arguments.mask, shape, frames[0].path, keep_ids=True)
    for note in marked.notes:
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
        self._objects = {it.number: replace(it, track=it.number) for it in _objects(marked)}
        if not self._objects:
            raise SegappError("The mask is empty; mark the objects of the first frame in it.")
        self.lost: dict[int, list[str]] = {}

        from segapp._segment.propagation.multi_tracker import MultiTracker

        self._tracker = MultiTracker(image.pixels, prior)
        placed = {n: (it.left, it.top, it.pixels) for n, it in self._objects.items()}
        self._tracker.mark(image.pixels, placed)

    def annotation(self, frame: Frame) -> Annotation:
        image = read_image(frame.path, frame.page)
        objects = list(self._objects.values())
        if frame != self._first:
            objects = []
            for number, seen in self._tracker.follow(image.pixels, "It").items():
                if seen.seems_lost:
                    self.lost.setdefault(number, []).append(frame.name)
                if placed := seen.cropped():
                    left, top, pixels = placed
                    marked = self._objects[number]
                    objects.append(replace(marked, left=left, top=top, pixels=pixels, source={}))
        return Annotation.of_objects(
            image.pixels.shape[:2],
            objects,
            self._marked.classes,
            image_path=frame.path,
            page=frame.page,
            image=image,
            pixel_size=image.pixel_size,
        )


def _objects(marked: Annotation) -> Iterator[Instance]:
    """As for `segapp.track`, each id of a plain mask is one object, however many its pieces."""
    if marked.objects:
        return iter(marked.instances())
    mask = marked.scored_mask()
    if mask.all():
        from segapp._segment.propagation.api import surround

        say(f"The mask has no 0, so {(background := surround(mask))} is taken as the background.")
        mask = np.where(mask == background, 0, mask)
    return iter(numbered_objects(mask, mask))
