"""Reads the seeds, pins and masks of an image or a volume as people save them, and writes seeds."""

import colorsys
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.annotation import LabelClass, check_same_size, compact
from segapp._io.atomic import PathLike, write_bytes
from segapp._io.decoded import Decoded
from segapp._io.display import to_8_bits
from segapp._io.image import SourceImage, full_scale
from segapp._io.label_files import (
    chosen_slice,
    has_planes_as_colours,
    is_label_volume,
    read_label_stack,
    read_picture,
)
from segapp._io.note import Note, note_record, parse_note
from segapp._io.placing import placed
from segapp._io.reading import parsing
from segapp._io.slicer import Segment, read_segments
from segapp._io.volumes.reading import is_scan
from segapp._io.volumes.volume import Axis
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.palette import (
    BACKGROUND_STROKE,
    VOID,
    VOID_COLOUR,
    Colour,
    class_colour,
    hex_colour,
    voc_colour,
)
from segapp._model.regions import present_ids

Role = Literal["seeds", "pins", "mask"]
# "deep" is values in a stack or in more than 8 bits, "scan" is those of a medical format, and
# "greys" is values in three equal channels.
Storage = Literal["values", "deep", "scan", "greys", "indices", "colours", "soft colours"]
INK_REACH = 36  # How far a soft brush or JPEG may move a colour.


@dataclass(frozen=True, eq=False)
class LabelImage:
    """The `ids` of a file, with 0 as unmarked or background. `notes` say what was guessed.

    `stored` is how the file holds them, and `canvas` is the colour of 0 where they are colours.
    """

    ids: NDArray[np.integer]
    background: int | None = None
    void: NDArray[np.bool_] | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    geometry: Geometry = field(default_factory=Geometry)
    notes: tuple[str, ...] = ()
    stored: Storage = "values"
    canvas: Colour | None = None
    note: Note | None = None
    # Where classes overlap, as Slicer's segments may, the whole mask of each, from the bottom up.
    layers: Mapping[int, Mask] = field(default_factory=dict)


def read_labels(
    path: PathLike,
    shape: Sequence[int] | None = None,
    role: Role = "seeds",
    known: Mapping[int, Colour] | None = None,
    *,
    page: int | None = None,
    axis: Axis | None = None,
    on: SourceImage | None = None,
) -> LabelImage:
    """Read the labels that lie `on` an image or a volume, or on one of that `shape`.

    With neither, a file of several slices is a volume, unless `page` chooses one of them. Colours
    that are `known` from another file keep the ids that they have there.
    """
    path, shape = Path(path), on.shape if on else shape
    if shape is not None:
        is_volume = len(shape) == 3
    elif axis == "time" or (page and not axis and not is_scan(path)):
        is_volume = False
    else:
        is_volume = axis == "depth" or is_label_volume(path)
    if is_volume:
        stack = read_label_stack(path, "depth" if shape else axis, page, on)
        check_same_size(str(path), stack.shape, shape or stack.shape)
        found = _of_stack(path, stack, role)
        geometry = on.geometry if on and on.spacing else stack.geometry
        return replace(found, geometry=geometry, notes=(*stack.notes, *found.notes))
    notes: list[str] = []
    if is_scan(path):
        found = _of_slice(path, page, role)
        own = found.geometry
    else:
        decoded = read_picture(path, page)
        if on and decoded.geometry.map:
            decoded.samples, notes = placed(decoded.samples, decoded.geometry, on, path.name)
        size = decoded.samples.shape[:2]
        check_same_size(str(path), size, shape or size)  # Before the work of finding inks.
        found = _of_picture(path, decoded, role, known or {})
        own = decoded.geometry if decoded.pixel_size or decoded.geometry.map else found.geometry
    check_same_size(str(path), found.ids.shape, shape or found.ids.shape)
    if on and (found.note or not on.spacing) and not own.map:
        own = on.geometry.overruled(own)  # An export has the pixel size that its user typed.
    elif on and (on.spacing or on.geometry.map):
        notes = notes if own.map else placed(found.ids, own, on, path.name)[1]
        own = on.geometry
    return replace(found, geometry=own, notes=(*notes, *found.notes))


