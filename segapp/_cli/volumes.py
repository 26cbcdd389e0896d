"""`segapp segment`, `measure` and `export` for a volume."""

import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._cli.channels import chosen_channels
from segapp._cli.inputs import check_output, labelled_image, with_flags
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, solving
from segapp._io.annotation import Annotation, classes_for
from segapp._io.atomic import check_not_input, make_folder
from segapp._io.export import export_one, format_of
from segapp._io.image import SourceImage
from segapp._io.label_files import is_label_volume
from segapp._io.labels import read_labels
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
        is_for_one = arguments.image and not is_label_volume(arguments.image)
        meant = bool(arguments.axis) or (is_label_volume(arguments.source) and not is_for_one)
    for flag, instead in _FOR_IMAGES.items() if meant else ():
        if getattr(arguments, flag, None):
            name = flag.replace("_", "-").replace("annotations", "from")
            raise SegappError(f"--{name} is not for volumes; {instead}.")
    if not meant and arguments.spacing:
        raise SegappError("--spacing is for volumes, and this is one image; leave it out.")
    return meant


def segment(arguments: Namespace) -> None:
    out: Path = arguments.output
    paths = {role: getattr(arguments, role) for role in ("previous", "pins", "seeds")}
    spots = [path for pair in arguments.apart for path in pair]
    _check_stack_output(out, arguments.image, *paths.values(), *spots)
    if arguments.objects:
        _check_stack_output(arguments.objects, out, arguments.image, *paths.values())
    if not any(paths.values()):
        raise SegappError("There are no strokes; give --seeds, a stack of the volume's shape.")
    volume = _read(arguments, arguments.image)
    marked = {role: read_labels(path, on=volume) for role, path in paths.items() if path}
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
    names = {i: name for found in marked.values() for i, name in found.names.items()}
    colours = {i: colour for found in marked.values() for i, colour in found.colours.items()}
    classes = [label for label in classes_for(mask, names, colours) if label.id != background]
    labels = Annotation(mask, classes, geometry=volume.geometry)
    for note in export_one(labels, format_of(out) or "tiff", out).notes:
        say(note)
    if arguments.objects:
        export_one(labels, "objects", arguments.objects)


def measure(arguments: Namespace, project: "Snapshot | None") -> None:
    from segapp._measure.measure_volume import measure_volume, write_volume_table

    inputs = (arguments.source, arguments.image, project.image_path if project else None)
    check_output(arguments.output, (".csv", ".txt"), *inputs)
    if arguments.objects:
        _check_stack_output(arguments.objects, *inputs)
    labels = labelled_image(arguments, project, keep_ids=True)
    volume = labels.load_image() if labels.image_path else None
    rules = with_flags(project.state.rules if project else MeasureRules(), arguments)
    doing("Measuring")
    measurement = measure_volume(labels, rules, volume.voxels if volume else None)
    write_volume_table(arguments.output, measurement)
    if arguments.objects:
        for note in export_one(measurement.annotation, "objects", arguments.objects).notes:
            say(note)
    for line in measurement.summary()[-20:]:
        show(line)
    scale = f"a voxel is {labels.geometry}" if labels.geometry.spacing else "sizes are in voxels"
    show(f"Wrote {counted(len(measurement.rows), 'row')} to {arguments.output}; {scale}")


def _read(arguments: Namespace, path: Path) -> SourceImage:
    doing(f"Reading {path.name}")
    volume = read_volume(path, axis=arguments.axis)
    for note in volume.notes:
        say(note)
    return replace(volume, geometry=volume.geometry.overruled(arguments.spacing))


def _constraints(arguments: Namespace, volume: SourceImage) -> list[Constraint]:
    def voxels(limit: str | None) -> float | None:
        if limit and limit.endswith("%"):
            return round(float(limit[:-1]) / 100 * math.prod(volume.voxels.shape[:3]))
        return float(limit) if limit else None

    areas = [Area(label, voxels(least), voxels(most)) for label, least, most in arguments.area]
    pairs = ([read_labels(it, on=volume).ids > 0 for it in pair] for pair in arguments.apart)
    return [*areas, *(Exclusion(*pair) for pair in pairs)]


def _check_stack_output(out: Path, *inputs: Path | None) -> None:
    """Fail before the work and not after it."""
    check_not_input(out, *inputs)
    if out.is_dir() or (out.suffix and format_of(out) in (None, "png")):
        raise SegappError(
            f"A volume cannot be saved as {out.name}; end the name with .tif or .nii.gz or .npy."
        )
    make_folder(out.parent)
