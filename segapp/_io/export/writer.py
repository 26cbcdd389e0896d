"""What an export format implements."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation, Instance, LabelClass, Source, compact
from segapp._io.display import flatten, to_display
from segapp._io.encode import picture_bytes
from segapp._io.split import SUBSETS, subset_in
from segapp._io.wording import counted, some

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
}


@dataclass(frozen=True)
class Job:
    """`source` is what the set that was imported says of itself."""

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

    def __init__(self, job: Job):
        self.job = job
        self.classes = sorted(job.classes, key=lambda label: label.id)
        self.colours = {label.id: label.colour for label in job.classes}
        self.largest_id = max(self.colours, default=0)
        self.subsets: dict[str, list[str]] = {}
        self.needs_lists = False  # Whether the split is more than the images' own folders show.
        self._notes: dict[str, None] = {}
        self._lost: dict[str, Counter[str]] = {kind: Counter() for kind in _LOSSES}

    def place(self, name: str, subset: str | None) -> str:
        """An image's path in this format's layout."""
        return name

    def add(self, entry: Entry) -> Files:
        raise NotImplementedError

    def finish(self) -> Files:
        return self.subset_lists("") if self.needs_lists else iter(())

    def added(self, entry: Entry) -> None:
        """Called once all of an image's files are made."""
        self.subsets.setdefault(entry.subset or "", []).append(entry.stem)
        self.needs_lists |= entry.subset not in (None, subset_in(entry.name.split("/")[:-1]))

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
                notes.append(f"{text.format(counted(lost.total(), noun))}{where}.")
        return [*notes, *self._notes]

    def say(self, note: str) -> None:
        self._notes[note] = None

    def say_no_split(self) -> None:
        fix = "; set a share aside for it, as with --val 20%" * (
            self.job.whole_set and not self.job.is_split
        )
        self.say(f"No image is set aside, so validation would use the training images{fix}.")

    def lose(self, kind: str, entry: Entry, count: int | np.integer) -> None:
        if count:
            self._lost[kind][entry.name] += int(count)

    def whole_objects(
        self, entry: Entry, crowds: bool = False, tracks: bool = False
    ) -> list[Instance]:
        """For a format that lists objects and has no void, and `crowds` and `tracks` if so."""
        annotation = entry.annotation
        objects = [it for it in annotation.instances() if crowds or not it.crowd]
        self.lose("crowds", entry, len(annotation.instances()) - len(objects))
        self.lose("tracks", entry, 0 if tracks else sum(it.track is not None for it in objects))
        if (void := annotation.void) is None:
            return objects
        self.lose("void", entry, np.count_nonzero(void))
        cut = (replace(it, pixels=it.pixels & ~void[it.window]) for it in objects)
        return [rest for it in cut if (rest := it.cropped(annotation.shape))]

    def flattening(
        self, entry: Entry, apart: bool = False, tracks: bool = False, has_void: bool = True
    ) -> None:
        """Count what a flat format loses, by whether it keeps objects `apart`, and the rest."""
        annotation = entry.annotation
        if not has_void and annotation.void is not None:
            self.lose("void", entry, np.count_nonzero(annotation.void))
        if not annotation.objects:
            return
        places = np.zeros(annotation.shape, np.min_scalar_type(len(annotation.objects)))
        for place, it in enumerate(annotation.objects, start=1):
            places[it.window][it.pixels] = place
        for place, it in enumerate(annotation.objects, start=1):
            self.lose("void crowds" if has_void else "crowds", entry, it.crowd)
            # A plain mask's ids are its tracks, as `track` reads them.
            self.lose("tracks", entry, not tracks and it.track not in (None, it.class_id))
            if not it.crowd:
                shown = np.count_nonzero(places[it.window] == place)
                self.lose("covered", entry, it.area - shown)
                self.lose("hidden", entry, not shown)
        self.lose("covered", entry, np.count_nonzero(annotation.painted[places > 0]))
        if not apart:
            self.lose("merged", entry, _touch(places, annotation.scored_mask()))


def _touch(places: NDArray, mask: NDArray) -> bool:
    return any(
        ((places[a] != places[b]) & (mask[a] == mask[b]) & (mask[a] > 0)).any()
        for a, b in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]))
    )


def lines(texts: Sequence[str]) -> bytes:
    return "".join(f"{it}\n" for it in texts).encode(errors="surrogateescape")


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


def has_image(annotation: Annotation) -> bool:
    return annotation.image is not None or annotation.image_path is not None
