"""Cuts the object out of a photo, with a soft edge and no halo."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from segapp._base.errors import SegappError
from segapp._base.threads import row_strips, run_each
from segapp._io.atomic import write_bytes
from segapp._io.display import auto_limits, colour_channels, mix_channels, to_8_bits, to_display
from segapp._io.encode import picture_bytes
from segapp._io.image import SourceImage, full_scale
from segapp._jobs.cancel import IsCancelled, checker
from segapp._jobs.rules import CutoutRules

SUFFIXES = (".png", ".webp")
_WEBP_SIDE = 16383
# The edge is found on a copy in which the object is at most this long and the band this wide.
_WORKING_SIDE = 1000
_REACH = 20


def cut_out(
    image: SourceImage, mask: NDArray[np.bool_], rules: CutoutRules, cancelled: IsCancelled = None
) -> SourceImage:
    """8-bit RGBA of the image's size, with straight alpha, in the image's own colour space."""
    if not mask.any():
        raise SegappError("The mask is empty; mark the object first.")
    values, limits = colour_channels(image), auto_limits(image)
    box = _bounds(mask)
    step = math.ceil(max(mask[box].shape) / _WORKING_SIDE)
    if rules.edge:
        step = max(step, math.ceil(min(rules.edge, max(mask.shape)) / _REACH))
    reach = min(rules.edge / step, _REACH) or (_REACH if step == 1 else 0.7 * _REACH)
    box = _bounds(mask, (_REACH + 20) * step)
    rgba = np.zeros((*mask.shape, 4), np.uint8)
    part, inside = rgba[box], mask[box]
    for top, bottom in row_strips(*inside.shape):
        part[top:bottom, :, :3] = mix_channels(to_8_bits(values[box][top:bottom], limits))
    part[..., 3] = inside * np.uint8(255)
    if rules.soft and not mask.all():
        _soften(part, inside, step, reach, checker(cancelled))
    else:
        part *= inside[..., None]
    if image.has_alpha:
        own = to_8_bits(image.pixels[box][..., -1], (0, full_scale(image.pixels)))
        part[..., 3] = (part[..., 3] * own.astype(np.uint16) + 127) // 255
    return SourceImage(rgba, icc=image.icc if values.shape[2] in (1, 3) else None, has_alpha=True)


def cropped(cutout: SourceImage) -> SourceImage:
    pixels = cutout.pixels[_bounds(cutout.pixels[..., 3] > 0)]
    return SourceImage(pixels, icc=cutout.icc, has_alpha=True)


def in_srgb(cutout: SourceImage) -> NDArray[np.uint8]:
    """RGBA for a place that takes no profile."""
    return to_display(_as_profiled(cutout))


def save_cutout(path: Path, cutout: SourceImage) -> None:
    if path.suffix.lower() not in ("", *SUFFIXES):
        raise SegappError(f"A cut-out cannot be a {path.suffix} file; save it as .png or .webp.")
    if path.suffix.lower() != ".webp":
        data = picture_bytes(_as_profiled(cutout).pixels, icc_profile=cutout.icc)
    elif max(cutout.pixels.shape) > _WEBP_SIDE:
        raise SegappError(f"WebP holds at most {_WEBP_SIDE:,} pixels a side; save it as PNG.")
    else:  # WebP has no grey, so it cannot take a grey profile.
        pixels, icc = (in_srgb(cutout), None) if _is_grey(cutout) else (cutout.pixels, cutout.icc)
        data = picture_bytes(pixels, "WEBP", icc_profile=icc, lossless=True, quality=10, method=1)
    write_bytes(path, data)


def _is_grey(cutout: SourceImage) -> bool:
    return bool(cutout.icc and cutout.icc[16:20] == b"GRAY")


def _as_profiled(cutout: SourceImage) -> SourceImage:
    """With the channels that its profile describes."""
    pixels = cutout.pixels[..., [0, 3]] if _is_grey(cutout) else cutout.pixels
    return SourceImage(pixels, icc=cutout.icc, has_alpha=True)


def _bounds(mask: NDArray[np.bool_], margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (
        slice(max(0, used.argmax() - margin), len(used) - used[::-1].argmax() + margin)
        for used in (mask.max(axis=1), mask.max(axis=0))
    )
    return rows, columns


def _soften(
    rgba: NDArray[np.uint8],
    mask: NDArray[np.bool_],
    step: int,
    reach: float,
    check: Callable[[], None],
) -> None:
    """Rewrite the tiles that the edge passes through, and blank the background."""
    from segapp._jobs import matte
    from segapp._jobs.matting_library import unmix

    small = np.asarray(Image.fromarray(rgba[..., :3]).reduce(step)) / np.float32(255)
    small_mask = np.asarray(Image.fromarray(rgba[..., 3]).reduce(step)) > 127
    coarse = matte.estimate(small, small_mask, reach, check)
    check()
    front, back = unmix(small, coarse.alpha)
    planes = np.dstack([coarse.alpha, coarse.loose, coarse.busy, front, back])

    def soften_tile(tile: matte.Tile) -> NDArray[np.uint8] | None:
        check()
        inside, near = mask[tile.outer], _enlarged(coarse.alpha[..., None], tile.core, step)
        if inside.all() == inside.any() and np.abs(near - inside[0, 0]).max() < matte.CLEAR:
            return None
        colours = rgba[tile.outer][..., :3] / np.float32(255)
        large = _enlarged(planes, tile.outer, step)
        alpha = large[..., 0]
        if step > 1:
            guess = matte.Matte(alpha, large[..., 1], large[..., 2])
            alpha = matte.refine(colours, inside, guess, step)
        return _blend(colours, alpha[..., None], large[..., 3:6], large[..., 6:])[tile.inner]

    tiles = list(matte.tiles(mask.shape))
    for tile, pixels in zip(tiles, run_each(soften_tile, tiles), strict=True):
        if pixels is not None:
            rgba[tile.core] = pixels
        elif not mask[tile.core][0, 0]:
            rgba[tile.core] = 0


def _blend(colours: NDArray, alpha: NDArray, front: NDArray, back: NDArray) -> NDArray[np.uint8]:
    from scipy.ndimage import maximum_filter

    from segapp._jobs.matte import CLEAR

    alpha = np.where(alpha < CLEAR, 0, np.where(alpha > 1 - CLEAR, 1, alpha))
    # The estimates are smooth; the more opaque a pixel, the more of its own detail it keeps.
    own = front + alpha * (colours - alpha * front - (1 - alpha) * back)
    # Colour goes on a little under the clear pixels, or scaling would draw black into the edge.
    own *= maximum_filter(alpha > 0, (9, 9, 1))
    return to_8_bits(np.dstack([own, alpha]), (0, 1))


def _enlarged(planes: NDArray, window: tuple[slice, slice], step: int) -> NDArray[np.float32]:
    """A window of the (h, w, N) `planes`, as if they had been enlarged `step` times."""
    places = [
        np.clip((np.arange(span.start, span.stop) + 0.5) / step - 0.5, 0, size - 1)
        for span, size in zip(window, planes.shape, strict=False)
    ]
    planes = planes[tuple(slice(int(place[0]), int(place[-1]) + 2) for place in places)]
    for axis, place in enumerate(places):
        share, before = np.modf(place - int(place[0]))
        low, high = (planes.take(before.astype(int) + i, axis, mode="clip") for i in (0, 1))
        planes = low + (high - low) * share.astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return planes
