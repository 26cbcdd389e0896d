"""Seeds and masks of a volume, in and out."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_voxels
from segapp._io.annotation import LabelClass, classes_for, compact
from segapp._io.atomic import write_bytes
from segapp._io.encode import label_tiff
from segapp._io.note import Note, note_record, parse_note
from segapp._io.pixel_size import PixelSize
from segapp._io.reading import open_input
from segapp._io.volumes.reading import NIFTI_SUFFIXES, read_stack, third_axis
from segapp._io.volumes.volume import Axis, Geometry, Volume

# The first suffix of each format is the usual one.
FORMATS = {"tiff": (".tif", ".tiff"), "nifti": NIFTI_SUFFIXES[::-1], "npy": (".npy",)}


@dataclass(frozen=True, eq=False)
class LabelVolume:
    """(D, H, W) class `ids`, with 0 as unmarked or background.

    `objects` numbers the objects that must stay apart. Where it is 0 or absent, each connected
    region is an object.
    """

    ids: NDArray[np.integer]
    classes: Sequence[LabelClass] = ()
    geometry: Geometry = field(default_factory=Geometry)
    objects: NDArray[np.integer] | None = None
    background: int | None = None
    notes: tuple[str, ...] = ()


def is_label_volume(path: Path) -> bool:
    """Whether the file has several slices."""
    if path.suffix.lower() == ".npy":
        return _mapped(path).squeeze().ndim == 3
    return third_axis(path) is not None


def read_label_volume(
    path: Path, on: Volume | None = None, axis: Axis | None = None
) -> LabelVolume:
    """With `on`, it must have that volume's shape, and takes its geometry."""
    if path.suffix.lower() == ".npy":
        mapped = _mapped(path)
        if mapped.ndim != 3:
            raise SegappError(f"{path} is not a (D, H, W) array; save one id for each voxel.")
        check_voxels(*mapped.shape)
        found = Volume(np.array(mapped))
    else:
        found = read_stack(path, "depth" if on else axis, on.geometry if on else Geometry())
    ids = _whole_numbers(path, found.voxels)
    if on and ids.shape != on.voxels.shape[:3]:
        raise SegappError(
            f"{path} is {sides(ids.shape)} voxels and the volume is {sides(on.voxels.shape)}; "
            "make it the volume's size."
        )
    note = parse_note(found._note) or Note()
    classes = [it for it in classes_for(ids, note.names, note.colours) if it.id != note.background]
    geometry = on.geometry if on and on.spacing else found.geometry
    return LabelVolume(ids, classes, geometry, None, note.background, found.notes)


def format_of(path: Path) -> str | None:
    name = path.name.lower()
    return next((kind for kind, suffixes in FORMATS.items() if name.endswith(suffixes)), None)


def write_label_volume(path: Path, labels: LabelVolume, kind: str | None = None) -> None:
    """As `kind`, or else as the name's suffix says, or else as a TIFF."""
    kind = kind or format_of(path) or "tiff"
    ids, geometry = compact(labels.ids), labels.geometry
    note = note_record(labels.classes, background=labels.background) if labels.classes else None
    if kind == "nifti":
        from segapp._io.volumes.nifti import label_nifti

        data = label_nifti(ids, geometry, note, packed=path.suffix.lower() == ".gz")
    elif kind == "npy":
        file = io.BytesIO()
        np.save(file, ids, allow_pickle=False)
        data = file.getvalue()
    elif geometry.spacing:
        z, y, x = geometry.spacing
        data = label_tiff(ids, PixelSize(x, y, geometry.unit or "pixel"), note, z)
    else:
        data = label_tiff(ids, None, note)
    write_bytes(path, data)


def sides(shape: Sequence[int]) -> str:
    """Width × height × depth."""
    return " × ".join(map(str, shape[2::-1]))


def _mapped(path: Path) -> NDArray:
    with open_input(path):
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False).view()
        except (ValueError, OSError, EOFError, AttributeError):
            raise SegappError(f"{path} is not a whole NumPy array; save it again.") from None


def _whole_numbers(path: Path, values: NDArray) -> NDArray[np.integer]:
    if values.ndim == 4:
        if (values != values[..., :1]).any():
            raise SegappError(
                f"{path} has {values.shape[3]} channels, so its labels are unclear; "
                "save one channel of ids."
            )
        values = values[..., 0]
    real = values.dtype.kind in "biuf" and values.size > 0
    if not (real and values.min() >= 0 and values.max() < 2**32) or (
        values.dtype.kind == "f" and (values != np.rint(values)).any()
    ):
        raise SegappError(f"{path} holds values that are not ids; use whole numbers from 0.")
    return compact(values)
