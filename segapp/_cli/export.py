"""`segapp export`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._cli import volumes
from segapp._cli.inputs import check_output, labelled_image, open_project
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._io.annotation import classes_for
from segapp._io.class_list import ClassList, read_class_list
from segapp._io.export import FORMATS, Report, export_one, export_set
from segapp._io.importing.catalogue import Ids
from segapp._io.names import WORK_FOLDER

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

# A reader goes by the suffix, so a picture under another's name would be misread.
_SUFFIXES = {"png": (".png",), "overlay": (".png", ".jpg", ".jpeg")}
_SUFFIXES |= dict.fromkeys(("tiff", "objects"), (".tif", ".tiff"))
_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp", ".gif", ".segapp")
# These hold a mask's ids as they are, whatever the ids stand for.
_PLAIN_IDS = ("png", "tiff", "nifti", "npy", "overlay")


def run(arguments: Namespace) -> None:
    is_set = arguments.source.is_dir() or _is_labelled_clip(arguments.source)
    is_set = is_set and not arguments.image
    project = None if is_set else open_project(arguments.source)
    if not is_set and volumes.is_meant(arguments, project):
        FORMATS[arguments.format].check(is_volume=True)
    # One mask uses only some of an atlas's classes, and a set keeps its whole list.
    most = MAX_LABELS - 1 if is_set else 2**16
    classes = read_class_list(arguments.classes, most) if arguments.classes else None
    report = _whole_set(arguments, classes) if is_set else _one_image(arguments, project, classes)
    for note in report.notes:
        say(note)
    count = len(report.files)
    where = (
        " and ".join(map(str, report.files[:4])) if count == 1 or arguments.output.is_file() else ""
    )
    show(f"Wrote {where}" if where else f"Wrote {count:,} files in {arguments.output}")


def _is_labelled_clip(path: Path) -> bool:
    if not (path.parent / WORK_FOLDER).is_dir():
        return False
    from segapp._session.dataset import has_index

    return has_index(path)


def _one_image(
    arguments: Namespace, project: "Snapshot | None", classes: ClassList | None
) -> Report:
    if arguments.annotations or arguments.val:
        flag = "--from" if arguments.annotations else "--val"
        raise SegappError(
            f"{flag} is for a folder of images; for one, give its annotations and --image."
        )
    out: Path = arguments.output
    as_they_are = arguments.format in _PLAIN_IDS and not classes
    ids: Ids = arguments.ids or ("classes" if as_they_are else "auto")
    ids = "objects" if ids == "auto" and arguments.format == "objects" else ids
    annotation = labelled_image(arguments, project, classes=classes, ids=ids, boxes=True)
    is_label_image = arguments.source.suffix.lower() in _SUFFIXES["objects"] and annotation.objects
    if is_label_image and as_they_are and not arguments.ids and arguments.format != "overlay":
        say(f"{arguments.source.name} keeps its object numbers; --ids objects writes class ids.")
        numbers = annotation.object_map()
        annotation = replace(
            annotation, painted=numbers, objects=(), classes=classes_for(numbers, {}, {})
        )
    suffixes = FORMATS[arguments.format].suffixes
    if annotation.is_volume and suffixes[0] and not out.is_dir():
        out = out if out.suffix else out.with_name(out.name + suffixes[0])
        if not out.name.lower().endswith(suffixes):
            raise SegappError(
                f"A volume cannot be saved as {out.name}; end the name with {suffixes[0]}."
            )
    inputs = [path for path in (arguments.source, arguments.classes) if path]
    if (
        not annotation.is_volume
        and arguments.format in _SUFFIXES
        and out.suffix.lower() in _PICTURES
        and not out.is_dir()
    ):
        check_output(out, _SUFFIXES[arguments.format], annotation.image_path, *inputs)
    report = export_one(
        annotation, arguments.format, out, polygons=arguments.polygons, protect=inputs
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


def _whole_set(arguments: Namespace, classes: ClassList | None) -> Report:
    from segapp._session.dataset import Dataset
    from segapp._session.dataset_export import labelled_set
    from segapp._session.origin import Origin
    from segapp._session.storage.recovery import recover

    for flag in ("pixel_size", "page"):
        if getattr(arguments, flag):
            raise SegappError(
                f"--{flag.replace('_', '-')} is for one image; leave it out for a folder."
            )
    for note in recover(arguments.source):
        say(note)
    dataset = Dataset(arguments.source)
    origin = Origin.named(arguments.annotations, arguments.ids, dataset.origin)
    dataset = dataset.opened(origin, classes)
    if dataset.catalogue.entries:
        say(dataset.summary)
    with progress("Exporting") as advance:
        return export_set(
            labelled_set(dataset, {}),
            arguments.format,
            arguments.output,
            polygons=arguments.polygons,
            val=arguments.val,
            progress=advance,
        )
