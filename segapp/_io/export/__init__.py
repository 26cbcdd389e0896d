"""Exports one image or volume, or a whole set."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, Source
from segapp._io.export.formats import ALL_FORMATS, FORMATS, format_of
from segapp._io.names import bare_name
from segapp._io.split import SUBSETS, split
from segapp._io.wording import some

if TYPE_CHECKING:
    from segapp._io.export.writer import Job, Writer

__all__ = ["FORMATS", "LabelledSet", "Report", "SetItem", "export_one", "export_set", "format_of"]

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
    for path in (annotation.image_path, *protect):
        destination.protect(path)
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
    progress: Progress | None = None,
    make_writer: "Callable[[Job], Writer] | None" = None,
) -> Report:
    """Write a set in the format `key`, with a share `val` set aside for validation.

    An image that cannot be read or written is skipped, with a note. `make_writer` is for a format
    that names none.
    """
    from segapp._io.export.destination import Destination, check_names
    from segapp._io.export.writer import Entry, Job, check_utf8

    out, suffix, items = Path(out), ALL_FORMATS[key].set_suffix, labelled.items
    if suffix and out.is_dir():
        out /= "annotations" + suffix
    given = {item.name: item.subset for item in items}
    subsets, split_notes = split(given, val)
    writer = _writer(
        key, make_writer, Job(labelled.classes, out, True, polygons, labelled.source, bool(subsets))
    )
    destination, tally = Destination(out, suffix, key), _Tally()
    for path in labelled.inputs:
        destination.protect(path)
    stems = unique_stems([writer.place(item.name, subsets.get(item.name)) for item in items])
    try:
        with destination.open() as put:
            for done, (item, stem) in enumerate(zip(items, stems, strict=True)):
                if progress and progress(done, len(items)):
                    raise _CancelledError
                try:
                    if (annotation := item.load()) is None:
                        tally.unlabelled += [] if item.is_passed_over else [item.name]
                        continue
                    ALL_FORMATS[key].check(annotation.is_volume)
                    if strays := annotation.class_ids() - writer.colours.keys():
                        raise SegappError(f"Its class {min(strays)} is not in the class list.")
                    if subsets:
                        check_utf8(item.name)
                    entry = writer.prepared(
                        Entry(annotation, item.name, stem, subsets.get(item.name))
                    )
                    files = list(writer.add(entry))
                    check_names(name for name, _ in files)
                except SegappError as error:
                    tally.skipped.append(f"Skipped {item.name}: {error}")
                    continue
                for file in files:
                    put(*file)
                writer.added(entry)
                tally.add(item.name, entry.annotation.notes)
                destination.protect(annotation.image_path)
            if not tally.count:
                raise SegappError([*tally.skipped, "No image is labelled; label one first."][0])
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
        *tally.skipped,
        *labelled.notes,
        *tally.notes(),
        *split_notes,
        *writer.notes,
        *destination.notes,
    ]
    return Report(destination.files, notes, count=tally.count, skipped=len(tally.skipped))


class _Tally:
    """Counts the images of a set, and gathers their notes so that each is said once."""

    def __init__(self) -> None:
        self.count = 0
        self.skipped: list[str] = []
        self.unlabelled: list[str] = []
        self._said: dict[str, list[str]] = {}

    def add(self, name: str, notes: Iterable[str]) -> None:
        self.count += 1
        for note in notes:
            self._said.setdefault(note, []).append(name)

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
