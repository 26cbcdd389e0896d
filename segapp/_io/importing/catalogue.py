"""What the readers of all formats are asked, and what they give."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, Literal

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.class_list import ClassList
from segapp._io.classes import class_keys, under_classes
from segapp._io.folder import stem_of

Shape = Sequence[int]
# What the ids in a mask stand for.
Ids = Literal["auto", "classes", "objects"]


def spellings(name: str) -> tuple[str, str, str]:
    """What the annotation of `a.jpg` may be called: `a.jpg`, `a_jpg` or `a`."""
    base = name.rpartition("/")[2]
    stem = stem_of(base)
    return base, f"{stem}_{base[len(stem) + 1 :]}", stem


@dataclass(frozen=True)
class Request:
    """What a reader is asked for: annotations for the images `names` within `folder`.

    `beside` is set where the user named no annotations, so that what is not plainly one is passed
    over, and `alone` where they named one file. `own_classes` reads the list that lies with the
    annotations. `legend` is that of an earlier `Catalogue`. `progress` cancels by returning True.
    """

    folder: Path
    names: Collection[str]
    classes: ClassList = field(default_factory=ClassList)
    ids: Ids = "auto"
    whole_set: bool = True
    beside: bool = False
    alone: bool = False
    own_classes: Callable[[], ClassList] = ClassList
    legend: Mapping[str, Any] | None = None
    progress: Callable[[int, int], object] | None = None
    # For images that are pages of one file, such as a video: that `clip`, and each name's page.
    clip: Path | None = None
    pages: Mapping[str, int] = field(default_factory=dict)

    def has_image(self, stem: str) -> bool:
        """Whether an image in any subfolder goes by the last part of `stem`."""
        return stem.rpartition("/")[2].casefold() in self._spellings

    @cached_property
    def _spellings(self) -> set[str]:
        return {word.casefold() for name in self.names for word in spellings(name)}

    def step(self, done: int, total: int) -> None:
        """Report progress, and stop if it is cancelled."""
        if self.progress and self.progress(done, total):
            raise SegappError("Reading the annotations was cancelled.")


@dataclass(frozen=True, eq=False)
class Entry:
    """One image's annotation, not yet read. `name` is the path by which it knows its image."""

    name: str
    file: Path
    read: Callable[[Shape], Annotation]
    subset: str | None = None
    frame: int | None = None  # Its frame's number, where that and no name says which image it is.
    is_empty: bool = False  # It is known to list its image and no more, as if nobody had begun.

    @classmethod
    def failing(cls, name: str, file: Path, message: str) -> "Entry":
        """An entry that gives this error when it is read."""

        def fail(_: Shape) -> Annotation:
            raise SegappError(message)

        return cls(name, file, fail)


@dataclass
class Catalogue:
    """The annotations of a set, by the name of their image.

    An annotation has classes of its own, each of which is among `classes` by its name. `source`
    is what the set says of itself, and `legend` is how its masks are read; both are JSON.
    """

    formats: list[str] = field(default_factory=list)
    entries: dict[str, Entry] = field(default_factory=dict)
    classes: list[LabelClass] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    source: dict[str, Any] = field(default_factory=dict)
    legend: Mapping[str, Any] | None = None
    subsets: dict[str, str | None] = field(default_factory=dict)  # Of listed images with no entry.
    last_track: int = 0  # The highest track id in any entry, as far as is known without reading.
    subset_lists: dict[Path, str] = field(
        default_factory=dict
    )  # Files that list a subset's images.

    def read(self, name: str, shape: Shape) -> Annotation:
        """An image's annotation, under `classes`."""
        ids = {key: class_id for class_id, key in class_keys(self.classes).items()}
        return under_classes(self.entries[name].read(shape), self.classes, ids)

    def add_classes(self, classes: Sequence[LabelClass]) -> None:
        """Add those that it lacks by name, under their own ids where those are free."""
        known, keys = {*class_keys(self.classes).values()}, class_keys(classes)
        new = [label for label in classes if keys[label.id] not in known]
        taken = {label.id for label in self.classes}
        free = count(max([0, *taken, *(label.id for label in new)]) + 1)
        self.classes += [
            replace(label, id=next(free)) if label.id in taken else label for label in new
        ]
