"""`segapp segment`, `measure` and `export` for a volume."""

import math
from argparse import Namespace
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._cli.channels import chosen_channels
from segapp._cli.inputs import check_output, with_flags
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, solving
from segapp._io.annotation import classes_for
from segapp._io.atomic import check_not_input, make_folder
from segapp._io.class_list import ClassList, read_class_list
from segapp._io.image import SourceImage
from segapp._io.volumes import labels as files
from segapp._io.volumes.labels import LabelVolume, is_label_volume, read_label_volume
from segapp._io.volumes.reading import is_scan, read_volume
from segapp._io.wording import counted
from segapp._model.rules import MeasureRules

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_PASSED_ON = ("mode", "prior", "smoothness", "p", "form")
_FOR_IMAGES = {
    "box": "paint a loop of background round the object instead",
    "span": "leave it out",
    "split": "leave it out",
    "leave_out": "leave it out",
    "polygons": "leave it out",
    "val": "leave it out",
    "ids": "leave it out",
    "annotations": "leave it out",
    "pixel_size": "give --spacing Z,Y,X instead",
}


def is_meant(arguments: Namespace, project: "Snapshot | None" = None) -> bool:
    """Whether a command is about a volume. If not, it may have none of the flags for one."""
    if project:
        meant = project.source.is_volume
    elif arguments.page:
        meant = False
    elif arguments.command == "segment":
        marks = filter(None, (arguments.seeds, arguments.pins, arguments.previous))
        is_stack = is_label_volume(arguments.image)
        meant = bool(arguments.axis) or (
            is_stack and (is_scan(arguments.image) or any(map(is_label_volume, marks)))
        )
    else:
        meant = bool(arguments.axis) or is_label_volume(arguments.source)
    for flag, instead in _FOR_IMAGES.items() if meant else ():
        if getattr(arguments, flag, None):
            name = flag.replace("_", "-").replace("annotations", "from")
            raise SegappError(f"--{name} is not for volumes; {instead}.")
    if not meant and (arguments.spacing or getattr(arguments, "format", "") == "nifti"):
        flag = "--spacing" if arguments.spacing else "--format nifti"
        raise SegappError(f"{flag} is for volumes, and this is one image; leave it out.")
    return meant


def segment(arguments: Namespace) -> None:
    out: Path = arguments.output
    paths = {role: getattr(arguments, role) for role in ("previous", "pins", "seeds")}
    spots = [path for pair in arguments.apart for path in pair]
    _check_stack_output(out, None, arguments.image, *paths.values(), *spots)
    if arguments.objects:
        _check_stack_output(arguments.objects, None, out, arguments.image, *paths.values())
    if not any(paths.values()):
        raise SegappError("There are no strokes; give --seeds, a stack of the volume's shape.")
    volume = _read(arguments, arguments.image)
    marked = {role: read_label_volume(path, volume) for role, path in paths.items() if path}
    for note in (note for found in marked.values() for note in found.notes):
        say(note)
    backgrounds = (arguments.background, *(found.background for found in marked.values()))
    background = next((given for given in backgrounds if given is not None), None)

    from segapp._segment.image.cache import ImageCache
    from segapp._segment.pipeline import run
    from segapp._segment.request import Request

    options = {name: it for name in _PASSED_ON if (it := getattr(arguments, name)) is not None}
    options |= {role: found.ids for role, found in marked.items()}
    if arguments.channels is not None:
        options["channels"] = chosen_channels(arguments.channels, volume)
    request = Request(background=background, constraints=_constraints(arguments, volume), **options)
    doing("Solving the marked slices")
    mask = run(
        ImageCache.of_volume(volume.voxels, volume.spacing), request, callback=solving
    ).labels
    known = [it for found in marked.values() for it in found.classes if it.id != background]
    classes = classes_for(
        mask, {it.id: it.name for it in known}, {it.id: it.colour for it in known}
    )
    labels = LabelVolume(mask, classes, volume.geometry)
    files.write_label_volume(out, labels)
    if arguments.objects:
        files.write_object_numbers(arguments.objects, labels, labels.instances())


