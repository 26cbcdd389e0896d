"""Where ImageJ's ROIs lie among the pages of a file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.formats import format_of
from segapp._io.image import PAGED_FORMATS, open_pages

if TYPE_CHECKING:
    from roifile import ImagejRoi

# The ROI Manager names an ROI of a stack for its slice, row and column, and goes by that name.
_SLICE_IN_NAME = re.compile(r"(\d{4,5})-\d{4,5}-\d{4,5}")


def position_of(roi: "ImagejRoi") -> tuple[int, int, int]:
    """Its index in the plain stack, its slice and its time. Each counts from 1, or is 0 for all."""
    named = _SLICE_IN_NAME.fullmatch(roi.name)
    if roi.z_position > 0 or roi.t_position > 0:
        return 0, max(roi.z_position, 0), max(roi.t_position, 0)
    return max(roi.position, 0) or (int(named[1]) if named else 0), 0, 0


@dataclass(frozen=True)
class Stack:
    """A file as ImageJ sees it. `places` has each page's slice and time, if it names its axes."""

    places: Sequence[tuple[int, int]] = ()
    channels: int = 1  # Each is an image of its own in ImageJ's plain stack.

    @staticmethod
    def of(path: Path | None) -> "Stack":
        """A file that cannot be read counts as a plain stack."""
        with suppress(SegappError):
            if path and path.is_file() and format_of(path) in PAGED_FORMATS:
                with open_pages(path) as pages:
                    if any(place.keys() & {"depth", "time"} for place in pages.places):
                        places = [
                            (at.get("depth", 0) + 1, at.get("time", 0) + 1) for at in pages.places
                        ]
                        return Stack(places, max(len(pages.read(0).channels), 1))
        return Stack()

    @property
    def is_hyperstack(self) -> bool:
        """Whether it has more than one axis beside the image's two."""
        depth, times = (max(numbers) for numbers in zip((1, 1), *self.places, strict=True))
        return self.channels > 1 or min(depth, times) > 1

    def shows(self, roi: "ImagejRoi", page: int) -> bool:
        """Whether an ROI belongs on a page. One without a position is on all."""
        index, depth, time = position_of(roi)
        if index:
            return self._page(roi, index) == page
        if not self.is_hyperstack:
            return max(depth, time) in (0, page)
        own_depth, own_time = self.places[page - 1]
        return depth in (0, own_depth) and time in (0, own_time)

    def slice_of(self, roi: "ImagejRoi", time: int) -> int | None:
        """An ROI's slice in the volume of a `time`: 0 if it has none, and None at another time."""
        index, depth, own_time = position_of(roi)
        if index and (page := self._page(roi, index)) > len(self.places):
            return page
        if index:
            depth, own_time = self.places[page - 1]
        if not self.is_hyperstack:
            return max(depth, own_time)
        return depth if own_time in (0, time) else None

    def place(self, roi: "ImagejRoi", page: int) -> None:
        """Give an ROI the position of a page."""
        if self.is_hyperstack and page <= len(self.places):
            roi.z_position, roi.t_position = self.places[page - 1]
        else:
            roi.position = page

    def place_on_slice(self, roi: "ImagejRoi", depth: int, time: int) -> None:
        """Give an ROI the position of a slice of one of the volumes."""
        if self.is_hyperstack:
            roi.z_position, roi.t_position = depth, time
        else:
            roi.position = depth

    def _page(self, roi: "ImagejRoi", index: int) -> int:
        # segapp 0.1 wrote the page as the index, whatever the channels.
        return index if "class id" in roi.props else (index - 1) // self.channels + 1
