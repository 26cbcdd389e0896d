"""A state as the JSON record and the parts of a project file, and back."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from segapp._base.limits import MAX_LABELS, check_memory
from segapp._base.pixel_size import PixelSize, size_record
from segapp._io.project import decode_ids, encode_png
from segapp._model.palette import hex_colour
from segapp._session.document.labels import BACKGROUND, BACKGROUND_MARK, Label, Labels, label_of
from segapp._session.document.objects import MAX_NUMBER, STATUSES, Object, Objects
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, Shape, overlap
from segapp._session.document.shapes import Point
from segapp._session.document.state import PENDING, Settings, SolveError, State
from segapp._session.document.work import WORK_RASTERS, AreaLimit, Spot, Work

Record = dict[str, Any]
# What reading a record raises when it does not follow the format.
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)
OBJECTS = "objects.jsonl"


class Writer:
    """Makes records. It remembers the last one's parts, since most are the same in the next."""

    def __init__(self) -> None:
        self._encoded: dict[tuple[int, Rect], tuple[Raster, bytes]] = {}
        self._lines: dict[int, bytes] = {}
        self._listed: Objects | None = None  # Keeps alive the objects whose ids are the keys.

    def write(self, state: State) -> tuple[Record, dict[str, bytes]]:
        lines = {id(it): self._lines.get(id(it)) or _line(it) for it in state.objects}
        parts = {OBJECTS: b"".join(lines.values())}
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
                "tight": it.tight,
                "areas": [asdict(area) for area in it.areas],
                "aparts": [[asdict(spot) for spot in pair] for pair in it.aparts],
                "found": it.found,
            }

        solve_error, marked = state.solve_error, ((it.number, it.marks) for it in state.objects)
        record = {
            "labels": labels_record(state.labels),
            "settings": asdict(state.settings),
            "work": work(state.work, ""),
            "marks": {str(n): work(marks, f"marks/{n}/") for n, marks in marked if marks},
            "next_number": state.objects.next_number,
            "ignore": part(state.ignore, "ignore.png"),
            "left_out": state.left_out,
            "pixel_size": state.pixel_size and size_record(state.pixel_size),
            "extras": dict(state.extras),
            "source": dict(state.source),
            "pending": state.pending,
            "accepting": state.accepting,
            "solve_error": solve_error
            and {**asdict(solve_error), "clashing": sorted(solve_error.clashing)},
        }
        self._encoded, self._lines, self._listed = encoded, lines, state.objects
        return record, parts


