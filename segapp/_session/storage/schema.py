"""A state as the JSON record and PNG parts of a project file, and back."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from segapp._base.limits import MAX_LABELS
from segapp._io.palette import hex_colour
from segapp._io.pixel_size import PixelSize, size_record
from segapp._io.project import decode_ids, encode_png
from segapp._session.document.labels import BACKGROUND, Label, Labels
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.state import (
    WORK_RASTERS,
    AreaLimit,
    Obstacle,
    Settings,
    Spot,
    State,
    Work,
)

Record = dict[str, Any]
# What reading a record raises when it does not follow the format.
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


class Writer:
    """Makes records. It remembers the last one's PNGs, since most are the same in the next."""

    def __init__(self) -> None:
        self._encoded: dict[tuple[int, Rect], tuple[Raster, bytes]] = {}

    def write(self, state: State) -> tuple[Record, dict[str, bytes]]:
        parts: dict[str, bytes] = {}
        earlier, encoded = self._encoded, {}

        def part(raster: Raster, name: str) -> Record | None:
            if not (area := raster.rect if name == "mask.png" else raster.extent):
                return None
            key = (id(raster), area)
            encoded[key] = earlier.get(key) or (raster, _png(raster, area))
            parts[name] = encoded[key][1]
            return {"file": name, "left": area[0], "top": area[1]}

        def work(it: Work, folder: str) -> Record:
            return {
                **{name: part(getattr(it, name), f"{folder}{name}.png") for name in WORK_RASTERS},
                "box": it.box,
                "box_label": it.box_label,
                "areas": [asdict(area) for area in it.areas],
                "aparts": [[asdict(spot) for spot in pair] for pair in it.aparts],
                "whole": it.whole,
            }

        obstacle = state.obstacle
        record = {
            "labels": labels_record(state.labels),
            "settings": asdict(state.settings),
            "work": work(state.work, ""),
            "accepted": [work(it, f"accepted/{n}/") for n, it in enumerate(state.accepted, 1)],
            "ignore": part(state.ignore, "ignore.png"),
            "left_out": state.left_out,
            "pixel_size": state.pixel_size and size_record(state.pixel_size),
            "extras": dict(state.extras),
            "pending": state.pending,
            "obstacle": obstacle and {**asdict(obstacle), "clashing": sorted(obstacle.clashing)},
        }
        self._encoded = encoded
        return record, parts


def read_state(record: Record, parts: dict[str, bytes], shape: Shape) -> State:
    labels = read_labels(record["labels"])
    known = {label.id for label in labels}
    empty = Raster(shape)

    def part(place: Record | None) -> Raster:
        if place is None:
            return empty
        left, top = _whole(place["left"]), _whole(place["top"])
        ids = decode_ids(parts.pop(place["file"]), (shape[0] - top, shape[1] - left))
        return empty.with_array(ids, left, top)

    def work(it: Record) -> Work:
        found = Work(
            **{name: part(it[name]) for name in WORK_RASTERS},
            box=it["box"] and _rect(it["box"]),
            box_label=_whole(it["box_label"]),
            areas=tuple(
                AreaLimit(*(area[key] and _whole(area[key]) for key in ("label", "min", "max")))
                for area in it["areas"]
            ),
            aparts=tuple((_spot(a), _spot(b)) for a, b in it["aparts"]),
            whole=bool(it["whole"]),
        )
        used = {area.label for area in found.areas} | ({found.box_label} if found.box else set())
        rasters = (found.strokes, found.pins, found.mask, found.imported)
        if used.union(*(raster.counts for raster in rasters)) - known:
            raise ValueError("a label is used that is not listed")
        return found

    settings, obstacle = record["settings"], record["obstacle"]
    state = replace(
        State.blank(shape),
        labels=labels,
        settings=Settings(
            str(settings["mode"]),
            _finite(settings["smoothness"]),
            _finite(settings["p"]),
            str(settings["form"]),
            settings["prior"] and str(settings["prior"]),
        ),
        work=work(record["work"]),
        ignore=part(record["ignore"]),
        left_out=tuple(map(_rect, record["left_out"])),
        pixel_size=read_pixel_size(record["pixel_size"]),
        extras=dict(record["extras"]),
        pending=record["pending"] and ("correct" if record["pending"] == "correct" else "solve"),
        obstacle=obstacle
        and Obstacle(
            str(obstacle["message"]),
            "hint" if obstacle["kind"] == "hint" else "error",
            frozenset((str(kind), _whole(number)) for kind, number in obstacle["clashing"]),
        ),
    )
    return state.with_accepted(tuple(map(work, record["accepted"])))


def labels_record(labels: Labels) -> list[Record]:
    return [{**asdict(label), "colour": hex_colour(label.colour)} for label in labels]


def read_labels(records: Sequence[Record]) -> Labels:
    labels = []
    for it in records:
        red, green, blue = bytes.fromhex(it["colour"].removeprefix("#"))
        shown = bool(it["visible"])
        labels.append(Label(_whole(it["id"]), str(it["name"]), (red, green, blue), shown))
    ids = {label.id for label in labels if 0 < label.id <= BACKGROUND}
    if labels[0].id != BACKGROUND or not len(ids) == len(labels) <= MAX_LABELS:
        raise ValueError("not a list of labels")
    return tuple(labels)


def read_pixel_size(record: Record | None) -> PixelSize | None:
    return PixelSize(record["x"], record["y"], record["unit"]) if record else None


def _png(raster: Raster, area: Rect) -> bytes:
    dtype = np.uint8 if max(raster.counts, default=0) < 256 else np.uint16
    return encode_png(raster.to_array(dtype, area))


def _whole(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**31:
        raise ValueError("not a count")
    return value


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError("not a number")
    return float(value)


def _rect(values: Sequence[Any]) -> Rect:
    left, top, right, bottom = map(_whole, values)
    return (left, top, right, bottom)


def _spot(record: Record) -> Spot:
    first, *rest = ((_finite(x), _finite(y)) for x, y in record["points"])
    return Spot((first, *rest), _finite(record["width"]))