def measure(arguments: Namespace, project: "Snapshot | None") -> None:
    from segapp._measure.measure_volume import measure_volume, write_volume_table

    inputs = (arguments.source, arguments.image, project.image_path if project else None)
    check_output(arguments.output, (".csv", ".txt"), *inputs)
    if arguments.objects:
        _check_stack_output(arguments.objects, None, *inputs)
    labels, volume = _labelled(arguments, project, with_voxels=True)
    rules = with_flags(project.state.rules if project else MeasureRules(), arguments)
    doing("Measuring")
    measurement = measure_volume(labels, rules, volume.voxels if volume else None)
    write_volume_table(arguments.output, measurement)
    if arguments.objects:
        for note in files.write_object_numbers(arguments.objects, labels, measurement.objects):
            say(note)
    for line in measurement.summary()[-20:]:
        show(line)
    scale = f"a voxel is {labels.geometry}" if labels.geometry.spacing else "sizes are in voxels"
    show(f"Wrote {counted(len(measurement.rows), 'row')} to {arguments.output}; {scale}")


def export(arguments: Namespace, project: "Snapshot | None") -> None:
    kind, out = arguments.format, arguments.output
    if kind not in (*files.FORMATS, "objects"):
        raise SegappError(
            f"The format {kind} holds one image, not a volume; choose tiff, nifti, npy or objects."
        )
    if out.is_dir() or not out.suffix:
        name = (project.image_path if project else arguments.source).name.split(".")[0]
        suffix = files.FORMATS.get(kind, (".tif",))[0]
        out = out / f"{name}{suffix}" if out.is_dir() else out.with_name(out.name + suffix)
    inputs = (
        arguments.source,
        arguments.image,
        arguments.classes,
        project.image_path if project else None,
    )
    _check_stack_output(out, None if kind == "objects" else kind, *inputs)
    listed = read_class_list(arguments.classes) if arguments.classes else ClassList()
    known = [it.id for it in listed.classes]
    labels, _ = _labelled(arguments, project, with_voxels=False, known=known)
    if arguments.classes:
        labels = files.under_list(labels, listed)
        for note in labels.notes:
            say(note)
    if kind == "objects":
        notes = files.write_object_numbers(out, labels, labels.instances())
    else:
        notes = files.write_label_volume(out, labels, kind)
    for note in notes:
        say(note)
    show(f"Wrote {out}")


def _read(arguments: Namespace, path: Path) -> SourceImage:
    doing(f"Reading {path.name}")
    volume = read_volume(path, axis=arguments.axis)
    for note in volume.notes:
        say(note)
    return replace(volume, geometry=volume.geometry.overruled(arguments.spacing))


def _labelled(
    arguments: Namespace, project: "Snapshot | None", with_voxels: bool, known: Collection[int] = ()
) -> tuple[LabelVolume, SourceImage | None]:
    volume = _read(arguments, arguments.image) if arguments.image else None
    if project:
        from segapp._session.volume.output import label_volume

        labels, volume = (
            label_volume(project),
            volume or (project.read_image() if with_voxels else None),
        )
        if volume and volume.voxels.shape[:3] != labels.ids.shape:
            raise SegappError(f"{arguments.image} is not the project's size; leave out --image.")
    else:
        labels = read_label_volume(arguments.source, volume, arguments.axis, mask_of=known)
    for note in labels.notes:
        say(note)
    return replace(labels, geometry=labels.geometry.overruled(arguments.spacing)), volume


def _constraints(arguments: Namespace, volume: SourceImage) -> list[Constraint]:
    def voxels(limit: str | None) -> float | None:
        if limit and limit.endswith("%"):
            return round(float(limit[:-1]) / 100 * math.prod(volume.voxels.shape[:3]))
        return float(limit) if limit else None

    areas = [Area(label, voxels(least), voxels(most)) for label, least, most in arguments.area]
    pairs = ([read_label_volume(it, volume).ids > 0 for it in pair] for pair in arguments.apart)
    return [*areas, *(Exclusion(*pair) for pair in pairs)]


def _check_stack_output(out: Path, kind: str | None, *inputs: Path | None) -> None:
    """Fail before the work and not after it."""
    check_not_input(out, *inputs)
    kinds = [kind] if kind else list(files.FORMATS)
    if out.is_dir() or (out.suffix and files.format_of(out) not in kinds):
        endings = " or ".join(files.FORMATS[it][0] for it in kinds)
        raise SegappError(f"A volume cannot be saved as {out.name}; end the name with {endings}.")
    make_folder(out.parent)
