"""The `segapp track` command, which carries masks through a clip."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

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
from segapp._model.object import Object
from segapp._model.regions import numbered_objects


def run(arguments: Namespace) -> None:
    given = [_parsed(text) for text in arguments.mask]
    masks = {path.resolve() for _, path in given}
    frames = list_frames(arguments.frames)
    frames = [frame for frame in frames if frame.path.resolve() not in masks] or frames
    paths = _paths_by_frame(given, frames)
    marked = {index: _read(paths[index], frames[index]) for index in sorted(paths)}
    notes = (note for annotation in marked.values() for note in annotation.notes)
    for note in dict.fromkeys((*clip_notes(arguments.frames), *notes)):
        say(note)
    clip = _Clip(frames, marked, arguments.prior)
    items = [SetItem(frame.name, partial(clip.annotation, at)) for at, frame in enumerate(frames)]
    inputs = list({*paths.values(), *(frame.path for frame in frames)})
    with progress("Tracking") as advance:
        labelled = LabelledSet(items, clip.classes, inputs)
        report = export_set(
            labelled,
            arguments.format,
            arguments.output,
            with_images=arguments.with_images,
            progress=advance,
        )
    for note in report.notes:
        say(note)
    for number, names in clip.lost.items():
        say(f"Object {number} seems lost in {counted(len(names), 'frame')}: {some(names)}.")
    show(f"Wrote {counted(report.count, 'frame')} to {arguments.output}")


def _parsed(text: str) -> tuple[str | None, Path]:
    """A `--mask` as the frame that it names, if any, and its path."""
    frame, sign, path = text.partition("=")
    return (frame, Path(path)) if sign and not Path(text).exists() else (None, Path(text))


def _paths_by_frame(
    given: Iterable[tuple[str | None, Path]], frames: Sequence[Frame]
) -> dict[int, Path]:
    """Each mask's file, by the index of its frame."""
    by_stem = {Path(frame.name).stem.lower(): index for index, frame in enumerate(frames)}
    by_name = {frame.name: index for index, frame in enumerate(frames)}
    by_name |= {str(index + 1): index for index in range(len(frames))}
    paths: dict[int, Path] = {}

    def put(index: int, path: Path) -> None:
        if paths.setdefault(index, path) != path:
            raise SegappError(
                f"{paths[index]} and {path} are both for the frame {frames[index].name}; give "
                "each its own, as --mask FRAME=MASK."
            )

    for name, path in given:
        if name is not None:
            if name not in by_name:
                raise SegappError(
                    f"There is no frame {name!r}; give a number from 1 to {len(frames)}, or a "
                    f"name such as {frames[0].name}."
                )
            put(by_name[name], path)
        elif path.is_dir():
            files = sorted(file for file in path.iterdir() if file.stem.lower() in by_stem)
            if not files:
                raise SegappError(
                    f"No file in {path} has a frame's name; name each mask like its frame, such "
                    f"as {Path(frames[0].name).stem}.png."
                )
            for index, file in {by_stem[file.stem.lower()]: file for file in files}.items():
                put(index, file)
        else:
            put(0, path)
            if index := by_stem.get(path.stem.lower(), 0):
                say(
                    f"{path} is taken as the first frame's mask. For the frame of its name, give "
                    f"--mask {index + 1}={path}."
                )
    return paths


def _read(path: Path, frame: Frame) -> Annotation:
    image = read_image(frame.path, frame.page)
    return read_annotation(path, image.shape, frame.path, page=frame.page, keep_ids=True)


class _Clip:
    """The frames of a clip, read in their order and not kept."""

    def __init__(
        self, frames: Sequence[Frame], marked: Mapping[int, Annotation], prior: str | None
    ) -> None:
        self._frames = frames
        self._marked = {
            index: {obj.track or 0: obj for obj in _tracked(list(_objects(annotation)))}
            for index, annotation in marked.items()
        }
        # A track has one class: that of its first mark.
        self._first = {t: obj for own in reversed(self._marked.values()) for t, obj in own.items()}
        if not self._first:
            raise SegappError("The mask is empty; mark the objects of its frame in it.")
        classes = {
            own.id: own for annotation in [*marked.values()][::-1] for own in annotation.classes
        }
        self.classes = sorted(classes.values(), key=lambda own: own.id)
        self.lost: dict[int, list[str]] = {}
        self._images: dict[int, SourceImage] = {}
        self._errors: dict[int, SegappError] = {}

        from segapp._segment.propagation.two_way import both_ways

        masks = {at: {t: obj.mask for t, obj in own.items()} for at, own in self._marked.items()}
        self._kind = read_image(frames[min(marked)].path, frames[min(marked)].page).pixels
        backwards = self._read(range(max(marked), -1, -1)) if max(marked) else ()
        self._results = both_ways(self._read(range(len(frames))), backwards, masks, prior)
        self._reached = next(self._results)

    def annotation(self, index: int) -> Annotation:
        while self._reached[0] < index and (following := next(self._results, None)):
            self._reached = following
        if index in self._errors:
            raise self._errors[index]
        frame, image, here = self._frames[index], self._images[index], self._marked.get(index, {})
        objects = []
        for track, result in self._reached[2].items():
            first = self._first[track]
            if result.seems_lost:
                self.lost.setdefault(first.number, []).append(frame.name)
            if track in here:
                objects.append(replace(here[track], class_id=first.class_id))
            elif result.mask:
                objects.append(replace(first.reshaped(result.mask), source=None))
        return Annotation.of_objects(
            image.shape,
            _with_own_numbers(objects),
            self.classes,
            image_path=frame.path,
            page=frame.page,
            image=image,
            geometry=image.geometry,
        )

    def _read(self, indices: Iterable[int]) -> Iterator[tuple[int, str, np.ndarray]]:
        """The frames that can be followed. The others are left out, and their errors kept."""
        from segapp._segment.propagation.multi_tracker import check_alike

        for index in indices:
            frame = self._frames[index]
            try:
                image = read_image(frame.path, frame.page)
                check_alike(image.pixels, self._kind, "It")
            except SegappError as error:
                self._errors[index] = error
                continue
            self._images = {index: image}
            yield index, frame.name, image.without_gaps


def _tracked(objects: list[Object]) -> Iterator[Object]:
    """Each with the track that it came with, or else with its number if that is free."""
    taken = {obj.track for obj in objects if obj.track is not None}
    free = count(max([0, *taken, *(obj.number for obj in objects)]) + 1)
    seen = set()
    for obj in objects:
        if obj.track is None or obj.track in seen:
            obj = replace(obj, track=next(free) if {obj.number, obj.track} & taken else obj.number)
        seen.add(obj.track)
        yield obj


def _with_own_numbers(objects: Sequence[Object]) -> list[Object]:
    """Objects from different marked frames may have one number. Their tracks then number them."""
    if len({obj.number for obj in objects}) == len(objects):
        return list(objects)
    return [
        replace(obj, number=obj.track or max(o.track or 0 for o in objects) + 1) for obj in objects
    ]


def _objects(marked: Annotation) -> Iterator[Object]:
    """The objects of a marked frame.

    As for `segapp.track`, each id of a plain mask is one object, however many its pieces.
    """
    if marked.objects:
        return iter(marked.instances())
    mask = marked.scored_mask()
    if mask.all():
        from segapp._segment.propagation.api import surround

        say(f"The mask has no 0, so {(background := surround(mask))} is taken as the background.")
        mask = np.where(mask == background, 0, mask)
    return iter(numbered_objects(mask, mask))
