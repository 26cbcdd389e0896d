"""A table as a CSV file, with the record of how it was made beside it."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.atomic import write_bytes
from segapp._io.formats import SCAN_SUFFIXES
from segapp._io.image import IMAGE_SUFFIXES
from segapp._io.project import SUFFIX
from segapp._io.video.container import VIDEO_SUFFIXES
from segapp._measure.table import Table

RECORD_SUFFIX = ".record.json"
_NEVER_REPLACED = (*IMAGE_SUFFIXES, *SCAN_SUFFIXES, *VIDEO_SUFFIXES, SUFFIX)


def write_table(path: Path, table: Table, record: Mapping[str, Any] | None = None) -> None:
    """Write `t.csv`, and the record as `t.record.json`."""
    if path.name.lower().endswith(_NEVER_REPLACED) and path.exists():
        raise SegappError(f"A table would overwrite {path}; give it a name that ends in .csv.")
    write_bytes(path, table_csv(table).encode())
    if record is not None:
        write_bytes(path.with_suffix(RECORD_SUFFIX), json.dumps(record, indent=1).encode())


def table_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, table.columns))
    writer.writerows(zip(*(_texts(cells) for cells in table.values.values()), strict=True))
    return text.getvalue()


def as_text(text: str) -> str:
    """A cell that stays text. A spreadsheet would run one that starts like a formula."""
    text = text.encode(errors="replace").decode()
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _texts(cells: NDArray) -> list:
    if cells.dtype == object:
        return list(map(as_text, cells))
    if cells.dtype.kind == "f":
        return [f"{cell:.10g}" if cell == cell else "" for cell in cells.tolist()]
    return cells.tolist()
