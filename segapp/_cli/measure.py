"""The `segapp measure` command, which writes the table of objects."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

from segapp._api.options import MeasureOptions
from segapp._api.results import Measurements
from segapp._api.single import measure_document, measure_mask, of_pages
from segapp._base.errors import SegappError
from segapp._cli import inputs
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, progress
from segapp._io.annotation import Annotation
from segapp._io.clips import list_frames
from segapp._io.export import export_one
from segapp._io.importing.catalogue import Ids
from segapp._io.project import is_project
from segapp._io.volumes.reading import third_axis
from segapp._io.wording import counted
from segapp._measure.measure import Measurement
from segapp._model.box import Box
from segapp._model.geometry import Geometry

_MOST_LINES = 20
_TABLES = (".csv", ".txt")


def run(arguments: Namespace) -> None:
    options = options_of(arguments)
    outputs = [path for path in (arguments.output, arguments.summary, arguments.objects) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        what = "objects" if arguments.objects else "summary"
        raise SegappError(f"The table and the {what} have the same name; give each its own.")
    is_set = inputs.is_set(arguments)
    measure = _whole_set if is_set else _every_time if _is_series(arguments) else _one_image
    table, lines, scale = measure(arguments, options)
    table.save(arguments.output)
    if arguments.summary:
        table.summary([name for name in ("image", "page", "name") if name in table]).save(
            arguments.summary
        )
    for note in table.notes:
        say(note)
    for line in (*lines[:_MOST_LINES], *_rule_counts(table)):
        show(line)
    show(f"Wrote {counted(len(table['object']), 'row')} to {arguments.output}{scale}")


def options_of(arguments: Namespace) -> MeasureOptions:
    """The measuring flags, of which a command may have only some."""
    typed = getattr(arguments, "spacing", None)
    if arguments.pixel_size:
        typed = Geometry.of_pixel_size(arguments.pixel_size)
    return MeasureOptions(
        arguments.split,
        arguments.min_area,
        arguments.drop_border,
        getattr(arguments, "background", None),
        dict(getattr(arguments, "rules", ())),
        " and ".join(getattr(arguments, "where", ())),
        tuple(map(Box.of_rect, arguments.leave_out)),
        typed,
    )


def _one_image(
    arguments: Namespace, options: MeasureOptions
) -> tuple[Measurements, list[str], str]:
    """The table, a line on each class, and a remark on the scale."""
    inputs.refuse_set_flags(arguments)
    if project := inputs.open_project(arguments.source, arguments.page):
        _check_outputs(arguments, project.source.is_volume, project.image_path)
        doing("Measuring")
        overruled = partial(inputs.under_flags, arguments=arguments)
        table, found = measure_document(project, options, overruled)
    else:
        annotation = _read_mask(arguments)
        _check_outputs(arguments, annotation.is_volume)
        doing("Measuring")
        table, found = measure_mask(annotation, arguments.source, options)
    if arguments.objects:
        table.notes += _write_objects(arguments.objects, found, table)
    totals = [] if options.where or len(found.totals) > _MOST_LINES else found.totals
    lines = [str(total) for total in totals]
    lines += [f"{counted(len(found.dropped), 'object')} dropped"] * bool(found.dropped)
    return table, lines, f"; {_scale(found)}"


def _whole_set(
    arguments: Namespace, options: MeasureOptions
) -> tuple[Measurements, list[str], str]:
    inputs.refuse_image_flags(arguments, "objects", "page")
    dataset = inputs.open_set(arguments)
    _check_outputs(arguments, False, arguments.annotations)
    with progress("Measuring"):
        table = dataset._measure(options)
    counts = table.summary("name")
    lines = [
        f"{name}: {counted(count, 'object')}"
        for name, count in zip(counts["name"], counts["count"].tolist(), strict=True)
    ]
    return table, lines if len(lines) <= _MOST_LINES else [], ""


def _every_time(
    arguments: Namespace, options: MeasureOptions
) -> tuple[Measurements, list[str], str]:
    """A mask of a time series gives a row for each object on each page."""
    inputs.refuse_set_flags(arguments)
    if arguments.objects:
        raise SegappError("--objects is for one image; choose its page with --page.")
    _check_outputs(arguments, False)
    frames, parts = list_frames(arguments.source), {}
    with progress("Measuring") as advance:
        for frame in frames:
            annotation = _read_mask(Namespace(**{**vars(arguments), "page": frame.page}))
            parts[frame.page or 1], found = measure_mask(annotation, arguments.source, options)
            advance(len(parts), len(frames))
    return of_pages(parts), [], f"; {_scale(found)}"


def _is_series(arguments: Namespace) -> bool:
    is_chosen = arguments.page or arguments.axis or is_project(arguments.source)
    return not is_chosen and arguments.source.is_file() and third_axis(arguments.source) == "time"


def _read_mask(arguments: Namespace) -> Annotation:
    is_cellpose = "_cp_masks." in arguments.source.name.lower()
    ids: Ids = arguments.ids or ("auto" if is_cellpose else "classes")
    return inputs.read_mask(arguments, keep_ids=True, ids=ids)


def _check_outputs(arguments: Namespace, is_volume: bool, *more: Path | None) -> None:
    sources = (arguments.source, arguments.image, *more)
    for path in filter(None, (arguments.output, arguments.summary)):
        inputs.check_output(path, _TABLES, *sources)
    if arguments.objects:
        inputs.check_output(arguments.objects, inputs.object_suffixes(is_volume), *sources)


def _write_objects(path: Path, found: Measurement, table: Measurements) -> list[str]:
    """Save the objects that have a row, and give the notes on that."""
    numbers = set(table["object"].tolist())
    objects = [obj for obj in found.annotation.objects if obj.number in numbers]
    return export_one(replace(found.annotation, objects=objects, notes=()), "objects", path).notes


def _rule_counts(table: Measurements) -> list[str]:
    rows = len(table["object"])
    return [f"{name}: {(table[name] == 1).sum():,} of {rows:,}" for name in table._rules]


def _scale(found: Measurement) -> str:
    geometry = found.annotation.geometry
    if found.annotation.is_volume:
        return f"a voxel is {geometry}" if geometry.spacing else "sizes are in voxels"
    return f"a pixel is {geometry.pixel_size}" if geometry.pixel_size else "sizes are in pixels"
