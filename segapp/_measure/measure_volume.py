"""Measures the objects of a volume, and writes their table."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.cancel import IsCancelled, checker
from segapp._io.annotation import Annotation
from segapp._io.atomic import write_bytes
from segapp._io.wording import counted
from segapp._measure.table import as_text, ascii_unit
from segapp._model.geometry import Geometry
from segapp._model.object import Object
from segapp._model.rules import MeasureRules

# In voxels. It takes the staircase out of a surface, which would add about 8 % to its area.
_SMOOTHING = 0.7


@dataclass(frozen=True)
class VolumeRow:
    """One object. Its sizes are in the geometry's unit, and its centre in voxels."""

    label: int
    number: int
    name: str
    voxels: int
    volume: float
    surface: float
    extent_x: float
    extent_y: float
    extent_z: float
    feret_diameter: float
    intensities: Sequence[float]
    x: float
    y: float
    z: float
    on_border: bool

    @property
    def equivalent_diameter(self) -> float:
        return float((6 * self.volume / math.pi) ** (1 / 3))

    @property
    def sphericity(self) -> float:
        return min(1.0, math.pi * self.equivalent_diameter**2 / self.surface)


@dataclass(frozen=True, eq=False)
class VolumeMeasurement:
    """`objects` are those of the rows; the rules have `dropped` the others."""

    rows: list[VolumeRow]
    objects: list[Object]
    labels: Annotation
    channels: int
    dropped: int

    @property
    def annotation(self) -> Annotation:
        labels = self.labels
        return Annotation.of_objects(
            labels.shape, self.objects, labels.classes, geometry=labels.geometry
        )

    @property
    def unit(self) -> str:
        return self.labels.geometry.unit or "px"

    def summary(self) -> list[str]:
        lines = []
        for label in self.labels.classes:
            if sizes := [row.volume for row in self.rows if row.label == label.id]:
                total = f"{sum(sizes):,.0f}" if sum(sizes) >= 1000 else f"{sum(sizes):.4g}"
                lines.append(f"{label.name}: {counted(len(sizes), 'object')}, {total} {self.unit}³")
        return lines + [f"{counted(self.dropped, 'object')} dropped"] * bool(self.dropped)


def measure_volume(
    labels: Annotation,
    rules: MeasureRules,
    voxels: NDArray | None = None,
    cancelled: IsCancelled = None,
) -> VolumeMeasurement:
    """With the volume's `voxels`, intensities too. `rules.min_area` counts voxels."""
    check, shape = checker(cancelled), labels.shape
    values = np.empty((*shape, 0)) if voxels is None else voxels.reshape(*shape, -1)
    names = {label.id: label.name for label in labels.classes}
    rows, kept, everything = [], [], labels.instances()
    for it in everything:
        check()
        count = int(np.count_nonzero(it.mask.pixels()))
        on_border = any(
            at.start == 0 or at.stop == n for at, n in zip(it.box.slices, shape, strict=True)
        )
        if count < rules.min_area or (on_border and rules.drop_border):
            continue
        z, y, x = (
            np.arange(span.start, span.stop)
            @ it.mask.pixels().sum(tuple({0, 1, 2} - {axis}))
            / count
            for axis, span in enumerate(it.box.slices)
        )
        kept.append(it)
        rows.append(
            VolumeRow(
                it.class_id,
                it.number,
                names.get(it.class_id, ""),
                count,
                *_sizes(it.mask.pixels(), count, labels.geometry),
                values[it.box.slices][it.mask.pixels()].mean(axis=0, dtype=np.float64).tolist(),
                float(x),
                float(y),
                float(z),
                on_border,
            )
        )
    return VolumeMeasurement(rows, kept, labels, values.shape[3], len(everything) - len(kept))


def write_volume_table(path: Path, measurement: VolumeMeasurement) -> None:
    unit, channels = ascii_unit(measurement.unit), measurement.channels
    lengths = ("extent_x", "extent_y", "extent_z", "equivalent_diameter", "feret_diameter")
    means = [f"mean_intensity_{c + 1}" for c in range(channels)] if channels > 1 else []
    text = io.StringIO()
    writer = csv.writer(text)
    header = ["label", "object", "voxels", f"volume_{unit}3", f"surface_{unit}2"]
    header += [*(f"{name}_{unit}" for name in lengths), "sphericity"]
    header += ["mean_intensity"] * (channels > 0) + means
    writer.writerow([*header, "centre_x_px", "centre_y_px", "centre_z_px", "on_border", "name"])
    for row in measurement.rows:
        numbers = [row.volume, row.surface, *(getattr(row, it) for it in lengths), row.sphericity]
        numbers += [sum(row.intensities) / channels] if channels else []
        numbers += [*row.intensities[: len(means)], row.x, row.y, row.z]
        cells = [row.label, row.number, row.voxels, *(f"{it:.10g}" for it in numbers)]
        writer.writerow([*cells, int(row.on_border), as_text(row.name)])
    write_bytes(path, text.getvalue().encode())


def _sizes(
    voxels: NDArray[np.bool_], count: int, geometry: Geometry
) -> tuple[float, float, float, float, float, float]:
    """Volume, surface, extent along x, y and z, and the largest Feret diameter."""
    from scipy import ndimage
    from scipy.spatial import ConvexHull, distance
    from skimage.measure import marching_cubes, mesh_surface_area

    spacing, inside = geometry.spacing or (1.0, 1.0, 1.0), np.pad(voxels, 2)
    field = ndimage.gaussian_filter(inside.astype(np.float32), _SMOOTHING)
    # No voxel changes sides, so thin parts keep a surface.
    np.maximum(field, 0.6, out=field, where=inside)
    np.minimum(field, 0.4, out=field, where=~inside)
    corners, faces, *_ = marching_cubes(field, 0.5, spacing=spacing)
    hull = corners[ConvexHull(corners, qhull_options="QJ").vertices]
    feret = max(
        distance.cdist(part, hull).max() for part in np.array_split(hull, len(hull) // 500 + 1)
    )
    depth, height, width = np.multiply(voxels.shape, spacing).tolist()
    surface = float(mesh_surface_area(corners, faces))
    return count * math.prod(spacing), surface, width, height, depth, float(feret)
