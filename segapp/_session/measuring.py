"""Measures a document, and records all that its table depends on."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from segapp import __version__
from segapp._base.cancel import IsCancelled
from segapp._io.annotation import Annotation, LabelClass
from segapp._measure.filters import filter_text
from segapp._measure.measure import Measurement, measure
from segapp._model.box import Box
from segapp._model.rules import Filter, MeasureRules
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.storage.paths import file_digest

Record = dict[str, Any]

_KIND, _VERSION = "segapp measurements", 1
_LIBRARIES = ("numpy", "scipy", "scikit-image")


def measured(
    snapshot: Snapshot, cancelled: IsCancelled = None, with_features: bool = False
) -> Measurement:
    """Measure what a document shows, under its own rules."""
    state = snapshot.state
    return measure(
        snapshot.annotation(with_dropped=True),
        state.rules,
        state.left_out,
        cancelled,
        with_features,
    )


def under_rules(snapshot: Snapshot, rules: MeasureRules) -> Snapshot:
    """A finished document under other rules. As in the window, its marks may find objects anew."""
    state, old = snapshot.state, snapshot.state.rules
    finds = (rules.split, rules.min_area, rules.drop_border)
    is_affected = finds != (old.split, old.min_area, old.drop_border) and state.prompts.has_example
    state = replace(state, rules=rules)
    if is_affected and (state.prompts.found or rules.split):
        state = state.needing("correct")
    return finished(replace(snapshot, state=state))


def table_record(
    images: Iterable[Record], classes: Iterable[LabelClass], shown: Filter = ()
) -> Record:
    """The record of a table of these `images`, which has only the rows that pass `shown`."""
    images = [dict(image) for image in images]
    record = {
        "format": _KIND,
        "version": _VERSION,
        "software": {"segapp": __version__, **{name: _version_of(name) for name in _LIBRARIES}},
        "classes": {str(label.id): label.name for label in classes},
        "where": filter_text(shown) or None,
    }
    # What all the images share is said once.
    for key in ("rules", "segmentation", "weights", "model", "channels", "spacing", "unit"):
        if images and all(key in image and image[key] == images[0][key] for image in images):
            record[key] = [image.pop(key) for image in images][0]  # noqa: RUF015
    return record | {"images": images}


def image_record(
    measurement: Measurement,
    rules: MeasureRules,
    left_out: Iterable[Box],
    digest: str | None = None,
) -> Record:
    """Which image was measured, and how. `digest` is its file's SHA-256, if that is known."""
    from segapp._io.channels import channel_names

    annotation: Annotation = measurement.annotation
    path, geometry = annotation.image_path, annotation.geometry
    return {
        "image": path and path.name,
        "page": annotation.page,
        "sha256": digest or (path and file_digest(path)),
        "channels": channel_names(annotation.image) if annotation.image else [],
        "spacing": geometry.spacing and list(geometry.spacing),
        "unit": geometry.unit,
        "rules": rules_record(rules),
        "left_out": [list(box.rect) for box in left_out],
        "objects": len(measurement.table),
        "dropped": len(measurement.dropped),
    }


def document_record(snapshot: Snapshot, measurement: Measurement) -> Record:
    """The `image_record`, with how the document's objects were made."""
    state = snapshot.state
    settings = asdict(state.settings) | {"channels": [at + 1 for at in state.settings.channels]}
    marked = [state.prompts, *(obj.prompts for obj in state.objects if obj.prompts)]
    proposers = [obj.proposer for obj in measurement.annotation.objects if obj.proposer]
    return image_record(measurement, state.rules, state.left_out, snapshot.source.sha256) | {
        "segmentation": settings,
        "weights": _weights(state.settings.prior),
        "proposed_by": {name: proposers.count(name) for name in dict.fromkeys(proposers)},
        "examples": [
            {
                "classes": sorted(prompts.class_ids),
                "box": prompts.box and list(prompts.box.rect),
                "strokes_within": (extent := prompts.strokes.extent) and list(extent.rect),
            }
            for prompts in marked
            if prompts.has_example
        ],
    }


def rules_record(rules: MeasureRules) -> Record:
    """The rules under the names of `Project.measure`'s arguments, which then repeat them."""
    return {
        "split": rules.split,
        "min_area": rules.min_area,
        "drop_border": rules.drop_border,
        "background": rules.background_width,
        "rules": {kept.name: filter_text(kept.conditions) for kept in rules.filters},
    }


def _weights(prior: str | None) -> Mapping[str, str | None]:
    """The object model's name, and the SHA-256 of its weights if they are on this computer."""
    if not prior:
        return {}
    from segapp._networks.downloads import KNOWN, WEIGHTS, local_folder
    from segapp._networks.sam.weights import model_name

    if (name := model_name(prior)) in KNOWN:  # Their downloads are checked against this hash.
        return {name: KNOWN[name].sha256}
    folder = local_folder(name)
    return {
        name: file_digest(folder / WEIGHTS) if folder and (folder / WEIGHTS).is_file() else None
    }


def _version_of(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:  # A bundle may carry no metadata.
        return None
