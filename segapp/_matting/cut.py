"""Finds an object's alpha at full size: on a small copy first, and then along its edge."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._base.threads import row_strips, run_each
from segapp._io.channels import is_composite
from segapp._io.display import auto_limits, to_8_bits, to_display
from segapp._io.image import SourceImage
from segapp._matting.colours import Floats, project, resized
from segapp._matting.matte import CLEAR, Bools, Palette, Trimap, estimate, pure_palette
from segapp._matting.rules import CutoutRules

Window = tuple[slice, slice]
Bytes = NDArray[np.uint8]

# The edge is found on a copy in which the object is at most this long and the band this wide.
_WORKING_SIDE = 1000
REACH = 20
_TILE, _MARGIN = 160, 16
_DETAIL_TRUST = 30  # The precision at which the colours count as much as the mask.


@dataclass(frozen=True, eq=False)
class Matte:
    """An object's alpha, as matting found it.

    `alpha` has the image's size. With a soft edge, `palette` has the colours that it mixes.
    """

    alpha: Bytes
    palette: Palette | None = None
    reach: int = REACH


def find_matte(
    image: SourceImage,
    mask: Bools,
    rules: CutoutRules,
    uncertain: Bools | None = None,
    cancelled: IsCancelled = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Matte:
    """Estimate an object's alpha from its mask.

    Alpha is solved along the mask's edge, under the refine strokes, and where `uncertain`.
    """
    if not mask.any():
        raise SegappError("The mask is empty; mark the object first.")
    if rules.fill_holes:
        mask = _filled(mask)
    alpha = mask * np.uint8(255)
    if not rules.soft or mask.all():
        return Matte(alpha)
    brushed = refine_region(rules.refine, mask.shape)
    if uncertain is not None:
        brushed = brushed | uncertain
    either = mask | brushed
    step = math.ceil(max(mask[bounds(either)].shape) / _WORKING_SIDE)
    if rules.edge:
        step = max(step, math.ceil(min(rules.edge, max(mask.shape)) / REACH))
    reach = min(rules.edge / step, REACH) or (REACH if step == 1 else 0.7 * REACH)
    box, check = bounds(either, 2 * REACH * step), checker(cancelled)
    photo = photo_part(image, box)
    colours = _reduced(photo, step) / np.float32(255)
    small_brushed = _reduced(brushed[box] * np.uint8(255), step) > 0
    trimap = Trimap.of(_reduced(alpha[box], step) > 127, small_brushed, reach)
    coarse, palettes = estimate(colours, trimap, check)
    if step == 1:
        alpha[box] = _levels(coarse)
    else:
        detail = _Detail(photo, mask[box], coarse, _loose(coarse, trimap), palettes, step)
        detail.write(alpha[box], check, progress)
    corner = (-box[0].start, -box[1].start)
    front, back = (side.enlarged(step, corner) for side in pure_palette(colours, coarse, CLEAR))
    return Matte(alpha, (front, back), round(reach * step))


def refine_region(strokes: Sequence[Any], shape: tuple[int, ...], step: float = 1) -> Bools:
    """What the refine brush covers, at every `step`-th pixel."""
    sheet = Image.new("1", [math.ceil(size / step) for size in shape[::-1]])
    draw = ImageDraw.Draw(sheet)
    try:
        for width, *path in strokes:
            points, radius = np.reshape(path, (-1, 2)) / step - 0.5, abs(width) / step / 2
            draw.line(points.ravel().tolist(), width > 0, round(2 * radius))
            for point in points.tolist():
                draw.circle(point, radius, width > 0)
    except (TypeError, ValueError):
        raise SegappError("The project's refine strokes are damaged; clear them.") from None
    return np.asarray(sheet) if strokes else np.zeros(sheet.size[::-1], bool)


def photo_part(image: SourceImage, box: Window) -> Bytes:
    """A part of the photo as 8-bit RGB, in the image's own colour space."""
    if is_composite(image):
        return to_display(image)[box][..., :3]
    values, limits = image.samples[box], auto_limits(image)
    photo = np.empty((*values.shape[:2], 3), np.uint8)
    for top, bottom in row_strips(*values.shape[:2]):
        photo[top:bottom] = to_8_bits(values[top:bottom], limits)
    return photo


