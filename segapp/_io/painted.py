"""Finds the labels in a picture that was painted in an image editor.

A soft brush leaves blends of its ink with the canvas, and with any ink that it crosses. Inks are
told from blends by where they lie: an ink runs along the ridge of a stroke, a blend on its flank.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.errors import SegappError
from segapp._model.palette import Colour

_FAINT = 40  # Weaker marks than this are noise, in a picture that has blends at all.
_MOST_SOFT_INKS = 24


class AmbiguousError(SegappError):
    """A picture whose labels cannot be told apart.

    The message continues a sentence that starts with the file's name.
    """


@dataclass
class Painting:
    """A painted picture as labels, which count `inks` from 1 and are 0 on the bare canvas."""

    labels: NDArray[np.integer]
    inks: list[Colour]
    canvas: str
    soft: bool


def read_painting(
    rgb: NDArray[np.uint8],
    alpha: NDArray[np.uint8] | None,
    lossy: bool,
    is_grey: bool,
    is_mask: bool,
) -> Painting:
    """Find a picture's canvas, its inks, and the pixels of each."""
    if alpha is not None and alpha.min() < alpha.max() / 2:
        return _on_transparent(rgb, alpha, lossy)
    canvas = _canvas(rgb, lossy, is_grey, is_mask)
    offsets = 255 - rgb if canvas == "white" else rgb
    strength = np.maximum(np.maximum(offsets[..., 0], offsets[..., 1]), offsets[..., 2])
    marked = strength > 0 if canvas else np.ones(strength.shape, bool)
    painting = _find_inks(offsets, strength, marked, lossy, fades=True)
    if canvas == "white":
        painting.inks = [(255 - r, 255 - g, 255 - b) for r, g, b in painting.inks]
    painting.canvas = canvas
    return painting


