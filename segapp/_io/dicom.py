"""DICOM files through pydicom: the slices that a header describes, and their values.

Only pixels and their geometry are taken from a file, so no patient's details go any further.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp._base.pixel_size import is_length
from segapp._base.waits import waiting
from segapp._io.decoded import Decoded, check_unpacked_size, choose_page
from segapp._io.formats import decoding
from segapp._model.geometry import Geometry, Vector

logging.getLogger("pydicom").addHandler(logging.NullHandler())

_UNEVEN = 0.1  # A slice that is this share of a step off the grid is reported.
_SAME_COSINE, _SAME_SPACING = 0.005, 0.001  # The second is a share of the spacing.
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
_ORDER = ("TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber", "InstanceNumber")


@dataclass(frozen=True)
class Slice:
    """One frame of one file, as its header describes it."""

    path: Path
    frame: int
    series: tuple[Any, ...]  # Its series' number and id, its shape, and whether it has no position.
    title: str
    order: tuple[float, ...]
    shape: tuple[int, int]
    spacing: Vector | None
    thickness: float | None
    position: Vector | None
    directions: tuple[Vector, ...] | None  # Down the columns, and along the rows.
    rescale: tuple[float, float]
    is_inverted: bool  # The lowest value is shown as white, as in many X-rays.

    @property
    def lookup_table(self) -> NDArray[np.uint8] | None:
        return np.arange(256, dtype=np.uint8)[::-1, None].repeat(3, 1) if self.is_inverted else None

    @property
    def grid(self) -> Vector:
        """Its directions and its spacing, as far as it has them."""
        return (*(part for axis in self.directions or () for part in axis), *(self.spacing or ()))

    def stacks_with(self, other: "Slice") -> bool:
        """Whether both are of one series and on one grid. Scanners' last digits vary by slice."""
        if self.series != other.series or len(self.grid) != len(other.grid):
            return False
        turn = np.subtract(self.directions or 0, other.directions or 0)
        stretch = np.divide(self.spacing or 1, other.spacing or 1) - 1
        return bool(np.abs(turn).max() < _SAME_COSINE and np.abs(stretch).max() < _SAME_SPACING)

    @property
    def normal(self) -> NDArray:
        assert self.directions is not None
        return np.cross(self.directions[1], self.directions[0])


def decode(path: Path, page: int | None) -> Decoded:
    """One frame of one file, such as an X-ray."""
    slices = slices_in(path)
    if not slices:
        raise SegappError(f"{path} is a DICOM file with no picture; choose a slice, or its folder.")
    chosen = slices[choose_page(path, page, len(slices))]
    check_unpacked_size(path, *chosen.shape, 8)
    samples = values_of([chosen], path.name)[0]
    geometry = geometry_of([chosen], path.name)[0].cut(0)
    page = page if len(slices) > 1 else None
    return Decoded(
        samples, chosen.lookup_table, geometry=geometry, page=page, palette_is_for_display=True
    )


def slices_in(path: Path) -> tuple[Slice, ...]:
    """The frames that a file's header describes."""
    status = path.stat()
    return _read_header(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8192)
def _read_header(path: Path, version: tuple[int, int]) -> tuple[Slice, ...]:
    """Kept, since the window lists a folder's series before it reads one."""
    with _dataset(path, stop_before_pixels=True) as data:
        if "Rows" not in data:  # Such as a report, or the DICOMDIR.
            if "Image Storage" in getattr(
                data.file_meta.get("MediaStorageSOPClassUID"), "name", ""
            ):
                raise EOFError
            return ()
        count = int(data.get("NumberOfFrames") or 1)
        if count > version[1]:
            raise EOFError
        return tuple(_slice(path, data, frame) for frame in range(count))


def _slice(path: Path, data: Any, frame: int) -> Slice:
    own = data.get("PerFrameFunctionalGroupsSequence")
    groups = [*([own[frame]] if own else []), *data.get("SharedFunctionalGroupsSequence", [])]

    def numbers(name: str, sequence: str) -> Vector | None:
        """An enhanced file keeps a value for each frame, or for all; a plain one at the top."""
        holders = [*(group.get(sequence)[0] for group in groups if group.get(sequence)), data]
        value = next((got for held in holders if (got := held.get(name)) not in (None, "")), None)
        return None if value is None else tuple(np.array(value, float).ravel().tolist())

    def number(name: str, sequence: str = "PixelMeasuresSequence") -> float | None:
        return (numbers(name, sequence) or (None,))[0]

    shape = (int(data.Rows), int(data.Columns))
    spacing = next(
        filter(None, (numbers(name, "PixelMeasuresSequence") for name in _SPACINGS)), None
    )
    cosines = numbers("ImageOrientationPatient", "PlaneOrientationSequence")
    position = numbers("ImagePositionPatient", "PlanePositionSequence") if cosines else None
    series_number = int(number("SeriesNumber") or 0)
    names = (str(data.get(name) or "") for name in ("Modality", "SeriesDescription"))
    rescale = "PixelValueTransformationSequence"
    found = Slice(
        path,
        frame,
        series=(
            series_number,
            str(data.get("SeriesInstanceUID", "")),
            shape,
            position is None,
        ),
        title=" ".join(filter(None, [f"Series {series_number}:", *names])),
        order=(*(number(name) or 0 for name in _ORDER), frame),
        shape=shape,
        is_inverted=data.get("PhotometricInterpretation") == "MONOCHROME1",
        spacing=spacing if spacing and len(spacing) == 2 and all(map(is_length, spacing)) else None,
        thickness=abs(number("SpacingBetweenSlices") or number("SliceThickness") or 0) or None,
        position=position,
        directions=(cosines[3:], cosines[:3]) if cosines and position else None,
        rescale=(
            number("RescaleSlope", rescale) or number("DoseGridScaling") or 1,
            number("RescaleIntercept", rescale) or 0,
        ),
    )
    if frame and position and not own:  # The file gives only its first frame's position.
        offsets = numbers("GridFrameOffsetVector", "PixelMeasuresSequence")
        offset = offsets[frame] - offsets[0] if offsets else frame * (found.thickness or 1)
        return replace(found, position=tuple((position + offset * found.normal).tolist()))
    return found


