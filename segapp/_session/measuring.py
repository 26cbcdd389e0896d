"""Measures a document, and records all that its table depends on."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from segapp import __version__
from segapp._base.cancel import IsCancelled
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.channels import channel_names
from segapp._measure.filters import filter_text
from segapp._measure.measure import Measurement, measure
from segapp._model.box import Box
from segapp._model.labels import label_of
from segapp._model.rules import Filter, MeasureRules
from segapp._networks.sam.weights import model_name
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
    for key in ("rules", "segmentation", "weights", "channels", "spacing", "unit"):
        if images and all(key in image and image[key] == images[0][key] for image in images):
            for image in images:
                record[key] = image.pop(key)
    return record | {"images": images}


def image_record(
    measurement: Measurement,
    rules: MeasureRules,
    left_out: Iterable[Box],
    digest: str | None = None,
) -> Record:
    """Which image was measured, and how. `digest` is its file's SHA-256, if that is known."""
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
    marked = [(None, state.prompts), *((obj.number, obj.prompts) for obj in state.objects)]
    proposers = [obj.proposer for obj in measurement.annotation.objects if obj.proposer]
    return image_record(measurement, state.rules, state.left_out, snapshot.source.sha256) | {
        "segmentation": settings,
        "weights": weights_record([model_name(prior)] if (prior := state.settings.prior) else []),
        "proposed_by": {name: proposers.count(name) for name in dict.fromkeys(proposers)},
        # The marks themselves are in the project. An object of None stands for the open ones.
        "examples": [
            {
                "object": number,
                "painted_pixels": {
                    str(label_of(mark)): count for mark, count in prompts.strokes.counts.items()
                },
                "box": list(prompts.box.rect) if prompts.box else None,
            }
            for number, prompts in marked
            if prompts and prompts.has_example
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


def weights_record(networks: Iterable[str]) -> Record:
    """The SHA-256 of each network's weights, by its name. None where it cannot be known."""
    from segapp._networks.downloads import KNOWN, WEIGHTS, local_folder

    hashes: Record = {}
    for name in networks:
        if name in KNOWN:  # Its download was checked against this hash.
            hashes[name] = KNOWN[name].sha256
        else:
            file = (folder := local_folder(name)) and folder / WEIGHTS
            hashes[name] = file_digest(file) if file and file.is_file() else None
    return hashes


def _version_of(library: str) -> str | None:
    from importlib.metadata import PackageNotFoundError, version  # Too slow for every launch.

    try:
        return version(library)
    except PackageNotFoundError:  # A bundle may carry no metadata.
        return None