def bounds(plane: NDArray, margin: int = 0) -> Window:
    """The bounding box of the pixels that are not zero."""
    rows, columns = (
        slice(max(0, int(used.argmax()) - margin), len(used) - int(used[::-1].argmax()) + margin)
        for used in (plane.max(axis=1) > 0, plane.max(axis=0) > 0)
    )
    return rows, columns


@dataclass(frozen=True)
class Tile:
    """A piece of a large image that is worked on by itself.

    `outer` is `core` with a margin, and `inner` is where the core lies within that.
    """

    core: Window
    outer: Window
    inner: Window


def tiles(shape: tuple[int, ...]) -> list[Tile]:
    def spans(size: int) -> Iterator[tuple[slice, slice, slice]]:
        for start in range(0, size, _TILE):
            stop, first = min(start + _TILE, size), max(start - _MARGIN, 0)
            outer = slice(first, min(stop + _MARGIN, size))
            yield slice(start, stop), outer, slice(start - first, stop - first)

    return [
        Tile(*zip(rows, columns, strict=True))
        for rows in spans(shape[0])
        for columns in spans(shape[1])
    ]


@dataclass(frozen=True)
class _Detail:
    """Gives the `coarse` alpha of a copy, `step` times smaller, the detail of the full size."""

    photo: Bytes
    mask: Bools
    coarse: Floats
    loose: Floats
    palettes: list[Palette]
    step: int

    def write(
        self, alpha: Bytes, check: Callable[[], None], progress: Callable[[int, int], object]
    ) -> None:
        wanted, done = [tile for tile in tiles(self.mask.shape) if self._is_soft(tile)], count(1)

        def write_tile(tile: Tile) -> None:
            check()
            alpha[tile.core] = _levels(self._alpha(tile.outer, check)[tile.inner])
            progress(next(done), len(wanted))

        run_each(write_tile, wanted)

    def _is_soft(self, tile: Tile) -> bool:
        inside = self.mask[tile.outer]
        rows, columns = (
            slice(span.start // self.step, span.stop // self.step + 1) for span in tile.core
        )
        return bool(inside.any() != inside.all() or self.loose[rows, columns].any())

    def _alpha(self, box: Window, check: Callable[[], None]) -> Floats:
        colours, mask, step = self.photo[box] / np.float32(255), self.mask[box], self.step
        corner = (box[0].start, box[1].start)
        palettes = [(a.enlarged(step, corner), b.enlarged(step, corner)) for a, b in self.palettes]
        loose = resized(self.loose, mask.shape, step, corner)
        alpha = mask.astype(np.float32)
        trimap = Trimap.of(mask, np.zeros_like(mask), min(2 * step + 2, _MARGIN))
        if (trimap.band & (loose < 1)).any():  # A crisp edge is solved afresh.
            alpha = estimate(colours, trimap, check, palettes)[0]
        if loose.any():  # Hair and blur keep the coarse alpha, and gain what the colours show.
            places = np.nonzero(near := ndimage.maximum_filter(loose > 0, 2 * step + 1))
            guess = resized(self.coarse, mask.shape, step, corner)
            front, back = (side.at(places) for side in palettes[-1])
            seen, precision, misfit = project(colours[near].T, front, back, guess[near])
            trust, fine = precision / (1 + misfit / 4), alpha.copy()
            fine[near] += (seen - fine[near]) * trust / (trust + _DETAIL_TRUST)
            guess += fine - ndimage.gaussian_filter(fine, 0.55 * step)
            alpha += loose * (guess - alpha)
        return alpha


def _loose(alpha: Floats, trimap: Trimap) -> Floats:
    """1 where alpha is more than a crisp edge."""
    differs = (np.abs(alpha - trimap.mask) > 0.06) & (trimap.depth > 2)
    return ndimage.maximum_filter(differs, 7).astype(np.float32)


def _levels(alpha: Floats) -> Bytes:
    return to_8_bits(np.where(alpha < CLEAR, 0, np.where(alpha > 1 - CLEAR, 1, alpha)), (0, 1))


def _reduced(pixels: Bytes, step: int) -> Bytes:
    return np.asarray(Image.fromarray(pixels).reduce(step))


def _filled(mask: Bools) -> Bools:
    """Fill a mask's holes.

    scipy's `binary_fill_holes` takes ten times as long on a large photo.
    """
    box, filled = bounds(mask), mask.copy()
    gaps, _ = ndimage.label(np.pad(~mask[box], 1, constant_values=True))
    filled[box] = gaps[1:-1, 1:-1] != gaps[0, 0]
    return filled
