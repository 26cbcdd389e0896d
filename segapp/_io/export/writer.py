"""What an export format implements."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, Source, compact, cut_out, paint
from segapp._io.display import flatten, to_display
from segapp._io.encode import picture_bytes
from segapp._io.folder import stem_of
from segapp._io.image import IMAGE_SUFFIXES
from segapp._io.names import frame_name
from segapp._io.split import SUBSETS, subset_in
from segapp._io.wording import counted, some
from segapp._model.mask import Mask, joined
from segapp._model.object import Object
from segapp._model.regions import present_ids

# A path within the export, with forward slashes, and what the file holds.
Files = Iterator[tuple[str, bytes]]

# What a format cannot hold, and what is counted.
_LOSSES = {
    "covered": (
        "pixel",
        "Objects overlap and this format is flat, so it lacks {} of those beneath",
    ),
    "hidden": ("object", "Wholly covered, and so missing: {}"),
    "merged": ("image", "A class mask does not keep touching objects of a class apart, as in {}"),
    "void crowds": ("crowd", "This format has no crowds, and has void for {}"),
    "crowds": ("crowd", "This format has no crowds and no void, and lacks {}"),
    "void": ("ignored pixel", "This format has no void, and has background for {}"),
    "tracks": ("object", "This format has no place for the track ids of {}"),
    "attributes": ("object", "This format has no place for the attributes of {}"),
    "map": ("image", "This format lacks the place on the map of {}, which a TIFF would keep"),
    "position": ("scan", "This format lacks the position of {}, which NIfTI would keep"),
    "tags": ("image", "This format has no place for the tags of {}"),
    "numbers": ("image", "This format cannot hold the objects' numbers, and has others in {}"),
}


@dataclass(frozen=True)
class Job:
    """What is to be written. `source` is what the set that was imported says of itself."""

    classes: Sequence[LabelClass]
    out: Path
    whole_set: bool = False
    polygons: bool = False
    source: Source = field(default_factory=dict)
    is_split: bool = False


@dataclass(frozen=True)
class Entry:
    """One image. `name` is its path within the set; no other image has its `stem`."""

    annotation: Annotation
    name: str
    stem: str
    subset: str | None = None


class Writer:
    """Yields the files of each image in turn, then those of the whole set."""

    holds_boxes = False  # Whether a box that has no mask yet can be written as it is.
    holds_attributes = False
    holds_tags = False  # Those of a whole image.
    holds_images = False  # Whether it writes copies of the images itself.
    holds_place = False  # On a map or in a scanner. If so, `add` calls `placed` to say which.

    def __init__(self, job: Job):
        self.job = job
        self.classes = sorted(job.classes, key=lambda label: label.id)
        self.colours = {label.id: label.colour for label in job.classes}
        self.largest_id = max(self.colours, default=0)
        self.subsets: dict[str, list[str]] = {}
        self.needs_lists = False  # Whether the split is more than the images' own folders show.
        self._notes: dict[str, None] = {}
        self._lost: dict[str, Counter[str]] = {kind: Counter() for kind in _LOSSES}
        self._lost_attributes: dict[str, None] = {}

    def place(self, name: str, subset: str | None) -> str:
        """An image's path in this format's layout."""
        return name

    def prepared(self, entry: Entry) -> Entry:
        """An image as this format takes it. Raises a `SegappError` if it cannot."""
        if self.holds_boxes:
            return entry
        return replace(entry, annotation=entry.annotation.without_boxes())

    def image_name(self, entry: Entry) -> str:
        """Where a copy of an image goes in a folder of this format, without its suffix."""
        return f"images/{entry.stem}"

    def add(self, entry: Entry) -> Files:
        """The files of one image."""
        raise NotImplementedError

    def finish(self) -> Files:
        """The files of the whole set."""
        return self.subset_lists("") if self.needs_lists else iter(())

    def added(self, entry: Entry) -> None:
        """A hook that is called once all of an image's files are made."""
        self.subsets.setdefault(entry.subset or "", []).append(entry.stem)
        self.needs_lists |= entry.subset not in (None, subset_in(entry.name.split("/")[:-1]))
        if not self.holds_place:
            self.placed(entry, on_map=False, in_scanner=True)  # Shapes are known to be in pixels.
        if not self.holds_tags:
            self.lose("tags", entry, bool(entry.annotation.source.get("tags")))
        for obj in () if self.holds_attributes else entry.annotation.objects:
            given = [key for key, value in (obj.attributes or {}).items() if value]
            self.lose("attributes", entry, bool(given))
            self._lost_attributes |= dict.fromkeys(given)

    def subset_lists(self, folder: str) -> Files:
        for subset in SUBSETS:
            if subset in self.subsets or subset != "test":
                yield f"{folder}{subset}.txt", lines(self.subsets.get(subset, []))

    @property
    def notes(self) -> list[str]:
        notes = []
        for kind, (noun, text) in _LOSSES.items():
            if lost := self._lost[kind]:
                where = f" ({some(lost)})" * self.job.whole_set
                which = f": {some(self._lost_attributes)}" * (kind == "attributes")
                notes.append(f"{text.format(counted(lost.total(), noun))}{where}{which}.")
        return [*notes, *self._notes]

    def say(self, note: str) -> None:
        """Add a note, once."""
        self._notes[note] = None

    def say_no_split(self) -> None:
        fix = "; set a share aside for it, as with --val 20%" * (
            self.job.whole_set and not self.job.is_split
        )
        self.say(f"No image is set aside, so validation would use the training images{fix}.")

    def lose(self, kind: str, entry: Entry, count: int | np.integer) -> None:
        """Count what the format cannot hold, of a `kind` in `_LOSSES`."""
        if count:
            self._lost[kind][entry.name] += int(count)

    def placed(self, entry: Entry, on_map: bool, in_scanner: bool) -> None:
        """Count an image whose place is lost, given which kinds of place its file holds."""
        geometry = entry.annotation.geometry
        self.lose("map", entry, bool(geometry.map) and not on_map)
        self.lose("position", entry, bool(geometry.origin) and not in_scanner)

    def whole_objects(
        self, entry: Entry, crowds: bool = False, tracks: bool = False
    ) -> list[Object]:
        """The objects, for a format that has no void, and has `crowds` and `tracks` if so."""
        annotation = entry.annotation
        objects = [obj for obj in annotation.instances() if crowds or not obj.crowd]
        self.lose("crowds", entry, len(annotation.instances()) - len(objects))
        self.lose("tracks", entry, 0 if tracks else sum(obj.track is not None for obj in objects))
        if (void := annotation.void) is None:
            return objects
        self.lose("void", entry, np.count_nonzero(void))
        return cut_out(objects, void)

    def class_masks(self, entry: Entry) -> Iterator[tuple[LabelClass, Mask | None]]:
        """The whole of each class, for a format that has no void and in which classes overlap."""
        annotation, is_merged = entry.annotation, False
        painted = annotation.painted
        painted = painted if annotation.void is None else painted * ~annotation.void
        painted_ids = present_ids(painted)
        # Painted regions need not be found one by one.
        bare = replace(annotation, painted=np.zeros(annotation.shape, np.uint8))
        objects = self.whole_objects(replace(entry, annotation=bare))
        for label in self.classes:
            masks = [obj.mask for obj in objects if obj.class_id == label.id]
            whole = joined(masks) if masks else None
            if whole and len(masks) > 1 and not is_merged:
                places = np.zeros(whole.box.shape, np.min_scalar_type(len(masks)))
                for place, mask in enumerate(masks, start=1):
                    places[mask.box.within(whole.box)][mask.pixels()] = place
                overlap = sum(mask.area for mask in masks) > whole.area
                is_merged = overlap or any_touch(places, places > 0)
            if label.id in painted_ids and (region := Mask.of(painted == label.id)):
                whole = joined([whole, region]) if whole else region
            yield label, whole
        self.lose("merged", entry, is_merged)

    def flattening(
        self, entry: Entry, apart: bool = False, tracks: bool = False, has_void: bool = True
    ) -> None:
        """Count what a flat format loses, by whether it keeps objects `apart`, and the rest."""
        annotation = entry.annotation
        if not has_void and annotation.void is not None:
            self.lose("void", entry, np.count_nonzero(annotation.void))
        if not annotation.objects:
            return
        places = place_map(annotation.objects, annotation.shape)
        for place, obj in enumerate(annotation.objects, start=1):
            self.lose("void crowds" if has_void else "crowds", entry, obj.crowd)
            # A plain mask's ids are its tracks, as `track` reads them.
            self.lose("tracks", entry, not tracks and obj.track not in (None, obj.class_id))
            if not obj.crowd:
                shown = np.count_nonzero(places[obj.box.slices] == place)
                self.lose("covered", entry, obj.mask.area - shown)
                self.lose("hidden", entry, not shown)
        self.lose("covered", entry, np.count_nonzero(annotation.painted[places > 0]))
        if not apart:
            self.lose("merged", entry, any_touch(places, annotation.scored_mask()))


def place_map(objects: Sequence[Object], shape: Sequence[int]) -> NDArray[np.integer]:
    """The place in the list, from 1, of the object that is on top at each pixel."""
    places = np.zeros(shape, np.min_scalar_type(len(objects)))
    for place, obj in enumerate(objects, start=1):
        paint(places, obj, place)
    return places


def any_touch(places: NDArray, classes: NDArray) -> bool:
    """Whether two objects of one class are neighbours, so that a class mask joins them."""
    for offset in product((-1, 0, 1), repeat=places.ndim):
        if offset <= (0,) * places.ndim:  # Each pair of neighbours once.
            continue
        here = tuple(slice(step > 0, -1 if step < 0 else None) for step in offset)
        there = tuple(slice(step < 0, -1 if step > 0 else None) for step in offset)
        differ = places[here] != places[there]
        ids = classes[here][differ]
        if ((ids == classes[there][differ]) & (ids > 0)).any():
            return True
    return False


def lines(texts: Sequence[str]) -> bytes:
    """A text file with a line for each."""
    return "".join(f"{text}\n" for text in texts).encode(errors="surrogateescape")


def counted_from_0(entry: Entry) -> Entry:
    """A video's frame under the name that CVAT gives it, and matches it by."""
    path, page = entry.annotation.image_path, entry.annotation.page
    is_video = path and path.suffix.lower() not in IMAGE_SUFFIXES
    if not page or not (is_video or entry.name == frame_name(page)):
        return entry
    return replace(entry, name=frame_name(page - 1), stem=stem_of(frame_name(page - 1)))


def check_utf8(name: str) -> None:
    """Refuse an image whose name a list of images could not hold."""
    if re.search(r"[\ud800-\udfff]", name):
        raise SegappError("Its name is not UTF-8, which a list of images needs; rename it.")


def with_void(ids: NDArray, void: NDArray | None, largest: int) -> tuple[NDArray, int | None]:
    """`ids` with void pixels at 255, or at the top of a wider type if 255 is needed for an id."""
    if void is None or not void.any():
        return compact(ids), None
    ids = compact(ids, largest + 1).copy()
    ids[void] = value = np.iinfo(ids.dtype).max
    return ids, int(value)


def safe_name(name: str) -> str:
    """A label's name as part of a file name, on any system."""
    cleaned = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)
    return cleaned.encode(errors="replace")[:80].decode(errors="ignore").strip(". ")


def plain_format(annotation: Annotation) -> str | None:
    """ "JPEG" or "PNG" if every reader sees the image's file as the mask does, else None."""
    from PIL import ExifTags, Image

    if annotation.image_path is None or annotation.page:
        return None
    try:
        with Image.open(annotation.image_path, formats=("JPEG", "PNG")) as image:
            fits = image.size[::-1] == annotation.shape and image.mode in ("RGB", "L")
            if fits and image.getexif().get(ExifTags.Base.Orientation, 1) == 1:
                return "PNG" if image.format == "PNG" else "JPEG"
    except (OSError, ValueError, SyntaxError):
        pass
    return None


def training_image(annotation: Annotation, kind: str) -> bytes:
    """The image's own file if it is a plain one of this `kind`, else an upright 8-bit copy."""
    if annotation.image_path and plain_format(annotation) == kind:
        return annotation.image_path.read_bytes()
    return picture_bytes(flatten(to_display(annotation.load_image())), kind)


def image_copy(entry: Entry) -> tuple[str, bytes]:
    """The suffix and the bytes of an image's copy: a JPEG for a photo, and otherwise a PNG."""
    is_photo = entry.name.lower().endswith((".jpg", ".jpeg", ".heic"))
    kind = plain_format(entry.annotation) or ("JPEG" if is_photo else "PNG")
    return ".jpg" if kind == "JPEG" else ".png", training_image(entry.annotation, kind)


def has_image(annotation: Annotation) -> bool:
    """Whether its image is at hand or can be read."""
    return annotation.image is not None or annotation.image_path is not None
