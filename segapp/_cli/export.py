"""`segapp export`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._cli.inputs import check_output, labelled_image, open_project
from segapp._cli.terminal import ProgressBar, say, show
from segapp._io.annotation import Annotation, classes_for
from segapp._io.class_list import read_class_list
from segapp._io.export import Report, export_one, export_set

# A reader goes by the suffix, so a picture under another's name would be misread.
_SUFFIXES = {"png": (".png",), "tiff": (".tif", ".tiff"), "overlay": (".png", ".jpg", ".jpeg")}
_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp", ".gif", ".segapp")


def run(arguments: Namespace) -> None:
    report = _whole_set(arguments) if arguments.source.is_dir() else _one_image(arguments)
    for note in report.notes:
        say(note)
    count = len(report.files)
    show(
        f"Wrote {report.files[0]}" if count == 1 else f"Wrote {count:,} files in {arguments.output}"
    )


def _one_image(arguments: Namespace) -> Report:
    out: Path = arguments.output
    annotation = labelled_image(arguments, open_project(arguments.source))
    inputs = [path for path in (arguments.source, arguments.classes) if path]
    if arguments.format in _SUFFIXES and out.suffix.lower() in _PICTURES and not out.is_dir():
        check_output(out, _SUFFIXES[arguments.format], annotation.image_path, *inputs)
    if arguments.classes:
        annotation = _named(annotation, arguments.classes)
    return export_one(
        annotation, arguments.format, out, polygons=arguments.polygons, protect=inputs
    )


def _whole_set(arguments: Namespace) -> Report:
    from segapp._session.storage.project import folder_items

    for flag in ("image", "classes", "pixel_size", "page"):
        if getattr(arguments, flag):
            raise SegappError(
                f"--{flag.replace('_', '-')} is for one image; leave it out for a folder."
            )
    items, classes = folder_items(arguments.source)
    return export_set(
        items,
        classes,
        arguments.format,
        arguments.output,
        polygons=arguments.polygons,
        progress=ProgressBar("Exporting"),
    )


def _named(annotation: Annotation, path: Path) -> Annotation:
    names = {label.id: label.name for label in annotation.classes}
    colours = {label.id: label.colour for label in annotation.classes}
    for class_id, (name, colour) in enumerate(read_class_list(path), start=1):
        names[class_id] = name
        if colour:
            colours[class_id] = colour
    return replace(annotation, classes=classes_for(annotation.mask, names, colours))
