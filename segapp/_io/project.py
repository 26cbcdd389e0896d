"""The project file: a zip of JSON and greyscale PNGs. docs/project.md is its manual.

Parts are read straight from the archive and never unpacked to disk.
"""

import json
import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.atomic import PathLike, atomic_write

SUFFIX = ".segapp"
VERSION = 2
_INDEX = "project.json"
_KIND = "segapp project"
# PNGs do not shrink again in a zip, so an archive that unpacks to far more is not a project.
_UNPACKED_ALLOWANCE, _UNPACKED_RATIO = 2**26, 20


def is_project(path: PathLike) -> bool:
    return Path(path).suffix.lower() == SUFFIX


def write_project(path: Path, record: Mapping[str, Any], parts: Mapping[str, bytes]) -> None:
    index = json.dumps({"format": _KIND, "version": VERSION, **record}, indent=1)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_INDEX, index, zipfile.ZIP_DEFLATED)
        for name, data in parts.items():
            packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            archive.writestr(name, data, packing, compresslevel=1)


def read_project(path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The record and the parts."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > _UNPACKED_ALLOWANCE + _UNPACKED_RATIO * path.stat().st_size:
                raise SegappError(
                    f"{path.name} unpacks to an absurd {unpacked / 1e6:,.0f} MB, so it is not "
                    "a segapp project; choose another file."
                )
            record = json.loads(_read_part(archive, archive.getinfo(_INDEX)))
            check_version(path, record, _KIND, VERSION)
            return record, {it.filename: _read_part(archive, it) for it in archive.infolist()}
    except SegappError:
        raise
    except FileNotFoundError:
        raise SegappError(f"The project {path} does not exist; check its name.") from None
    except PermissionError:
        raise SegappError(f"The project {path} may not be read; check its permissions.") from None
    except (OSError, KeyError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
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


def _read_part(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # With a size given, an entry that lies about its own cannot unpack to more.
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
