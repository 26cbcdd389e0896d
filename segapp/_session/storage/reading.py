"""Reads a state from the JSON record and the parts of a project file."""

import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from operator import gt
from typing import Any, TypeVar

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp._io.project import decode_ids
from segapp._model.box import Box, Shape
from segapp._model.geometry import Geometry
from segapp._model.labels import Labels, mark_of
from segapp._model.mask import Mask
from segapp._model.object import MAX_NUMBER, PROPOSERS, Object, OwedSolve
from segapp._model.objects import Objects
from segapp._model.prompts import PENDING, PROMPT_RASTERS, AreaLimit, Prompts, Spot
from segapp._model.raster import Raster
from segapp._model.rules import MeasureRules
from segapp._model.settings import SolveSettings
from segapp._model.shapes import Point
from segapp._model.state import Rejection, SolveError, State
from segapp._session.storage.schema import (
    MALFORMED,
    OBJECTS,
    REJECTED,
    Record,
    finite,
    whole,
)

_Value = TypeVar("_Value")
_RASTER_NAMES = {"drawn": "painted pixels", "base": "starting mask", "seen": "solved marks"}
_SMALL_PNG = 2**16


@lru_cache(maxsize=4)  # Every project has a mask, and in a set most have the same empty one.
def _decoded(png: bytes, box: Box, shape: Shape) -> Raster:
    ids = decode_ids(png, (math.prod(box.shape[:-1]), box.shape[-1]))
    return Raster(shape).with_array(ids.reshape(box.shape), box.start)


