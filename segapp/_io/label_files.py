"""Reads the stored values of a file of labels, be it a picture, an array or a stack."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_voxels
from segapp._io.decoded import Decoded, PageChoiceError, check_unpacked_size, choose_page
from segapp._io.formats import format_of
from segapp._io.image import SourceImage, decode
from segapp._io.reading import open_input
from segapp._io.volumes.reading import read_stack, third_axis
from segapp._io.volumes.volume import Axis, AxisChoiceError


def is_label_volume(path: Path) -> bool:
    """Whether a file of labels has several slices. If it cannot be read, its reader says why."""
    with suppress(SegappError):
        if _is_array(path):
            return _mapped(path).ndim == 3
        return third_axis(path) is not None or has_planes_as_colours(path)
    return False


def has_planes_as_colours(path: Path) -> bool:
    """Whether it is an array of three or four slices, which tifffile saves as one RGB picture."""
    if path.is_dir() or format_of(path) != "tiff":
        return False
    import tifffile

    with suppress(Exception), tifffile.TiffFile(path) as tiff:  # Its reader says what is wrong.
        return tiff.series[0].kind == "shaped" and tiff.series[0].axes == "SYX"
    return False


def read_picture(path: Path, page: int | None) -> Decoded:
    """The samples of one image's labels. `page` counts only for a file that has several."""
    if _is_array(path):
        return _decoded_array(path, page)
    if page and has_planes_as_colours(path):
        planes = read_stack(path, "depth", ids=True).pixels
        return Decoded(_as_ids(planes[chosen_slice(path, page, len(planes))]))
    try:
        return decode(path)
    except PageChoiceError as error:
        return decode(path, chosen_slice(path, page, error.count) + 1)


def read_label_stack(
    path: Path, axis: Axis | None, page: int | None, on: SourceImage | None
) -> SourceImage:
    """The values of a volume's labels, placed `on` it. `page` counts only among several volumes."""
    if _is_array(path):
        mapped = _mapped(path, squeezed=False)
        if mapped.ndim == 2 and on:
            raise SegappError(f"{path} is one slice, and its image is a volume; give all slices.")
        if mapped.ndim != 3 or mapped.dtype.kind not in "biuf" or not mapped.size:
            raise SegappError(f"{path} is not a (D, H, W) array; save one id for each voxel.")
        check_voxels(*mapped.shape)
        return SourceImage(np.array(mapped, "u1" if mapped.dtype == bool else None), is_volume=True)
    notes = []
    if not (on or axis) and has_planes_as_colours(path):
        axis = "depth"
        notes.append(
            f"The colour planes of {path.name} are taken as slices, as with --axis depth, since "
            "tifffile saves a stack of three or four so; if they are colours, give the image too."
        )
    try:
        found = read_stack(path, "depth" if on else axis, ids=True, on=on)
    except (PageChoiceError, AxisChoiceError) as error:
        if page is None and "--page" not in str(error):
            raise AxisChoiceError(f"{str(error)[:-1]}, or choose one with --page.") from None
        if page is None:
            raise
        found = read_stack(path, "depth", page, ids=True, on=on)
    values = whole_if_scaled(found.pixels, found._step)
    return replace(found, pixels=values, notes=(*found.notes, *notes))


def whole_if_scaled(values: NDArray, step: float | None) -> NDArray:
    """Rounded, if each is within half a stored `step` of a whole number.

    nibabel scales floats to fill the range of the stored integers, so that 1 reads as 1.00002.
    """
    if not step or step >= 1 or values.dtype.kind != "f":
        return values
    slack = step / 2 + 4e-7 * float(np.abs(values).max())  # They were scaled in 32 bits.
    is_whole = all((np.abs(part - np.rint(part)) <= slack).all() for part in values)
    return np.rint(values) + 0 if is_whole else values


def chosen_slice(path: Path, page: int | None, count: int) -> int:
    """The index of a mask's page. Of a mask with one page, `page` is only its image's."""
    return 0 if count == 1 else choose_page(path, page, count)


def _is_array(path: Path) -> bool:
    return path.suffix.lower() == ".npy" and not path.is_dir()


def _mapped(path: Path, squeezed: bool = True) -> NDArray:
    with open_input(path) as file:
        if b"'|O'" in file.read(128):  # Loading it would run whatever code it holds.
            raise SegappError(
                f"{path} is a pickle, as Cellpose's _seg.npy files are, and is not safe to open; "
                "save the masks as PNG or TIFF (in Cellpose, --save_png or --save_tif)."
            )
        try:
            mapped = np.load(path, mmap_mode="r", allow_pickle=False).view()
        except Exception:  # NumPy has many errors for a header that it cannot parse.
            raise SegappError(f"{path} is not a whole NumPy array; save it again.") from None
    return mapped.squeeze() if squeezed or mapped.ndim > 3 else mapped


def _decoded_array(path: Path, page: int | None) -> Decoded:
    mapped = _mapped(path)
    if mapped.ndim == 3 and page and mapped.size:
        mapped = mapped[chosen_slice(path, page, len(mapped))]
    if mapped.ndim > 2 or mapped.dtype.kind not in "biuf" or not mapped.size:
        raise SegappError(f"{path} is not an (H, W) array of ids; save one id for each pixel.")
    samples = np.atleast_2d(mapped)
    check_unpacked_size(path, samples.shape[0], samples.shape[1], samples.itemsize)
    return Decoded(_as_ids(samples))


def _as_ids(values: NDArray) -> NDArray:
    """A copy in which bytes have 16 bits, so that they are taken for ids and never for paint."""
    return np.array(values, np.int16 if values.itemsize == 1 else None)
