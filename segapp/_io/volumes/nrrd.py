"""NRRD, the format of 3D Slicer, through pynrrd."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._base.pixel_size import PixelSize, convert, is_length
from segapp._io.decoded import NOTE_KEY
from segapp._io.image import SourceImage
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, chosen_volume, volume_of
from segapp._model.geometry import Geometry

# What turns each of NRRD's anatomical spaces into LPS. ITK takes any other space as LPS too.
_SIGNS = {"lps": (1, 1, 1), "ras": (-1, -1, 1), "las": (1, -1, 1)}
_SPATIAL_KINDS = ("domain", "space", "???", "none")


def count_volumes(path: Path) -> int:
    """How many volumes the file holds, by its header."""
    with open_input(path) as file:
        header = _header(file)
    return _count(header, _spatial_axes(header, path))


def read(path: Path, axis: Axis | None, page: int | None, ids: bool) -> SourceImage:
    """Read the volume. Colours, vectors and the layers of a segmentation become its channels."""
    with open_input(path) as file:
        header = _header(file)
        sizes, spatial = header["sizes"].tolist(), _spatial_axes(header, path)
        shape = (1, *(sizes[place] for place in spatial[::-1]))[-3:]
        check_voxels(*shape)
        index = chosen_volume(path, _count(header, spatial), axis, page)
        check_memory(8 * math.prod(sizes), f"Opening {path.name}")
        stored = nrrd.read_data(header, file, str(path))
    others = [place for place in range(len(sizes)) if place not in spatial]
    values = stored.transpose(*spatial[::-1], *others).reshape(*shape, -1)
    values = values if index is None else values[..., index : index + 1]
    geometry, notes = _geometry(header, spatial, path.name, ids)
    fields = {key: value for key, value in header.items() if isinstance(value, str)}
    volume = volume_of(path, values, geometry, notes, index)
    return replace(volume, _note=fields.get(NOTE_KEY), _fields=fields if ids else {})


def _header(file: Any) -> dict[str, Any]:
    """pynrrd drops all but ASCII, and Slicer writes names as UTF-8, so it is given text."""
    lines = []
    while (line := file.readline(2**24)).strip():
        lines.append(line.decode(errors="replace"))
    return nrrd.read_header(lines)


def _spatial_axes(header: Mapping[str, Any], path: Path) -> list[int]:
    """The stored axes that are x, y and z."""
    count = len(header["sizes"])
    if "space directions" in header:
        steps = header["space directions"]
        axes = [place for place in range(count) if not np.isnan(steps[place]).all()]
    else:
        kinds = header.get("kinds", ["domain"] * count)
        axes = [place for place in range(count) if kinds[place].lower() in _SPATIAL_KINDS]
    if len(axes) < 2:
        raise SegappError(f"{path} holds a list of values and no picture; choose a volume.")
    return axes[:3]


def _count(header: Mapping[str, Any], spatial: list[int]) -> int:
    """A further axis counts volumes, unless it is the first, which holds a voxel's components."""
    others = [place for place in range(len(header["sizes"])) if place not in spatial]
    return int(header["sizes"][others[0]]) if len(others) == 1 and others != [0] else 1


def _geometry(
    header: Mapping[str, Any], spatial: list[int], name: str, ids: bool
) -> tuple[Geometry, list[str]]:
    space = header.get("space", "").lower().removesuffix("-time").removesuffix("t")
    signs = _SIGNS.get(
        "".join(word[:1] for word in space.split("-")) if "-" in space else space, _SIGNS["lps"]
    )
    units = header.get("space units") or [header.get("units", [""] * 16)[spatial[0]]]
    unit = PixelSize(1, unit=re.sub(r"^\?+$", "", units[0]) or "mm").unit
    if "space directions" in header:
        steps = np.array([header["space directions"][place][:3] for place in spatial[::-1]], float)
        sides = np.linalg.norm(steps, axis=1).tolist()
    else:
        sides = [abs(float(header.get("spacings", [0] * 16)[place])) for place in spatial[::-1]]
        steps = np.zeros(0)
    if not all(map(is_length, sides)):
        return Geometry(), []
    if steps.shape == (3, 3):
        origin = np.asarray(header.get("space origin", (0, 0, 0)), float)[:3]
        return Geometry.of_affine((np.vstack([steps, origin]) * signs).T, unit), []
    notes = [f"{name} gives no unit, so its spacing is taken to be in mm."]
    geometry = Geometry((1.0, *sides)[-3:], unit)  # As ITK gives a flat image a third axis.
    return geometry, [] if units[0] or ids else notes


def nrrd_bytes(
    ids: NDArray[np.integer],
    geometry: Geometry,
    fields: Mapping[str, str] | None = None,
    layered: bool = False,
) -> bytes:
    """The ids of an image or a volume as a NRRD file that lies where its source does.

    If they are `layered`, their last axis holds the layers of a Slicer segmentation. `fields` are
    written as key:=value pairs.
    """
    ndim = ids.ndim - layered
    affine, unit = geometry.affine(ndim)[:3], geometry.unit
    if geometry.nifti_forms:  # ITK reads a NIfTI file in mm, whatever its unit.
        affine, unit = affine * (convert(1, unit or "", "mm") or 1), "mm"
    steps = affine[:, ndim - 1 :: -1].T
    if ndim == 2:
        normal = np.cross(*steps)
        ids, steps = ids[None], np.vstack([steps, normal / np.linalg.norm(normal)])
    header: dict[str, Any] = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([np.full((int(layered), 3), np.nan), steps]),
        "kinds": ["list"] * layered + ["domain"] * 3,
        "space origin": affine[:, -1],
        "encoding": "gzip",
    }
    if unit:
        header["space units"] = [{"µm": "um", "Å": "angstrom"}.get(unit, unit)] * 3
    file = io.BytesIO()
    nrrd.write(file, ids, header, index_order="C", compression_level=3)
    head, _, data = file.getvalue().partition(b"\n\n")
    # pynrrd writes only ASCII, and stamps a comment with the time.
    lines = [line for line in head.decode().split("\n") if not line.startswith("#")]
    lines += [f"{key}:={' '.join(value.splitlines())}" for key, value in (fields or {}).items()]
    return "\n".join([*lines, "", ""]).encode(errors="replace") + data