def write_seeds(
    path: PathLike,
    ids: NDArray[np.integer],
    classes: Sequence[LabelClass],
    background: int | None,
    geometry: Geometry | None = None,
) -> None:
    """Write ids with a note of which is the `background`: an image's as PNG, a volume's by name."""
    from segapp._io.encode import label_bytes, label_png

    note = note_record(classes, background=background)
    if ids.ndim == 3:
        return write_bytes(path, label_bytes(Path(path).name, ids, geometry or Geometry(), note))
    colours = {label.id: label.colour for label in classes}
    if background is not None:
        colours[background] = BACKGROUND_STROKE
    return write_bytes(path, label_png(ids, colours, note))


def _of_stack(path: Path, stack: SourceImage, role: Role) -> LabelImage:
    """A stack's values are ids, and never paint."""
    values = stack.samples
    with parsing(path, "the list of segments"):
        if segments := read_segments(stack._fields):
            return _of_segments(values, segments)
    if values.shape[3] > 1 and (values != values[..., :1]).any():
        raise _unclear(path, values.shape[3])
    note = parse_note(stack._note)
    found = _deep_ids(path, values[..., 0], "seeds" if note else role)
    if note:
        return _described(compact(found.ids), note, role)
    return replace(
        found, ids=compact(found.ids), stored="scan" if is_scan(path) and path.is_file() else "deep"
    )


def _of_slice(path: Path, page: int | None, role: Role) -> LabelImage:
    """One image's labels in a format for scans, which has one slice or more."""
    stack = read_label_stack(path, None, None, None)
    index = chosen_slice(path, page, len(stack.pixels))
    found = _of_stack(path, replace(stack, pixels=stack.pixels[index : index + 1]), role)
    flat = {i: Mask.of(mask.pixels()[0], mask.box.start[1:]) for i, mask in found.layers.items()}
    geometry = stack.geometry.cut(0, index)
    return replace(
        found,
        ids=found.ids[0],
        void=None if found.void is None else found.void[0],
        layers={class_id: mask for class_id, mask in flat.items() if mask},
        # These formats must give a spacing, and have 1 mm where none is known.
        geometry=Geometry() if geometry.spacing == (1, 1) else geometry,
    )


def _of_segments(values: NDArray, segments: Sequence[Segment]) -> LabelImage:
    ids = np.zeros(values.shape[:3], np.min_scalar_type(max(label.id for label, *_ in segments)))
    masks, overlap = {}, False
    for label, layer, value in segments:
        # Slicer saves segments that are all empty as one voxel, in one layer.
        if layer < values.shape[3] and (mask := Mask.of(values[..., layer] == value)):
            window, pixels = ids[mask.box.slices], mask.pixels()
            overlap = overlap or bool(window[pixels].any())
            window[pixels], masks[label.id] = label.id, mask
    names = {label.id: label.name for label, *_ in segments}
    colours = {label.id: label.colour for label, *_ in segments}
    layers = masks if overlap else {}
    return LabelImage(ids, names=names, colours=colours, note=Note(names, colours), layers=layers)


def _of_picture(
    path: Path, decoded: Decoded, role: Role, known: Mapping[int, Colour]
) -> LabelImage:
    note, samples = parse_note(decoded.note), decoded.samples
    if note and samples.squeeze().ndim <= 2 and samples.dtype.kind in "iu" and samples.min() >= 0:
        found = _described(samples.reshape(samples.shape[:2]), note, role)
    elif decoded.palette is not None and _indices_are_ids(decoded, role):
        found = _indexed(samples, decoded.palette, role)
        if decoded.palette_is_for_display:
            found = replace(found, stored="values", colours={})
    else:
        found = _by_value(path, decoded, role, known)
        if found.void is None and not found.ids.any() and (samples != samples[:1, :1]).any():
            if has_planes_as_colours(path):
                raise _unclear(path, samples.shape[2])
            warning = (
                f"{path.name} is not blank, but its marks are too faint or clear to be labels."
            )
            found = LabelImage(found.ids, notes=(warning,))
    if found.stored == "values" and path.suffix.lower() != ".npy":
        has_colours = decoded.palette is not None and not decoded.palette_is_for_display
        if samples.itemsize > 1:
            found = replace(found, stored="deep")
        elif has_colours or np.atleast_3d(samples).shape[2] > 2:
            found = replace(found, stored="greys")
    return replace(found, ids=compact(found.ids))


def _described(ids: NDArray, note: Note, role: Role) -> LabelImage:
    void = ids == note.void if note.void else None
    if role == "mask" and note.background:
        ids = np.where(ids == note.background, 0, ids)
    return LabelImage(
        ids if void is None else np.where(void, 0, ids),
        note.background,
        void,
        note.names,
        note.colours,
        Geometry.of_pixel_size(note.pixel_size),
        note=note,
    )


