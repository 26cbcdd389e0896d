"""Tells a file's format by its first bytes, and says why it cannot be read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_PIXELS
from segapp._io.reading import open_input

Format = Literal["tiff", "heic", "czi", "nd2", "lif", "dicom", "nifti", "nrrd", "metaimage"]

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_NIBABEL_SUFFIXES = (*NIFTI_SUFFIXES, ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgh", ".mgz")
# Formats that hold a volume and have no pages.
SCAN_FORMATS = ("nifti", "nrrd", "metaimage")
SCAN_SUFFIXES = (*_NIBABEL_SUFFIXES, ".nrrd", ".nhdr", ".mha", ".mhd", ".dcm", ".ima")
_NAMES: dict[Format | None, str] = {
    "czi": "a Zeiss CZI file",
    "nd2": "a Nikon ND2 file",
    "lif": "a Leica LIF file",
    "dicom": "a DICOM file",
    "nrrd": "a NRRD file",
    "metaimage": "a MetaImage file",
}
_SIGNATURES: tuple[tuple[int, tuple[bytes, ...], Format], ...] = (
    (128, (b"DICM",), "dicom"),  # First, as its preamble may be a TIFF header.
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff"),
    (0, (b"ZISRAWFILE",), "czi"),
    (0, (b"\xda\xce\xbe\x0a",), "nd2"),
    (0, (b"NRRD000",), "nrrd"),
    (344, (b"n+1\0",), "nifti"),
    (4, (b"n+2\0",), "nifti"),
)
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")
# Formats that segapp only recognises: where their signature lies, what it is, and their name.
_FOREIGN = (
    (0, b"\0\0\0\x03", "a Gatan DM3 file"),
    (0, b"\0\0\0\x04", "a Gatan DM4 file"),
    (208, b"MAP ", "an MRC file"),
    (0, b"\x89HDF", "an HDF5 file, as Imaris, ilastik and MINC 2 write"),
    (0, b"CDF", "a NetCDF or MINC file"),
    (0, b"\xd0\xcf\x11\xe0", "a compound file, such as Olympus's OIB or Zeiss's ZVI"),
    (0, b"\0\0\0\x0cjP  ", "a JPEG 2000 file, or an early ND2"),
    (0, b"\xff\x4f\xff\x51", "a JPEG 2000 file"),
    (0, b"\0\0\0\x0cJXL ", "a JPEG XL file"),
    (0, b"\xff\x0a", "a JPEG XL file"),
    (0, b"v/1\x01", "an OpenEXR file"),
    (0, b"#?R", "a Radiance HDR file"),
    (0, b"ENVI", "an ENVI header"),
    (0, b"EHFA_HEADER", "an ERDAS Imagine file"),
    (0, b"SIMPLE  =", "a FITS file"),
    (0, b"# vtk", "a VTK file"),
    (0, b"# AmiraMesh", "an Amira file"),
    (0, b"# Avizo", "an Avizo file"),
    (0, b"MATLAB", "a MATLAB file"),
    (252, b"\xef\xff\xe9\xb0", "a GIPL file"),
    (0, b"8BPS", "a Photoshop file"),
    (0, b"gimp xcf", "a GIMP file"),
    (0, b"\x93NUMPY", "a NumPy file, such as Cellpose's _seg.npy"),
    (0, b"%PDF", "a PDF"),
    (0, b"PK\x03\x04", "a zip archive"),
    (0, b"\x1f\x8b", "a gzip archive"),
)
_FOREIGN_SUFFIXES = {
    ".dm3": "a Gatan DM3 file",
    ".dm4": "a Gatan DM4 file",
    ".svg": "an SVG drawing",
    ".vti": "a VTK file",
    ".raw": "raw data with no header",
}


def format_of(path: Path) -> Format | None:
    """The format of a file that has a reader of its own. The rest are for Pillow or FFmpeg."""
    head, name = _head(path), path.name.lower()
    for at, signatures, kind in _SIGNATURES:
        if head.startswith(signatures, at):
            return kind
    if head[4:8] == b"ftyp" and head[8:12] in _HEIC_BRANDS and b"avif" not in head[:48]:
        return "heic"
    if head.startswith(b"\x70\0\0\0") and head[8:9] == b"\x2a":
        return "lif"
    if name.endswith((".mha", ".mhd")):
        return "metaimage"
    # Old DICOM files start with their first element, of group 2 or 8.
    if head.startswith((b"\x02\0\0\0", b"\x08\0", b"\0\x08")) and re.search(
        rb"1\.2\.840\.10008\.", head
    ):
        return "dicom"
    if name.endswith((".hdr", ".img")):  # Other formats use these two suffixes too.
        sizes = [size.to_bytes(4, order) for size in (348, 540) for order in ("little", "big")]
        header = header_of(path)
        return "nifti" if header.is_file() and _head(header)[:4] in sizes else None
    return "nifti" if name.endswith(_NIBABEL_SUFFIXES) else None


def foreign_format(path: Path) -> str | None:
    """The name of a well-known format that segapp does not read."""
    head = _head(path)
    known = (name for at, signature, name in _FOREIGN if head.startswith(signature, at))
    return next(known, _FOREIGN_SUFFIXES.get(path.suffix.lower()))


def header_of(path: Path) -> Path:
    """The .hdr file beside an Analyze .img file. Any other file is its own header."""
    endings = {"img": "hdr", "IMG": "HDR"}
    return path.with_name(re.sub(r"(img|IMG)(?=(\.gz)?$)", lambda m: endings[m[0]], path.name))


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turn a decoder's failure into a message."""
    from PIL import Image, UnidentifiedImageError

    try:
        yield
    except SegappError:
        raise
    except UnidentifiedImageError:
        if kind := foreign_format(path):
            raise SegappError(
                f"{path} is {kind}, which segapp does not read; save it as TIFF or PNG, "
                "for example with Fiji or the program that made it."
            ) from None
        raise SegappError(
            f"{path} is not an image in a format that segapp knows; "
            "use a PNG, JPEG, TIFF, WebP, AVIF, BMP or GIF file."
        ) from None
    except (Image.DecompressionBombError, Image.DecompressionBombWarning, MemoryError):
        raise SegappError(
            f"{path} is too large to open (the limit is {MAX_PIXELS // 10**6} megapixels); "
            "crop it or scale it down."
        ) from None
    except FileNotFoundError as error:
        other = Path(error.filename or "another file").name
        raise SegappError(
            f"{path} keeps its voxels in {other}, which is missing; put the two in one folder."
        ) from None
    except Exception as error:  # Decoders fail in many ways, and all mean the same to a user.
        if kind := None if path.is_dir() else _NAMES.get(format_of(path)):
            raise SegappError(  # The readers of these formats lack some variants.
                f"{path} is {kind} that cannot be read, being damaged or of a rare kind; "
                "copy it again, or save it as TIFF or NIfTI with the program that made it."
            ) from error
        raise SegappError(
            f"{path} is damaged, truncated or in a rare encoding; copy or save it again."
        ) from error


def _head(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(512)
