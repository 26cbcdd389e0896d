"""A set's index, dataset.json: all that its images share. See docs/reference/formats.md."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

from segapp._base.errors import SegappError
from segapp._io.atomic import write_bytes
from segapp._io.importing.catalogue import Ids
from segapp._io.project import check_version
from segapp._io.reading import a_list, parse_json, parsing, read_text, value_of
from segapp._model.rules import MeasureRules
from segapp._session.origin import Origin
from segapp._session.set_classes import SetClasses
from segapp._session.storage.project import portable_path
from segapp._session.storage.schema import labels_record, read_labels

_KIND, _VERSION = "segapp data set", 3


class Proposed(NamedTuple):
    """How unsure a model was of an image, from 0 to 1, and a digest that names that model."""

    doubt: float = 0.0
    model: str = ""


@dataclass(frozen=True)
class Index:
    """Images are named by their paths within the set."""

    classes: SetClasses = field(default_factory=SetClasses)
    done: frozenset[str] = frozenset()
    # When Done was last set or taken back. Of nested sets that share an image, the later one holds.
    marked_at: Mapping[str, float] = field(default_factory=dict)
    proposed: Mapping[str, Proposed] = field(default_factory=dict)  # No person has touched these.
    flagged: frozenset[str] = frozenset()  # For a second look, as where a track seems lost.
    outputs: frozenset[str] = frozenset()  # Pictures that segapp saved among the images.
    origin: Origin | None = None
    current: str = ""
    next_track: int = 1  # The first id that no track has.
    proposes: bool = False  # The window's switch for proposals.
    pretrained: bool = True  # They use the pretrained models, where those have been downloaded.
    # Once they are changed on any image, Measure's rules and Cut out's settings hold for all.
    rules: MeasureRules | None = None
    cutout: Mapping[str, Any] | None = None
    version: int = field(default=_VERSION, compare=False)  # Of the file that it was read from.


def read_index(path: Path, folder: Path) -> Index:
    """Read an index of any version. `folder` holds the images."""
    record = None
    try:
        record = parse_json(path, read_text(path, []))
        check_version(path, record, _KIND, _VERSION)
        return _index_of(record, path, folder)
    except SegappError as error:
        version = record.get("version") if isinstance(record, dict) else None
        if isinstance(version, int) and version > _VERSION:
            raise
        raise SegappError(
            f"{error} Or rename {path}: the set then opens with every image's objects, but "
            "without its Done marks and settings, and perhaps with older class names."
        ) from None


def _index_of(record: Any, path: Path, folder: Path) -> Index:
    with parsing(path, "the top level"):
        if record["version"] == 1:
            record = _from_version_1(record)
        if record["version"] <= 2:
            record = _from_version_2(record)
        classes = SetClasses(
            value_of(record, "labels", read_labels),
            value_of(record, "retired_ids", lambda ids: frozenset(map(int, a_list(ids)))),
            value_of(record, "aliases", _aliases),
            str(record["class_list"]),
        )
        return Index(
            classes=classes,
            done=value_of(record, "done", _names),
            marked_at=value_of(record, "marked_at", _times),
            proposed=value_of(record, "proposed", _proposed),
            flagged=value_of(record, "flagged", _names),
            outputs=value_of(record, "outputs", _names),
            origin=value_of(record, "annotations", lambda kept: _origin(kept, folder)),
            current=str(record["current"]),
            next_track=value_of(record, "next_track", int),
            proposes=bool(record["proposes"]),
            pretrained=bool(record["pretrained"]),
            rules=MeasureRules.of_record(record["rules"]) if record["rules"] else None,
            cutout=value_of(record, "cutout", lambda kept: dict(kept) if kept else None),
            version=record["version"],
        )


def write_index(index: Index, folder: Path, path: Path) -> None:
    classes, origin = index.classes, index.origin
    record = {
        "format": _KIND,
        "version": _VERSION,
        "class_list": classes.key,
        "labels": labels_record(classes.labels),
        "retired_ids": sorted(classes.retired),
        "aliases": [[*key, class_id] for key, class_id in classes.aliases.items()],
        "done": sorted(index.done),
        "marked_at": index.marked_at,
        "proposed": {name: entry._asdict() for name, entry in index.proposed.items()},
        "flagged": sorted(index.flagged),
        "outputs": sorted(index.outputs),
        "annotations": origin
        and {
            "path": origin.path and portable_path(origin.path, folder),
            "absolute_path": origin.path and str(origin.path),
            "ids": origin.ids,
            "class_ids": origin.class_ids,
            "legend": origin.legend,
        },
        "current": index.current,
        "next_track": index.next_track,
        "proposes": index.proposes,
        "pretrained": index.pretrained,
        "rules": index.rules and index.rules.record(),
        "cutout": index.cutout,
    }
    write_bytes(path, json.dumps(record, indent=1).encode())


def _names(record: Any) -> frozenset[str]:
    return frozenset(map(str, a_list(record)))


def _times(record: Any) -> dict[str, float]:
    return {name: float(time) for name, time in dict(record).items()}


def _aliases(record: Any) -> dict[tuple[int, str], int]:
    return {(int(old), str(name)): int(new) for old, name, new in a_list(record)}


def _proposed(record: Any) -> dict[str, Proposed]:
    entries = dict(record).items()
    return {name: Proposed(float(entry["doubt"]), str(entry["model"])) for name, entry in entries}


def _origin(record: Mapping[str, Any] | None, folder: Path) -> Origin | None:
    if not record:
        return None
    places = [folder / path for path in (record["path"], record["absolute_path"]) if path]
    if record["ids"] not in get_args(Ids):
        raise ValueError(record["ids"])
    return Origin(
        next(iter([*filter(Path.exists, places), *places]), None),
        record["ids"],
        {str(key): int(class_id) for key, class_id in record["class_ids"].items()},
        record["legend"] and dict(record["legend"]),
    )


def _from_version_1(record: Mapping[str, Any]) -> dict[str, Any]:
    """Version 1 knew a folder of rough masks, in which ids are always classes."""
    masks = record["rough_masks"]
    origin: dict[str, Any] = {
        "path": masks,
        "absolute_path": None,
        "ids": "classes",
        "class_ids": {},
        "legend": None,
    }
    return {**record, "annotations": origin if masks else None}


def _from_version_2(record: Mapping[str, Any]) -> dict[str, Any]:
    """Version 3 only adds keys. A version 2 file may also lack the two of a clip."""
    added = {
        "class_list": SetClasses().key,
        "aliases": [],
        "marked_at": {},
        "proposed": {},
        "outputs": [],
        "proposes": False,
        "pretrained": True,
        "rules": None,
        "cutout": None,
    }
    return {"next_track": 1, "flagged": [], **record, **added}
