"""NIfTI, Analyze and FreeSurfer's MGH, through nibabel.

Their first axis is x, so a volume is the stored array transposed.
"""

import gzip
import io
import json
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from segapp._base.limits import check_memory, check_voxels
from segapp._base.pixel_size import convert, is_length
from segapp._io.decoded import NOTE_KEY
from segapp._io.formats import header_of
from segapp._io.image import SourceImage
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, chosen_volume, volume_of
from segapp._model.geometry import RAS_TO_LPS, Geometry

_NOTE_START = f"{NOTE_KEY}=".encode()
_TO_ARRAY_ORDER = [2, 1, 0, 3]

# nibabel would print each field of a header that it mends.
logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)


def count_volumes(path: Path) -> int:
    """How many volumes the file holds, by its header."""
    with _opened(path) as image:
        return math.prod(image.shape[3:4])


def read(path: Path, axis: Axis | None, page: int | None, ids: bool) -> SourceImage:
    """Read the volume, or of several the one numbered `page`, or all of them as channels."""
    with _opened(path) as image:
        shape, stored = tuple(map(int, (*image.shape, 1, 1, 1))), image.dataobj
        check_voxels(*shape[:3])
        index = chosen_volume(path, shape[3], axis, page)
        is_scaled = (stored.slope, stored.inter) != (1, 0)
        size = 12 if is_scaled else 2 * image.get_data_dtype().itemsize
        count = math.prod(shape) // (1 if index is None else shape[3])
        check_memory(size * count, f"Opening {path.name}")
        part = stored if index is None else stored[:, :, :, index]
        values = np.asarray(part, np.float32 if is_scaled else None)
        values = values.reshape((*shape[:3], -1), order="F")
        if values.dtype.names:
            values = structured_to_unstructured(values[..., 0])[..., :3]
        geometry, notes = _geometry(image, path.name, ids)
        contents = (extension.content for extension in getattr(image.header, "extensions", ()))
        note = next((text for text in contents if text.startswith(_NOTE_START)), b"")
        return replace(
            volume_of(path, values.transpose(_TO_ARRAY_ORDER), geometry, notes, index),
            _note=note[len(_NOTE_START) :].decode(errors="replace") or None,
            _step=abs(float(stored.slope)) if is_scaled else None,
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The nibabel image, whose voxels are read when they are asked for."""
    if path.name.lower().removesuffix(".gz").endswith((".hdr", ".img", ".mgh", ".mgz")):
        yield nibabel.load(header_of(path), mmap=False)
        return
    with open_input(path) as stored:
        is_packed = stored.read(2) == b"\x1f\x8b"
        stored.seek(0)
        file: Any = gzip.GzipFile(fileobj=stored) if is_packed else stored
        is_second = nibabel.Nifti2Header.may_contain_header(file.read(540))
        file.seek(0)
        yield (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image).from_stream(file)


def _geometry(image: Any, name: str, ids: bool) -> tuple[Geometry, list[str]]:
    header = image.header
    spacing = tuple(abs(float(str(side))) for side in (*header.get_zooms(), 1, 1)[2::-1])
    if isinstance(image, nibabel.MGHImage):
        affine = (RAS_TO_LPS @ image.affine)[:, _TO_ARRAY_ORDER]
        return Geometry.of_affine(affine, "mm", spacing), []
    if not isinstance(header, nibabel.Nifti1Header):
        note = f"{name} is an Analyze file, which does not say which side is left."
        return Geometry(spacing, "mm") if all(map(is_length, spacing)) else Geometry(), [note]
    geometry, notes = Geometry.of_nifti(header), []
    if (header["sform_code"] or header["qform_code"]) and geometry.origin is None:
        notes.append(f"The position in the header of {name} is not valid, so it is left out.")
    elif geometry.direction and not np.allclose(
        np.linalg.norm(geometry.direction, axis=1), 1, atol=0.01
    ):
        notes.append(f"The header of {name} gives two voxel sizes; pixdim's is used: {geometry}.")
    elif not int(header["xyzt_units"]) & 7 and not ids:
        notes.append(f"{name} gives no unit, so its spacing is taken to be in mm.")
    return geometry, notes


def label_nifti(
    ids: NDArray[np.integer], geometry: Geometry, note: Mapping[str, Any] | None, packed: bool
) -> bytes:
    """The ids of an image or a volume as a NIfTI file that lies exactly where its source does."""
    forms = dict(geometry.nifti_forms)
    # Only NIfTI-2 holds long sides, and a place in double precision.
    is_precise = any((np.float32(value) != np.float64(value)).any() for value in forms.values())
    is_second = is_precise or max(ids.shape) >= 2**15
    image = (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image)(ids.T, None)
    header = image.header
    for name, value in forms.items():
        header[name] = value
    if not forms:
        _place(header, geometry, ids.ndim)
    header.set_intent("label")
    if note:
        text = _NOTE_START + json.dumps(note).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    file = io.BytesIO()
    image.to_stream(file)
    return gzip.compress(file.getbuffer(), 3, mtime=0) if packed else file.getvalue()


def _place(header: Any, geometry: Geometry, ndim: int) -> None:
    unit = "µm" if geometry.unit in ("µm", "nm", "Å") else "mm"
    scale = convert(1, geometry.unit or "", unit)
    affine = geometry.affine(ndim)
    affine[:3] *= scale or 1
    if ndim == 2:
        normal = np.cross(affine[:3, 1], affine[:3, 0])
        affine = np.insert(affine, 0, (*normal / np.linalg.norm(normal), 0), axis=1)
    affine = RAS_TO_LPS @ affine[:, _TO_ARRAY_ORDER]
    header.set_qform(affine, "aligned")
    header.set_sform(affine, "aligned")
    header.set_xyzt_units({"µm": "micron"}.get(unit, unit) if scale else "unknown")
