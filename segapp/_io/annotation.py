"""One labelled image, in the form that every importer gives and every exporter takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._io.image import SourceImage, read_image
from segapp._model.palette import Colour, class_colour

Source = Mapping[str, Any]


@dataclass(frozen=True)
class LabelClass:
    id: int
    name: str
    colour: Colour

    @classmethod
    def of(cls, class_id: int, name: str | None = None, colour: Colour | None = None) -> Self:
        return cls(class_id, name or f"Class {class_id}", colour or class_colour(class_id))


@dataclass(frozen=True, eq=False)
class Instance:
    """One object: its `pixels` within the tight box whose first pixel is (`left`, `top`).

    `number` names it within its image, and `track` across a clip. A `crowd` is a group whose
    members are not told apart. `source` is JSON that a reader leaves for the writer of the same
    format, such as COCO's id. It is carried through every edit: writers notice what has changed.
    """

    class_id: int
    left: int
    top: int
    pixels: NDArray[np.bool_]
    number: int = 0
    crowd: bool = False
    track: int | None = None
    source: Source = field(default_factory=dict)

    @property
    def window(self) -> tuple[slice, slice]:
        height, width = self.pixels.shape
        return np.s_[self.top : self.top + height, self.left : self.left + width]

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.pixels))

    def cropped(self, shape: Sequence[int]) -> "Instance | None":
        """Its part within an image of `shape`, in a tight box. None if no pixel is left."""
        top, left = max(self.top, 0), max(self.left, 0)
        bottom, right = max(shape[0] - self.top, 0), max(shape[1] - self.left, 0)
        pixels = self.pixels[top - self.top : bottom, left - self.left : right]
        rows, columns = np.flatnonzero(pixels.any(axis=1)), np.flatnonzero(pixels.any(axis=0))
        if not len(rows):
            return None
        pixels = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
        return replace(self, left=left + int(columns[0]), top=top + int(rows[0]), pixels=pixels)


@dataclass(frozen=True, eq=False)
class Annotation:
    """`objects`, from the bottom up, may overlap. They lie on `painted`, a mask of class ids in
    which each connected region counts as an object too, and 0 is background.

    `void` pixels are not scored. `source` is to the image what `Instance.source` is to an object.
    """

    painted: NDArray[np.integer]
    classes: Sequence[LabelClass]
    image_path: Path | None = None
    page: int | None = None
    objects: Sequence[Instance] = ()
    void: NDArray[np.bool_] | None = None
    pixel_size: PixelSize | None = None
    image: SourceImage | None = None
    notes: Sequence[str] = ()  # What was skipped, guessed or lost, for the user to see.
    source: Source = field(default_factory=dict)

    @classmethod
    def of_objects(
        cls,
        shape: Sequence[int],
        objects: Iterable[Instance],
        classes: Sequence[LabelClass],
        **rest: Any,
    ) -> "Annotation":
        return cls(np.zeros(shape[:2], np.uint8), classes, objects=tuple(objects), **rest)

    @property
    def shape(self) -> tuple[int, int]:
        return self.painted.shape[0], self.painted.shape[1]

    @cached_property
    def mask(self) -> NDArray[np.integer]:
        """The class of whatever is on top at each pixel."""
        if not self.objects:
            return self.painted
        mask = compact(self.painted, max(it.class_id for it in self.objects)).copy()
        for it in self.objects:
            mask[it.window][it.pixels] = it.class_id
        return mask

    def class_ids(self) -> set[int]:
        """The classes in use, hidden or not."""
        return {*present_ids(self.painted), *(it.class_id for it in self.objects)}

    def load_image(self) -> SourceImage:
        if self.image is not None:
            return self.image
        if self.image_path is None:
            raise SegappError("This needs the image as well as the mask; name it with --image.")
        image = read_image(self.image_path, self.page)
        check_same_size("The mask", self.shape, image.pixels.shape)
        return image

    def ignored(self) -> NDArray[np.bool_] | None:
        """What is void to a format without crowds: `void`, and where a crowd is on top."""
        if not any(it.crowd for it in self.objects):
            return self.void
        crowded = np.zeros(self.shape, bool)
        for it in self.objects:
            crowded[it.window][it.pixels] = it.crowd
        return crowded if self.void is None else crowded | self.void

    def scored_mask(self) -> NDArray[np.integer]:
        """The mask, with 0 at ignored pixels."""
        ignored = self.ignored()
        return self.mask if ignored is None else np.where(ignored, 0, self.mask)

    def instances(self) -> Sequence[Instance]:
        """Every object, whole and numbered, from the bottom up: the painted regions come first."""
        return self._instances

    def object_map(self) -> NDArray[np.int32]:
        """The number of whatever is on top at each pixel, with 0 at ignored ones."""
        numbers = np.zeros(self.shape, np.int32)
        for it in self.instances():
            numbers[it.window][it.pixels] = 0 if it.crowd else it.number
        if self.void is not None:
            numbers[self.void] = 0
        return numbers

    def with_class_ids(self, ids: Mapping[int, int]) -> "Annotation":
        """With each class in `ids` under its new id. What goes to 0 is dropped."""
        old = np.array([0, *present_ids(self.painted)])
        new = compact(np.array([ids.get(i, i) if i else 0 for i in old.tolist()]))
        same = np.array_equal(old, new)
        moved = (replace(it, class_id=ids.get(it.class_id, it.class_id)) for it in self.objects)
        classes = (replace(it, id=ids.get(it.id, it.id)) for it in self.classes)
        return replace(
            self,
            painted=self.painted if same else new[np.searchsorted(old, self.painted)],
            classes=list({it.id: it for it in classes if it.id}.values()),
            objects=tuple(it for it in moved if it.class_id),
        )

    @cached_property
    def _instances(self) -> Sequence[Instance]:
        painted = self.painted if self.void is None else np.where(self.void, 0, self.painted)
        regions = [replace(it, number=0) for it in connected_objects(painted)]
        free = count(max((it.number for it in self.objects), default=0) + 1)
        return [
            it if it.number else replace(it, number=next(free)) for it in (*regions, *self.objects)
        ]


def numbered_objects(
    numbers: NDArray[np.integer], mask: NDArray[np.integer] | int
) -> list[Instance]:
    """The objects of a label image, under its numbers. `mask` gives their classes, or is the class.

    A number that spans several classes is an object in each, of which the first keeps the number.
    """
    from scipy.ndimage import find_objects

    present = present_ids(numbers)
    if not present:
        return []
    # find_objects takes room for every number up to the largest.
    sparse = present[-1] > 4 * len(present) + 65535
    places = np.searchsorted([0, *present], numbers) if sparse else numbers
    windows = filter(None, find_objects(places))
    objects, free = [], count(present[-1] + 1)
    for number, window in zip(present, windows, strict=True):
        pixels, left, top = numbers[window] == number, window[1].start, window[0].start
        inside = np.array([mask]) if isinstance(mask, int) else mask[window][pixels]
        if (inside == inside[0]).all():
            objects += [Instance(int(inside[0]), left, top, pixels, number)] * bool(inside[0])
            continue
        for place, class_id in enumerate(present_ids(inside)):
            part = pixels & (np.asarray(mask)[window] == class_id)
            whole = Instance(class_id, left, top, part, next(free) if place else number)
            objects += filter(None, [whole.cropped(numbers.shape)])
    return objects


def connected_objects(mask: NDArray[np.integer]) -> list[Instance]:
    """Each connected region of a mask of class ids, numbered from 1."""
    if not mask.any():
        return []
    from skimage.measure import label

    return numbered_objects(label(mask, connectivity=2), mask)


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
