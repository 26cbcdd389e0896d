"""The surfaces of a volume's objects as STL meshes, for 3D Slicer or a printer."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._base.pixel_size import convert
from segapp._io.export.writer import Entry, Files, Writer, safe_name
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])


class Stl(Writer):
    """One mesh of all the objects."""

    holds_place = True

    def add(self, entry: Entry) -> Files:
        masks = [obj.mask for obj in self.whole_objects(entry)]
        yield f"{entry.stem}.stl", self.mesh(masks, entry.annotation.geometry)

    def mesh(self, masks: Sequence[Mask], geometry: Geometry) -> bytes:
        """A binary STL file in patient coordinates, which its header names for Slicer."""
        affine, unit = geometry.affine()[:3], geometry.unit
        if geometry.nifti_forms:  # Slicer shows a NIfTI file in mm, whatever its unit.
            affine, unit = affine * (convert(1, unit or "", "mm") or 1), "mm"
        if unit != "mm":
            self.say(
                f"The coordinates are in {unit or 'pixels'}; STL cannot say so, "
                "and most programs take them for mm."
            )
        corners = np.concatenate([np.empty((0, 3, 3)), *(_surface(mask, affine) for mask in masks)])
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        triangles = np.zeros(len(corners), _TRIANGLE)
        triangles["corners"] = corners
        triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        header = f"segapp output. SPACE=LPS UNIT={(unit or 'pixel').replace('µ', 'u')}"
        head = header.encode("ascii", "replace")[:80].ljust(80)
        return head + len(triangles).to_bytes(4, "little") + triangles.tobytes()


class StlObjects(Stl):
    """A mesh for each object."""

    def add(self, entry: Entry) -> Files:
        names = {label.id: safe_name(label.name) for label in self.classes}
        for obj in self.whole_objects(entry):
            name = f"{entry.stem}_{obj.number}_{names[obj.class_id]}.stl"
            yield name, self.mesh([obj.mask], entry.annotation.geometry)


def _surface(mask: Mask, affine: NDArray) -> NDArray:
    """The (N, 3, 3) corners of a closed surface midway between the voxels inside and outside.

    Seen from outside, each triangle runs anticlockwise.
    """
    from skimage.measure import marching_cubes

    # Just under a half, voxels that touch along an edge are joined and no edge has four faces.
    points, faces, _, _ = marching_cubes(np.pad(mask.pixels(), 1).astype(np.float32), 0.499)
    indices = points.astype(float) + np.subtract(mask.box.start, 1)
    corners = (indices @ affine[:, :3].T + affine[:, 3])[faces]
    is_outward = np.linalg.det(corners - corners[0, 0]).sum() > 0  # The sign of its volume.
    return corners if is_outward else corners[:, ::-1]