class Reader:
    """Raises one of `MALFORMED` at whatever does not follow the format."""

    def __init__(self, parts: dict[str, bytes], shape: Shape, labels: Labels) -> None:
        self._parts, self._empty, self.labels = parts, Raster(shape), labels
        self._known = {label.id for label in labels}

    def state(self, record: Record) -> State:
        settings, solve_error = record["settings"], record["solve_error"]
        return State(
            self.work(record["work"]),
            self.part(record["ignore"]),
            self._objects(record["marks"], _whole(record["next_number"])),
            self.labels,
            Settings(
                str(settings["mode"]),
                _finite(settings["smoothness"]),
                _finite(settings["p"]),
                str(settings["form"]),
                settings["prior"] and str(settings["prior"]),
                bool(settings["keep_out"]),
                tuple(map(_whole, settings.get("channels", ()))),
            ),
            left_out=tuple(map(_rect, record["left_out"])),
            pixel_size=read_pixel_size(record["pixel_size"]),
            extras=dict(record["extras"]),
            source=dict(record["source"]),
            pending=PENDING[PENDING.index(record["pending"])],
            accepting=bool(record["accepting"]),
            solve_error=solve_error
            and SolveError(
                str(solve_error["message"]),
                "hint" if solve_error["kind"] == "hint" else "error",
                frozenset((str(kind), _whole(number)) for kind, number in solve_error["clashing"]),
            ),
        )

    def part(self, place: Record | None) -> Raster:
        if place is None:
            return self._empty
        left, top = _whole(place["left"]), _whole(place["top"])
        height, width = self._empty.shape
        ids = decode_ids(self._parts.pop(place["file"]), (height - top, width - left))
        return self._empty.with_array(ids, left, top)

    def work(self, it: Record) -> Work:
        rasters: dict[str, Any] = {name: self.part(it[name]) for name in WORK_RASTERS}
        found = Work(
            **rasters,
            box=it["box"] and _rect(it["box"]),
            box_label=_whole(it["box_label"]),
            tight=bool(it["tight"]),
            areas=tuple(
                AreaLimit(*(area[key] and _whole(area[key]) for key in ("label", "min", "max")))
                for area in it["areas"]
            ),
            aparts=tuple((_spot(a), _spot(b)) for a, b in it["aparts"]),
            found=bool(it["found"]),
        )
        used = {area.label for area in found.areas} | ({found.box_label} if found.box else set())
        for marks in (found.strokes, found.pins, found.drawn):
            used.update(map(label_of, marks.counts if marks else ()))
        if used.union(*(it.counts for it in (found.mask, found.base) if it)) - self._known:
            raise ValueError("a label is used that is not listed")
        return found

    def _objects(self, marks: Record, next_number: int) -> Objects:
        records = [json.loads(line) for line in self._parts.pop(OBJECTS).splitlines()]
        rects = [_rect(it["box"]) for it in records]
        check_memory(sum((r - x) * (b - y) / 8 for x, y, r, b in rects), "Opening these objects")
        objects = [self._object(it, rect, marks) for it, rect in zip(records, rects, strict=True)]
        if len({it.number for it in objects if 0 < it.number < MAX_NUMBER}) < len(objects):
            raise ValueError("objects are not numbered apart")
        return Objects(self._empty.shape, max(1, next_number)).spliced({}, objects)

    def _object(self, it: Record, rect: Rect, marks: Record) -> Object:
        left, top, right, bottom = rect
        runs, class_id = it["runs"], _whole(it["class"])
        fits = overlap(rect, self._empty.rect) == rect and left < right and top < bottom
        if not fits or sum(runs) != (right - left) * (bottom - top):
            raise ValueError("not pixels of this image")
        pixels = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(bottom - top, -1)
        if not (class_id and class_id in self._known and (patch := Patch.of(pixels, left, top))):
            raise ValueError("not an object of a listed class")
        own, track = marks.get(str(it["number"])), it.get("track")
        return Object(
            _whole(it["number"]),
            class_id,
            patch,
            own and self.work(own),
            STATUSES[STATUSES.index(it.get("status", "accepted"))],
            bool(it.get("hidden")),
            bool(it.get("crowd")),
            None if track is None else int(track),
            dict(it.get("source", ())) or None,
            _points(it.get("corners", ())),
        )


def _line(it: Object) -> bytes:
    flat = it.patch.pixels().ravel()
    edges = np.flatnonzero(flat[1:] != flat[:-1]) + 1
    ends = np.concatenate(([0] * (1 + int(flat[0])), edges, [len(flat)]))
    record = {"number": it.number, "class": it.class_id, "box": it.patch.rect}
    usual = {"status": "accepted", "hidden": False, "crowd": False, "track": None}
    for name, value in {**usual, "source": None, "corners": ()}.items():
        if getattr(it, name) != value:
            record[name] = getattr(it, name)
    return json.dumps({**record, "runs": (ends[1:] - ends[:-1]).tolist()}).encode() + b"\n"


def labels_record(labels: Labels) -> list[Record]:
    return [{**asdict(label), "colour": hex_colour(label.colour)} for label in labels]


def read_labels(records: Sequence[Record]) -> Labels:
    labels = []
    for it in records:
        red, green, blue = bytes.fromhex(it["colour"].removeprefix("#"))
        shown = bool(it["visible"])
        labels.append(Label(_whole(it["id"]), str(it["name"]), (red, green, blue), shown))
    first, *classes = labels
    ids = {label.id for label in classes if 0 < label.id < BACKGROUND_MARK}
    # Version 1 lists the background under the id of its marks.
    if label_of(first.id) != BACKGROUND or not len(ids) == len(classes) < MAX_LABELS:
        raise ValueError("not a list of labels")
    return (replace(first, id=BACKGROUND), *classes)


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
    first, *rest = _points(record["points"])
    return Spot((first, *rest), _finite(record["width"]))


def _points(values: Sequence[Any]) -> tuple[Point, ...]:
    return tuple((_finite(x), _finite(y)) for x, y in values)
