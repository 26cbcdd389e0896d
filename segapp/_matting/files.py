"""A cut-out as a file."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.atomic import write_bytes
from segapp._io.display import flatten, to_display
from segapp._io.encode import picture_bytes
from segapp._io.image import SourceImage

_KINDS = {".png": "PNG", ".webp": "WEBP", ".jpg": "JPEG", ".jpeg": "JPEG"}
_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500}
SUFFIXES = tuple(_KINDS)


def in_srgb(cutout: SourceImage) -> NDArray[np.uint8]:
    """Convert RGB or RGBA to sRGB, for a place that takes no profile."""
    return to_display(_as_profiled(cutout))


def save_cutout(path: Path, cutout: SourceImage) -> str:
    """Write a cut-out, and give a sentence on what the format lost, or nothing."""
    content, lost = cutout_bytes(path.suffix, cutout)
    write_bytes(path, content)
    return lost


def cutout_bytes(suffix: str, cutout: SourceImage) -> tuple[bytes, str]:
    """The content of a file with this suffix, and a sentence on what it loses, or nothing."""
    if not (kind := _KINDS.get(suffix.lower() or ".png")):
        raise SegappError(f"A cut-out cannot be a {suffix} file; save it as .png, .webp or .jpg.")
    if max(cutout.pixels.shape) > (side := _LONGEST_SIDE.get(kind, np.inf)):
        raise SegappError(f"A {suffix} file holds at most {side:,} pixels a side; use .png.")
    pixels, icc, lost = _as_profiled(cutout).pixels, cutout.icc, ""
    if kind != "PNG" and _is_grey(cutout):  # These are written as RGB, which a grey profile is not.
        pixels, icc = in_srgb(cutout), None
    if kind == "JPEG" and cutout.has_alpha:
        pixels, lost = flatten(pixels), "JPEG has no transparency, so the background is white."
    options = {"lossless": True, "quality": 10, "method": 1} if kind == "WEBP" else {}
    return picture_bytes(pixels, kind, icc_profile=icc, **options), lost


def _is_grey(cutout: SourceImage) -> bool:
    return bool(cutout.icc and cutout.icc[16:20] == b"GRAY")


def _as_profiled(cutout: SourceImage) -> SourceImage:
    """The picture with the channels that its colour profile describes."""
    pixels = cutout.pixels[..., [0, 3]] if _is_grey(cutout) else cutout.pixels
    return SourceImage(pixels, icc=cutout.icc, has_alpha=cutout.has_alpha)
