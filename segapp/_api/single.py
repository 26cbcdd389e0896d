"""Measures one labelled image or volume, for `Project` and for the command line."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from segapp._api.options import MeasureOptions
from segapp._api.results import Measurements
from segapp._io.annotation import Annotation
from segapp._measure.measure import Measurement, measure
from segapp._measure.selection import split_apart
from segapp._measure.sets import PAGE
from segapp._measure.table import concatenated
from segapp._model.rules import MeasureRules
from segapp._session.measuring import document_record, image_record, table_record
from segapp._session.snapshot import Snapshot


def measure_document(
    document: Snapshot,
    options: MeasureOptions,
    overruled: Callable[[Annotation], Annotation] = lambda annotation: annotation,
) -> tuple[Measurements, Measurement]:
    """Measure a project's objects. `overruled` may give them another image or pixel size."""
    document = options.applied(document)
    annotation, state = overruled(document.annotation(with_dropped=True)), document.state
    if document.version == 1 and annotation.objects:
        annotation = _as_first_measured(annotation, document)
    if options.split and annotation.objects and not state.prompts.found:
        annotation = split_apart(annotation)
    found = measure(annotation, rules := state.rules, state.left_out)
    if document.version == 1:
        found = _with_first_perimeters(found)
    record = table_record([document_record(document, found)], annotation.classes, options.shown)
    return options.results(found.table, rules, record, [*annotation.notes, *found.notes]), found


def measure_mask(
    annotation: Annotation, path: Path, options: MeasureOptions
) -> tuple[Measurements, Measurement]:
    """Measure the objects that were read from the file `path`."""
    from segapp._session.storage.paths import file_digest

    rules = options.over(MeasureRules())
    if options.split and annotation.objects:
        annotation = split_apart(annotation)
    found = measure(annotation, rules, options.left_out)
    mask = {"mask": path.name, "mask_sha256": file_digest(path) if path.is_file() else None}
    record = image_record(found, rules, options.left_out) | mask
    record = table_record([record], annotation.classes, options.shown)
    return options.results(found.table, rules, record, [*annotation.notes, *found.notes]), found


def of_pages(parts: Mapping[int, Measurements]) -> Measurements:
    """The measurements of a file's pages as one table, with a column for the page."""
    tables = (
        part._table.with_columns([(PAGE, np.full(len(part._table), page))])
        for page, part in parts.items()
    )
    first = next(iter(parts.values()))
    images = [part.record["images"][0] | {"page": page} for page, part in parts.items()]
    notes = dict.fromkeys(note for part in parts.values() for note in part.notes)
    record = first.record | {"images": images}
    return Measurements(concatenated(list(tables)), record, notes, first._rules)


def _as_first_measured(annotation: Annotation, document: Snapshot) -> Annotation:
    """Each piece as an object, so that a table made from a version 1 file can be made again."""
    from segapp._session.storage.version_1 import in_pieces

    pieces = in_pieces(annotation, document.state)
    if len(pieces.objects) == len(annotation.objects):
        return pieces
    note = "This project is of version 1, so each piece of an object gets its own row."
    return replace(pieces, notes=[*pieces.notes, note])


def _with_first_perimeters(found: Measurement) -> Measurement:
    """With scikit-image's perimeters, as a version 1 file's table had, if its pixels are square."""
    from skimage.measure import perimeter

    column, size = found.table.column_of("perimeter"), found.annotation.pixel_size
    if column is None or (size and size.x != size.y):
        return found
    objects = sorted(found.annotation.objects, key=lambda obj: obj.number)
    lengths = np.array([perimeter(obj.mask.pixels()) for obj in objects]) * (size or 1)
    table = replace(found.table, values={**found.table.values, column.name: lengths})
    note = "This project is of version 1, so its perimeters are scikit-image's, as they were then."
    return replace(found, table=table, notes=[*found.notes, note])