def _indices_are_ids(decoded: Decoded, role: Role) -> bool:
    """Whether a palette's indices are ids, and not an order that an editor gave to a painting."""
    assert decoded.palette is not None
    if decoded.palette_is_for_display:
        return True
    indices, palette = decoded.samples, decoded.palette
    counts = np.bincount(indices.ravel(), minlength=len(palette))[: len(palette)]
    used = np.flatnonzero(counts)
    clear = palette[:, 3] == 0 if palette.shape[1] == 4 else np.zeros(len(palette), bool)
    black, white = palette[:, :3].max(axis=1) == 0, palette[:, :3].min(axis=1) == 255
    commonest = counts.argmax()
    if commonest and (clear[commonest] or (not black[0] and black[commonest])):
        return bool(clear[0] or len(np.unique(palette[used], axis=0)) < len(used))
    if commonest and white[commonest] and role != "mask" and counts[commonest] > indices.size / 2:
        return False
    if len(used) < 12:
        return True
    # The shades of a soft edge are many, and none of them fills any area.
    inside = (indices[1:, 1:] == indices[:-1, 1:]) & (indices[1:, 1:] == indices[1:, :-1])
    filled = np.bincount(indices[1:, 1:][inside], minlength=len(palette))[used] / counts[used]
    if (filled < 0.15).mean() < 0.6 or inside.mean() < 0.3:
        return True
    from segapp._io.painted import has_soft_edges

    return not has_soft_edges(palette.take(indices, axis=0, mode="clip"))


def _indexed(ids: NDArray, palette: NDArray, role: Role) -> LabelImage:
    present = present_ids(ids)
    colours = {i: tuple(palette[i, :3].tolist()) for i in present if i < len(palette)}
    ignores = VOID in present and VOID - 1 not in present and ids.itemsize == 1
    if role == "mask" and ignores and (len(present) > 1 or colours.get(VOID) == VOID_COLOUR):
        void = ids == VOID
        return LabelImage(np.where(void, 0, ids), void=void, colours=colours, stored="indices")
    canvas = tuple(palette[0, :3].tolist())
    return LabelImage(ids, colours=colours, stored="indices", canvas=canvas)


def _by_value(path: Path, decoded: Decoded, role: Role, known: Mapping[int, Colour]) -> LabelImage:
    samples = np.atleast_3d(decoded.samples)
    if decoded.palette is not None:
        samples = decoded.palette.take(decoded.samples, axis=0, mode="clip")
    alpha = None
    if decoded.has_alpha or (decoded.palette is not None and samples.shape[2] == 4):
        samples, alpha = samples[..., :-1], to_8_bits(samples[..., -1], (0, full_scale(samples)))
        alpha = None if alpha.min() == 255 else alpha
    if samples.shape[2] not in (1, 3):
        raise _unclear(path, samples.shape[2])
    grey = samples[..., 0]
    is_grey = all(np.array_equal(grey, samples[..., c]) for c in range(1, samples.shape[2]))
    is_deep = samples.dtype != np.uint8
    if is_deep and not is_grey and 1 < samples.max() < 4096:  # As colours, they would all be black.
        raise _unclear(path, samples.shape[2])
    if not is_grey and samples.max() < 64 and has_planes_as_colours(path):
        raise _unclear(path, samples.shape[2])
    if samples.shape[2] == 1 and alpha is None and is_deep:
        return _deep_ids(path, grey, role)
    if is_grey and not decoded.lossy:
        ids = grey if alpha is None else grey * (alpha > 127)
        if ids.max() < 64 and (alpha is None or np.array_equal(ids > 0, alpha > 127)):
            return LabelImage(ids)
    rgb = np.broadcast_to(to_8_bits(samples, (0, full_scale(samples))), (*grey.shape, 3))
    return _painted(path, rgb, alpha, decoded.lossy, is_grey, role, known)


def _unclear(path: Path, channels: int) -> SegappError:
    or_slices = ", or if they are slices give --axis depth" * has_planes_as_colours(path)
    return SegappError(
        f"{path} has {channels} channels, so its labels are unclear; "
        f"save one channel of ids{or_slices}."
    )


