"""Exports one image or volume, or a whole set."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, Source
from segapp._io.export.formats import ALL_FORMATS, FORMATS, format_of
from segapp._io.names import bare_name
from segapp._io.split import SUBSETS, split
from segapp._io.wording import counted, some

if TYPE_CHECKING:
    from segapp._io.export.writer import Entry, Job, Writer

__all__ = ["FORMATS", "LabelledSet", "Report", "SetItem", "export_one", "export_set", "format_of"]

_LONGEST_NAME = 255  # Of a file, in bytes.
# Called with the images done and the total. Returning True cancels.
Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class SetItem:
    """One image of a set: its path within the set, and the part of a split that it belongs to.

    `load` gives None if it is not labelled.
    """

    name: str
    load: Callable[[], Annotation | None]
    subset: str | None = None
    is_passed_over: bool = False  # It is left out for a reason that the set's notes give.


@dataclass(frozen=True)
class LabelledSet:
    """A set to export. `items` has every image, labelled or not. `inputs` are never written over.

    `source` is what an imported set says of itself, and `notes` are what reading it gave.
    """

    items: Sequence[SetItem]
    classes: Sequence[LabelClass]
    inputs: Sequence[Path] = ()
    source: Source = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass
class Report:
    """The `files` that an export wrote for `count` images, and what users must be told."""

    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cancelled: bool = False
    count: int = 0
    skipped: int = 0


class _CancelledError(Exception):
    """Unwinds the destination, which then leaves nothing behind."""


def export_one(
    annotation: Annotation,
    key: str,
    out: Path,
    *,
    polygons: bool = False,
    protect: Iterable[Path] = (),
    make_writer: "Callable[[Job], Writer] | None" = None,
) -> Report:
    """Write an annotation in the format `key`, but never over the files to `protect`.

    If a format of one file is given a folder, the file goes into it under the image's name.
    """
    from segapp._io.export.destination import Destination
    from segapp._io.export.writer import Entry, Job

    ALL_FORMATS[key].check(annotation.is_volume)
    name = annotation.image_path.name if annotation.image_path else "image.png"
    stem = bare_name(Path(name)) + (f"_page{annotation.page}" if annotation.page else "")
    out, suffix = Path(out), ALL_FORMATS[key].suffix
    if suffix and out.is_dir():
        out /= stem + suffix
    unlisted = annotation.class_ids() - {label.id for label in annotation.classes}
    classes = [*annotation.classes, *map(LabelClass.of, unlisted)]
    writer = _writer(
        key, make_writer, Job(classes, out, False, polygons, annotation.source.get("set", {}))
    )
    destination, entry = (
        Destination(out, suffix, key, stem),
        writer.prepared(Entry(annotation, name, stem)),
    )
    destination.protect(annotation.image_path, *protect)
    with destination.open() as put:
        for file in writer.add(entry):
            put(*file)
        writer.added(entry)
        for file in writer.finish():
            put(*file)
    notes = [*entry.annotation.notes, *writer.notes, *destination.notes]
    return Report(destination.files, notes, count=1)


def export_set(
    labelled: LabelledSet,
    key: str,
    out: Path,
    *,
    polygons: bool = False,
    val: float | None = None,
    with_images: bool = False,
    progress: Progress | None = None,
    make_writer: "Callable[[Job], Writer] | None" = None,
) -> Report:
    """Write a set in the format `key`, with a share `val` set aside for validation.

    `with_images` writes the images too, such as a video's frames: into the export's folder, or
    into one beside its file. An image that cannot be read or written is skipped, with a note.
    `make_writer` is for a format that names none.
    """
    from segapp._io.export.destination import Destination
    from segapp._io.export.writer import Job

    out, suffix, items = Path(out), ALL_FORMATS[key].set_suffix, labelled.items
    if suffix and out.is_dir():
        out /= "annotations" + suffix
    subsets, split_notes = split({item.name: item.subset for item in items}, val)
    writer = _writer(
        key, make_writer, Job(labelled.classes, out, True, polygons, labelled.source, bool(subsets))
    )
    with_images = with_images and not writer.holds_images
    destinations, tally = [Destination(out, suffix, key)], _Tally()
    if with_images and suffix:
        destinations.append(Destination(out.with_name(f"{out.stem}_images"), "", "images"))
    for destination in destinations:
        destination.protect(*labelled.inputs)
    stems = unique_stems([writer.place(item.name, subsets.get(item.name)) for item in items])
    try:
        with ExitStack() as stack:
            put, *others = (stack.enter_context(place.open()) for place in destinations)
            put_image = others[0] if others else put
            for done, (item, stem) in enumerate(zip(items, stems, strict=True)):
                if progress and progress(done, len(items)):
                    raise _CancelledError
                try:
                    if not (entry := _entry(writer, key, item, stem, subsets.get(item.name))):
                        tally.unlabelled += [] if item.is_passed_over else [item.name]
                        continue
                    entry, images = (
                        _copied(writer, entry, bool(suffix)) if with_images else (entry, [])
                    )
                    files = _checked(writer.add(entry))
                except SegappError as error:
                    tally.skip(item.name, str(error))
                    continue
                for file in files:
                    put(*file)
                for file in images:
                    put_image(*file)
                writer.added(entry)
                tally.add(item.name, entry.annotation.notes)
                for destination in destinations:
                    destination.protect(entry.annotation.image_path)
            if not tally.count:
                raise SegappError([*tally.skips(), "No image is labelled; label one first."][0])
            for file in writer.finish():
                put(*file)
    except _CancelledError:
        return Report(cancelled=True)
    if progress:
        progress(len(items), len(items))
    if subsets:
        sizes = (
            f"{len(writer.subsets.get(subset, ())):,} in {subset}"
            for subset in SUBSETS
            if subset in {*subsets.values()}
        )
        split_notes.append(f"The split has {', '.join(sizes)}.")
    notes = [
        *tally.skips(),
        *labelled.notes,
        *tally.notes(),
        *split_notes,
        *writer.notes,
        *(note for destination in destinations for note in destination.notes),
        *(f"The images are in {destination.out}." for destination in destinations[1:]),
    ]
    return Report(destinations[0].files, notes, count=tally.count, skipped=tally.skipped)


def _entry(
    writer: "Writer", key: str, item: SetItem, stem: str, subset: str | None
) -> "Entry | None":
    """An image of a set as the writer takes it, or None if it is not labelled."""
    from segapp._io.export.writer import Entry, check_utf8

    if (annotation := item.load()) is None:
        return None
    ALL_FORMATS[key].check(annotation.is_volume)
    if strays := annotation.class_ids() - writer.colours.keys():
        raise SegappError(f"Its class {min(strays)} is not in the class list.")
    if subset:
        check_utf8(item.name)
    return writer.prepared(Entry(annotation, item.name, stem, subset))


def _copied(
    writer: "Writer", entry: "Entry", apart: bool
) -> tuple["Entry", list[tuple[str, bytes]]]:
    """The entry under the name of its image's copy, and that copy. `apart` is in its own folder."""
    from segapp._io.export.writer import image_copy

    if entry.annotation.is_volume:
        raise SegappError("It is a volume, which cannot be written as a picture; leave images out.")
    suffix, data = image_copy(entry)
    name = (entry.stem if apart else writer.image_name(entry)) + suffix
    return replace(entry, name=entry.stem + suffix), _checked([(name, data)])


