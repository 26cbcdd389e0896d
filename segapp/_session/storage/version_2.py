"""Reads version 2 projects.

They give boxes as (left, top, right, bottom), and keep a volume as one tall image of its slices.
An object's `status`, a raster of rejected pixels and a record of carried objects stand in for
proposals and rejections.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from segapp._model.accepting import accepted
from segapp._model.box import Box, Shape
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.objects import Objects
from segapp._model.prompts import PROMPT_RASTERS, Prompts, Spot
from segapp._model.raster import Raster
from segapp._model.regions import connected_objects
from segapp._model.state import Rejection, State
from segapp._session.storage.reading import Reader
from segapp._session.storage.schema import MALFORMED, OBJECTS, REJECTED, Record, read_labels

# The fields that stand for each status.
_FLAGS: dict[str, Record] = {
    "accepted": {},
    "found": {"proposer": "marks"},
    "open": {"is_open": True},
}


def read_state(record: Record, parts: dict[str, bytes], shape: Shape) -> tuple[State, list[str]]:
    """The state, and what was too damaged to be read."""
    reader = flat_reader(record, parts, shape)
    state = reader.state(upgraded(record, parts))
    rejected = reader.spared(
        "the deleted proposals",
        lambda: reader.raster(upgraded_place(record["work"]["rejected"], parts)),
        Raster(state.shape),
    )
    if len(shape) > 2:
        state, rejected = _unfolded(state, shape), _unfolded_raster(rejected, shape)
    if box := rejected.extent:
        pieces = connected_objects(rejected.to_array(bool, box).view(np.uint8), box.start)
        state = replace(state, rejected=tuple(Rejection(0, piece.mask) for piece in pieces))
    state = _with_carried_proposals(state)
    if record.get("accepting"):  # The accept was still waiting for its solve.
        state = accepted(replace(state, pending=None) if state.pending == "accept" else state)
    return state, reader.lost


def flat_reader(record: Record, parts: dict[str, bytes], shape: Shape) -> Reader:
    """A reader of the image, or of the tall image of a volume's slices."""
    flat = shape if len(shape) == 2 else (shape[0] * shape[1], shape[2])
    return Reader(parts, flat, read_labels(record["labels"]))


def upgraded(record: Record, parts: dict[str, bytes]) -> Record:
    """The record in today's layout. It rewrites `parts` to match.

    What is damaged is left as it is, for the reader to report.
    """
    new = {**record, "owed": []}
    parts[REJECTED] = b""
    if OBJECTS in parts:
        parts[OBJECTS] = b"\n".join(map(_upgraded_line, parts[OBJECTS].splitlines()))
    with suppress(*MALFORMED):
        new["prompts"] = upgraded_prompts(record["work"], parts)
    with suppress(*MALFORMED):
        new["marks"] = {key: upgraded_prompts(own, parts) for key, own in record["marks"].items()}
    with suppress(*MALFORMED):
        new["left_out"] = [*map(Box.of_rect, record["left_out"])]
    with suppress(*MALFORMED):
        new["ignore"] = upgraded_place(record["ignore"], parts)
    with suppress(*MALFORMED):
        new["extras"] = dict(record["extras"])
        new["rules"] = new["extras"].pop("measure", None)
        typed = new["extras"].pop("spacing", None) or geometry_of(record["pixel_size"])
        new["geometry"] = typed and {"spacing": typed["spacing"], "unit": typed["unit"]}
    return new


def upgraded_image(record: Record) -> Record:
    """The record of the image in today's layout."""
    stack = record.get("stack")
    depth = max(int(stack["depth"]), 1) if stack else 1
    height, rest = divmod(int(record["height"]), depth)
    shape = [depth] * (depth > 1) + [0 if rest else height, record["width"]]
    geometry = stack if depth > 1 else geometry_of(record["pixel_size"])
    return {**record, "shape": shape, "geometry": geometry}


def geometry_of(pixel_size: Record | None) -> Record | None:
    """The record of a geometry, from that of a pixel size."""
    if not pixel_size:
        return None
    return {"spacing": (pixel_size["y"], pixel_size["x"]), "unit": pixel_size["unit"]}