def geometry_of(slices: list[Slice], name: str) -> tuple[Geometry, list[str]]:
    """The geometry of slices that are in order, and what is irregular about it."""
    first, last, notes = slices[0], slices[-1], []
    if first.spacing is None:
        return Geometry(), []
    if first.position is None or first.directions is None:
        geometry = Geometry((first.thickness or first.spacing[1], *first.spacing), "mm")
        told = f"The slices of {name} have no positions, so they are in the order of their numbers"
        return geometry, [f"{told}, and a voxel is {geometry}."]
    step = first.normal * (first.thickness or 1)
    if len(slices) > 1:
        step = np.subtract(last.position or (), first.position) / (len(slices) - 1)
    distance = float(f"{first.normal @ step:.9g}")
    depths = np.array([part.position for part in slices]) @ first.normal
    if np.abs(depths - depths[0] - distance * np.arange(len(slices))).max() > _UNEVEN * distance:
        gaps = np.diff(depths)
        notes.append(
            f"The slices of {name} are unevenly spaced, {gaps.min():.4g} to {gaps.max():.4g} mm "
            f"apart, as when some are missing; sizes use their mean of {distance:.4g} mm."
        )
    if np.linalg.norm(step) > 1.0005 * distance:
        notes.append(f"{name} was scanned with a tilted gantry, so cuts across it look sheared.")
    within = np.multiply(first.directions, np.c_[list(first.spacing)])
    affine = np.vstack([step, within, first.position]).T
    return Geometry.of_affine(affine, "mm", (distance, *first.spacing)), notes


def values_of(slices: list[Slice], name: str) -> NDArray:
    """The slices' values, such as Hounsfield units. Whole numbers stay whole."""
    check_memory(8 * len(slices) * np.prod(slices[0].shape, dtype=float), f"Opening {name}")
    values, opened, frames = np.zeros(0), None, np.zeros(0)
    with waiting(f"Reading {name}", len(slices)) as wait:
        for place, part in enumerate(slices):
            if part.path != opened:
                opened, frames = part.path, _stored_frames(part.path)
            plane = _rescaled(frames[part.frame], *part.rescale)
            if not place:
                values = np.empty((len(slices), *plane.shape), plane.dtype)
            values = values.astype(np.promote_types(values.dtype, plane.dtype), copy=False)
            values[place], wait.done = plane, place + 1
    return values


def _rescaled(stored: NDArray, slope: float, intercept: float) -> NDArray:
    if (slope, intercept) == (1, 0):
        return stored
    exact = stored * float(slope) + intercept
    if slope % 1 or intercept % 1 or stored.dtype.kind == "f":
        return exact.astype(np.float32)
    largest = np.abs(exact).max()
    return exact.astype(np.int16 if largest < 2**15 else np.int32 if largest < 2**31 else float)


def _stored_frames(path: Path) -> NDArray:
    """(frames, H, W) or (frames, H, W, 3), before the rescale."""
    with _dataset(path) as data:
        syntax = data.file_meta.TransferSyntaxUID
        count = int(data.get("NumberOfFrames") or 1)
        is_deep = syntax == uid.JPEGExtended12Bit and data.BitsStored > 8
        if is_deep or syntax in (
            uid.JPEGLossless,
            uid.JPEGLosslessSV1,
            *uid.JPEGLSTransferSyntaxes,
        ):
            stored = _medical_jpeg(data, count)
        else:
            try:
                stored = data.pixel_array
            except (NotImplementedError, RuntimeError) as error:
                raise SegappError(
                    f"{path} is a DICOM file whose encoding ({syntax.name}) could not be unpacked; "
                    "save it uncompressed, or as NIfTI, for example with 3D Slicer."
                ) from error
        if data.PhotometricInterpretation == "PALETTE COLOR":
            stored = pydicom.pixels.apply_color_lut(stored, data)
        frames = stored.reshape(count, data.Rows, data.Columns, -1)
        return frames[..., 0] if frames.shape[3] == 1 else frames


def _medical_jpeg(data: Any, count: int) -> NDArray:
    """Unpack lossless or 12-bit JPEG, which archives use. pydicom's plug-in for them is GPL."""
    import imagecodecs

    is_ls = data.file_meta.TransferSyntaxUID in uid.JPEGLSTransferSyntaxes
    unpack = imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg_decode
    frames = pydicom.encaps.generate_frames(data.PixelData, number_of_frames=count)
    stored = np.stack([unpack(frame) for frame in frames])
    if not data.PixelRepresentation:
        return stored
    spare = 8 * stored.itemsize - data.BitsStored  # JPEG has no sign, so it is the top stored bit.
    return (stored << spare).view(f"i{stored.itemsize}") >> spare


@contextmanager
def _dataset(path: Path, **options: bool) -> Iterator[Any]:
    """pydicom warns of each value that bends the standard, as most scanners' files do."""
    with decoding(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = pydicom.dcmread(path, force=True, **options)
        if "TransferSyntaxUID" not in data.file_meta:
            is_implicit, is_little = data.original_encoding
            explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
            data.file_meta.TransferSyntaxUID = (
                uid.ImplicitVRLittleEndian if is_implicit else explicit
            )
        yield data
