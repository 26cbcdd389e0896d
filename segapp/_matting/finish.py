"""Turns a matte into a picture: the edge as the user wants it, no halo, and a background."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFilter, ImageOps
from scipy import ndimage

from segapp._base.errors import SegappError
from segapp._base.threads import run_each
from segapp._io.channels import is_composite
from segapp._io.display import flatten, to_8_bits, to_display
from segapp._io.image import SourceImage, full_scale, read_image
from segapp._matting.cut import Bytes, Matte, Tile, bounds, photo_part, tiles
from segapp._matting.files import in_srgb
from segapp._matting.matte import Palette
from segapp._matting.rules import MOST_CHANGE, CutoutRules, colour_named


def cut_out(image: SourceImage, matte: Matte, rules: CutoutRules) -> SourceImage:
    """8-bit RGBA of the image's size, with straight alpha, in the image's own colour space."""
    if max(abs(rules.grow), abs(rules.feather)) > MOST_CHANGE:
        raise SegappError(f"The edge can be moved or feathered by at most {MOST_CHANGE} px.")
    box = bounds(matte.alpha, 8 + abs(rules.grow) + 2 * abs(rules.feather))
    found = matte.alpha[box]
    alpha = moved = _grown(found, rules.grow) if rules.grow > 0 else ~_grown(~found, -rules.grow)
    if rules.feather > 0:
        blur = ImageFilter.GaussianBlur(rules.feather / 2)
        alpha = np.asarray(Image.fromarray(moved).filter(blur))
    if not alpha.any():
        raise SegappError("Nothing is left of the object; shrink or feather it less.")
    rgba = np.zeros((*matte.alpha.shape, 4), np.uint8)
    part, photo = rgba[box], photo_part(image, box)

    def colour(tile: Tile) -> None:
        seen = alpha[tile.outer] > 0
        if not seen.any():
            return
        own = photo[tile.core]
        if matte.palette:
            corner = (box[0].start + tile.core[0].start, box[1].start + tile.core[1].start)
            own = _unmixed(own, found[tile.core], moved[tile.core], matte.palette, corner)
        if not seen.all():
            # Colour goes on a little under the clear pixels, or scaling would draw in black.
            spread = ndimage.maximum_filter(seen, 9) if matte.palette else seen
            own = own * spread[tile.inner][..., None]
        part[tile.core][..., :3] = own

    run_each(colour, tiles(alpha.shape))
    part[..., 3] = alpha
    if image.has_alpha:
        own = to_8_bits(image.pixels[box][..., -1], (0, full_scale(image.pixels)))
        part[..., 3] = (alpha * own.astype(np.uint16) + 127) // 255
    return SourceImage(rgba, icc=None if is_composite(image) else image.icc, has_alpha=True)


def presented(cutout: SourceImage, rules: CutoutRules) -> SourceImage:
    """What is shown and saved: the cut-out itself, its alpha alone, or it on a background."""
    shown, alpha = cutout, cutout.pixels[..., 3]
    if rules.alpha:
        shown = SourceImage(np.ascontiguousarray(alpha))
    elif rules.background:
        front = Image.fromarray(in_srgb(cutout))
        back = _background(rules.background, front.size)
        back.paste(front, mask=front)
        shown = SourceImage(np.asarray(back))
    if not rules.crop:
        return shown
    return SourceImage(shown.pixels[bounds(alpha)], icc=shown.icc, has_alpha=shown.has_alpha)


def _background(name: str, size: tuple[int, int]) -> Image.Image:
    """The colour or the photo to lay the cut-out on.

    A photo is scaled to cover the image, and centred.
    """
    if colour := colour_named(name):
        return Image.new("RGB", size, colour)
    if not Path(name).is_file():
        raise SegappError(
            f"The background “{name}” is neither a colour nor a file; choose another."
        )
    return ImageOps.fit(Image.fromarray(flatten(to_display(read_image(name, 1)))), size)


def _unmixed(
    photo: Bytes, found: Bytes, moved: Bytes, palette: Palette, corner: tuple[int, int]
) -> Bytes:
    """The object's own colours, without the background's share."""
    rows, columns = places = np.nonzero(found < 255)
    front, back = (
        colours.at((rows + corner[0], columns + corner[1]), planes=3) for colours in palette
    )
    seen, alpha = photo[places].T / np.float32(255), found[places] / np.float32(255)
    # The palette is smooth; the more opaque a pixel, the more of its own detail it keeps.
    own = front + alpha * (seen - alpha * front - (1 - alpha) * back)
    # What growing takes in is shown as the photo has it.
    own += (seen - own) * (moved[places] > found[places])
    unmixed = photo.copy()
    unmixed[places] = to_8_bits(own.T, (0, 1))
    return unmixed


def _grown(alpha: Bytes, radius: int) -> NDArray[np.uint8]:
    """Dilation by an octagon, as four lines; a disc's cost would grow with its area."""
    if not radius:
        return alpha
    slanted = int(0.29 * radius + 0.4)
    straight, wide = radius - 2 * slanted, np.pad(alpha, radius)
    height, width = wide.shape
    for down, across, half in (
        (0, 1, straight),
        (1, 0, straight),
        (1, 1, slanted),
        (1, -1, slanted),
    ):
        reached = 0
        while shift := min(reached + 1, half - reached):
            y, x = shift * down, shift * across
            near = wide[: height - y, max(0, -x) : width - max(0, x)]
            far = wide[y:, max(0, x) : width + min(0, x)]
            np.maximum(near, far.copy(), out=near)
            np.maximum(far, near.copy(), out=far)
            reached += shift
    return wide[radius:-radius, radius:-radius]
