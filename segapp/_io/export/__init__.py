"""Exports one image or a whole set. To add a format, subclass `Writer` and list it here."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, classes_for, present_ids

if TYPE_CHECKING:
    from segapp._io.export.writer import Writer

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
        Format("tiff", "Label TIFF", ".tif", "", "rasters.Tiff"),
        Format("npy", "NumPy array", ".npy", "", "rasters.Npy"),
        Format("overlay", "Overlay picture", ".png", "", "rasters.Overlay"),
        Format("voc", "Pascal VOC", "", "", "voc.Voc"),
        Format("coco", "COCO JSON", ".json", ".json", "coco.Coco"),
        Format("yolo", "YOLO segmentation", "", "", "yolo.Yolo"),
        Format("labelme", "LabelMe JSON", ".json", "", "labelme.LabelMe"),
        Format("cvat", "CVAT zip", ".zip", ".zip", "voc.Cvat"),
    )
}


@dataclass(frozen=True)
class SetItem:
    """`name` is the image's path within the set. `load` gives None if it is not labelled."""

    name: str
    load: Callable[[], Annotation | None]


@dataclass
class Report:
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cancelled: bool = False
    count: int = 0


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
    from segapp._io.export.writer import Entry

    name = annotation.image_path.name if annotation.image_path else "image.png"
    stem = Path(name).stem + (f"_page{annotation.page}" if annotation.page else "")
    out, suffix = Path(out), FORMATS[key].suffix
    if suffix and out.is_dir():
        out /= stem + suffix
    names = {label.id: label.name for label in annotation.classes}
    colours = {label.id: label.colour for label in annotation.classes}
    writer = _writer(key, classes_for(annotation.mask, names, colours), out, False, polygons)
    destination = Destination(out, suffix)
    for path in (annotation.image_path, *protect):
        destination.protect(path)
    with destination.open() as put:
        for file in writer.add(Entry(annotation, name, stem)):
            put(*file)
        for file in writer.finish():
            put(*file)
    return Report(destination.files, writer.notes, count=1)


def export_set(
    items: Sequence[SetItem],
    classes: Sequence[LabelClass],
    key: str,
    out: Path,
    *,
    polygons: bool = False,
    progress: Progress | None = None,
) -> Report:
    """An image that cannot be read is skipped, with a note."""
    from segapp._io.export.destination import Destination
    from segapp._io.export.writer import Entry

    out, suffix = Path(out), FORMATS[key].set_suffix
    if suffix and out.is_dir():
        out /= "annotations" + suffix
    writer = _writer(key, classes, out, True, polygons)
    destination, report = Destination(out, suffix), Report()
    stems = unique_stems([item.name for item in items])
    root = None
    try:
        with destination.open() as put:
            for done, (item, stem) in enumerate(zip(items, stems, strict=True)):
                if progress and progress(done, len(items)):
                    raise _CancelledError
                try:
                    if (annotation := item.load()) is None:
                        continue
                    if strays := {*present_ids(annotation.mask)} - writer.colours.keys():
                        raise SegappError(f"Its class {min(strays)} is not in the class list.")
                    files = list(writer.add(Entry(annotation, item.name, stem)))
                except SegappError as error:
                    report.notes.append(f"Skipped {item.name}: {error}")
                    continue
                for file in files:
                    put(*file)
                report.count += 1
                destination.protect(annotation.image_path)
                root = root or _root(annotation.image_path, item.name)
            if not report.count:
                why = report.notes[0] if report.notes else "No image is labelled; label one first."
                raise SegappError(why)
            for item in items if root else ():  # Those not labelled yet are inputs too.
                destination.protect(root and root / item.name)
            for file in writer.finish():
                put(*file)
    except _CancelledError:
        return Report(cancelled=True)
    if progress:
        progress(len(items), len(items))
    return Report(destination.files, report.notes + writer.notes, count=report.count)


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


def _root(image_path: Path | None, name: str) -> Path | None:
    if image_path is None or not image_path.as_posix().endswith(name):
        return None
    return Path(image_path.as_posix().removesuffix(name))


def _writer(
    key: str, classes: Sequence[LabelClass], out: Path, whole_set: bool, polygons: bool
) -> "Writer":
    module, name = FORMATS[key].writer.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(classes, out, whole_set, polygons)
