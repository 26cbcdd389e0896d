"""A TIFF's pages as the slices of a volume."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._base.pixel_size import PixelSize, convert
from segapp._io.decode_tiff import Pages
from segapp._io.decoded import Decoded
from segapp._io.image import decoding, made_upright, source_image
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, AxisChoiceError, Geometry, Volume

# So few unnamed pages are as likely to be the channels of one image.
_MOST_CHANNELS = 4
_SAY_DEPTH = 'if they are slices, give --axis depth (in Python, axis="depth")'


@contextmanager
def open_pages(path: Path) -> Iterator[Pages]:
    with open_input(path) as file, decoding(path), tifffile.TiffFile(file) as tiff:
        yield Pages(tiff, path)


def named_axes(pages: Pages) -> set[Axis]:
    """What the file says that its pages run along."""
    series = pages.tiff.series[0]
    return {name for code, name in (("Z", "depth"), ("T", "time")) if code in series.axes}  # type: ignore[misc]


def read(path: Path, axis: Axis | None, as_ids: bool) -> Volume:
    """With `as_ids`, a palette's indices are kept."""
    with open_pages(path) as pages:
        if (array := _saved_array(pages, axis)) is not None:
            return Volume(array)
        notes = _check_axis(pages, axis)
        first = made_upright(pages[0], path)
        voxels = _stacked(pages, first, as_ids)
        if axis == "channels":
            return Volume(
                np.moveaxis(voxels, 0, 2).reshape(1, *voxels.shape[1:3], -1),
                _geometry(first.pixel_size, None),
            )
        depth = None
        # A calibration that makes no sense is as good as none.
        with suppress(ValueError, TypeError, LookupError):
            depth = _slice_distance(pages, first.pixel_size)
        geometry = _geometry(first.pixel_size, depth)
        if first.pixel_size and not depth and not as_ids:
            notes += (f"{path.name} gives no distance between slices, so a voxel is {geometry}.",)
        return Volume(voxels, geometry, notes, first.note, None if as_ids else source_image(first))


def _saved_array(pages: Pages, axis: Axis | None) -> NDArray | None:
    """An array saved without names for its axes, whose slices did not become the pages."""
    series = pages.tiff.series[0]
    if series.kind != "shaped" or len(pages.tiff.series) > 1 or set(series.axes) & set("ZTC"):
        return None
    shape = series.shape
    with_channels = len(shape) == 4 and "S" not in series.axes and shape[3] < min(shape[1:3])
    if len(shape) == 4 and not with_channels and series.axes != "QYXS":
        raise SegappError(
            f"{pages.path} has two axes without a name, either of which could be depth; "
            "save it as an ImageJ hyperstack or an OME-TIFF."
        )
    if not (with_channels or (len(shape) == 3 and len(pages) == 1 and axis == "depth")):
        return None
    check_voxels(*shape[:3])
    check_memory(2 * series.nbytes, f"Opening {pages.path.name}")
    return series.asarray()


def _check_axis(pages: Pages, axis: Axis | None) -> tuple[str, ...]:
    path, count, named = pages.path, len(pages), named_axes(pages)
    if len(named) > 1:
        raise SegappError(
            f"{path} holds a volume at each of several times; save one time as a file of its "
            "own, or choose one slice with --page."
        )
    if named and len([it for it in pages.tiff.series if not it.keyframe.is_reduced]) > 1:
        raise SegappError(f"{path} holds several stacks; save one as a file of its own.")
    if axis or named == {"depth"}:
        return ()
    if count == 1:
        raise AxisChoiceError(
            f"{path} is one image and not a stack; open it as an image, or for a volume of one "
            'slice give --axis depth (in Python, axis="depth").'
        )
    if named:
        raise AxisChoiceError(f"{path} says that its {count} pages are times; {_SAY_DEPTH}.")
    if count <= _MOST_CHANNELS:
        raise AxisChoiceError(
            f"The {count} pages of {path} could be depth, time or channels; {_SAY_DEPTH}."
        )
    return (f"{path.name} does not say what its {count} pages are; they are taken as slices.",)


def _stacked(pages: Pages, first: Decoded, as_ids: bool) -> NDArray:
    def pixels(decoded: Decoded) -> NDArray:
        if as_ids:
            return np.atleast_3d(decoded.samples)
        image = source_image(decoded)
        return np.atleast_3d(image.pixels)[..., : -1 if image.has_alpha else None]

    model = pixels(first)
    check_voxels(len(pages), *model.shape[:2])
    check_memory(len(pages) * model.nbytes, f"Opening {pages.path.name}")
    voxels = np.empty((len(pages), *model.shape), model.dtype.newbyteorder("="))
    for index in range(len(pages)):
        page = pixels(made_upright(pages[index], pages.path)) if index else model
        if (page.shape, page.dtype) != (model.shape, model.dtype):
            raise SegappError(
                f"Page {index + 1} of {pages.path} differs from page 1 in size or type, so they "
                "are not one volume; choose a page with --page."
            )
        voxels[index] = page
    return voxels[..., 0] if voxels.shape[3] == 1 else voxels


def _slice_distance(pages: Pages, size: PixelSize | None) -> float | None:
    """In the pixel size's unit."""
    depth: float | None = None
    tiff, pixels = pages.tiff, pages.ome_images.get(0)
    if pixels is not None and size:
        given, unit = float(pixels.attrib["PhysicalSizeZ"]), pixels.get("PhysicalSizeZUnit", "µm")
        depth = convert(given, unit, size.unit)
    elif tiff.is_imagej:
        depth = abs(float(tiff.imagej_metadata["spacing"]))
        if size:
            depth = convert(depth, tiff.imagej_metadata.get("zunit", size.unit), size.unit)
        elif resolution := tiff.pages.first.tags.valueof("XResolution"):
            depth *= resolution[0] / (resolution[1] or 1)
    return depth if depth and 0 < depth < math.inf else None


def _geometry(size: PixelSize | None, depth: float | None) -> Geometry:
    if size:
        return Geometry((depth or size.x, size.y, size.x), size.unit)
    return Geometry((depth, 1.0, 1.0) if depth else None)