def upgraded_prompts(record: Record, parts: Mapping[str, bytes]) -> Record:
    with suppress(*MALFORMED):
        places = {name: upgraded_place(record[name], parts) for name in PROMPT_RASTERS}
        box = None if record["box"] is None else Box.of_rect(record["box"])
        return {**record, **places, "box": box, "slice_boxes": []}
    return record


def upgraded_place(place: Record | None, parts: Mapping[str, bytes]) -> Record | None:
    """Where a raster's PNG lies, with the size from the PNG's header."""
    if place is None:
        return None
    with suppress(*MALFORMED, struct.error):
        width, height = struct.unpack_from(">II", parts[place["file"]], 16)
        return {**place, "box": Box.of_shape((height, width), (place["top"], place["left"]))}
    return place


def _upgraded_line(line: bytes) -> bytes:
    with suppress(*MALFORMED, RecursionError):
        record = json.loads(line)
        record |= {"box": Box.of_rect(record["box"]), **_FLAGS[record.get("status", "accepted")]}
        return json.dumps(record).encode()
    return b"null"


def _with_carried_proposals(state: State) -> State:
    """Make proposals of the carried objects that nobody has touched, which a digest tells."""
    extras = dict(state.extras)
    record: Any = extras.pop("carried", None)
    if not isinstance(record, Mapping):
        return state
    digests = {int(track): digest for track, digest in record.items() if track.isdecimal()}
    untouched = (
        replace(obj, proposer="track")
        for obj in state.objects
        if obj.track in digests and digests[obj.track] == _digest(obj)
    )
    deleted = sorted(digests.keys() - {obj.track for obj in state.objects})
    rejected = (*state.rejected, *(Rejection(0, None, track) for track in deleted))
    return replace(
        state, objects=state.objects.changed(untouched), rejected=rejected, extras=extras
    )


def _digest(obj: Object) -> int:
    status = "open" if obj.is_open else "found" if obj.is_proposed else "accepted"
    facts = repr((obj.class_id, obj.box.rect, status)).encode()
    return zlib.crc32(obj.mask.bits, zlib.crc32(facts)) or 1


def _unfolded(state: State, shape: Shape) -> State:
    """The state of a volume, from that of the tall image of its slices."""

    def prompts(own: Prompts) -> Prompts:
        rasters: dict[str, Any] = {
            name: _unfolded_raster(getattr(own, name), shape) for name in PROMPT_RASTERS
        }
        aparts = tuple((_unfolded_spot(a, shape), _unfolded_spot(b, shape)) for a, b in own.aparts)
        return replace(own, **rasters, aparts=aparts, box=None)

    def unfolded(obj: Object) -> Object:
        flat, box = _whole_slices(obj.box, shape)
        mask = Mask.of(obj.mask.pixels(flat).reshape(box.shape), box.start)
        assert mask is not None
        return replace(obj, mask=mask, prompts=obj.prompts and prompts(obj.prompts), corners=())

    objects = Objects(shape, state.objects.next_number).changed(map(unfolded, state.objects))
    ignore = _unfolded_raster(state.ignore, shape)
    return replace(state, prompts=prompts(state.prompts), ignore=ignore, objects=objects)


def _whole_slices(flat: Box, shape: Shape) -> tuple[Box, Box]:
    """A box of the tall image, grown to whole slices; and the same as a box of the volume."""
    (top, left), (bottom, right), height = flat.start, flat.stop, shape[1]
    first, last = top // height, -(-bottom // height)
    in_volume = Box((first, 0, left), (last, height, right))
    return Box((first * height, left), (last * height, right)), in_volume


def _unfolded_raster(raster: Raster, shape: Shape) -> Raster:
    if not raster.extent:
        return Raster(shape)
    flat, box = _whole_slices(raster.extent, shape)
    return Raster(shape).with_array(raster.to_array(box=flat).reshape(box.shape), box.start)


def _unfolded_spot(spot: Spot, shape: Shape) -> Spot:
    """The spot on the slice that it was drawn on. For a dab, that is the one across z."""
    voxels = np.array([(y // shape[1] + 0.5, y % shape[1], x) for x, y in spot.points])
    axis = int(np.ptp(np.floor(voxels), axis=0).argmin())
    points = tuple((x, y) for y, x in np.delete(voxels, axis, 1).tolist())
    return Spot(points, spot.width, (axis, min(int(voxels[0, axis]), shape[axis] - 1)))
