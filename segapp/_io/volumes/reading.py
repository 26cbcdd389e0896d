"""The one way in which volumes are read."""

from pathlib import Path
from typing import Literal

from segapp._base.errors import SegappError
from segapp._io.atomic import PathLike
from segapp._io.image import TIFF_HEADS
from segapp._io.reading import open_input
from segapp._io.volumes.volume import Axis, Geometry, Volume

NIFTI_SUFFIXES = (".nii", ".nii.gz")


def read_volume(path: PathLike, *, axis: Axis | None = None) -> Volume:
    """Read a stack at its full bit depth.

    Parameters
    ----------
    path
        A multi-page TIFF or a NIfTI file.
    axis : "depth" or "channels", optional
        What the pages are, where the file calls them something else or leaves it in doubt.
        For a NIfTI file of several volumes, "channels" makes them the channels of one.

    Returns
    -------
    `.voxels` is (D, H, W), or (D, H, W, C) with channels. `.spacing` is (z, y, x) in `.unit`;
    either is None where the file does not give it. `.notes` say what was assumed.
    """
    if axis not in (None, "depth", "channels"):
        raise SegappError(f'A volume\'s axis cannot be {axis!r}; give "depth" or "channels".')
    return read_stack(Path(path), axis)


def read_stack(path: Path, axis: Axis | None, ids_on: Geometry | None = None) -> Volume:
    """With `ids_on`, the values are label ids that lie on a volume of that geometry."""
    kind = _kind(path)
    if kind == "nifti":
        from segapp._io.volumes import nifti

        return nifti.read(path, axis, ids_on)
    if kind == "tiff":
        from segapp._io.volumes import tiff

        return tiff.read(path, axis, ids_on is not None)
    raise SegappError(f"{path} is not a stack; use a multi-page TIFF or a NIfTI file.")


def third_axis(path: Path) -> Literal["depth", "time", "both", "unnamed"] | None:
    """What a file's pages run along, by its header alone. None unless it is a stack."""
    kind = _kind(path)
    if kind != "tiff":
        return "depth" if kind else None
    from segapp._io.volumes import tiff

    with tiff.open_pages(path) as pages:
        named = tiff.named_axes(pages)
        if len(pages) == 1:
            return None
        return (
            "both"
            if len(named) > 1
            else "depth"
            if "depth" in named
            else "time"
            if named
            else "unnamed"
        )


def is_nifti(path: Path) -> bool:
    return _kind(path) == "nifti"


def _kind(path: Path) -> Literal["tiff", "nifti"] | None:
    with open_input(path) as file:
        head = file.read(348)
    if head.startswith(TIFF_HEADS):
        return "tiff"
    signed = head[344:347] == b"n+1" or head[4:7] == b"n+2"
    return "nifti" if signed or path.name.lower().endswith(NIFTI_SUFFIXES) else None
