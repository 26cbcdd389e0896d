"""Measurements as files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from segapp._io.atomic import write_bytes
from segapp._io.pixel_size import convert
from segapp._jobs.measure import Measurement, Row

_LENGTHS = ("perimeter", "equivalent_diameter", "feret_diameter")


def write_table(path: Path, measurement: Measurement) -> None:
    write_bytes(path, table_text(measurement.rows, measurement.unit, measurement.channels).encode())


def write_objects(path: Path, measurement: Measurement) -> None:
    """A label TIFF whose values are the table's object numbers."""
    from segapp._io.encode import label_tiff

    write_bytes(path, label_tiff(measurement.objects, measurement.pixel_size))


def table_text(
    rows: Sequence[Row], unit: str = "px", channels: int = 0, images: Sequence[str] | None = None
) -> str:
    """CSV. `unit` and `channels` shape the header where there are no rows to go by.

    Sizes are converted to one unit where they can be; others, such as px, get their own columns.
    """
    units: list[str] = [] if rows else [unit]
    for row in rows:
        if not any(convert(1, row.unit, other) for other in units):
            units.append(row.unit)
    channels = max((len(row.intensities) for row in rows), default=channels)
    means = [f"mean_intensity_{c + 1}" for c in range(channels)] if channels > 1 else []
    header = [*["image"] * (images is not None), "label", "object", "area_px"]
    for each in units:
        header += [f"area_{_ascii(each)}2"] * (each != "px")
        header += [f"{length}_{_ascii(each)}" for length in _LENGTHS]
    header += ["mean_intensity"] * (channels > 0) + means
    header += ["centre_x_px", "centre_y_px", "on_border", "name"]

    text = io.StringIO()
    writer = csv.DictWriter(text, header, extrasaction="ignore")
    writer.writeheader()
    for place, row in enumerate(rows):
        into, scale = next((u, s) for u in units if (s := convert(1, row.unit, u)))
        numbers = {f"{length}_{_ascii(into)}": getattr(row, length) * scale for length in _LENGTHS}
        numbers |= {f"area_{_ascii(into)}2": row.area * scale**2}
        numbers |= {"centre_x_px": row.x, "centre_y_px": row.y}
        if row.intensities:
            numbers["mean_intensity"] = row.intensity
            numbers |= dict(zip(means, row.intensities, strict=False))
        writer.writerow(
            {key: f"{value:.10g}" for key, value in numbers.items()}
            | {"label": row.label, "object": row.number, "area_px": row.area_px}
            | {"on_border": int(row.on_border), "name": _as_text(row.name)}
            | {"image": _as_text(images[place]) if images else ""}
        )
    return text.getvalue()


def _ascii(unit: str) -> str:
    """Spreadsheets guess a CSV's encoding, and get µ wrong."""
    return {"µm": "um", "Å": "angstrom"}.get(unit, unit)


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = text.encode(errors="replace").decode()
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
