"""Writes a state as the JSON record and the parts of a project file."""

import json
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from segapp._io.project import encode_png
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object, OwedSolve
from segapp._model.prompts import PROMPT_RASTERS, Prompts
from segapp._model.raster import Raster
from segapp._model.state import Rejection, State
from segapp._session.storage.schema import OBJECTS, REJECTED, Record, labels_record

# Making JSON of the runs of a larger mask would hold the GIL, and so the window, for too long.
_MOST_BYTES_AS_RUNS = 2**16
# An object's line names these fields only where they differ from their defaults.
_OPTIONAL = ("proposer", "score", "is_open", "hidden", "crowd", "track", "attributes", "source")

_Line = tuple[Object | Rejection, bytes, dict[str, bytes]]


class Writer:
    """Makes records. It remembers the last one's parts, since most are the same in the next."""

    def __init__(self) -> None:
        # Each entry keeps alive the value whose id is its key.
        self._rasters: dict[tuple[int, Box], tuple[Raster, bytes]] = {}
        self._lines: dict[int, _Line] = {}

    def write(self, state: State) -> tuple[Record, dict[str, bytes]]:
        """The record, and the parts by their file names."""
        parts: dict[str, bytes] = {}
        earlier_rasters, rasters = self._rasters, {}
        earlier_lines = self._lines
        lines: dict[int, _Line] = {}

        def listing(name: str, entries: tuple[Object, ...] | tuple[Rejection, ...]) -> None:
            own = [earlier_lines.get(id(entry)) or _line(entry) for entry in entries]
            lines.update((id(line[0]), line) for line in own)
            parts[name] = b"".join(text for _, text, _ in own)
            parts.update(item for _, _, files in own for item in files.items())

        def part(raster: Raster, name: str) -> Record | None:
            # An image's open mask is written whole, so that other programs can read it as it is.
            is_whole = name == "mask.png" and len(raster.shape) == 2
            if not (box := raster.box if is_whole else raster.extent):
                return None
            key = (id(raster), box)
            rasters[key] = earlier_rasters.get(key) or (raster, _png(raster, box))
            parts[name] = rasters[key][1]
            return {"file": name, "box": box}

        def prompts(own: Prompts, folder: str) -> Record:
            return {
                **{key: part(getattr(own, key), f"{folder}{key}.png") for key in PROMPT_RASTERS},
                "box": own.box,
                "box_label": own.box_label,
                "tight": own.tight,
                "slice_boxes": own.slice_boxes,
                "areas": [asdict(area) for area in own.areas],
                "aparts": [[asdict(spot) for spot in pair] for pair in own.aparts],
                "found": own.found,
            }

        def owed(solve: OwedSolve, numbers: list[int]) -> Record:
            return {
                "objects": numbers,
                "prompts": prompts(solve.prompts, f"owed/{numbers[0]}/"),
                "pending": solve.pending,
                "settings": solve.settings and asdict(solve.settings),
                "is_new": solve.is_new,
            }

        objects, error = state.objects, state.solve_error
        listing(OBJECTS, objects.items)
        listing(REJECTED, state.rejected)
        record = {
            "labels": labels_record(state.labels),
            "settings": asdict(state.settings),
            "rules": state.rules.record(),
            "prompts": prompts(state.prompts, ""),
            "marks": {
                str(obj.number): prompts(obj.prompts, f"marks/{obj.number}/")
                for obj in objects
                if obj.prompts
            },
            "owed": [
                owed(solve, [obj.number for obj in objects.owed(solve)])
                for solve in objects.owed_solves
            ],
            "next_number": objects.next_number,
            "ignore": part(state.ignore, "ignore.png"),
            "left_out": state.left_out,
            "geometry": state.geometry and state.geometry.record(),
            "extras": dict(state.extras),
            "source": dict(state.source),
            "pending": state.pending,
            "solve_error": error and {**asdict(error), "clashing": sorted(error.clashing)},
        }
        self._rasters, self._lines = rasters, lines
        return record, parts


def _line(entry: Object | Rejection) -> _Line:
    """The entry, its line of JSON, and any file that the line names."""
    record: dict[str, Any] = {"class": entry.class_id}
    if isinstance(entry, Object):
        record = {"number": entry.number, **record, "corners": entry.corners or None}
    record |= {name: getattr(entry, name, None) for name in _OPTIONAL}
    record = {
        key: value for key, value in record.items() if value is not None and value is not False
    }
    files: dict[str, bytes] = {}
    if mask := entry.mask:
        record["box"] = mask.box
        if len(mask.bits) > _MOST_BYTES_AS_RUNS:
            data = zlib.compress(mask.bits, 1)
            record["bits"] = name = f"masks/{zlib.crc32(data):08x}{zlib.adler32(data):08x}.zlib"
            files[name] = data
        else:
            record["runs"] = _runs(mask)
    return entry, json.dumps(record).encode() + b"\n", files


def _runs(mask: Mask) -> list[int]:
    """The lengths of the runs in its box, in row order, starting with one that is outside it."""
    flat = mask.pixels().ravel()
    edges = np.flatnonzero(flat[1:] != flat[:-1]) + 1
    ends = np.concatenate(([0] * (1 + int(flat[0])), edges, [len(flat)]))
    return (ends[1:] - ends[:-1]).tolist()


def _png(raster: Raster, box: Box) -> bytes:
    """A grey PNG of a box. The slices of a volume lie one below the other."""
    dtype = np.uint8 if max(raster.counts, default=0) < 256 else np.uint16
    ids = raster.to_array(dtype, box)
    return encode_png(ids.reshape(-1, ids.shape[-1]))