def _deep_ids(path: Path, values: NDArray, role: Role) -> LabelImage:
    if role == "mask" and values.dtype.kind == "f" and (gaps := np.isnan(values)).any():
        found = _deep_ids(path, np.where(gaps, 0, values), role)
        void = gaps if found.void is None else gaps | found.void
        return replace(found, void=void, notes=(*found.notes, f"{path.name}: NaN is void."))
    low, high = values.min(), values.max()
    whole = values.dtype.kind != "f" or all((part == np.rint(part)).all() for part in values)
    if role == "mask" and not whole and low >= 0 and high <= 1 and values.ndim == 2:
        return LabelImage(
            (values >= 0.5).view(np.uint8), notes=(f"{path.name}: 0.5 and above is the object.",)
        )
    if role == "mask" and whole and low < 0 and high < 2**32:
        void = values < 0
        if values[void].max() == low:  # One negative value, such as -1 or PyTorch's -100.
            note = f"{path.name}: {low:g} is void."
            return LabelImage(np.where(void, 0, values), void=void, notes=(note,))
    if not (whole and low >= 0 and high < 2**32):
        raise SegappError(
            f"{path} holds values from {low:g} to {high:g}, which are not ids; "
            "use whole numbers from 0."
        )
    return LabelImage(values)


def _painted(
    path: Path,
    rgb: NDArray[np.uint8],
    alpha: NDArray[np.uint8] | None,
    lossy: bool,
    is_grey: bool,
    role: Role,
    known: Mapping[int, Colour],
) -> LabelImage:
    from segapp._io.painted import AmbiguousError, read_painting

    try:
        painting = read_painting(rgb, alpha, lossy, is_grey, is_mask=role == "mask")
    except AmbiguousError as error:
        # A cut-out's alpha, or a model's confidence, is a mask too.
        level = rgb[..., 0] if alpha is None else alpha
        decided = ((level < 32) | (level > 223)).mean() > 0.8 and level.max() > 223
        if role == "mask" and decided and (is_grey or alpha is not None):
            note = f"{path.name}: half strength and above is the object."
            return LabelImage((level > 127).view(np.uint8), notes=(note,))
        raise SegappError(f"{path} {error}.") from None
    inks = painting.inks
    if is_grey:  # A grey is its own id. Black cannot be, and takes the highest that is free.
        free = max({*range(256)} - {ink[0] for ink in inks}, default=256)
        ids = [ink[0] or free for ink in inks]
    else:
        ids = number_colours(inks, known, role)
    labels = np.array([0, *ids], np.min_scalar_type(max(ids, default=0)))[painting.labels]
    if is_grey and painting.canvas in ("black", "") and not painting.soft:
        return LabelImage(labels)
    colours = dict(sorted(zip(ids, inks, strict=True)))
    listed = [f"{hex_colour(colour)} is {i}" for i, colour in list(colours.items())[:8]]
    listed += ["…"] * (len(colours) > 8) + [f"{painting.canvas} is 0"] * bool(painting.canvas)
    found = LabelImage(
        labels,
        colours=colours,
        notes=(f"{path.name}: {', '.join(listed)}.",),
        stored="values" if is_grey else "soft colours" if painting.soft else "colours",
        canvas={"black": (0, 0, 0), "white": (255, 255, 255)}.get(painting.canvas),
    )
    if role == "mask" and colours.get(VOID) == VOID_COLOUR:
        return replace(found, ids=np.where(labels == VOID, 0, labels), void=labels == VOID)
    return found


def number_colours(
    inks: list[Colour], known: Mapping[int, Colour], role: Role, reach: float = INK_REACH
) -> list[int]:
    """Give an id to each colour of a mask.

    Ids from the palette that the colours belong to, or else by hue from red.

    A colour within `reach` of a `known` one has its id.
    """
    voc = {voc_colour(i): i for i in range(1, 64)} | {VOID_COLOUR: VOID}
    for palette in ({class_colour(i): i for i in range(1, 256)}, voc if role == "mask" else {}):
        if not known and all(ink in palette for ink in inks):
            return [palette[ink] for ink in inks]
    ids: dict[Colour, int] = {}
    free = max(known, default=0)
    for ink in sorted(inks, key=_hue_order):
        twin = min(known, key=lambda i: math.dist(known[i], ink), default=0)
        if not twin or math.dist(known[twin], ink) > reach:
            twin = free = free + 1
        ids[ink] = twin
    return [ids[ink] for ink in inks]


def _hue_order(colour: Colour) -> tuple[bool, float, float]:
    hue, saturation, value = colorsys.rgb_to_hsv(*colour)
    # Crimson counts as red, and greys come last.
    return (saturation < 0.1, (hue + 1 / 18) % 1, value)
