"""Measurements as files."""

import csv
import io
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path

from segapp._base.pixel_size import convert
from segapp._io.atomic import write_bytes
from segapp._io.note import note_record
from segapp._measure.measure import Measurement, Row
from segapp._model.geometry import Geometry

_LENGTHS = ("perimeter", "equivalent_diameter", "feret_diameter")
_MORE_LENGTHS = ("min_feret_diameter", "length", "width")


def write_table(path: Path, measurement: Measurement) -> None:
    write_bytes(path, table_text(measurement.rows, measurement.unit, measurement.channels).encode())


def write_objects(path: Path, measurement: Measurement) -> None:
    """A label TIFF whose values are the table's object numbers."""
    write_bytes(path, objects_tiff(measurement))


def objects_tiff(measurement: Measurement) -> bytes:
    from segapp._io.encode import label_tiff

    found, size = measurement.annotation, measurement.pixel_size
    note = note_record(found.classes, pixel_size=size, objects=found.objects)
    return label_tiff(measurement.objects, Geometry.of_pixel_size(size), note)


def table_text(
    rows: Sequence[Row],
    unit: str = "px",
    channels: int = 0,
    places: Sequence[tuple[str, int | None]] | None = None,
) -> str:
    """CSV. `unit` and `channels` shape the header where there are no rows to go by.

    `places` are each row's image and page. Sizes are converted to one unit where they can be;
    others, such as px, get their own columns.
    """
    units: list[str] = [] if rows else [unit]
    for row in rows:
        if not any(convert(1, row.unit, other) for other in units):
            units.append(row.unit)
    channels = max((len(row.intensities) for row in rows), default=channels)
    each = [f"_{c + 1}" for c in range(channels)] if channels > 1 else []
    means, sums = (
        [f"{kind}_intensity{end}" for end in ("", *each) if channels]
        for kind in ("mean", "integrated")
    )
    header = [*["image"] * (places is not None), "label", "object", "area_px"]
    for name in map(ascii_unit, units):
        header += [f"area_{name}2"] * (name != "px") + [f"{it}_{name}" for it in _LENGTHS]
    header += [*means, "centre_x_px", "centre_y_px", "on_border", "name"]
    header += ["circularity", "aspect_ratio"]
    header += [f"min_feret_diameter_{ascii_unit(name)}" for name in units] + sums
    header += [f"{it}_{ascii_unit(name)}" for name in units for it in ("length", "width")]
    header += ["page"] * any(page for _, page in places or ())

    text = io.StringIO()
    writer = csv.DictWriter(text, header, extrasaction="ignore")
    writer.writeheader()
    for row, (image, page) in zip(rows, places or repeat(("", None)), strict=False):
        into, scale = next((ascii_unit(u), s) for u in units if (s := convert(1, row.unit, u)))
        numbers = {f"{it}_{into}": getattr(row, it) * scale for it in _LENGTHS + _MORE_LENGTHS}
        numbers |= {f"area_{into}2": row.area * scale**2}
        numbers |= {"centre_x_px": row.x, "centre_y_px": row.y}
        numbers |= {"circularity": row.circularity, "aspect_ratio": row.aspect_ratio}
        if row.intensities:
            numbers |= zip(means, [row.intensity, *row.intensities], strict=False)
            totals = [row.integrated_intensity, *row.integrated_intensities]
            numbers |= zip(sums, totals, strict=False)
        writer.writerow(
            {key: f"{value:.10g}" for key, value in numbers.items()}
            | {"label": row.label, "object": row.number, "area_px": row.area_px}
            | {"on_border": int(row.on_border), "name": as_text(row.name)}
            | {"image": as_text(image), "page": page}
        )
    return text.getvalue()


def ascii_unit(unit: str) -> str:
    """Spreadsheets guess a CSV's encoding, and get µ wrong."""
    return {"µm": "um", "Å": "angstrom"}.get(unit, unit)


def as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = text.encode(errors="replace").decode()
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
