"""Stacks the pages of a TIFF, of a microscope's file or of a folder of slices into volumes."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._io.decoded import Decoded, Pages, Place
from segapp._io.folder import images_among, list_files
from segapp._io.image import SourceImage, decode, made_upright, source_image
from segapp._io.volumes.volume import Axis, AxisChoiceError, choose_volume, describe
from segapp._model.geometry import Geometry

# So few unnamed pages are as likely to be the channels of one image.
_MOST_CHANNELS = 4
_SAY_DEPTH = 'if they are slices, give --axis depth (in Python, axis="depth")'
_OR_CHANNELS = ", or --axis channels if they are one image's channels"


def folder_pages(folder: Path) -> Pages:
    """The images that are directly in a folder, in natural order, as slices."""
    names = [name for name in images_among(list_files(folder)) if "/" not in name]
    if not names:
        raise SegappError(f"{folder} holds no slices; choose the folder that they are directly in.")
    places = [{"depth": index} for index in range(len(names))]
    return Pages(folder, places, lambda index: decode(folder / names[index]), names)


def volumes_in(pages: Pages) -> list[tuple[Place, list[int]]]:
    """Each volume's place on the axes other than depth, and the indices of its pages.

    In a file with no depth, the pages of each scene are one volume.
    """
    has_depth = any("depth" in place for place in pages.places)
    groups = defaultdict(list)
    for index, place in enumerate(pages.places):
        kept = place.keys() - {"depth"} if has_depth else {"scene"}
        groups[tuple(item for item in place.items() if item[0] in kept)].append(index)
    return [(dict(place), indices) for place, indices in groups.items()]


def read(pages: Pages, axis: Axis | None, page: int | None, ids: bool) -> SourceImage:
    """Stack the pages. For `ids`, a palette's indices are kept."""
    path = pages.path
    if (array := pages.unnamed_array(axis)) is not None:
        return SourceImage(array, is_volume=True)
    volumes = volumes_in(pages)
    if not any(place.keys() & {"depth", "time"} for place in pages.places):
        volumes = [({}, list(range(len(pages))))]  # Slices that were appended one by one.
    chosen = choose_volume(path, [describe(place, pages.scenes) for place, _ in volumes], page)
    indices = volumes[chosen or 0][1]
    notes = _check_axis(path, [pages.places[index] for index in indices], axis)
    first = made_upright(pages.read(indices[0]), path)
    if axis == "channels":
        first = replace(first, has_alpha=first.has_alpha and not first.alpha_in_doubt)
    voxels = _stacked(pages, indices, first, ids)
    number = None if chosen is None else chosen + 1
    if axis == "channels":
        voxels = np.moveaxis(voxels, 0, 2).reshape(1, *voxels.shape[1:3], -1)
        geometry = _with_depth(first.geometry, None)
        return SourceImage(voxels, geometry, page=number, is_volume=True, no_data=first.no_data)
    geometry = _with_depth(first.geometry, first.slice_distance)
    if first.pixel_size and not first.slice_distance:
        notes.append(
            f"{path.name} gives no distance between slices, so a voxel is taken to be {geometry}; "
            "set the spacing if it is not."
        )
    looks = SourceImage(voxels) if ids else source_image(first)
    return replace(
        looks,
        pixels=voxels,
        geometry=geometry,
        has_alpha=False,
        page=number,
        is_volume=True,
        notes=(*first.notes, *notes),
        _masked=None,
        _note=first.note,
    )


def _check_axis(path: Path, places: list[Place], axis: Axis | None) -> list[str]:
    """Refuse pages that may not be slices, unless the caller has said what they are."""
    count, named = len(places), places[0].keys() & {"depth", "time"}
    if axis or "depth" in named:
        return []
    if count == 1:
        raise AxisChoiceError(
            f"{path} is one image and not a stack; open it as an image, or for a volume of one "
            'slice give --axis depth (in Python, axis="depth").'
        )
    if named:
        raise AxisChoiceError(f"{path} says that its {count} pages are times; {_SAY_DEPTH}.")
    if count <= _MOST_CHANNELS:
        raise AxisChoiceError(
            f"The {count} pages of {path} could be depth, time or channels; "
            f"{_SAY_DEPTH}{_OR_CHANNELS}."
        )
    return [f"{path.name} does not say what its {count} pages are; they are taken as slices."]


def _stacked(pages: Pages, indices: list[int], first: Decoded, ids: bool) -> NDArray:
    def pixels(decoded: Decoded) -> NDArray:
        if ids:
            return np.atleast_3d(decoded.samples)
        # A volume has no transparency, so what may be a channel is kept as one.
        if not first.has_alpha or (first.alpha_in_doubt and source_image(first).has_alpha):
            decoded = replace(decoded, has_alpha=False)
        return source_image(decoded).samples

    model = pixels(first)
    check_voxels(len(indices), *model.shape[:2])
    check_memory(len(indices) * model.nbytes, f"Opening {pages.path.name}")
    voxels = np.empty((len(indices), *model.shape), model.dtype.newbyteorder("="))
    for place, index in enumerate(indices):
        plane = pixels(made_upright(pages.read(index), pages.path)) if place else model
        if (plane.shape, plane.dtype) != (model.shape, model.dtype):
            raise _unlike(pages, index, indices[0])
        voxels[place] = plane
    return voxels[..., 0] if voxels.shape[3] == 1 else voxels


def _unlike(pages: Pages, index: int, first: int) -> SegappError:
    if pages.files:
        return SegappError(
            f"{pages.files[index]} in {pages.path} differs from {pages.files[first]} in size or "
            "type, so they are not one volume; keep only the slices in that folder."
        )
    return SegappError(
        f"Page {index + 1} of {pages.path} differs from page {first + 1} in size or type, so they "
        "are not one volume; open one page alone."
    )


def _with_depth(plane: Geometry, distance: float | None) -> Geometry:
    """A stack's geometry from that of a page. Without a `distance`, slices are a pixel apart."""
    if plane.spacing:
        return Geometry((distance or plane.spacing[-1], *plane.spacing), plane.unit, map=plane.map)
    return Geometry((distance, 1.0, 1.0) if distance else None, map=plane.map)
