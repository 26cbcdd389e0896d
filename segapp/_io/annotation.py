"""One labelled image or volume, in the form that every importer gives and every exporter takes."""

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
from segapp._io.volumes.reading import read_volume
from segapp._io.wording import counted
from segapp._model.geometry import Geometry
from segapp._model.object import Object
from segapp._model.palette import Colour, class_colour
from segapp._model.regions import connected_objects, present_ids

Source = Mapping[str, Any]
# In the source of a box that its own format draws as a filled area, as LabelMe does a rectangle.
FILLED = "filled"


@dataclass(frozen=True)
class LabelClass:
    """A class of objects, with the id that masks give it."""

    id: int
    name: str
    colour: Colour

    @classmethod
    def of(cls, class_id: int, name: str | None = None, colour: Colour | None = None) -> Self:
        """With the usual name and colour of its id, unless others are given."""
        return cls(class_id, name or f"Class {class_id}", colour or class_colour(class_id))


@dataclass(frozen=True, eq=False)
class Annotation:
    """The labels of an image or a volume.

    `objects`, from the bottom up, may overlap. They lie on `painted`, a mask of class ids in which
    each connected region counts as an object too, and 0 is background. An imported box that is
    still owed its mask is among `objects`, and in none of the masks.
    """

    painted: NDArray[np.integer]
    classes: Sequence[LabelClass]
    image_path: Path | None = None
    page: int | None = None
    objects: Sequence[Object] = ()
    void: NDArray[np.bool_] | None = None  # The pixels that are not scored.
    geometry: Geometry = field(default_factory=Geometry)
    image: SourceImage | None = None
    notes: Sequence[str] = ()  # What was skipped, guessed or lost, for the user to see.
    source: Source = field(default_factory=dict)  # To the image what `Object.source` is to one.

    @classmethod
    def of_objects(
        cls,
        shape: Sequence[int],
        objects: Iterable[Object],
        classes: Sequence[LabelClass],
        **rest: Any,
    ) -> "Annotation":
        """With nothing painted. `shape` has no axis of channels."""
        return cls(np.zeros(shape, np.uint8), classes, objects=tuple(objects), **rest)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.painted.shape

    @property
    def is_volume(self) -> bool:
        return self.painted.ndim == 3

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.geometry.pixel_size

    @cached_property
    def mask(self) -> NDArray[np.integer]:
        """The class of whatever is on top at each pixel."""
        if not (objects := [obj for obj in self.objects if not is_bare_box(obj)]):
            return self.painted
        mask = compact(self.painted, max(obj.class_id for obj in objects)).copy()
        for obj in objects:
            paint(mask, obj, obj.class_id)
        return mask

    def class_ids(self) -> set[int]:
        """The classes in use, hidden or not."""
        return {*self._painted_ids, *(obj.class_id for obj in self.objects)}

    def load_image(self) -> SourceImage:
        """The image that it labels, which is read if it is not at hand."""
        if self.image is not None:
            return self.image
        if self.image_path is None:
            raise SegappError("This needs the image as well as the mask; name it with --image.")
        if self.is_volume:
            image = read_volume(self.image_path, axis="depth", page=self.page)
        else:
            image = read_image(self.image_path, self.page)
        check_same_size("The mask", self.shape, image.shape)
        return image

    def ignored(self) -> NDArray[np.bool_] | None:
        """What is void to a format without crowds: `void`, and where a crowd is on top."""
        objects = [obj for obj in self.objects if not is_bare_box(obj)]
        if not any(obj.crowd for obj in objects):
            return self.void
        crowded = np.zeros(self.shape, bool)
        for obj in objects:
            paint(crowded, obj, obj.crowd)
        return crowded if self.void is None else crowded | self.void

    def scored_mask(self) -> NDArray[np.integer]:
        """The mask, with 0 at ignored pixels."""
        ignored = self.ignored()
        return self.mask if ignored is None else np.where(ignored, 0, self.mask)

    def instances(self) -> Sequence[Object]:
        """Every object, whole and numbered, from the bottom up: the painted regions come first."""
        return self._instances

    def object_map(self) -> NDArray[np.integer]:
        """The number of whatever is on top at each pixel, with 0 at ignored ones.

        It is 32-bit for an image. A volume's is as narrow as its numbers allow, to save memory.
        """
        objects = [obj for obj in self.instances() if not is_bare_box(obj)]
        narrowest = np.min_scalar_type(max((obj.number for obj in objects), default=0))
        kind = narrowest if self.is_volume or narrowest.itemsize > 2 else np.int32
        numbers: NDArray[np.integer] = np.zeros(self.shape, kind)
        for obj in objects:
            paint(numbers, obj, 0 if obj.crowd else obj.number)
        if self.void is not None:
            numbers[self.void] = 0
        return numbers

    def without_boxes(self, subject: str = "It") -> "Annotation":
        """For whatever needs masks: without the boxes that have none yet, and with a note on them.

        If there are only boxes it refuses, since an empty mask would pass for an empty image.
        """
        kept = tuple(obj for obj in self.objects if not is_bare_box(obj))
        if not (boxes := len(self.objects) - len(kept)):
            return self
        fix = "open the image in the window, or run segapp propose, to get their masks"
        if not (kept or self._painted_ids):
            raise SegappError(f"{subject} has boxes and no outlines; {fix}.")
        note = f"Left out: {counted(boxes, 'box')} with no outline; {fix}."
        return replace(self, objects=kept, notes=[*self.notes, note])

    def with_class_ids(self, ids: Mapping[int, int]) -> "Annotation":
        """A copy with each class in `ids` under its new id. What goes to 0 is dropped."""
        if not (ids := {old: new for old, new in ids.items() if old and old != new}):
            return self
        classes = (replace(label, id=ids.get(label.id, label.id)) for label in self.classes)
        return replace(
            self,
            painted=remapped(self.painted, ids),
            classes=list({label.id: label for label in classes if label.id}.values()),
            objects=tuple(
                obj.reclassed(ids[obj.class_id]) if obj.class_id in ids else obj
                for obj in self.objects
                if ids.get(obj.class_id) != 0
            ),
        )

    @cached_property
    def _painted_ids(self) -> list[int]:
        return present_ids(self.painted) if self.painted.any() else []

    @cached_property
    def _instances(self) -> Sequence[Object]:
        regions = []
        if self._painted_ids:
            painted = self.painted if self.void is None else np.where(self.void, 0, self.painted)
            regions = [replace(obj, number=0) for obj in connected_objects(painted)]
        free = count(max((obj.number for obj in self.objects), default=0) + 1)
        return [
            obj if obj.number else replace(obj, number=next(free))
            for obj in (*regions, *self.objects)
        ]