def _on_transparent(rgb: NDArray[np.uint8], alpha: NDArray[np.uint8], lossy: bool) -> Painting:
    painting = _find_inks(rgb, alpha, alpha > alpha.max() // 2, lossy, fades=False)
    painting.canvas = "transparent"
    return painting


def has_soft_edges(colours: NDArray[np.uint8]) -> bool:
    """Whether an RGB or RGBA picture holds blends."""
    alpha = colours[..., 3] if colours.shape[2] == 4 else None
    if alpha is not None and len(np.unique(alpha)) > 4:
        return True
    try:
        return read_painting(colours[..., :3], alpha, False, False, False).soft
    except AmbiguousError:
        return False


def _canvas(rgb: NDArray[np.uint8], lossy: bool, is_grey: bool, is_mask: bool) -> str:
    """The colour that a mask was painted on.

    Black, white, or "" for a mask that is coloured all over.
    """
    step = max(1, min(rgb.shape[:2]) // 500)
    sample, slack = rgb[::step, ::step], 12 * lossy
    black, white = sample.max(axis=2) <= slack, sample.min(axis=2) >= 255 - slack
    dark, light = black.mean(), white.mean()
    if is_grey:  # Greys are ids, with 0 as the canvas, unless they are plainly strokes on white.
        on_white = light > (0.8 if dark + light == 1 else 0.6) and dark < 0.2 and light < 1
        return "white" if on_white and not is_mask else "black"
    if is_mask:
        rim = np.concatenate([white[0], white[-1], white[:, 0], white[:, -1]])
        if light > dark and (rim.mean() > 0.5 or not dark):
            return "white"
        return "black" if dark or (rgb.max(axis=2) <= slack).any() else ""
    if max(dark, light) < 0.05:
        raise AmbiguousError(
            "has no black, white or transparent canvas, so marks cannot be told from the rest; "
            "paint on an empty layer and save that layer alone"
        )
    if min(dark, light) > max(dark, light) / 2:
        raise AmbiguousError(
            "has about as much black as white, so either could be the unmarked canvas; "
            "paint in other colours, or on a transparent layer"
        )
    return "black" if dark > light else "white"


def _find_inks(
    offsets: NDArray[np.uint8],
    strength: NDArray[np.uint8],
    marked: NDArray[np.bool_],
    lossy: bool,
    fades: bool,
) -> Painting:
    """Find the inks among `offsets`, colours less the canvas, which soft edges scale if `fades`."""
    packed = offsets[..., 0] | offsets[..., 1] << np.uint32(8) | offsets[..., 2] << np.uint32(16)
    codes, shade, counts = np.unique(packed[marked], return_inverse=True, return_counts=True)
    labels = np.zeros(strength.shape, np.int32)
    if not len(codes):
        return Painting(labels, [], "", False)
    shades = (codes[:, None] >> np.array([0, 8, 16]) & 255).astype(np.float32)
    level = strength[marked]
    above = ndimage.maximum_filter(strength, 3)[marked]
    below = ndimage.minimum_filter(strength, 3)[marked]
    solid = np.bincount(shade, _is_flat(packed)[marked]) / counts
    flank = np.bincount(shade, (below < level) & (level < above)) / counts
    blends = _blends(shades, counts, solid, flank, fades) if len(codes) < 5000 else True
    is_patchy = _is_flat(strength // 32).mean() >= 0.5 and (
        lossy or _is_flat(packed).mean() >= 0.25
    )
    # Ids that change from pixel to pixel are no soft edges, and jump about as no photo does.
    jumps = len(codes) <= 32 or strength.size < 1024 or np.median(above - below) > 96
    if not lossy and (not blends or (not is_patchy and jumps and len(codes) <= 255)):
        labels[marked] = shade + 1
        return Painting(labels, _colours(shades), "", False)
    if not is_patchy:
        raise AmbiguousError(
            "looks like a photo and not like labels; give a file that holds only the marks"
        )
    on_ridge = (level == above) & (level >= _FAINT)
    reach = 64 if lossy else 36
    ridge_counts = np.bincount(shade, on_ridge)
    inks = _pick_inks(shades, ridge_counts, solid * counts, reach, fades, lossy)
    if not len(inks):
        raise AmbiguousError(
            "has only faint, blurred marks, as when ids are saved as JPEG; save it as PNG"
        )
    labels[marked] = _nearest_ink(shades, inks, fades)[shade]
    ridge = np.zeros(labels.shape, bool)
    ridge[marked] = on_ridge
    # On its way down to the canvas, a bright ink's flank passes through any dimmer ink of its hue.
    for number in np.argsort(np.linalg.norm(inks, axis=1)) + 1 if fades else ():
        ink = inks[number - 1]
        brighter = np.linalg.norm(inks, axis=1) > np.linalg.norm(ink)
        if any(_off_line(ink[None], 0 * ink, other)[0] < reach for other in inks[brighter]):
            pieces, _ = ndimage.label(labels == number, np.ones((3, 3)))
            flanks = (pieces > 0) & ~np.isin(pieces, pieces[ridge])
            numbers = np.append(0, np.flatnonzero(brighter) + 1)
            instead = numbers[_nearest_ink(shades, inks[brighter], fades)]
            labels[flanks] = instead[shade[flanks[marked]]]
    return Painting(labels, _colours(inks), "", True)


def _is_flat(packed: NDArray) -> NDArray[np.bool_]:
    """Pixels whose four neighbours have their colour."""
    padded = np.pad(packed, 1, mode="edge")
    flat = (packed == padded[:-2, 1:-1]) & (packed == padded[2:, 1:-1])
    return flat & (packed == padded[1:-1, :-2]) & (packed == padded[1:-1, 2:])


def _blends(shades: NDArray, counts: NDArray, solid: NDArray, flank: NDArray, fades: bool) -> bool:
    """Whether enough shades look like soft edges that they cannot each be a label."""
    if len(shades) > 255:
        return bool((solid < 0.05).mean() > 0.5)
    suspects = (flank > 0.8) & (solid < 0.05) if fades else np.zeros(len(shades), bool)
    if not fades and len(shades) > 2:
        main = np.argsort(-counts)[:8]
        for first in main:
            for second in main[main > first]:
                between = _off_line(shades, shades[first], shades[second]) < 4
                suspects |= between & (solid < 0.05) & (counts < counts[[first, second]].min() / 4)
    return bool(suspects.mean() >= 0.3)


def _pick_inks(
    shades: NDArray, ridge: NDArray, flat: NDArray, reach: float, fades: bool, lossy: bool
) -> NDArray:
    """Find the colours that were painted with.

    Take the commonest ridge colour, drop all that it explains, and repeat.
    """
    candidates = np.flatnonzero(ridge)
    shades, ridge, flat = shades[candidates], ridge[candidates], flat[candidates]
    solid = flat >= max(4, 0.02 * flat.max(initial=0) * lossy)
    unexplained = np.ones(len(shades), bool)
    inks: list[NDArray] = []
    for _ in range(4 * _MOST_SOFT_INKS):
        if not unexplained.any():
            break
        best = int(np.argmax(np.where(unexplained, ridge + 1e9 * solid, -1)))
        ink = shades[best]
        near = np.linalg.norm(shades - ink, axis=1) < reach
        blend = np.zeros(len(shades), bool)
        if fades:  # A thin stroke never reaches its ink's full strength.
            full = ink if solid[best] else ink * 255 / ink.max()
            blend |= _off_line(shades, 0 * ink, full) < reach
        for other in inks:
            blend |= _off_line(shades, other, ink) < reach
        explained = unexplained & (near | (blend & ~solid))
        if solid[best] or ridge[explained].sum() >= (0.02 if lossy else 0.002) * ridge.sum():
            inks.append(ink)
        unexplained &= ~explained
    if len(inks) > _MOST_SOFT_INKS or unexplained.any():
        raise AmbiguousError(
            "has too many blended colours to tell the labels apart; "
            "paint with a hard brush on an empty layer, and save it as PNG"
        )
    return np.array(inks)


def _nearest_ink(shades: NDArray, inks: NDArray, fades: bool) -> NDArray[np.int32]:
    """Each shade's ink from 1, or 0 where it is mostly canvas."""
    numbers = np.zeros(len(shades), np.int32)
    best = np.full(len(shades), np.inf)
    for number, ink in enumerate(inks, start=1):
        distance = np.linalg.norm(shades - ink, axis=1)
        covers = np.ones(len(shades), bool)
        if fades:  # Hue counts for more than strength, which a soft edge changes.
            distance += 4 * _off_line(shades, 0 * ink, ink * 255 / ink.max())
            covers = (shades @ ink >= ink @ ink / 2) | (shades.max(axis=1) >= 0.5 * ink.max())
        closer = distance < best
        numbers[closer], best[closer] = number * covers[closer], distance[closer]
    return numbers


def _off_line(points: NDArray, start: NDArray, end: NDArray) -> NDArray:
    """Each point's distance from the segment."""
    along = end - start
    share = np.clip((points - start) @ along / max(along @ along, 1), 0, 1)
    return np.linalg.norm(points - start - share[:, None] * along, axis=1)


def _colours(shades: NDArray) -> list[Colour]:
    return [(red, green, blue) for red, green, blue in shades.astype(int).tolist()]
