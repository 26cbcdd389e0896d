"""Exports one image or a whole set. To add a format, subclass `Writer` and list it here."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, Source
from segapp._io.split import SUBSETS, split
from segapp._io.wording import some

if TYPE_CHECKING:
    from segapp._io.export.writer import Job, Writer

# Called with the images done and the total. Returning True cancels.
Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class Format:
    """`suffix` is that of one image's export and `set_suffix` a whole set's; "" is a folder."""

    key: str
    title: str
    suffix: str
    set_suffix: str
    writer: str  # Named and not imported, so that a menu of formats costs nothing.


FORMATS = {
    entry.key: entry
    for entry in (
        Format("png", "Indexed PNG", ".png", "", "rasters.Png"),
        Format("binary", "One binary mask per label", "", "", "rasters.Binary"),
        Format("tiff", "Label TIFF of classes", ".tif", "", "rasters.Tiff"),
        Format("objects", "Label TIFF of objects", ".tif", "", "rasters.Objects"),
        Format("npy", "NumPy array", ".npy", "", "rasters.Npy"),
        Format("overlay", "Overlay picture", ".png", "", "rasters.Overlay"),
        Format("voc", "Pascal VOC", "", "", "voc.Voc"),
        Format("coco", "COCO JSON", ".json", ".json", "coco.Coco"),
        Format("yolo", "YOLO segmentation", "", "", "yolo.Yolo"),
        Format("yolo-boxes", "YOLO boxes", "", "", "yolo.YoloBoxes"),
        Format("labelme", "LabelMe JSON", ".json", "", "labelme.LabelMe"),
        Format("cvat", "CVAT zip", ".zip", ".zip", "voc.Cvat"),
        Format("imagej", "ImageJ ROIs (RoiSet.zip)", ".zip", "", "imagej.ImageJ"),
    )
}


@dataclass(frozen=True)
class SetItem:
    """`name` is the image's path within the set. `load` gives None if it is not labelled.

    `subset` is the part of a split that it belongs to.
    """

    name: str
    load: Callable[[], Annotation | None]
    subset: str | None = None


@dataclass(frozen=True)
class LabelledSet:
    """`items` has every image, labelled or not. `inputs` are never written over.

    `source` is what an imported set says of itself, and `notes` are what reading it gave.
    """

    items: Sequence[SetItem]
    classes: Sequence[LabelClass]
    inputs: Sequence[Path] = ()
    source: Source = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass
class Report:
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
) -> Report:
    """If a format of one file is given a folder, the file goes into it under the image's name."""
    from segapp._io.export.destination import Destination
    from segapp._io.export.writer import Entry, Job

    name = annotation.image_path.name if annotation.image_path else "image.png"
    stem = Path(name).stem + (f"_page{annotation.page}" if annotation.page else "")
    out, suffix = Path(out), FORMATS[key].suffix
    if suffix and out.is_dir():
        out /= stem + suffix
    unlisted = annotation.class_ids() - {label.id for label in annotation.classes}
    classes = [*annotation.classes, *map(LabelClass.of, unlisted)]
    writer = _writer(key, Job(classes, out, False, polygons, annotation.source.get("set", {})))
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
) -> Report:
    """An image that cannot be read is skipped, with a note. `val` is a share for validation."""
    from segapp._io.export.destination import Destination, check_names
    from segapp._io.export.writer import Entry, Job, check_utf8

    out, suffix, items = Path(out), FORMATS[key].set_suffix, labelled.items
    if suffix and out.is_dir():
        out /= "annotations" + suffix
    given = {it.name: it.subset for it in items}
    subsets, split_notes = split(given, val)
    writer = _writer(
        key, Job(labelled.classes, out, True, polygons, labelled.source, bool(subsets))
    )
    destination, tally = Destination(out, suffix, key), _Tally()
    for path in labelled.inputs:
        destination.protect(path)
    stems = unique_stems([writer.place(it.name, subsets.get(it.name)) for it in items])
    try:
        with destination.open() as put:
            for done, (item, stem) in enumerate(zip(items, stems, strict=True)):
                if progress and progress(done, len(items)):
                    raise _CancelledError
                try:
                    if (annotation := item.load()) is None:
                        tally.unlabelled.append(item.name)
                        continue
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
            f"{len(writer.subsets.get(it, ())):,} in {it}"
            for it in SUBSETS
            if it in {*subsets.values()}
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


def _writer(key: str, job: "Job") -> "Writer":
    module, name = FORMATS[key].writer.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(job)