def is_bare_box(obj: Object) -> bool:
    """Whether it is an imported box that has no mask yet."""
    is_owed = obj.proposer == "import" and obj.owed is not None and obj.owed.is_new
    return is_owed and not (obj.source and FILLED in obj.source)


def paint(array: NDArray, obj: Object, value: int) -> None:
    """Set an object's pixels in an array of the image's shape."""
    array[obj.box.slices][obj.mask.pixels()] = value


def cut_out(objects: Iterable[Object], holes: NDArray[np.bool_]) -> list[Object]:
    """What is left of each object outside `holes`, an array of the image's shape."""
    kept = []
    for obj in objects:
        mask = obj.mask if is_bare_box(obj) else obj.mask.without(holes[obj.box.slices])
        if mask:
            kept.append(obj if mask == obj.mask else obj.reshaped(mask))
    return kept


def classes_for(
    mask: NDArray[np.integer], names: Mapping[int, str], colours: Mapping[int, Colour]
) -> list[LabelClass]:
    """A class for each id that is named or occurs."""
    return [
        LabelClass(i, names.get(i, f"Class {i}"), colours.get(i) or class_colour(i))
        for i in sorted({*present_ids(mask), *names} - {0})
    ]


def compact(ids: NDArray[np.integer], largest: int = 0) -> NDArray[np.integer]:
    """`ids` in the smallest unsigned type that holds them, and `largest` too."""
    return ids.astype(np.min_scalar_type(max(int(ids.max()), largest)), copy=False)


def remapped(ids: NDArray[np.integer], new: Mapping[int, int]) -> NDArray[np.integer]:
    """`ids` with each key of `new` replaced by its value."""
    old = [0, *present_ids(ids)]
    values = [new.get(value, value) for value in old]
    if old == values:
        return ids
    table = compact(np.array(values))
    result = np.empty(ids.shape, table.dtype)
    for index in np.ndindex(ids.shape[:-2]):  # Indices for all voxels would take 8 bytes each.
        result[index] = table[np.searchsorted(old, ids[index])]
    return result


def sides(shape: Sequence[int]) -> str:
    """A shape as people read it: width × height, and then depth."""
    return " × ".join(map(str, reversed(shape)))


def check_same_size(what: str, shape: Sequence[int], image_shape: Sequence[int]) -> None:
    """Refuse labels that do not fit their image. Neither shape has an axis of channels."""
    if tuple(shape) == tuple(image_shape):
        return
    kind = "volume" if len(image_shape) == 3 else "image"
    is_turned = kind == "image" and tuple(shape[::-1]) == tuple(image_shape)
    fix = "turn it to match the upright image" if is_turned else f"make it the {kind}'s size"
    raise SegappError(
        f"{what} is {sides(shape)} {'voxels' if len(shape) == 3 else 'pixels'} and the {kind} is "
        f"{sides(image_shape)}; {fix}."
    )
