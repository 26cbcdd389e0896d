"""NIfTI through nibabel. Its first axis is x, so a volume is the stored array transposed."""

import gzip
import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel import orientations
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._base.pixel_size import convert
from segapp._io.decoded import NOTE_KEY
from segapp._io.image import decoding
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, AxisChoiceError, Geometry, Volume

_UNITS = {"meter": "m", "mm": "mm", "micron": "µm"}
_NOTE_START = f"{NOTE_KEY}=".encode()


def read(path: Path, axis: Axis | None, like: Geometry | None = None) -> Volume:
    """A file that is stored the other way round than `like` is turned to match it."""
    with open_input(path) as stored, decoding(path):
        packed = stored.read(2) == b"\x1f\x8b"
        stored.seek(0)
        file: Any = gzip.GzipFile(fileobj=stored) if packed else stored
        is_second = nibabel.Nifti2Header.may_contain_header(file.read(540))
        file.seek(0)
        image = (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image).from_stream(file)
        header, shape = image.header, (*image.shape, 1, 1, 1)
        _check_shape(path, shape, axis)
        scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
        size = 12 if scaled else 2 * header.get_data_dtype().itemsize
        check_memory(size * math.prod(shape), f"Opening {path.name}")
        stored_values = np.asarray(image.dataobj, np.float32 if scaled else None)
        values = stored_values.reshape((*shape[:3], -1), order="F")
        if values.dtype.names:
            values = structured_to_unstructured(values[..., 0])[..., :3]
        if values.dtype.kind not in "iuf" or not values.size:
            raise SegappError(f"{path} holds no real-valued voxels; save their magnitudes.")
        notes: tuple[str, ...] = ()
        if like and like.nifti_header and (turn := _turn(header, _header(like))) is not None:
            values = orientations.apply_orientation(values, turn)
            notes = (f"{path.name} is stored in another orientation, and was turned to match.",)
        unit = _UNITS.get(header.get_xyzt_units()[0])
        if unit is None and not like:
            notes = (f"{path.name} gives no unit, so its spacing is taken to be in mm.",)
        x, y, z = (abs(float(str(side))) for side in header["pixdim"][1:4])
        known = all(0 < side < math.inf for side in (x, y, z))
        voxels = np.array(values.transpose(2, 1, 0, 3), values.dtype.newbyteorder("="), order="C")
        comments = (it.content for it in header.extensions if it.content.startswith(_NOTE_START))
        return Volume(
            voxels[..., 0] if voxels.shape[3] == 1 else voxels,
            Geometry(
                (z, y, x) if known else None, (unit or "mm") if known else None, header.binaryblock
            ),
            notes,
            next((text[len(_NOTE_START) :].decode(errors="replace") for text in comments), None),
        )


def label_nifti(
    ids: NDArray[np.integer], geometry: Geometry, note: Mapping[str, Any] | None, packed: bool
) -> bytes:
    """It lies exactly where the volume does, if that came from a NIfTI file."""
    source = _header(geometry) if geometry.nifti_header else None
    second = isinstance(source, nibabel.Nifti2Header) or max(ids.shape) >= 2**15
    image = (nibabel.Nifti2Image if second else nibabel.Nifti1Image)(ids.T, None)
    header = image.header
    if source is not None:
        placing = ("pixdim", "xyzt_units", "qform_", "sform_", "quatern_", "qoffset_", "srow_")
        for name in filter(lambda key: key.startswith(placing), source):
            header[name] = source[name]
        _respace(header, geometry)
    else:
        _place(header, np.eye(4), geometry)
    header.set_intent("label")
    if note:
        text = _NOTE_START + json.dumps(note).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    file = io.BytesIO()
    image.to_stream(file)
    return gzip.compress(file.getbuffer(), 3, mtime=0) if packed else file.getvalue()


def _respace(header: Any, geometry: Geometry) -> None:
    """Where the user has overruled the file's spacing, its axes keep their directions."""
    unit = _UNITS.get(header.get_xyzt_units()[0], "mm")
    own = np.abs(header["pixdim"][3:0:-1])
    if geometry.spacing and not (
        unit == geometry.unit and np.allclose(own, geometry.spacing, 1e-5, 0)
    ):
        _place(header, header.get_best_affine(), geometry)


def _place(header: Any, affine: NDArray, geometry: Geometry) -> None:
    unit = "µm" if geometry.unit in ("µm", "nm", "Å") else "mm"
    scale = convert(1, geometry.unit or "", unit)
    sides = np.multiply(geometry.spacing or (1, 1, 1), scale or 1)[::-1]
    affine[:3, :3] *= sides / nibabel.affines.voxel_sizes(affine)
    header.set_qform(affine, "aligned")
    header.set_sform(affine, "aligned")
    header.set_xyzt_units({"µm": "micron"}.get(unit, unit) if scale else "unknown")


def _check_shape(path: Path, shape: tuple[int, ...], axis: Axis | None) -> None:
    check_voxels(*shape[:3])
    if shape[3] > 1 and axis != "channels":
        raise AxisChoiceError(
            f"{path} holds {shape[3]} volumes, which could be times or channels; save one alone, "
            'or give --axis channels (in Python, axis="channels").'
        )


def _header(geometry: Geometry) -> Any:
    block = geometry.nifti_header or b""
    return (nibabel.Nifti2Header if len(block) == 540 else nibabel.Nifti1Header)(block, check=False)


def _turn(header: Any, wanted: Any) -> NDArray | None:
    """A file without an orientation has none to compare."""
    if not all(it["sform_code"] or it["qform_code"] for it in (header, wanted)):
        return None
    own, other = (orientations.io_orientation(it.get_best_affine()) for it in (header, wanted))
    if np.array_equal(own, other) or np.isnan([own, other]).any():
        return None
    return orientations.ornt_transform(own, other)