class Reader:
    """Reads all that it can. What does not follow the format is left out, and named in `lost`."""

    def __init__(self, parts: Mapping[str, bytes], shape: Shape, labels: Labels) -> None:
        self.lost: list[str] = []
        self.labels, self._parts, self._empty = labels, parts, Raster(shape)
        self._known = {label.id for label in labels}

    def state(self, record: Record) -> State:
        blank = State.blank(self._empty.shape)

        def field(what: str, key: str, read: Callable[[Any], _Value]) -> _Value:
            return self.spared(what, lambda: read(record[key]), getattr(blank, key))

        state = State(
            field("the open marks", "prompts", lambda own: self.prompts(own, "the open {}")),
            field("the ignored pixels", "ignore", self.raster),
            self._objects(record),
            self.labels,
            field("the settings", "settings", _settings),
            field("the measuring rules", "rules", _rules),
            tuple(self._listed(REJECTED, "deleted proposals", self._rejection)),
            field("what was left out", "left_out", lambda boxes: tuple(map(_box, boxes))),
            field("the pixel size", "geometry", lambda own: own and _geometry(own)),
            field("the further settings", "extras", dict),
            field("the imported file's details", "source", dict),
            field("the solve's state", "pending", lambda name: PENDING[PENDING.index(name)]),
            field("the solve's state", "solve_error", _solve_error),
        )
        return _consistent(state) if self.lost else state

    def spared(self, what: str, read: Callable[[], _Value], instead: _Value) -> _Value:
        """What `read` gives; or, if that is damaged, `instead`."""
        try:
            return read()
        except SegappError:
            raise
        except (*MALFORMED, zlib.error):
            self.lost += [what] * (what not in self.lost)
            return instead

    def raster(self, place: Record | None) -> Raster:
        if place is None:
            return self._empty
        box, png = self._box_inside(place["box"]), self._parts[place["file"]]
        decode = _decoded if len(png) < _SMALL_PNG else _decoded.__wrapped__
        return decode(png, box, self._empty.shape)

    def prompts(self, record: Record, what: str) -> Prompts:
        """`what` names one of its rasters, with {} in that raster's place."""
        marks = {mark_of(label_id) for label_id in self._known}

        def raster(name: str) -> Raster:
            found = self.raster(record[name])
            if found and name != "seen" and found.counts.keys() - marks:
                raise ValueError("a label is used that is not listed")
            return found

        rasters: dict[str, Any] = {
            name: self.spared(
                what.format(_RASTER_NAMES.get(name, name)),
                lambda name=name: raster(name),  # type: ignore[misc]
                self._empty,
            )
            for name in PROMPT_RASTERS
        }
        areas = (
            AreaLimit(*(area[key] and whole(area[key]) for key in ("label", "min", "max")))
            for area in record["areas"]
        )
        boxed = record["box"] is not None
        return Prompts(
            **rasters,
            box=self._box_inside(record["box"]) if boxed else None,
            box_label=self._class_id(record["box_label"]) if boxed else whole(record["box_label"]),
            tight=bool(record["tight"]),
            slice_boxes=tuple(
                (self._box_inside(box), self._class_id(label_id))
                for box, label_id in record["slice_boxes"]
            ),
            # Version 2 could keep the limit of a class that had been deleted.
            areas=tuple(area for area in areas if area.label in self._known),
            aparts=tuple((self._spot(a), self._spot(b)) for a, b in record["aparts"]),
            found=bool(record["found"]),
        )

    def _objects(self, record: Record) -> Objects:
        owed: dict[int, OwedSolve] = self.spared(
            "the marks of unsolved objects", lambda: self._owed(record["owed"]), {}
        )
        objects: dict[int, Object] = {}

        def read(line: Record) -> None:
            if not 0 < (number := whole(line["number"])) < MAX_NUMBER or number in objects:
                raise ValueError("objects are not numbered apart")
            prompts = self.spared(
                f"the marks of object {number}", lambda: self._marks(record["marks"], number), None
            )
            objects[number] = self._object(line, prompts, owed.get(number))

        list(self._listed(OBJECTS, "objects", read))
        next_number = self.spared("the next number", lambda: whole(record["next_number"]), 1)
        return Objects(self._empty.shape, max(1, next_number)).spliced({}, [*objects.values()])

    def _listed(self, name: str, what: str, read: Callable[[Record], _Value]) -> Iterator[_Value]:
        """What `read` makes of each line of a part."""
        skipped = 0
        for line in self.spared(f"the {what}", lambda: self._parts[name], b"").splitlines():
            try:
                yield read(json.loads(line))
            except SegappError:
                raise
            except (*MALFORMED, RecursionError, zlib.error):
                skipped += 1
        self.lost += [f"{skipped:,} of the {what}"] * bool(skipped)

    def _marks(self, marks: Record, number: int) -> Prompts | None:
        own = marks.get(str(number))
        return own and self.prompts(own, f"the {{}} of object {number}")

    def _owed(self, records: Sequence[Record]) -> dict[int, OwedSolve]:
        solves: dict[int, OwedSolve] = {}
        for record in records:
            pending, settings = record["pending"], record["settings"]
            solve = OwedSolve(
                self.prompts(record["prompts"], "the {} of an unsolved object"),
                "click" if pending == "click" else PENDING[PENDING.index(pending)],
                settings and _settings(settings),
                bool(record["is_new"]),
            )
            solves |= dict.fromkeys(map(whole, record["objects"]), solve)
        return solves

    def _object(self, line: Record, prompts: Prompts | None, owed: OwedSolve | None) -> Object:
        track, score = line.get("track"), line.get("score")
        return Object(
            line["number"],
            self._class_id(line["class"]),
            self._mask(line),
            prompts=prompts,
            owed=owed,
            proposer=PROPOSERS[PROPOSERS.index(line.get("proposer"))],
            score=None if score is None else finite(score),
            is_open=bool(line.get("is_open")),
            hidden=bool(line.get("hidden")),
            crowd=bool(line.get("crowd")),
            track=None if track is None else int(track),
            attributes=dict(line.get("attributes", ())) or None,
            source=dict(line.get("source", ())) or None,
            corners=_points(line.get("corners", ())),
        )

    def _rejection(self, line: Record) -> Rejection:
        track, mask = line.get("track"), self._mask(line) if "box" in line else None
        return Rejection(whole(line["class"]), mask, None if track is None else int(track))

    def _mask(self, line: Record) -> Mask:
        box = self._box_inside(line["box"])
        check_memory(box.size, "Opening these objects")
        if "bits" in line:
            *rows, width = box.shape
            size = math.prod(rows) * -(-width // 8)
            bits = zlib.decompressobj().decompress(self._parts[line["bits"]], size + 1)
            pixels = Mask(box, 0, bits).pixels() if len(bits) == size else None
        else:
            runs = line["runs"]
            inside = np.zeros(len(runs), bool)
            inside[1::2] = True
            pixels = inside.repeat(runs).reshape(box.shape) if sum(runs) == box.size else None
        if pixels is None or not (mask := Mask.of(pixels, box.start)):
            raise ValueError("not pixels of this image")
        return mask

    def _class_id(self, value: Any) -> int:
        if not whole(value) or value not in self._known:
            raise ValueError("not a listed class")
        return value

    def _box_inside(self, record: Sequence[Any]) -> Box:
        box = _box(record, len(self._empty.shape))
        if not box or any(map(gt, box.stop, self._empty.shape)):
            raise ValueError("not a part of this image")
        return box

    def _spot(self, record: Record) -> Spot:
        (first, *rest), plane = _points(record["points"]), None
        if len(shape := self._empty.shape) > 2:
            axis, index = plane = whole(record["plane"][0]), whole(record["plane"][1])
            if index >= shape[axis]:
                raise ValueError("not a slice of this volume")
        return Spot((first, *rest), finite(record["width"]), plane)


def _consistent(state: State) -> State:
    """See that the loss of one part takes nothing else with it."""
    prompts = state.prompts
    if not prompts.mask:
        # Reopened objects still have their old masks, and open marks can give theirs again.
        closed = (replace(obj, is_open=False) for obj in state.objects.opened())
        if prompts.is_blank:
            return state.closed(state.objects.changed(closed))
        return state.needing("solve")
    return state.needing("solve") if prompts.found and not state.objects else state


def _settings(record: Record) -> SolveSettings:
    return SolveSettings(
        str(record["mode"]),
        finite(record["smoothness"]),
        finite(record["p"]),
        str(record["form"]),
        record["prior"] and str(record["prior"]),
        bool(record["keep_out"]),
        tuple(map(whole, record.get("channels", ()))),
    )


def _as_malformed(read: Callable[[Any], _Value]) -> Callable[[Any], _Value]:
    """`read`, with its refusal of a bad value taken for damage."""

    def reading(record: Any) -> _Value:
        try:
            return read(record)
        except SegappError as error:
            raise ValueError(str(error)) from None

    return reading


_rules, _geometry = _as_malformed(MeasureRules.of_record), _as_malformed(Geometry.of)


def _solve_error(record: Record | None) -> SolveError | None:
    if not record:
        return None
    clashing = frozenset((str(kind), whole(number)) for kind, number in record["clashing"])
    return SolveError(
        str(record["message"]), "hint" if record["kind"] == "hint" else "error", clashing
    )


def _box(record: Sequence[Any], ndim: int = 2) -> Box:
    start, stop = (tuple(map(whole, corner)) for corner in record)
    if not len(start) == len(stop) == ndim:
        raise ValueError("not a box")
    return Box(start, stop)


def _points(values: Sequence[Any]) -> tuple[Point, ...]:
    points = tuple([(x + 0.0, y + 0.0) for x, y in values])
    finite(sum(map(sum, points)))  # One check of them all takes a third of the time.
    return points
