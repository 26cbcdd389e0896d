"""The one way in which volumes are read, and what a file's pages run along."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from segapp._base.errors import SegappError
from segapp._io.atomic import PathLike
from segapp._io.decoded import Pages, Place
from segapp._io.folder import images_among, list_files
from segapp._io.formats import SCAN_FORMATS, decoding, foreign_format, format_of
from segapp._io.image import PAGED_FORMATS, SourceImage, open_pages, read_image
from segapp._io.volumes import stacks
from segapp._io.volumes.volume import Axis


def read_volume(
    path: PathLike, *, axis: Axis | None = None, page: int | None = None
) -> SourceImage:
    """Read a stack or a scan at its full bit depth.

    Parameters
    ----------
    path
        A multi-page TIFF; a NIfTI, NRRD, MetaImage, Analyze or MGZ file; a DICOM series, as its
        folder or any of its files; or a folder with an image for each slice. CZI, ND2 and LIF
        need the `microscopes` extra.
    axis : "depth" or "channels", optional
        What the pages are, where the file calls them something else or leaves it in doubt.
        For a NIfTI file of several volumes, "channels" makes them the channels of one.
    page
        Which volume, counted from 1, where there are several: times, scenes or DICOM series.
        Without it, the error lists them.

    Returns
    -------
    `.voxels` is (D, H, W), or (D, H, W, C) with channels. `.spacing` is (z, y, x) in `.unit`;
    either is None where the file does not give it. `.notes` say what was assumed.
    """
    if axis not in (None, "depth", "channels"):
        raise SegappError(f'A volume\'s axis cannot be {axis!r}; give "depth" or "channels".')
    return read_stack(Path(path), axis, page)


def read_stack(
    path: Path,
    axis: Axis | None = None,
    page: int | None = None,
    *,
    ids: bool = False,
    on: SourceImage | None = None,
) -> SourceImage:
    """Read a volume. With `ids` its values are labels, so a palette's indices are kept.

    Labels that lie `on` a volume are placed on its grid by their header, and take its geometry.
    """
    kind, ids = _kind(path), ids or on is not None
    if kind in (*SCAN_FORMATS, "dicom"):
        with decoding(path):
            found = _reader(kind).read(path, axis, page, ids)
    elif kind in (*PAGED_FORMATS, "slices"):
        with _pages(path) as pages:
            found = stacks.read(pages, axis, page, ids)
    else:
        raise SegappError(
            f"{path} is {foreign_format(path) or 'not a stack'}; for a volume use a multi-page "
            "TIFF, a NIfTI, NRRD or MetaImage file, or a folder of DICOM files or of slices."
        )
    if on is None:
        return found
    from segapp._io.placing import placed

    values, notes = placed(found.pixels, found.geometry, on, path.name)
    if on.spacing is None:
        return found
    own = [note for note in found.notes if "no distance between slices" not in note]
    return replace(found, pixels=values, geometry=on.geometry, notes=(*own, *notes))


def read_source(path: Path, axis: Axis | None = None, page: int | None = None) -> SourceImage:
    """Read a file as what it is: an image or a volume.

    `page` chooses a page, but with an `axis`, or where there are no pages, one of several
    volumes. Pages that are "channels" make one image.
    """
    if axis == "time" or not (
        axis or is_scan(path) or (page is None and third_axis(path) == "depth")
    ):
        return read_image(path, page)
    found = read_stack(path, axis, page)
    if axis == "channels" and _kind(path) in PAGED_FORMATS:
        return found.cut(0, 0)
    return found


def third_axis(path: Path) -> Literal["depth", "time", "both", "scenes", "unnamed"] | None:
    """What a file's pages run along, by its header alone. None unless it is a stack.

    "both" stands for several volumes, at different times or in different scenes, and "scenes"
    for images at several places.
    """
    kind = _kind(path)
    if kind in (*SCAN_FORMATS, "slices") or (kind == "dicom" and path.is_dir()):
        return "depth"
    if kind == "dicom":
        count, is_placed = _reader(kind).slice_count(path)
        return None if count < 2 else "depth" if is_placed else "unnamed"
    if kind not in PAGED_FORMATS:
        return None
    with _pages(path) as pages:
        named = {name for place in pages.places for name in place}
        if len(pages) == 1:
            return None
        if "depth" in named:
            return "depth" if len(stacks.volumes_in(pages)) == 1 else "both"
        return "time" if "time" in named else "scenes" if named else "unnamed"


def volume_places(path: Path) -> list[Place]:
    """Where each of a file's volumes lies on its other axes, in the order of their numbers."""
    kind = _kind(path)
    if kind in SCAN_FORMATS:
        with decoding(path):
            return [{"time": index} for index in range(_reader(kind).count_volumes(path))]
    if kind == "dicom":
        return [{"series": index} for index, _ in enumerate(_reader(kind).volume_names(path))]
    with _pages(path) as pages:
        return [place for place, _ in stacks.volumes_in(pages)]


def volume_file(path: Path, page: int | None) -> tuple[Path, int | None]:
    """The one spelling of a volume under which its work is kept.

    A DICOM series can be opened by its folder or by any slice, and is known by its first slice.
    """
    return _reader("dicom").first_file(path, page) if _kind(path) == "dicom" else (path, page)


def is_scan(path: Path) -> bool:
    """Whether it is a volume that has no pages, such as a NIfTI file or a folder of slices."""
    return path.is_dir() or format_of(path) in SCAN_FORMATS


def is_dicom_folder(path: Path, files: list[str] | None = None) -> bool:
    """Whether it is a folder of DICOM files, which outnumber any other pictures in it.

    Give its `files` if they have been listed already.
    """
    if not path.is_dir():
        return False
    files = files or list_files(path)
    if 2 * len(images := images_among(files)) >= len(files):
        return False
    others = sorted(set(files).difference(images))
    for name in others[:: max(1, len(others) // 50)]:
        with suppress(SegappError):  # An empty file says nothing of the rest.
            if format_of(path / name) == "dicom":
                return True
    return False


def _kind(path: Path) -> str | None:
    if not path.is_dir():
        return format_of(path)
    return "dicom" if is_dicom_folder(path) else "slices"


def _reader(kind: str | None) -> Any:
    """A format's module, whose library is imported only now."""
    from segapp._io import volumes

    return import_module(f"{volumes.__name__}.{kind}")


@contextmanager
def _pages(path: Path) -> Iterator[Pages]:
    if path.is_dir():
        yield stacks.folder_pages(path)
    else:
        with open_pages(path) as pages:
            yield pages
