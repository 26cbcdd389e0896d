"""The project file: a zip of JSON and greyscale PNGs. See docs/reference/formats.md.

Parts are read straight from the archive and never unpacked to disk.
"""

import json
import math
import struct
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_VOXELS, check_memory
from segapp._io.atomic import PathLike, atomic_write

SUFFIX = ".segapp"
VERSION = 3
_INDEX = "project.json"
_KIND = "segapp project"
# An archive that unpacks to more than these, beyond what its image's size explains, is no project.
_UNPACKED_ALLOWANCE, _UNPACKED_RATIO = 2**26, 20
_BYTES_PER_PIXEL = 16  # Of the objects' run lengths, which as text shrink a hundredfold in a zip.
_BROKEN = (OSError, KeyError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def is_project(path: PathLike) -> bool:
    return Path(path).suffix.lower() == SUFFIX


def write_project(path: Path, record: Mapping[str, Any], parts: Mapping[str, bytes]) -> None:
    index = json.dumps({"format": _KIND, "version": VERSION, **record}, indent=1).encode()
    # Text that might pack so well as to pass for a zip bomb is stored as it is.
    text = len(index) + sum(len(data) for name, data in parts.items() if name.endswith(".jsonl"))
    packing = zipfile.ZIP_DEFLATED if text < _UNPACKED_ALLOWANCE else zipfile.ZIP_STORED
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in {_INDEX: index, **parts}.items():
            is_text = name.endswith((".json", ".jsonl"))
            archive.writestr(name, data, packing if is_text else zipfile.ZIP_STORED, 1)


def read_project(path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The record, and those of the parts that can be unpacked."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries, index = archive.infolist(), archive.getinfo(_INDEX)
            allowed = _UNPACKED_ALLOWANCE + _UNPACKED_RATIO * path.stat().st_size
            _check_unpacked(path, index.file_size, allowed)
            parts = {_INDEX: _read_part(archive, index)}
            record = json.loads(parts[_INDEX])
            check_version(path, record, _KIND, VERSION)
            allowed += _BYTES_PER_PIXEL * _pixel_count(record)
            _check_unpacked(path, sum(entry.file_size for entry in entries), allowed)
            for entry in (entry for entry in entries if entry is not index):
                with suppress(*_BROKEN):  # Whoever needs the part reports that it is missing.
                    parts[entry.filename] = _read_part(archive, entry)
            return record, parts
    except SegappError:
        raise
    except FileNotFoundError:
        raise SegappError(f"The project {path} does not exist; check its name.") from None
    except PermissionError:
        raise SegappError(f"The project {path} may not be read; check its permissions.") from None
    except _BROKEN:
        raise damaged(path) from None


def check_version(path: Path, record: Any, kind: str, known: int) -> None:
    if not isinstance(record, dict) or record.get("format") != kind:
        raise damaged(path)
    if not isinstance(record.get("version"), int):
        raise damaged(path)
    if record["version"] > known:
        raise SegappError(
            f"{path.name} was saved by a newer version of segapp and is left as it is; "
            "update segapp to open it."
        )


def damaged(path: Path) -> SegappError:
    return SegappError(
        f"{path.name} is damaged or was not written by segapp; open a backup of it instead."
    )


def encode_png(values: NDArray[np.integer]) -> bytes:
    """A PNG of 8 or 16 bits, as `values` has."""
    # Pillow would hold the GIL, and so the window, for as long as a large mask takes.
    from imagecodecs import png_encode

    return bytes(png_encode(values, level=1))


def decode_ids(data: bytes, room: tuple[int, int]) -> NDArray[np.integer]:
    """The ids of a part. ValueError if it is not a grey PNG of at most `room` (height, width)."""
    from imagecodecs import png_decode

    try:
        width, height, depth, colour_type = struct.unpack_from(">IIBB", data, 16)
        if height > room[0] or width > room[1] or colour_type != 0 or depth < 8:
            raise ValueError("not a part of this image")
        return png_decode(data).reshape(height, width)
    except (struct.error, RuntimeError) as error:
        raise ValueError(str(error)) from error


def _check_unpacked(path: Path, size: int, allowed: int) -> None:
    if size > allowed:
        raise SegappError(
            f"{path.name} unpacks to an absurd {size / 1e6:,.0f} MB, so it is not a segapp "
            "project; choose another file."
        )
    check_memory(size, f"Opening {path.name}")


def _pixel_count(record: Mapping[str, Any]) -> int:
    """The size that a record claims for its image, within the limit. 0 if it names none."""
    try:
        image = record["image"]
        shape = image["shape"] if "shape" in image else (image["height"], image["width"])
        return min(math.prod(map(int, shape)), MAX_VOXELS)
    except (KeyError, TypeError, ValueError, OverflowError):
        return 0


def _read_part(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # With a size given, an entry that lies about its own cannot unpack to more.
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