def _checked(files: Iterable[tuple[str, bytes]]) -> list[tuple[str, bytes]]:
    """Refuse an image whose files would have longer names than disks allow."""
    files = list(files)
    parts = (part for name, _ in files for part in name.split("/"))
    if (excess := max((len(os.fsencode(part)) for part in parts), default=0) - _LONGEST_NAME) > 0:
        raise SegappError(
            "Its name is too long for this format's files; "
            f"shorten it by {counted(excess, 'letter')}."
        )
    return files


class _Tally:
    """Counts the images of a set, and gathers their notes so that each is said once."""

    def __init__(self) -> None:
        self.count = self.skipped = 0
        self._reasons: dict[str, list[str]] = {}
        self.unlabelled: list[str] = []
        self._said: dict[str, list[str]] = {}

    def add(self, name: str, notes: Iterable[str]) -> None:
        self.count += 1
        for note in notes:
            self._said.setdefault(note, []).append(name)

    def skip(self, name: str, reason: str) -> None:
        self.skipped += 1
        self._reasons.setdefault(reason, []).append(name)

    def skips(self) -> list[str]:
        return [f"Skipped {some(names)}: {reason}" for reason, names in self._reasons.items()]

    def notes(self) -> list[str]:
        notes = [
            f"{some(names)}: {note.removeprefix(f'{names[0]}: ')}"
            for note, names in self._said.items()
        ]
        if self.unlabelled:
            notes.append(f"Not labelled, and left out: {some(self.unlabelled)}.")
        return notes


def unique_stems(names: Sequence[str]) -> list[str]:
    """Paths without suffixes, but `a_jpg` and `a_png` for `a.jpg` and `a.png`, on any disk."""
    paths = [PurePosixPath(name) for name in names]
    bare = [str(path.with_suffix("")) for path in paths]
    uses = Counter(stem.casefold() for stem in bare)
    taken, stems = set(uses), []
    for path, stem in zip(paths, bare, strict=True):
        if uses[stem.casefold()] > 1:
            stem += f"_{path.suffix[1:]}"
            while stem.casefold() in taken:
                stem += "_"
            taken.add(stem.casefold())
        stems.append(stem)
    return stems


def _writer(key: str, given: "Callable[[Job], Writer] | None", job: "Job") -> "Writer":
    if given:
        return given(job)
    module, name = ALL_FORMATS[key].writer.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(job)
