"""MOTS: a 16-bit PNG of class and track for each frame, and the same as text for a clip."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from segapp._base.errors import SegappError
from segapp._io import rle
from segapp._io.annotation import paint
from segapp._io.encode import picture_bytes
from segapp._io.export.writer import Entry, Files, Job, Writer, counted_from_0, lines
from segapp._io.importing.frames import frame_number
from segapp._io.importing.mots import PER_CLASS, VOID_CLASS, VOID_NAME
from segapp._io.importing.yolo import UNUSED
from segapp._io.wording import counted, some
from segapp._model.object import Object
from segapp._model.regions import numbered_objects

_MOST_CLASSES = 64  # Their ids then fit in 16 bits.


class Mots(Writer):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if len(self.classes) > _MOST_CLASSES:
            raise SegappError(
                f"MOTS holds {_MOST_CLASSES} classes and there are {len(self.classes)}; "
                "remove some, or choose coco."
            )
        self._places = {label.id: label.id for label in self.classes}
        if self.largest_id > _MOST_CLASSES:
            self._places = {label.id: place for place, label in enumerate(self.classes, start=1)}
            self.say(f"The class ids pass {_MOST_CLASSES}, so MOTS's count from 1 in their order.")
        self._holds_void = max(self._places.values(), default=0) < VOID_CLASS
        self._has_void = False
        self._ids: dict[tuple[int, int], int] = {}  # By class and track.
        self._renumbered: list[str] = []
        self._untracked = 0
        self._texts: dict[str, list[str]] = defaultdict(list)

    def prepared(self, entry: Entry) -> Entry:
        return super().prepared(counted_from_0(entry))

    def image_name(self, entry: Entry) -> str:
        return f"{_root(entry.subset)}images/{entry.stem}"

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        self.flattening(entry, apart=True, tracks=True, has_void=self._holds_void)
        ids, taken = np.zeros(annotation.shape, np.uint16), dict[int, int]()
        objects = annotation.instances()
        for obj in sorted(objects, key=lambda obj: obj.track is None):  # Tracks choose first.
            taken[obj.number] = 0 if obj.crowd else self._id_of(obj, taken.values())
        for obj in objects:
            paint(ids, obj, taken[obj.number])
        if (ignored := annotation.ignored()) is not None and ignored.any():
            ids[ignored] = VOID_CLASS * PER_CLASS * self._holds_void
            self._has_void = self._holds_void
        if (frame := frame_number(entry.name)) is not None:
            clip = entry.stem.rpartition("/")[0] or self._clip_name(entry)
            height, width = annotation.shape
            self._texts[f"{_root(entry.subset)}instances_txt/{clip}.txt"] += [
                f"{frame} {obj.number} {obj.number // PER_CLASS} {height} {width} "
                + rle.compress(rle.run_lengths(obj.mask, height, width))
                for obj in numbered_objects(ids, 1)
            ]
        yield f"{_root(entry.subset)}instances/{entry.stem}.png", picture_bytes(ids)

    def finish(self) -> Files:
        if self._renumbered:
            self.say(f"MOTS cannot hold the ids of these tracks: {some(self._renumbered)}.")
        if self._untracked:
            self.say(
                f"In no track, and written under an id that other frames may use for another: "
                f"{counted(self._untracked, 'object')}."
            )
        names = {self._places[label.id]: " ".join(label.name.split()) for label in self.classes}
        listed = [names.get(i) or UNUSED.format(i) for i in range(1, max(names, default=0) + 1)]
        for subset in self.subsets:
            yield (
                f"{_root(subset)}instances/labels.txt",
                lines(listed + [VOID_NAME] * self._has_void),
            )
        for name, texts in self._texts.items():
            yield name, lines(texts)

    def _clip_name(self, entry: Entry) -> str:
        path = entry.annotation.image_path
        return (
            "clip"
            if path is None
            else path.stem
            if entry.annotation.page
            else path.absolute().parent.name
        )

    def _id_of(self, obj: Object, taken: Iterable[int]) -> int:
        """The same for a track in every frame. `taken` has the ids of this frame so far."""
        place = self._places[obj.class_id]
        if obj.track is not None and (known := self._ids.get((place, obj.track))) is not None:
            return known
        number = obj.number if obj.track is None else obj.track
        # A track that was imported from MOTS may have its class in it already.
        is_whole = obj.track is not None and number // PER_CLASS == place
        wanted = number if is_whole else place * PER_CLASS + number
        used = {*taken, *self._ids.values()}
        if wanted // PER_CLASS != place or wanted in used:
            free = range((place + 1) * PER_CLASS - 1, place * PER_CLASS, -1)
            if (wanted := next((i for i in free if i not in used), 0)) == 0:
                raise SegappError("MOTS holds 999 objects of a class; choose coco.")
            if obj.track is not None:
                self._renumbered.append(f"{obj.track} is {wanted % PER_CLASS}")
        if obj.track is None:
            self._untracked += 1
        else:
            self._ids[place, obj.track] = wanted
        return wanted


def _root(subset: str | None) -> str:
    return f"{subset}/" if subset else ""
