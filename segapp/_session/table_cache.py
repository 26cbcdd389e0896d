"""Keeps a set's table between launches, in the app's own folder. Losing it costs only time."""

import io
import json
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder, write_bytes
from segapp._measure.table import Column, Table, factorised
from segapp._session.set_table import Entry, SetTable
from segapp._session.storage.paths import data_folder, path_key

_VERSION = 1  # Raise it when a measurement changes between releases of one version number.
_MOST_SETS = 12


def read_cache(path: Path) -> SetTable:
    """The table that was kept for the set at `path`, or an empty one."""
    try:
        with np.load(_file_of(path)) as file:
            record = json.loads(file["record"].tobytes())
            if record["version"] != _VERSION:
                return SetTable()
            entries = []
            for place, (fields, texts) in enumerate(record["columns"]):
                cells = file[str(place)]
                entries.append(
                    (Column(*fields), np.array(texts, object)[cells] if texts else cells)
                )
            rows = Table.of(entries)
            rows = Table(rows.columns, rows.values, file.get("features"))
        images = {name: Entry(*entry) for name, entry in record["entries"].items()}
        return SetTable(record["key"], rows, images, dict(record["class_names"]))
    except Exception:  # Whatever is wrong with it, the images are measured again.
        return SetTable()


def write_cache(path: Path, table: SetTable) -> None:
    """Keep the table of the set at `path`, and forget those of the sets used longest ago."""
    arrays, columns = dict[str, Any](), []
    for place, (column, cells) in enumerate(table.rows.entries()):
        texts, arrays[str(place)] = factorised(cells) if column.is_text else (None, cells)
        columns.append((astuple(column), texts))
    record = {
        "version": _VERSION,
        "key": table.key,
        "columns": columns,
        "entries": table.entries,
        "class_names": list(table.class_names.items()),
    }
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    if table.rows.features is not None:
        arrays["features"] = table.rows.features
    content, file = io.BytesIO(), _file_of(path)
    np.savez(content, **arrays)
    with suppress(SegappError, OSError):
        make_folder(file.parent)
        write_bytes(file, content.getvalue())
        kept = sorted(file.parent.glob("*.npz"), key=lambda other: other.stat().st_mtime)
        for old in kept[:-_MOST_SETS]:
            old.unlink()


def _file_of(path: Path) -> Path:
    return data_folder() / "tables" / f"{path_key(path)}.npz"
