"""The physical size of a pixel."""

import math
import re
from typing import Self

from segapp._base.errors import SegappError

_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "Å": 1e-10}
UNITS = tuple(_METRES)
_SPELLINGS = {
    "nm": ("nanometer", "nanometre"),
    "µm": ("um", "μm", "micron", "micrometer", "micrometre", "\\u00b5m", "\\u03bcm", "âµm"),
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "m": ("meter", "metre"),
    "in": ("inch", "inche"),
    "Å": ("å", "angstrom", "\\u00c5", "\\u212b"),
}


class PixelSize(float):
    """A pixel's width `x` and height `y` in `unit`. As a number, it is the width."""

    x: float
    y: float
    unit: str

    def __new__(cls, x: float, y: float | None = None, unit: str = "µm") -> Self:
        self = super().__new__(cls, x)
        self.x, self.y = float(x), float(x if y is None else y)
        self.unit = _usual_spelling(unit)
        if not (0 < self.x < math.inf and 0 < self.y < math.inf):
            raise SegappError("The pixel size is not a positive number; give one such as 0.65.")
        return self

    def __reduce__(self) -> tuple[type, tuple[float, float, str]]:
        return PixelSize, (self.x, self.y, self.unit)

    def __repr__(self) -> str:
        return f"PixelSize({self.x!r}, {self.y!r}, {self.unit!r})"

    def __str__(self) -> str:
        height = "" if self.y == self.x else f" × {self.y:.5g}"
        return f"{self.x:.5g}{height} {self.unit}"


def parse_length(text: str, unit: str | None = None) -> PixelSize:
    """Read a length and its unit from text.

    As people type it: "0.65", "0,65 um", "12nm". A unit in the text outranks `unit`.
    """
    parts = re.fullmatch(r"(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*([^\W\d]*)", text.strip())
    if not parts or not (parts[2] or unit) or _usual_spelling(parts[2] or "m") not in UNITS:
        raise SegappError(f"“{text}” is not a length; write one such as 0.65 um or 12 nm.")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):
        raise SegappError(f"The comma in {parts[1]} could mean two things; use a point or none.")
    size = PixelSize(float(parts[1].replace(",", ".")), unit=parts[2] or unit or "")
    if not is_length(size.x):
        raise SegappError(f"{parts[1]} is too large or too small for a size; check the number.")
    return size


def is_length(value: float) -> bool:
    """Whether a number can be a pixel's side. Past these bounds, volumes and moments overflow."""
    return 1e-30 <= value <= 1e30


def from_metres(x: float, y: float | None = None) -> PixelSize | None:
    """Make a pixel size from a width and a height in metres.

    In the unit that microscopists would use. None for a file's way of saying "unknown".
    """
    if not 0 < x < math.inf:
        return None
    unit = "nm" if x < 1e-7 else "µm" if x < 1e-3 else "mm"
    width, height = (float(f"{length / _METRES[unit]:.12g}") for length in (x, y or x))
    return PixelSize(width, height, unit)


def size_record(size: PixelSize) -> dict[str, float | str]:
    """A pixel size as JSON data, which `PixelSize(**record)` reads back."""
    return {"x": size.x, "y": size.y, "unit": size.unit}


def convert(length: float, unit: str, into: str) -> float | None:
    """`length` in another unit, or None if the two cannot be compared."""
    unit, into = _usual_spelling(unit), _usual_spelling(into)
    if unit == into:
        return length
    if unit in _METRES and into in _METRES:
        return length * _METRES[unit] / _METRES[into]
    return None


def _usual_spelling(unit: str) -> str:
    word = unit.strip().lower().removesuffix("s")
    return next(
        (usual for usual, others in _SPELLINGS.items() if word == usual or word in others),
        unit.strip(),
    )
