"""MetaImage, ITK's own format (.mha and .mhd), through metaimageio."""

import math
import re
from pathlib import Path

import numpy as np
from metaimageio import reader

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._io.image import SourceImage
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, volume_of
from segapp._model.geometry import Geometry

# ITK writes 64-bit ids under these names, which the reader lacks.
reader.TYPES.update(MET_LONG_LONG=np.int64, MET_ULONG_LONG=np.uint64)


def count_volumes(path: Path) -> int:
    return 1


def read(path: Path, axis: Axis | None, page: int | None, ids: bool) -> SourceImage:
    """Read the volume. The format has no unit, and ITK takes it to be mm."""
    shape = _checked_shape(path)
    values, header = reader.read(path)

    def given(*names: str) -> np.ndarray | None:
        return next((header[name] for name in names if name in header), None)

    spacing = given("ElementSpacing", "ElementSize")
    origin = given("Offset", "Position", "Origin")
    direction = given("TransformMatrix", "Rotation", "Orientation")
    geometry = Geometry()
    if spacing is not None or origin is not None:
        steps = (np.eye(3) if direction is None else direction) * (
            1 if spacing is None else spacing
        )
        geometry = Geometry.of_affine(
            np.c_[steps[:, ::-1], np.zeros(3) if origin is None else origin], "mm"
        )
    return volume_of(path, values.reshape(*shape, -1), geometry)


def _checked_shape(path: Path) -> list[int]:
    """Judge the size before anything is unpacked, and refuse what the reader would get wrong."""
    with open_input(path) as file:
        head, _, rest = file.read(2**16).partition(b"ElementDataFile")
    found = re.search(rb"(?im)^\s*DimSize\s*=(.*)", head)
    shape = [int(size) for size in (found[1] if found else b"").split()][::-1]
    is_shifted = not head.isascii() and b"LOCAL" in rest[:20].upper()
    if len(shape) != 3 or is_shifted or re.search(rb"(?i)BinaryData\s*=\s*F", head):
        raise SegappError(
            f"{path} is a MetaImage file of a kind that segapp does not read (it needs three "
            "axes, binary voxels and an ASCII header); save it as NIfTI or NRRD."
        )
    check_voxels(*shape)
    check_memory(8 * math.prod(shape), f"Opening {path.name}")
    return shape
