"""The `segapp export` command, which writes work in another format."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._cli import inputs
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._io.annotation import classes_for
from segapp._io.class_list import read_class_list
from segapp._io.export import Report
from segapp._io.export.formats import ALL_FORMATS
from segapp._io.importing.catalogue import Ids
from segapp._io.importing.single import under_list
from segapp._session.exporting import export_document

if TYPE_CHECKING:
    from segapp._api.results import Exported

# A reader goes by the suffix, so a picture under another's name would be misread.
_SUFFIXES = {"png": (".png",), "overlay": (".png", ".jpg", ".jpeg")}
_SUFFIXES |= dict.fromkeys(("tiff", "objects"), (".tif", ".tiff"))
_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp", ".gif", ".segapp")
# These hold a mask's ids as they are, whatever the ids stand for.
_PLAIN_IDS = ("png", "tiff", "nifti", "npy", "overlay")


def run(arguments: Namespace) -> None:
    report = _whole_set(arguments) if inputs.is_set(arguments) else _one_image(arguments)
    for note in report.notes:
        say(note)
    count = len(report.files)
    where = (
        " and ".join(map(str, report.files[:4])) if count == 1 or arguments.output.is_file() else ""
    )
    show(f"Wrote {where}" if where else f"Wrote {count:,} files in {arguments.output}")


def _one_image(arguments: Namespace) -> Report:
    inputs.refuse_set_flags(arguments)
    # One mask uses only some of an atlas's classes, so its list may be longer than a set's.
    classes = read_class_list(arguments.classes, 2**16) if arguments.classes else None
    out: Path = arguments.output
    as_they_are = arguments.format in _PLAIN_IDS and not classes
    ids: Ids = arguments.ids or ("classes" if as_they_are else "auto")
    ids = "objects" if ids == "auto" and arguments.format == "objects" else ids
    if project := inputs.open_project(arguments.source, arguments.page):
        annotation = inputs.under_flags(project.annotation(), arguments)
        annotation = under_list(annotation, classes) if classes else annotation
    else:
        annotation = inputs.read_mask(arguments, classes=classes, ids=ids, boxes=True)
    if not ALL_FORMATS[arguments.format].fits(annotation.is_volume):
        for note in annotation.notes:  # They may say why it was taken for a volume.
            say(note)
        ALL_FORMATS[arguments.format].check(annotation.is_volume)
    is_label_image = arguments.source.suffix.lower() in _SUFFIXES["objects"] and annotation.objects
    if is_label_image and as_they_are and not arguments.ids and arguments.format != "overlay":
        say(f"{arguments.source.name} keeps its object numbers; --ids objects writes class ids.")
        numbers = annotation.object_map()
        annotation = replace(
            annotation, painted=numbers, objects=(), classes=classes_for(numbers, {}, {})
        )
    suffixes = ALL_FORMATS[arguments.format].suffixes
    if annotation.is_volume and suffixes[0] and not out.is_dir():
        out = out if out.suffix else out.with_name(out.name + suffixes[0])
        if not out.name.lower().endswith(suffixes):
            raise SegappError(
                f"A volume cannot be saved as {out.name}; end the name with {suffixes[0]}."
            )
    sources = [path for path in (arguments.source, arguments.classes) if path]
    if (
        not annotation.is_volume
        and arguments.format in _SUFFIXES
        and out.suffix.lower() in _PICTURES
        and not out.is_dir()
    ):
        inputs.check_output(out, _SUFFIXES[arguments.format], annotation.image_path, *sources)
    report = export_document(
        annotation, project, arguments.format, out, arguments.polygons, sources
    )
    has_ids = annotation.source.get("labelme", {}).get("has ids", True)
    if (
        not (has_ids or classes)
        and arguments.source.suffix.lower() == ".json"
        and arguments.format != "labelme"
    ):
        report.notes.append(
            "Classes are numbered as they come in this file; for ids that agree among images, "
            "give --classes or export their folder."
        )
    return report


def _whole_set(arguments: Namespace) -> "Exported":
    inputs.refuse_image_flags(arguments, "pixel_size", "spacing", "page")
    dataset = inputs.open_set(arguments)
    with progress("Exporting"):
        return dataset.export(
            arguments.format,
            arguments.output,
            polygons=arguments.polygons,
            val=arguments.val,
            status=arguments.status,
            with_images=arguments.with_images,
        )
