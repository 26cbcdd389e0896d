"""Measures one labelled image or volume, for `Project` and for the command line."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from segapp._api.options import MeasureOptions
from segapp._api.results import Measurements
from segapp._io.annotation import Annotation
from segapp._measure.measure import Measurement, measure
from segapp._measure.selection import split_apart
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


def _as_first_measured(annotation: Annotation, document: Snapshot) -> Annotation:
    """Each piece as an object, so that a table made from a version 1 file can be made again."""
    from segapp._session.storage.version_1 import in_pieces

    pieces = in_pieces(annotation, document.state)
    if len(pieces.objects) == len(annotation.objects):
        return pieces
    note = "This project is of version 1, so each piece of an object gets its own row."
    return replace(pieces, notes=[*pieces.notes, note])
