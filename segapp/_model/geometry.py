"""Where the samples of an image or a volume lie: their spacing, and their place in the world."""

import base64
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize, convert, is_length, parse_length

Vector = tuple[float, ...]
# Fields of a file's header, as pairs of a name and its numbers or text.
Fields = tuple[tuple[Any, Any], ...]

# NIfTI's x and y point right and forward, where those of DICOM and ITK point left and back.
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_NIFTI_UNITS = {1: "m", 2: "mm", 3: "µm"}
_NIFTI_PLACING = ("pixdim", "xyzt_units", "qform_", "sform_", "quatern_", "qoffset_", "srow_")
_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"
# For each axis of the patient: the name of a cut across it, and the letters of its two ends.
_CUTS = ("sagittal", "coronal", "axial")
_ENDS = ("RL", "AP", "IS")


@dataclass(frozen=True)
class MapPlace:
    """An image's place on a map.

    `transform` is (a, b, c, d, e, f): the centre of a pixel is at x = a·column + b·row + c and
    y = d·column + e·row + f. It is None where only control points are given. `tags` are the
    GeoTIFF tags, by number, which also name the coordinate system.
    """

    transform: Vector | None
    tags: Fields


class View(NamedTuple):
    """How to show the slices across one axis of a volume.

    The array's axis `down` runs down the screen and `across` to the right, each backwards if it
    is flipped. For a scan, `letters` name the patient's sides at the left, right, top and bottom,
    and `name` is "axial", "coronal" or "sagittal". The convention is the radiological one: the
    patient's right is at the left of the screen.
    """

    down: int
    across: int
    flip_down: bool = False
    flip_across: bool = False
    letters: tuple[str, str, str, str] | None = None
    name: str | None = None


