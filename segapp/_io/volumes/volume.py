"""What all readers of volumes share: choosing one of several, and checking its voxels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.decoded import PageChoiceError, Place
from segapp._io.image import SourceImage
from segapp._model.geometry import Geometry

Axis = Literal["depth", "time", "channels"]


class AxisChoiceError(SegappError):
    """The file's third axis is not known to be depth, and the caller has not said what it is."""

    def __init__(self, message: str, volumes: int = 0) -> None:
        super().__init__(message)
        self.volumes = volumes  # How many there are, if it is a fourth axis that is in doubt.


class VolumeChoiceError(PageChoiceError):
    """There are several volumes, which `names` describe, and none was chosen."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message, len(names))
        self.names = names


def choose_volume(path: Path, names: Sequence[str], page: int | None) -> int | None:
    """The index of the volume numbered `page`, or None if there is only one."""
    count = len(names)
    if page is None and count > 1:
        listed = [f"{number} for “{name}”" for number, name in enumerate(names, start=1)]
        listed = listed if count <= 12 else [*listed[:3], "…", listed[-1]]
        flags = "--page" if path.is_dir() else "--axis depth and --page"
        raise VolumeChoiceError(
            f"{path} holds {count} volumes; choose one with {flags} (in Python, page=): "
            f"{', '.join(listed)}.",
            names,
        )
    if page is not None and not (isinstance(page, int | np.integer) and 1 <= page <= count):
        choice = f"choose one from 1 to {count}" if count > 1 else "it holds only one"
        raise SegappError(f"{path} has no volume {page}; {choice}.")
    return int(page) - 1 if page and count > 1 else None


def chosen_volume(path: Path, count: int, axis: Axis | None, page: int | None) -> int | None:
    """The index to read on a fourth axis that has no name, or None to read all of it."""
    if count > 1 and axis == "channels":
        return None
    if count > 1 and page is None:
        raise AxisChoiceError(
            f"{path} holds {count} volumes, which could be times or channels; choose one with "
            '--page, or give --axis channels (in Python, page= or axis="channels").',
            count,
        )
    return choose_volume(path, [""] * count, page)


def describe(place: Place, scenes: Mapping[int, str]) -> str:
    """A place on a file's axes in words, such as "well B2, time 3"."""
    return ", ".join(
        scenes[index] if axis == "scene" and scenes.get(index) else f"{axis} {index + 1}"
        for axis, index in place.items()
    )


def volume_of(
    path: Path,
    values: NDArray,
    geometry: Geometry,
    notes: Sequence[str] = (),
    index: int | None = None,
) -> SourceImage:
    """A volume from (D, H, W, C) values in any memory layout. `index` is from `choose_volume`."""
    if values.dtype.kind not in "iuf" or not values.size:
        raise SegappError(f"{path} holds no real-valued voxels; save their magnitudes.")
    values = values[..., 0] if values.shape[3] == 1 else values
    voxels = np.require(values, values.dtype.newbyteorder("="), ["C", "W", "E"])
    page = None if index is None else index + 1
    return SourceImage(voxels, geometry, page=page, is_volume=True, notes=tuple(notes))
