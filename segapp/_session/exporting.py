"""Exports a document or a set in any format, for the window, the command line and Python."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from segapp._base.cancel import IsCancelled
from segapp._io.annotation import Annotation
from segapp._io.export import Report, export_one, export_set
from segapp._io.export.formats import CUTOUT
from segapp._matting.rules import CutoutRules
from segapp._session.dataset import Dataset
from segapp._session.dataset_export import AT_LEAST, UnlistedClassError, labelled_set
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Unsaved


def export_document(
    annotation: Annotation,
    document: Snapshot | None,
    key: str,
    out: Path,
    polygons: bool = False,
    protect: Iterable[Path] = (),
) -> Report:
    """Write one image's annotation. A cut-out has the settings of the `document` that gave it."""
    writer = None
    if key == CUTOUT.key:
        from segapp._matting.writer import Cutouts

        rules = CutoutRules.of(document.extras if document else {})
        writer = partial(Cutouts, rules_of=lambda _: rules)
        protect = [*protect, *filter(None, [rules.photo])]
    return export_one(annotation, key, out, polygons=polygons, protect=protect, make_writer=writer)


def export_dataset(
    dataset: Dataset,
    unsaved: Unsaved,
    key: str,
    out: Path,
    status: str | None = None,
    *,
    change_cutout: Callable[[CutoutRules], CutoutRules] = lambda rules: rules,
    cutout_suffix: str = ".png",
    cancelled: IsCancelled = None,
    **options: Any,
) -> Report:
    """Write the images that have at least this `status`. `options` are those of `export_set`.

    Cut-outs have the set's settings after `change_cutout`, and each image's own refine strokes.
    """
    photos: list[Path] = []
    if key == CUTOUT.key:
        from segapp._matting.writer import Cutouts

        shared = {CutoutRules.key: dataset.index.cutout}

        def rules_of(name: str) -> CutoutRules:
            saved = copy(dataset).saved(name, unsaved)
            return change_cutout(CutoutRules.of(saved.extras if saved else shared))

        photos += filter(None, [change_cutout(CutoutRules.of(shared)).photo])
        writer = partial(Cutouts, rules_of=rules_of, suffix=cutout_suffix, cancelled=cancelled)
        options["make_writer"] = writer

    def export(trust_index: bool) -> Report:
        labelled = labelled_set(dataset, unsaved, AT_LEAST[status] if status else None, trust_index)
        return export_set(
            replace(labelled, inputs=[*labelled.inputs, *photos]), key, out, **options
        )

    try:
        return export(trust_index=True)
    except UnlistedClassError:  # Nothing has been written yet.
        return export(trust_index=False)
