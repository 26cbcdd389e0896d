"""A volume, where its voxels lie, and what a file's third axis can be."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize, parse_length
from segapp._io.image import SourceImage

Axis = Literal["depth", "time", "channels"]
Spacing = tuple[float, float, float]
_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"


class AxisChoiceError(SegappError):
    """The file's third axis is not known to be depth, and the caller has not said what it is."""


@dataclass(frozen=True)
class Geometry:
    """`spacing` is (z, y, x). Without a `unit`, only its proportions are known."""

    spacing: Spacing | None = None
    unit: str | None = None
    nifti_header: bytes | None = field(default=None, repr=False)

    @staticmethod
    def of(record: Mapping[str, Any]) -> "Geometry":
        try:
            spacing, header = record["spacing"], record.get("nifti_header")
            z, y, x = (PixelSize(side).x for side in spacing or (1, 1, 1))
            unit = record["unit"] and str(record["unit"])
            return Geometry(
                (z, y, x) if spacing else None, unit, header and base64.b64decode(header)
            )
        except (TypeError, ValueError, LookupError, AttributeError):
            raise SegappError("The project's voxel size is damaged; open a copy of it.") from None

    def record(self) -> dict[str, Any]:
        """The form that goes into JSON."""
        header = self.nifti_header and base64.b64encode(self.nifti_header).decode()
        spacing = self.spacing and list(self.spacing)
        return {"spacing": spacing, "unit": self.unit, "nifti_header": header}

    @property
    def pixel_size(self) -> PixelSize | None:
        if self.spacing is None or self.unit is None:
            return None
        return PixelSize(self.spacing[2], self.spacing[1], self.unit)

    def overruled(self, by: "Geometry | None") -> "Geometry":
        """With the spacing that the user has given, if any."""
        return replace(self, spacing=by.spacing, unit=by.unit) if by else self

    def __str__(self) -> str:
        sides = " × ".join(f"{side:.5g}" for side in reversed(self.spacing or (1, 1, 1)))
        return f"{sides} {self.unit or 'px'}"


def parse_spacing(text: str) -> Geometry:
    """As people type it: "50,4.6,4.6nm" or "2 0.5 0.5 um", from z to x."""
    parts = re.fullmatch(
        rf"\s*({_NUMBER})[,;\s]+({_NUMBER})[,;\s]+({_NUMBER})\s*([^\W\d]*)\s*", text
    )
    if not parts:
        raise SegappError(f"“{text}” is not a spacing; write z, y and x, such as 2,0.5,0.5um.")
    z, y, x = (parse_length(side + (parts[4] or "m")) for side in parts.groups()[:3])
    return Geometry((z.x, y.x, x.x), x.unit if parts[4] else None)


@dataclass(frozen=True, eq=False)
class Volume:
    """`voxels`, (D, H, W) or (D, H, W, C), their (z, y, x) `spacing` if known, and its `unit`."""

    voxels: NDArray = field(repr=False)
    geometry: Geometry = Geometry()
    notes: tuple[str, ...] = ()  # What was assumed in reading it, for the user to see.
    # The description of its ids that an exported mask carries.
    _note: str | None = field(default=None, repr=False)
    # A page, for how the file names and colours its channels.
    _page: SourceImage | None = field(default=None, repr=False)

    @property
    def spacing(self) -> Spacing | None:
        return self.geometry.spacing

    @property
    def unit(self) -> str | None:
        return self.geometry.unit


@dataclass(frozen=True, eq=False)
class StackImage(SourceImage):
    """A `volume` as one tall image: its slices, one below the other."""

    volume: Volume = field(kw_only=True)

    @staticmethod
    def of(volume: Volume) -> "StackImage":
        pixels, page = volume.voxels.reshape(-1, *volume.voxels.shape[2:]), volume._page
        looks: dict[str, Any] = {}
        if page:
            looks = {"icc": page.icc, "channels": page.channels, "lookup_table": page.lookup_table}
        return StackImage(pixels, volume.geometry.pixel_size, **looks, volume=volume)
