"""What a decoder hands over, and the checks that every decoder makes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_size
from segapp._base.pixel_size import PixelSize
from segapp._model.geometry import Geometry
from segapp._model.palette import Colour

# The key under which exported PNGs and TIFFs describe their ids, as JSON.
NOTE_KEY = "segapp"
_MAX_BYTES = 8 * 10**9

# A page's index, from 0, on each of its file's named axes, such as "scene", "time" and "depth".
Place = dict[str, int]
# The letters that tifffile and the microscopes' readers give to those axes.
AXIS_NAMES = {"Z": "depth", "T": "time", "P": "position", "R": "tile", "M": "tile"}


class PageChoiceError(SegappError):
    """The file has `count` pages, and none was chosen."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


@dataclass(frozen=True)
class Channel:
    """What a file says of one channel."""

    name: str | None = None
    colour: Colour | None = None


@dataclass
class Decoded:
    """Samples as stored. With a `palette`, (N, 3) or (N, 4), they are its indices."""

    samples: NDArray
    palette: NDArray | None = None
    has_alpha: bool = False
    orientation: int = 1
    icc: bytes | None = None
    geometry: Geometry = field(default_factory=Geometry)
    page: int | None = None
    lossy: bool = False
    note: str | None = None
    channels: Sequence[Channel] = ()
    # The palette is a lookup table, such as ImageJ's: the samples are the measured values.
    palette_is_for_display: bool = False
    # tifffile marks the last of four channels as alpha, whatever they hold.
    alpha_in_doubt: bool = False
    slice_distance: float | None = None  # To the next slice of its stack, in the geometry's unit.
    no_data: float | None = None  # The value of pixels that hold no measurement.
    masked: NDArray[np.bool_] | None = None  # The pixels that a map's mask or alpha band rules out.
    notes: list[str] = field(default_factory=list)  # What was assumed, for the user to see.

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.geometry.pixel_size


@dataclass
class Pages:
    """The pictures of an open file: where each lies on the file's axes, and how to `read` it."""

    path: Path
    places: list[Place]
    read: Callable[[int], Decoded]
    files: Sequence[str] = ()  # Of a folder, each page's file.
    scenes: Mapping[int, str] = field(default_factory=dict)  # Their names.
    # The volume of a file whose slices did not become its pages, given what the user calls them.
    unnamed_array: Callable[[str | None], NDArray | None] = lambda axis: None

    def __len__(self) -> int:
        return len(self.places)


def choose_page(path: Path, page: int | None, count: int, hint: str = "") -> int:
    """The index of the page to read. `hint` ends the message that asks for one."""
    if page is None and count > 1:
        raise PageChoiceError(
            f"{path} has {count} pages; choose one with --page (in Python, page=), "
            f"from 1 to {count}{hint}.",
            count,
        )
    if page is not None and not (isinstance(page, int | np.integer) and 1 <= page <= count):
        choice = f"choose a page from 1 to {count}" if count > 1 else "its only page is 1"
        raise SegappError(f"{path} has no page {page}; {choice}.")
    return 0 if page is None else int(page) - 1


def check_unpacked_size(path: Path, height: int, width: int, bytes_per_pixel: int) -> None:
    """Refuse an image that is too large, by its header and before anything is unpacked."""
    check_size(height, width)
    size = height * width * bytes_per_pixel
    if size > _MAX_BYTES:
        raise SegappError(
            f"{path} would unpack to {size / 1e9:,.0f} GB; crop it or keep fewer channels."
        )
    check_memory(2 * size, f"Opening {path.name}")


def upright(samples: NDArray, orientation: int) -> NDArray:
    """A view with the EXIF orientation applied."""
    if 5 <= orientation <= 8:
        samples = samples.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples
