"""Works out each column of one image's table. A file has them in the order in which they come."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._measure.intensity import channel_statistics, local_backgrounds
from segapp._measure.nesting import NO_PARENT, ancestors, duplicates_of, parents_of
from segapp._measure.selection import Field
from segapp._measure.shapes import FlatShape, SolidShape, shape_of
from segapp._measure.table import Column
from segapp._model.object import Object
from segapp._model.reviewing import REWORK

Entries = Iterator[tuple[Column, ArrayLike]]

# With more classes than this, only those that lie in another get a column of counts.
_MOST_ALWAYS_COUNTED = 4
# For each measure of a shape: its title, its meaning, and the power of its unit.
_SHAPE_COLUMNS = {
    "perimeter": ("Perimeter", "The length of its outline, with that of its holes", 1),
    "surface": ("Surface", "The area of its surface", 2),
    "equivalent_diameter": ("Diameter", "The diameter of a circle or a ball of its size", 1),
    "feret_diameter": ("Feret", "The largest distance across it", 1),
    "min_feret_diameter": ("Min. Feret", "The narrowest gap that it fits through", 1),
    "length": ("Length", "The length along its middle, for thin things", 1),
    "width": ("Width", "The mean width, for thin things", 1),
    "extent_x": ("X extent", "Its extent along x", 1),
    "extent_y": ("Y extent", "Its extent along y", 1),
    "extent_z": ("Z extent", "Its extent along z", 1),
    "circularity": ("Circularity", "4π × area / perimeter², which is 1 for a circle", 0),
    "sphericity": ("Sphericity", "1 for a ball, and less for any other shape", 0),
    "aspect_ratio": ("Aspect ratio", "How many times as long as wide it is", 0),
    "solidity": ("Solidity", "The share of its convex hull that it fills", 0),
}
_CHANNEL_COLUMNS = {
    "mean": ("Mean", "The mean of the raw values"),
    "median": ("Median", "The median of the raw values"),
    "sd": ("SD", "The standard deviation of the raw values"),
    "min": ("Least", "The least of the raw values"),
    "max": ("Most", "The greatest of the raw values"),
    "sum": ("Sum", "The sum of the raw values"),
    "background": ("Background", "The median, in a ring round the object, of the raw values"),
    "net_mean": ("Net mean", "The mean, less the local background,"),
    "net_sum": ("Net sum", "The sum, less the local background,"),
}


@dataclass(frozen=True, eq=False)
class Scene:
    """One image's objects, in the order of their rows, and all that they are measured with.

    `values` has the image's channels last, and none if there is no image. `gaps` hold no data.
    """

    objects: Sequence[Object]
    class_names: Mapping[int, str]
    field: Field
    spacing: tuple[float, ...]
    unit: str
    values: NDArray
    channel_names: Sequence[str]
    gaps: NDArray[np.bool_] | None
    background_width: int
    check: Callable[[], None]

    @property
    def is_volume(self) -> bool:
        return len(self.spacing) == 3

    @cached_property
    def shapes(self) -> dict[str, NDArray[np.float64]]:
        names = (SolidShape if self.is_volume else FlatShape)._fields
        found = np.empty((len(self.objects), len(names)))
        for index, obj in enumerate(self.objects):
            self.check()
            found[index] = shape_of(obj.mask, self.spacing)
        return dict(zip(names, found.T, strict=True))

    @cached_property
    def parents(self) -> NDArray[np.intp]:
        return parents_of(self.objects)

    @cached_property
    def statistics(self) -> dict[str, NDArray[np.float64]]:
        return channel_statistics(self.objects, self.values, self.gaps)

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """Each object's centroid in pixels, as (x, y) or (x, y, z)."""
        axes = range(len(self.spacing))
        centres = np.empty((len(self.objects), len(axes)))
        for index, obj in enumerate(self.objects):
            pixels = obj.mask.pixels()
            for axis, span in enumerate(obj.box.slices):
                counts = pixels.sum(tuple(other for other in axes if other != axis))
                centres[index, axis] = np.arange(span.start, span.stop) @ counts / obj.mask.area
        return centres[:, ::-1]

    def whole_numbers(self, value: Callable[[Object], int]) -> NDArray[np.int64]:
        return np.fromiter(map(value, self.objects), np.int64, len(self.objects))


def all_columns(scene: Scene) -> Entries:
    """Released columns keep their places, so new ones come after `_shapes` and `_intensities`."""
    yield Column("label"), scene.whole_numbers(lambda obj: obj.class_id)
    number = Column("object", "No.", "The object's number, here and in all files")
    yield number, scene.whole_numbers(lambda obj: obj.number)
    yield from _sizes(scene)
    if scene.is_volume:
        yield from _shapes(scene, *SolidShape._fields)
    else:
        yield from _shapes(scene, "perimeter", "equivalent_diameter", "feret_diameter")
    yield from _numbered_channels(scene, "mean_intensity", "mean")
    yield from _centres(scene)
    on_border = Column("on_border", "On border", "1 if it touches the edge or what is left out")
    yield on_border, scene.whole_numbers(scene.field.is_on_border)
    names = [scene.class_names.get(obj.class_id, "") for obj in scene.objects]
    yield Column("name", "Class", "The name of its class", absent=""), names
    if not scene.is_volume:
        yield from _shapes(scene, "circularity", "aspect_ratio", "min_feret_diameter")
        yield from _numbered_channels(scene, "integrated_intensity", "sum")
        yield from _shapes(scene, "length", "width", "solidity")
    yield from _named_channels(scene)
    yield from _family(scene)
    yield from _places(scene)
    yield from _states(scene)
    yield from _attributes(scene)


def as_name(text: str) -> str:
    """A channel's or a class's name as part of a column's."""
    return "_".join(text.split())


def count_column(class_name: str) -> Column:
    meaning = f"How many objects of the class {class_name} lie in it"
    return Column(f"count_{as_name(class_name)}", f"Count {class_name}", meaning, absent=0)


def _sizes(scene: Scene) -> Entries:
    count, unit = scene.whole_numbers(lambda obj: obj.mask.area), scene.unit
    size = count * math.prod(scene.spacing)
    if scene.is_volume:
        yield Column("voxels", "Voxels", "The number of its voxels"), count
        yield Column("volume", "Volume", "Its volume", unit, 3), size
    elif unit == "px":
        yield Column("area_px", "Area", "The number of its pixels", "px"), count
    else:
        yield Column("area_px", "Pixels", "The number of its pixels"), count
        yield Column("area", "Area", "Its area", unit, 2), size


def _shapes(scene: Scene, *names: str) -> Entries:
    for name in names:
        title, meaning, power = _SHAPE_COLUMNS[name]
        yield Column(name, title, meaning, scene.unit if power else "", power), scene.shapes[name]


def _numbered_channels(scene: Scene, name: str, statistic: str) -> Entries:
    """The mean over the channels, and then each by its number."""
    if count := len(scene.channel_names):
        yield Column(name), scene.statistics[statistic].mean(axis=1)
    for channel in range(count) if count > 1 else ():
        yield Column(f"{name}_{channel + 1}"), scene.statistics[statistic][:, channel]


def _named_channels(scene: Scene) -> Entries:
    if not scene.channel_names:
        return
    found = dict(scene.statistics)
    if scene.background_width:
        unusable = np.zeros(scene.field.shape, bool)
        for pixels in (scene.field.outside, scene.gaps):
            unusable |= False if pixels is None else pixels
        found["background"] = background = local_backgrounds(
            scene.objects,
            scene.parents,
            scene.values,
            unusable,
            scene.background_width,
            scene.spacing,
            scene.check,
        )
        areas = scene.whole_numbers(lambda obj: obj.mask.area)[:, None]
        found["net_mean"] = found["mean"] - background
        found["net_sum"] = found["net_mean"] * areas
    for place, channel in enumerate(scene.channel_names):
        for key, cells in found.items():
            title, meaning = _CHANNEL_COLUMNS[key]
            name = f"{key}_{as_name(channel)}"
            yield Column(name, f"{title} {channel}", f"{meaning} of {channel}"), cells[:, place]


def _centres(scene: Scene) -> Entries:
    for letter, cells in zip("xyz", scene.centres.T, strict=False):
        meaning = f"The {letter} of its centroid, in pixels"
        yield Column(f"centre_{letter}_px", letter.upper(), meaning, "px"), cells


def _places(scene: Scene) -> Entries:
    """The centroid in real units, if they are known, and the box in pixels."""
    positions = (scene.centres * scene.spacing[::-1]).T if scene.unit != "px" else ()
    for letter, cells in zip("xyz", positions, strict=False):
        yield Column(f"position_{letter}", unit=scene.unit, power=1), cells
    corners = np.array([obj.box for obj in scene.objects], np.int64)
    corners = corners.reshape(-1, 2, len(scene.spacing))
    for axis, letter in enumerate("xyz"[: len(scene.spacing)], start=1):
        yield Column(f"box_{letter}_start"), corners[:, 0, -axis]
        yield Column(f"box_{letter}_stop"), corners[:, 1, -axis]


def _family(scene: Scene) -> Entries:
    """Each object's parent, and how many of each class it holds, at any depth."""
    if len(scene.class_names) < 2:
        return
    parents, numbers = scene.parents, scene.whole_numbers(lambda obj: obj.number)
    meaning = "The number of the object that it lies in, or 0"
    yield Column("parent", "Parent", meaning, absent=0), numbers[parents] * (parents != NO_PARENT)
    is_few = len(scene.class_names) <= _MOST_ALWAYS_COUNTED
    counts = {key: np.zeros_like(numbers) for key in scene.class_names if is_few}
    for child in np.flatnonzero(parents != NO_PARENT).tolist():
        held = counts.setdefault(scene.objects[child].class_id, np.zeros_like(numbers))
        held[list(ancestors(parents, child))] += 1
    for class_id in sorted(counts):
        yield count_column(scene.class_names[class_id]), counts[class_id]


def _states(scene: Scene) -> Entries:
    objects = scene.objects
    meaning = "1 if the program made it, and no person has confirmed it"
    yield Column("proposed", "Proposed", meaning), scene.whole_numbers(lambda obj: obj.is_proposed)
    flags = scene.whole_numbers(lambda obj: bool(obj.attributes and obj.attributes.get(REWORK)))
    if flags.any():
        yield Column(REWORK, "Rework", "1 if it is flagged for rework", absent=0), flags
    if any(obj.score is not None for obj in objects):
        scores = np.array([obj.score for obj in objects], float)
        yield Column("score", "Score", "How sure the program is of its proposal"), scores
    if any(obj.track is not None for obj in objects):
        tracks = np.array([obj.track for obj in objects], float)
        yield Column("track", "Track", "Its number throughout the clip"), tracks
    if (originals := duplicates_of(objects)).any():
        meaning = "The number of an object with nearly the same pixels, or 0"
        yield Column("duplicate_of", "Duplicate of", meaning, absent=0), originals


def _attributes(scene: Scene) -> Entries:
    attributes = [obj.attributes or {} for obj in scene.objects]
    for key in dict.fromkeys(key for own in attributes for key in own if key != REWORK):
        given, meaning = [own.get(key) for own in attributes], f"The attribute {key}"
        if key == "parent" and any(obj.track is not None for obj in scene.objects):
            # It names the track that this one divided from, and not an object round it.
            key, meaning = "parent track", "The track of the cell that it came from"
        if all(value is None or isinstance(value, int | float) for value in given):
            yield Column(as_name(key), key, meaning), np.array(given, float)
        else:
            yield Column(as_name(key), key, meaning, absent=""), list(map(_text, given))


def _text(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
