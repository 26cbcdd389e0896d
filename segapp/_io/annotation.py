"""One labelled image, in the form that every importer gives and every exporter takes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage, read_image
from segapp._io.palette import Colour, class_colour
from segapp._io.pixel_size import PixelSize


@dataclass(frozen=True)
class LabelClass:
    id: int
    name: str
    colour: Colour


@dataclass(frozen=True, eq=False)
class Instance:
    """One object: its `pixels` within the box whose first pixel is (`left`, `top`)."""

    class_id: int
    left: int
    top: int
    pixels: NDArray[np.bool_]

    @property
    def window(self) -> tuple[slice, slice]:
        height, width = self.pixels.shape
        return np.s_[self.top : self.top + height, self.left : self.left + width]


@dataclass(frozen=True, eq=False)
class Annotation:
    """`mask` holds class ids, with 0 as background.

    `objects` numbers the objects that must stay apart, each of which may have several pieces.
    Where it is 0 or absent, each connected region is an object. `void` pixels are not scored.
    """

    mask: NDArray[np.integer]
    classes: Sequence[LabelClass]
    image_path: Path | None = None
    page: int | None = None
    objects: NDArray[np.integer] | None = None
    void: NDArray[np.bool_] | None = None
    pixel_size: PixelSize | None = None
    image: SourceImage | None = None
    notes: Sequence[str] = ()  # What was guessed in reading it, for the user to see.

    def load_image(self) -> SourceImage:
        if self.image is not None:
            return self.image
        if self.image_path is None:
            raise SegappError("This needs the image as well as the mask; name it with --image.")
        image = read_image(self.image_path, self.page)
        check_same_size("The mask", self.mask.shape, image.pixels.shape)
        return image

    def scored_mask(self) -> NDArray[np.integer]:
        """The mask, with 0 at void pixels."""
        return self.mask if self.void is None else np.where(self.void, 0, self.mask)

    def object_map(self) -> NDArray[np.int32]:
        """Every object under its own number, from 1, with no number left out."""
        from skimage.measure import label

        mask = self.scored_mask()
        if self.objects is None:
            return label(mask, connectivity=2).astype(np.int32, copy=False)
        kept = (self.objects > 0) & (mask > 0)
        pairs = self.objects[kept].astype(np.int64) << 32 | mask[kept].astype(np.int64)
        distinct, numbers = np.unique(pairs, return_inverse=True)
        found = label(np.where(kept, 0, mask), connectivity=2).astype(np.int32, copy=False)
        found[found > 0] += len(distinct)
        found[kept] = numbers + 1
        return found

    def instances(self) -> Iterator[Instance]:
        from scipy.ndimage import find_objects

        numbers = self.object_map()
        for number, window in enumerate(find_objects(numbers), start=1):
            pixels = numbers[window] == number
            class_id = int(self.mask[window][0, pixels[0].argmax()])
            yield Instance(class_id, window[1].start, window[0].start, pixels)


def present_ids(ids: NDArray[np.integer]) -> list[int]:
    """The ids above 0 that occur, in order."""
    # Only the ends of runs are sorted, which is a hundred times less work on a real mask.
    flat = ids.ravel()
    ends = np.append(flat[:-1][flat[1:] != flat[:-1]], flat[-1:])
    return [value for value in np.unique(ends).tolist() if value > 0]


def classes_for(
    mask: NDArray[np.integer], names: Mapping[int, str], colours: Mapping[int, Colour]
) -> list[LabelClass]:
    """A class for each id that is named or occurs."""
    return [
        LabelClass(i, names.get(i, f"Class {i}"), colours.get(i, class_colour(i)))
        for i in sorted({*present_ids(mask), *names} - {0})
    ]


def compact(ids: NDArray[np.integer], largest: int = 0) -> NDArray[np.integer]:
    """`ids` in the smallest unsigned type that holds them, and `largest` too."""
    return ids.astype(np.min_scalar_type(max(int(ids.max()), largest)), copy=False)


def check_same_size(what: str, shape: Sequence[int], image_shape: Sequence[int]) -> None:
    (height, width), (image_height, image_width) = shape[:2], image_shape[:2]
    if (height, width) != (image_height, image_width):
        turned = (width, height) == (image_height, image_width)
        fix = "turn it to match the upright image" if turned else "make it the image's size"
        raise SegappError(
            f"{what} is {width} × {height} pixels and the image is "
            f"{image_width} × {image_height}; {fix}."
        )
