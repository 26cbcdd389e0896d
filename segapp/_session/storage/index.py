"""A labelled folder's own file, dataset.json. docs/project.md is its manual."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from segapp._io.atomic import write_bytes
from segapp._io.importing.catalogue import Ids
from segapp._io.project import check_version
from segapp._io.reading import a_list, parse_json, parsing, read_text, value_of
from segapp._session.document.labels import FIRST_LABELS, Labels
from segapp._session.origin import Origin
from segapp._session.storage.project import portable_path
from segapp._session.storage.schema import labels_record, read_labels

INDEX = "dataset.json"
_KIND, _VERSION = "segapp data set", 2


@dataclass(frozen=True)
class Index:
    labels: Labels = FIRST_LABELS
    retired: frozenset[int] = frozenset()
    done: frozenset[str] = frozenset()
    origin: Origin | None = None
    current: str = ""
    # Of a clip: the first id that no track has, and the frames where an object seems lost.
    next_track: int = 1
    flagged: frozenset[str] = frozenset()


def read_index(path: Path, folder: Path) -> Index:
    record = parse_json(path, read_text(path, []))
    check_version(path, record, _KIND, _VERSION)
    with parsing(path, "the top level"):
        if record["version"] == 1:
            record = _from_version_1(record)
        return Index(
            value_of(record, "labels", read_labels),
            value_of(record, "retired_ids", lambda it: frozenset(map(int, a_list(it)))),
            value_of(record, "done", lambda it: frozenset(map(str, a_list(it)))),
            value_of(record, "annotations", lambda it: _origin(it, folder) if it else None),
            str(record["current"]),
            int(record.get("next_track", 1)),
            frozenset(map(str, a_list(record.get("flagged", [])))),
        )


def write_index(index: Index, folder: Path, path: Path) -> None:
    origin = index.origin
    record = {
        "format": _KIND,
        "version": _VERSION,
        "labels": labels_record(index.labels),
        "retired_ids": sorted(index.retired),
        "done": sorted(index.done),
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
        "flagged": sorted(index.flagged),
    }
    write_bytes(path, json.dumps(record, indent=1).encode())


def _origin(record: Mapping[str, Any], folder: Path) -> Origin:
    places = [folder / it for it in (record["path"], record["absolute_path"]) if it]
    if record["ids"] not in get_args(Ids):
        raise ValueError(record["ids"])
    return Origin(
        next((it for it in [*filter(Path.exists, places), *places]), None),
        record["ids"],
        {str(key): int(class_id) for key, class_id in record["class_ids"].items()},
        record["legend"] and dict(record["legend"]),
    )


def _from_version_1(record: Mapping[str, Any]) -> dict[str, Any]:
    """It knew a folder of rough masks, in which ids are always classes."""
    masks = record["rough_masks"]
    origin: dict[str, Any] = {
        "path": masks,
        "absolute_path": None,
        "ids": "classes",
        "class_ids": {},
        "legend": None,
    }
    return {**record, "annotations": origin if masks else None}
