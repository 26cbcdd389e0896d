"""Sorts DICOM files into series, and reads a series as a volume."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import check_voxels
from segapp._base.waits import waiting
from segapp._io.dicom import Slice, geometry_of, slices_in, values_of
from segapp._io.folder import list_files
from segapp._io.formats import format_of
from segapp._io.image import SourceImage
from segapp._io.volumes.volume import Axis, choose_volume, volume_of

_SAME_DEPTH = 0.001  # mm


def volume_names(path: Path) -> list[str]:
    """A title for each volume in a folder, or in the series that a file is part of."""
    return [_title(slices) for slices in _volumes(path)]


def slice_count(path: Path) -> tuple[int, bool]:
    """How many slices the volume of a file has, and whether they have places in the patient."""
    slices = max(_volumes(path), key=len, default=[])
    return len(slices), bool(slices and slices[0].position)


def first_file(path: Path, page: int | None) -> tuple[Path, int | None]:
    """The file of a volume's first slice, and the volume's number if that file has several."""
    slices, _ = _chosen(path, page)
    volumes = _volumes(first := slices[0].path)
    if slices not in volumes:  # Its slices lie in several folders, or have no positions.
        return path, page
    return first, volumes.index(slices) + 1 if len(volumes) > 1 else None


def read(path: Path, axis: Axis | None, page: int | None, ids: bool) -> SourceImage:
    """Read a series, ordered by position and rescaled. A file stands for its whole series."""
    slices, index = _chosen(path, page)
    check_voxels(len(slices), *slices[0].shape)
    geometry, notes = geometry_of(slices, path.name)
    values = values_of(slices, path.name)
    volume = volume_of(path, values.reshape(*values.shape[:3], -1), geometry, notes, index)
    return replace(volume, lookup_table=slices[0].lookup_table)


def _chosen(path: Path, page: int | None) -> tuple[list[Slice], int | None]:
    volumes = _volumes(path)
    if not volumes:
        raise SegappError(f"{path} holds DICOM data but no pictures; choose a series of slices.")
    index = choose_volume(path, [_title(slices) for slices in volumes], page)
    return volumes[index or 0], index


def _title(slices: list[Slice]) -> str:
    height, width = slices[0].shape
    return f"{slices[0].title} ({width} × {height} × {len(slices)})"


def _volumes(path: Path) -> list[list[Slice]]:
    """Group the slices into series, and part a series that passes each position several times."""
    if path.is_dir():
        found = _slices_among([path / name for name in list_files(path)], None)
    elif len(found := list(slices_in(path))) == 1 and found[0].position:
        beside = [other for other in path.parent.iterdir() if other.is_file()]
        found = _slices_among(beside, found[0])
    series: dict[tuple, list[list[Slice]]] = defaultdict(list)
    # A copy of a slice under another name counts once.
    for part in {
        (part.series, part.order, part.position or part.path): part for part in found
    }.values():
        stacks = series[part.series]
        if stack := next((stack for stack in stacks if stack[0].stacks_with(part)), None):
            stack.append(part)
        else:
            stacks.append([part])
    volumes = []
    for stack in sorted(chain(*series.values()), key=lambda own: (own[0].series, own[0].grid)):
        slices = sorted(stack, key=lambda part: part.order)
        if slices[0].position is None:
            volumes.append(slices)
            continue
        volumes += _passes(slices)
    if not path.is_dir():
        return [slices for slices in volumes if path in {part.path for part in slices}] or volumes[
            :1
        ]
    return volumes


def _passes(slices: list[Slice]) -> list[list[Slice]]:
    """Part slices so that each volume has a position once, and order each by position."""
    depths = np.array([part.position for part in slices]) @ slices[0].normal
    order = np.argsort(depths, kind="stable")
    passes: dict[int, list[Slice]] = defaultdict(list)
    for together in np.split(order, np.flatnonzero(np.diff(depths[order]) > _SAME_DEPTH) + 1):
        for number, index in enumerate(sorted(together.tolist())):
            passes[number].append(slices[index])
    return list(passes.values())


def _slices_among(files: list[Path], like: Slice | None) -> list[Slice]:
    found: list[Slice] = []
    with waiting("Reading DICOM headers", len(files)) as wait:
        for file in files:
            wait.done += 1
            if file.stat().st_size and not file.name.startswith(".") and format_of(file) == "dicom":
                found += [
                    part for part in slices_in(file) if not like or part.series == like.series
                ]
    return found
