"""Reads seeds, pins and masks as people save them, and writes seeds."""

import colorsys
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._io.annotation import LabelClass, check_same_size, compact
from segapp._io.atomic import PathLike, write_bytes
from segapp._io.decoded import Decoded, check_unpacked_size
from segapp._io.display import to_8_bits
from segapp._io.image import PageChoiceError, decode, full_scale
from segapp._io.note import Note, note_record, parse_note
from segapp._io.reading import open_input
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
# "deep" is values in an image of more than 8 bits, and "greys" is values in three equal channels.
Storage = Literal["values", "deep", "greys", "indices", "colours", "soft colours"]
INK_REACH = 36  # How far a soft brush or JPEG may move a colour.


@dataclass(frozen=True, eq=False)
class LabelImage:
    """`ids`, with 0 as unmarked or background. `notes` tell the user of any guess that was made.

    `stored` is how the file holds them, and `canvas` is the colour of 0 where they are colours.
    """

    ids: NDArray[np.integer]
    background: int | None = None
    void: NDArray[np.bool_] | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    pixel_size: PixelSize | None = None
    notes: tuple[str, ...] = ()
    stored: Storage = "values"
    canvas: Colour | None = None
    note: Note | None = None


def read_labels(
    path: PathLike,
    shape: Sequence[int] | None = None,
    role: Role = "seeds",
    known: Mapping[int, Colour] | None = None,
) -> LabelImage:
    """Colours that are `known` from another file keep the ids that they have there."""
    path = Path(path)
    try:
        decoded = _read_array(path) if path.suffix.lower() == ".npy" else decode(path)
    except PageChoiceError as error:
        raise SegappError(
            f"{path} has {error.count} pages, and {role} need one; save that page alone."
        ) from None
    if shape is not None:
        check_same_size(str(path), decoded.samples.shape, shape)
    note = parse_note(decoded.note)
    if note and decoded.samples.squeeze().ndim <= 2 and decoded.samples.dtype.kind == "u":
        found = _described(decoded.samples.reshape(decoded.samples.shape[:2]), note, role)
    elif decoded.palette is not None and _indices_are_ids(decoded, role):
        found = _indexed(decoded.samples, decoded.palette, role)
        if decoded.palette_is_for_display:
            found = replace(found, stored="values", colours={})
    else:
        found = _by_value(path, decoded, role, known or {})
    if found.stored == "values" and path.suffix.lower() != ".npy":
        if decoded.samples.itemsize > 1:
            found = replace(found, stored="deep")
        elif (decoded.palette is not None and not decoded.palette_is_for_display) or np.atleast_3d(
            decoded.samples
        ).shape[2] > 2:
            found = replace(found, stored="greys")
    return replace(found, ids=compact(found.ids), pixel_size=decoded.pixel_size or found.pixel_size)


def write_seeds(
    path: PathLike, ids: NDArray[np.integer], classes: Sequence[LabelClass], background: int | None
) -> None:
    """A PNG of ids that also records which of them is the `background`."""
    from segapp._io.encode import label_png

    colours = {label.id: label.colour for label in classes}
    if background is not None:
        colours[background] = BACKGROUND_STROKE
    write_bytes(path, label_png(ids, colours, note_record(classes, background=background)))


def _read_array(path: Path) -> Decoded:
    with open_input(path) as file:
        if b"'|O'" in file.read(128):  # Loading it would run whatever code it holds.
            raise SegappError(
                f"{path} is a pickle, as Cellpose's _seg.npy files are, and is not safe to open; "
                "save the masks as PNG or TIFF (in Cellpose, --save_png or --save_tif)."
            )
        try:
            mapped = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
        except (ValueError, OSError, EOFError, AttributeError):
            raise SegappError(f"{path} is not a whole NumPy array; save it again.") from None
    if mapped.ndim > 2 or mapped.dtype.kind not in "biuf" or not mapped.size:
        raise SegappError(f"{path} is not an (H, W) array of ids; save one id for each pixel.")
    samples = np.atleast_2d(mapped)
    check_unpacked_size(path, samples.shape[0], samples.shape[1], samples.itemsize)
    # As 16 bits, bytes are taken for ids and never for paint.
    return Decoded(np.array(samples, np.int16 if samples.itemsize == 1 else None))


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
        note.pixel_size,
        note=note,
    )


def _indices_are_ids(decoded: Decoded, role: Role) -> bool:
    """False where an editor has made a palette for a painting, in an order of its own."""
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
        raise SegappError(
            f"{path} has {samples.shape[2]} channels, so its labels are unclear; "
            "save one channel of ids."
        )
    grey = samples[..., 0]
    is_grey = all(np.array_equal(grey, samples[..., c]) for c in range(1, samples.shape[2]))
    if samples.shape[2] == 1 and alpha is None and grey.dtype != np.uint8:
        return _deep_ids(path, grey, role)
    if is_grey and not decoded.lossy:
        ids = grey if alpha is None else grey * (alpha > 127)
        if ids.max() < 64 and (alpha is None or np.array_equal(ids > 0, alpha > 127)):
            return LabelImage(ids)
    rgb = np.broadcast_to(to_8_bits(samples, (0, full_scale(samples))), (*grey.shape, 3))
    return _painted(path, rgb, alpha, decoded.lossy, is_grey, role, known)


def _deep_ids(path: Path, values: NDArray, role: Role) -> LabelImage:
    low, high = values.min(), values.max()
    whole = values.dtype.kind != "f" or bool((values == np.rint(values)).all())
    if role == "mask" and not whole and low >= 0 and high <= 1:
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
            f"{path} holds values from {low:g} to {high:g} that are not all ids; "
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
    """Ids from the palette that the colours belong to, or else by hue from red.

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
