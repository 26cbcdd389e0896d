"""Decodes everything but TIFF, going round Pillow wherever it would drop bits."""

import io
import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFile

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_PIXELS
from segapp._io.cicp import profile_for
from segapp._io.decoded import NOTE_KEY, Decoded, check_unpacked_size, choose_page

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "WEBP", "AVIF")

# libpng's remarks on valid files would go to the terminal.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())

# Pillow's own guard is below the stated limit, which `check_unpacked_size` holds.
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


def decode(file: BinaryIO, path: Path, page: int | None, at_least: int | None) -> Decoded:
    """Decode an image file with Pillow.

    `at_least` lets a JPEG be decoded at a smaller size, of no fewer pixels a side.
    """
    head = file.read(4096)
    file.seek(0)
    image = Image.open(file, formats=_FORMATS)
    # A phone's JPEG carries previews and depth maps as further frames: they are not pages.
    lossy = image.format in ("JPEG", "MPO")
    check_unpacked_size(path, image.height, image.width, 4)
    count = 1 if lossy else getattr(image, "n_frames", 1)
    image.seek(choose_page(path, page, count))
    if at_least:
        image.draft(None, (at_least, at_least))
    deep = _deep_samples(image, file, head) if count == 1 else None
    image.load()
    decoded = _from_pillow(image) if deep is None else Decoded(deep, icc=_profile(image))
    if deep is not None:
        decoded.has_alpha = deep.ndim == 3 and deep.shape[2] in (2, 4)
    with suppress(Exception):  # Damaged EXIF is no reason to refuse a picture.
        decoded.orientation = int(image.getexif().get(ExifTags.Base.Orientation, 1))
    decoded.page = page if count > 1 else None
    decoded.lossy = lossy or image.format == "AVIF" or (image.format == "WEBP" and b"VP8 " in head)
    decoded.note = image.info.get(NOTE_KEY)
    if not decoded.icc and (codes := _colour_codes(image.format, head)):
        decoded.icc = profile_for(*codes, path.name, decoded.notes)
    return decoded


def plain_shape(path: Path) -> tuple[int, int] | None:
    """The upright shape of a JPEG or a still PNG, by its header. None for any other file.

    Such a file has no pages, spacing or place, so an export of shapes need not decode it.
    """
    with suppress(Exception), Image.open(path, formats=("JPEG", "PNG")) as image:
        if image.format == "PNG" and (image.n_frames > 1 or _has_late_exif(path)):  # type: ignore[attr-defined]
            return None
        exif = Image.Image.getexif(image)  # The PNG class's own would decode the pixels.
        is_turned = 5 <= int(exif.get(ExifTags.Base.Orientation, 1)) <= 8
        if image.width * image.height <= MAX_PIXELS:
            return image.size if is_turned else (image.height, image.width)
    return None


def _has_late_exif(path: Path) -> bool:
    """Whether a PNG has text or EXIF after its pixels, where an orientation could be."""
    with path.open("rb") as file:
        file.seek(8)
        kinds = [b""]
        while len(head := file.read(8)) == 8:
            kinds.append(head[4:])
            file.seek(int.from_bytes(head[:4]) + 4, 1)
    return kinds[-2:] != [b"IDAT", b"IEND"]


def decode_heic(file: BinaryIO, path: Path) -> Decoded:
    try:
        import pillow_heif
    except ImportError:
        raise SegappError(
            f"{path} is a HEIC photo, which needs the extra heic; run pip install pillow-heif, "
            "or convert it to JPEG."
        ) from None
    photo = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    check_unpacked_size(path, photo.size[1], photo.size[0], 8)
    # libheif has already turned it upright.
    samples = np.array(photo)[:, : photo.size[0]]
    decoded = Decoded(
        samples, has_alpha=photo.has_alpha, icc=photo.info.get("icc_profile"), lossy=True
    )
    if not decoded.icc and (named := photo.info.get("nclx_profile")):
        codes = named["color_primaries"], named["transfer_characteristics"]
        decoded.icc = profile_for(*codes, path.name, decoded.notes)
    return decoded


def _colour_codes(kind: str | None, head: bytes) -> tuple[int, int] | None:
    """The primaries and the transfer curve that an AVIF or a PNG names. Pillow drops them."""
    if kind == "AVIF" and (box := re.search(rb"colrnclx\0(.)\0(.)", head, re.DOTALL)):
        return box[1][0], box[2][0]
    if kind == "PNG" and (chunk := re.search(rb"\0\0\0\x04cICP(.)(.)", head, re.DOTALL)):
        return chunk[1][0], chunk[2][0]
    return None


def cmyk_to_rgb(inks: NDArray, icc: bytes | None) -> NDArray:
    """Convert CMYK to sRGB, through the printer's profile where there is one."""
    if icc and inks.dtype == np.uint8:
        from PIL import ImageCms

        image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            return np.array(
                ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, outputMode="RGB")
            )
    full = np.iinfo(inks.dtype).max
    light = (full - inks[..., :3]) * ((full - inks[..., 3:]) / np.float32(full))
    return np.rint(light).astype(inks.dtype)


def _profile(image: Image.Image) -> bytes | None:
    return image.info.get("icc_profile") or None


def _from_pillow(image: Image.Image) -> Decoded:
    icc = _profile(image)
    if image.mode == "CMYK":
        return Decoded(cmyk_to_rgb(np.asarray(image), icc))
    if image.mode == "P":
        swatches = image.crop((0, 0, 256, 1))
        swatches.frombytes(bytes(range(256)))
        return Decoded(np.array(image), np.array(swatches.convert("RGBA"))[0], True, icc=icc)
    if image.mode.startswith("I"):
        return Decoded(np.asarray(image).astype(np.uint16), icc=icc)
    if image.mode != "F":
        base = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode = base + "A" if image.has_transparency_data else base
        image = image if image.mode == mode else image.convert(mode)
    return Decoded(np.array(image), has_alpha=image.mode.endswith("A"), icc=icc)


def _deep_samples(image: ImageFile.ImageFile, file: BinaryIO, head: bytes) -> NDArray | None:
    """The 16-bit samples of the files that Pillow cuts to 8 bits."""
    if image.format == "PNG" and head[24] == 16 and not image.mode.startswith("I"):
        from imagecodecs import png_decode

        file.seek(0)
        return png_decode(file.read())
    if image.format == "AVIF" and (box := head.find(b"av1C")) > 0 and head[box + 6] & 0x40:
        from imagecodecs import avif_decode

        file.seek(0)
        bits = 12 if head[box + 6] & 0x20 else 10
        samples = avif_decode(file.read())
        return samples << (16 - bits) | samples >> (2 * bits - 16)
    if head.startswith(b"P6"):
        _, _, offset, details = image.tile[0]
        if isinstance(details, tuple) and isinstance(details[-1], int) and details[-1] > 255:
            file.seek(offset)
            shape = (image.height, image.width, 3)
            return np.frombuffer(file.read(), ">u2", int(np.prod(shape))).reshape(shape)
    return None