@dataclass(frozen=True)
class Geometry:
    """The grid of an image or a volume. It holds only numbers, and nothing about a patient.

    `spacing` is in array order, such as (z, y, x). Without a `unit`, only its proportions are
    known. A scan also has an `origin`, the centre of its first voxel, and for each array axis a
    `direction`: how far one unit along that axis leads. Both are in DICOM's patient coordinates
    (LPS: x to the left, y to the back, z to the head), in `unit`.
    """

    spacing: Vector | None = None
    unit: str | None = None
    origin: Vector | None = None
    direction: tuple[Vector, ...] | None = None
    map: MapPlace | None = None
    # A NIfTI file states its place twice, and programs differ in which they believe. A mask
    # repeats both, so that it lies on its scan in all of them.
    nifti_forms: Fields = ()

    @staticmethod
    def of_pixel_size(size: PixelSize | None) -> "Geometry":
        """The geometry of an image of which at most the pixel size is known."""
        return Geometry() if size is None else Geometry((size.y, size.x), size.unit)

    @staticmethod
    def of_affine(affine: ArrayLike, unit: str | None, spacing: Vector | None = None) -> "Geometry":
        """The inverse of `affine()`. The spacing is by default the length of each step.

        Whatever makes no sense, such as NaN or steps that lie in one plane, is left unknown.
        """
        matrix = np.asarray(affine, float)
        steps, origin = matrix[:3, :-1].T, matrix[:3, -1]
        lengths = tuple(float(f"{math.hypot(*step):.12g}") for step in steps)
        spacing = spacing if spacing and all(map(is_length, spacing)) else lengths
        if not all(map(is_length, spacing)):
            return Geometry()
        if not (
            all(map(is_length, lengths))
            and (np.abs(origin) < 1e15).all()
            and np.linalg.matrix_rank(steps / np.c_[list(lengths)], 1e-3) == len(steps)
        ):
            return Geometry(spacing, unit)
        return Geometry(spacing, unit, _frozen(origin), _frozen(steps / np.c_[list(spacing)]))

    @staticmethod
    def of_nifti(header: Any) -> "Geometry":
        """The geometry in a nibabel NIfTI header, whose free text is left behind."""
        unit = _NIFTI_UNITS.get(int(header["xyzt_units"]) & 7, "mm")
        spacing = tuple(abs(float(str(side))) for side in header["pixdim"][3:0:-1])
        unplaced = Geometry(spacing, unit) if all(map(is_length, spacing)) else Geometry()
        try:
            affine = (RAS_TO_LPS @ header.get_best_affine())[:, [2, 1, 0, 3]]
        except Exception:  # nibabel has several errors for a rotation that cannot be one.
            return unplaced
        names = [name for name in header if name.startswith(_NIFTI_PLACING)]
        forms = tuple((name, _frozen(np.nan_to_num(header[name]))) for name in names)
        if not (header["sform_code"] or header["qform_code"]):
            return replace(unplaced, nifti_forms=forms)
        found = Geometry.of_affine(affine, unit, spacing)
        return replace(found, nifti_forms=forms) if found.origin else unplaced

    @staticmethod
    def of(record: Mapping[str, Any]) -> "Geometry":
        """Read a `record()`, or that of a version 2 project, which kept the whole NIfTI header."""
        try:
            spacing, unit = record["spacing"], record["unit"] and str(record["unit"])
            spacing = tuple(PixelSize(side).x for side in spacing) if spacing else None
            if block := base64.b64decode(record.get("nifti_header") or ""):
                import nibabel

                kind = nibabel.Nifti2Header if len(block) == 540 else nibabel.Nifti1Header
                return Geometry.of_nifti(kind(block, check=False))
            origin, direction, place = (record.get(key) for key in ("origin", "direction", "map"))
            if origin:
                origin = _frozen(np.array(origin, float).reshape(3))
                direction = _frozen(np.array(direction, float).reshape(len(spacing or ()), 3))
            if place:
                place = MapPlace(_frozen(place["transform"]), _frozen(place["tags"]))
            forms = _frozen(record.get("nifti_forms", ()))
            return Geometry(spacing, unit, origin, direction, place, forms)
        except (TypeError, ValueError, LookupError, AttributeError):
            raise SegappError("The project's voxel size is damaged; open a copy of it.") from None

    def record(self) -> dict[str, Any]:
        """Its values as JSON data."""
        known = {key: value for key, value in asdict(self).items() if value}
        return {"spacing": None, "unit": None} | known

    @property
    def pixel_size(self) -> PixelSize | None:
        """The width and height of a pixel, if they are known in a unit."""
        if self.spacing is None or self.unit is None:
            return None
        return PixelSize(self.spacing[-1], self.spacing[-2], self.unit)

    def affine(self, ndim: int = 3) -> NDArray[np.float64]:
        """The (4, ndim + 1) matrix from an array index, such as (z, y, x, 1), to (x, y, z, 1).

        A grid with no place starts at 0 and runs along x, y and z, as ITK takes a TIFF stack.
        """
        matrix = np.zeros((4, ndim + 1))
        direction = np.array(self.direction) if self.direction else np.eye(3)[:ndim][::-1]
        matrix[:3, :ndim] = direction.T * (self.spacing or 1.0)
        matrix[:, ndim] = (*(self.origin or (0, 0, 0)), 1)
        return matrix

    def overruled(self, by: "Geometry | None") -> "Geometry":
        """With the spacing that the user has given, if any. The origin and the axes' ways stay."""
        if by is None or by.spacing is None or (by.spacing, by.unit) == (self.spacing, self.unit):
            return self
        origin, direction = self.origin, self.direction
        if origin and direction:
            origin = _frozen(np.multiply(origin, convert(1, self.unit or "", by.unit or "") or 1))
            direction = _frozen(direction / np.linalg.norm(direction, axis=1, keepdims=True))
        return Geometry(by.spacing, by.unit, origin, direction, self.map)

    def cut(self, axis: int, index: int = 0) -> "Geometry":
        """The geometry of one slice of a volume."""
        if self.spacing is None:
            return Geometry()
        spacing = self.spacing[:axis] + self.spacing[axis + 1 :]
        if self.origin is None:
            return Geometry(spacing, self.unit, map=self.map if axis == 0 else None)
        affine = self.affine()
        affine[:, 3] += index * affine[:, axis]
        return Geometry.of_affine(np.delete(affine, axis, 1), self.unit, spacing)

    def view(self, axis: int) -> View:
        """How to show a volume's slices across `axis`: a scan upright, and any other as stored."""
        down, across = (other for other in range(3) if other != axis)
        if self.direction is None:
            return View(down, across)
        ways = self.direction / np.linalg.norm(self.direction, axis=1, keepdims=True)
        # The patient's axis that is nearest to each array axis, no two the same.
        nearest = max(permutations(range(3)), key=lambda to: np.abs(ways[(0, 1, 2), to]).sum())
        if nearest[across] > nearest[down]:
            down, across = across, down
        # Left and back lead to the right or down the screen, and the head leads up.
        is_level = nearest[axis] == 2
        left, right = _ENDS[nearest[across]][0], _ENDS[nearest[across]][1]
        top, bottom = ("A", "P") if is_level else ("S", "I")
        return View(
            down,
            across,
            flip_down=bool(ways[down, nearest[down]] < 0) == is_level,
            flip_across=bool(ways[across, nearest[across]] < 0),
            letters=(left, right, top, bottom),
            name=_CUTS[nearest[axis]],
        )

    def __str__(self) -> str:
        sides = " × ".join(f"{side:.5g}" for side in reversed(self.spacing or (1, 1, 1)))
        return f"{sides} {self.unit or 'px'}"


def parse_spacing(text: str) -> Geometry:
    """Read a spacing as people type it, from z to x: "50,4.6,4.6nm" or "2 0.5 0.5 um"."""
    parts = re.fullmatch(
        rf"\s*({_NUMBER})[,;\s]+({_NUMBER})[,;\s]+({_NUMBER})\s*([^\W\d]*)\s*", text
    )
    if not parts:
        raise SegappError(f"“{text}” is not a spacing; write z, y and x, such as 2,0.5,0.5um.")
    z, y, x = (parse_length(side + (parts[4] or "m")) for side in parts.groups()[:3])
    return Geometry((z.x, y.x, x.x), x.unit if parts[4] else None)


def _frozen(value: Any) -> Any:
    """Arrays and lists as nested tuples, which can be compared and hashed."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
