"""Pascal VOC's segmentation layout, and the zip of it that CVAT takes."""

import re
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, compact
from segapp._io.class_rows import IDS_COMMENT
from segapp._io.encode import label_png, picture_bytes
from segapp._io.export.writer import (
    Entry,
    Files,
    Writer,
    check_utf8,
    counted_from_0,
    has_image,
    lines,
    training_image,
    with_void,
)
from segapp._io.folder import stem_of
from segapp._io.importing.yolo import UNUSED
from segapp._io.note import note_record
from segapp._model.palette import VOID, VOID_COLOUR, voc_colour
from segapp._model.regions import present_ids

_OBJECT_COLOURS = {i: voc_colour(i) for i in range(256)}  # 255 is the colour of void.
_UNLISTABLE = re.compile(r"[\ud800-\udfff]|^[#\s]|\s$")


class Voc(Writer):
    """A mask of classes and one of objects for each image, and a label map."""

    holds_images = True
    _holds_void, _has_void = True, False

    @cached_property
    def _listed(self) -> list[LabelClass]:
        """The classes, each with a name and a colour of its own: readers go by both."""
        colours, names, listed = {(0, 0, 0), VOID_COLOUR}, {"background", "ignored"}, []
        for label in self._numbered():
            colour, step = label.colour, 0
            while colour in colours:
                step += 1
                red, green, blue = np.bitwise_xor(label.colour, list(step.to_bytes(3))).tolist()
                colour = (red, green, blue)
            # The label map has no escapes: a colon ends the name, and # starts a comment.
            name = " ".join(label.name.encode(errors="replace").decode().split()).replace(":", "꞉")
            name = "＃" + name[1:] if name.startswith("#") else name
            while name in names or not name:
                name += f"_{label.id}"
            if name != label.name:
                self.say(f"labelmap.txt cannot hold the name “{label.name}”, and has “{name}”.")
            colours.add(colour)
            names.add(name)
            listed.append(LabelClass(label.id, name, colour))
        return listed

    def place(self, name: str, subset: str | None) -> str:
        return name.removeprefix("JPEGImages/")

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        if entry.stem.splitlines() != [entry.stem]:
            raise SegappError(f"VOC cannot list {entry.name}, as it is not one line; rename it.")
        check_utf8(entry.stem)
        files = [
            *self._image(entry),
            (f"SegmentationClass/{entry.stem}.png", self._class_png(annotation)),
        ]
        if objects := self._object_png(annotation, self._object_numbers(entry)):
            files.append((f"SegmentationObject/{entry.stem}.png", objects))
        self.flattening(entry, apart=True, has_void=self._holds_void)
        return iter(files)

    def finish(self) -> Files:
        rows = [("background", (0, 0, 0)), *((c.name, c.colour) for c in self._listed)]
        rows += [("ignored", VOID_COLOUR)] * self._has_void
        texts = ["{}:{},{},{}::".format(name, *colour) for name, colour in rows]
        ids = [0, *(label.id for label in self._listed)]
        if ids != list(range(len(ids))):  # Other readers number the classes by their lines.
            texts.append(f"{IDS_COMMENT} {' '.join(map(str, ids))}")
        yield "labelmap.txt", lines(["# label:color_rgb:parts:actions", *texts])
        for subset, stems in self._lists().items():
            yield f"ImageSets/Segmentation/{subset}.txt", lines(stems)

    def _lists(self) -> dict[str, list[str]]:
        """The names of the images in each subset's list.

        torchvision reads train.txt unless it is told otherwise.
        """
        lists = {subset or "train": stems for subset, stems in self.subsets.items()}
        lists["trainval"] = [*lists.setdefault("train", []), *lists.get("val", ())]
        if "val" not in lists:
            lists["val"] = lists["train"]
            self.say_no_split()
        return lists

    def _numbered(self) -> list[LabelClass]:
        """The classes in the order of the label map.

        Gaps are filled, so that a class's line in the label map is its id.
        """
        if self.largest_id >= VOID:
            return self.classes
        given = {label.id: label for label in self.classes}
        ids = range(1, self.largest_id + 1)
        return [given.get(i, LabelClass(i, UNUSED.format(i), voc_colour(i))) for i in ids]

    def _image(self, entry: Entry) -> Files:
        if has_image(entry.annotation):
            yield f"JPEGImages/{entry.stem}.jpg", training_image(entry.annotation, "JPEG")

    def _class_png(self, annotation: Annotation) -> bytes:
        ids, void = with_void(annotation.mask, annotation.ignored(), self.largest_id)
        self._has_void |= void is not None
        note = note_record(self.classes, void=void, pixel_size=annotation.pixel_size)
        if self.largest_id >= VOID:
            self.say("The class ids reach 255, so the class masks are 16-bit; void is 65,535.")
        colours = {VOID: VOID_COLOUR} | {label.id: label.colour for label in self._listed}
        return label_png(ids, colours, note, wide=self.largest_id >= VOID)

    def _object_png(self, annotation: Annotation, numbers: NDArray[np.integer]) -> bytes | None:
        count = int(numbers.max())
        if count >= VOID:
            self.say("Object masks with more than 254 objects are 16-bit; void is 65,535 there.")
        ids, _ = with_void(numbers, annotation.ignored(), count)
        return label_png(ids, _OBJECT_COLOURS, wide=count >= VOID)

    def _object_numbers(self, entry: Entry) -> NDArray[np.integer]:
        """The objects' own numbers where they fit in a byte, and otherwise 1, 2, 3 in order."""
        numbers = entry.annotation.object_map()
        if numbers.max() < VOID or (present := present_ids(numbers))[-1] == len(present):
            return numbers
        self.lose("numbers", entry, 1)
        return np.searchsorted([0, *present], numbers)


class Cvat(Voc):
    """Writes the zip that CVAT imports as a segmentation mask.

    CVAT goes by colour, has the images already, and refuses a label that its task lacks.
    """

    holds_images = _holds_void = False

    def prepared(self, entry: Entry) -> Entry:
        return super().prepared(counted_from_0(entry))

    def add(self, entry: Entry) -> Files:
        if _UNLISTABLE.search(entry.stem):
            raise SegappError(
                f"CVAT cannot list {entry.name}, as it needs names in UTF-8, with no # "
                "first and no space at either end; rename the image."
            )
        if entry.stem != stem_of(entry.name).removeprefix("JPEGImages/"):
            self.say(
                f"CVAT finds frames by their names without suffixes, so it will not import "
                f"{entry.stem} for {entry.name}; give images with the same stem other names."
            )
        return super().add(entry)

    def _lists(self) -> dict[str, list[str]]:
        return {subset or "default": stems for subset, stems in self.subsets.items()}

    def _numbered(self) -> list[LabelClass]:
        return self.classes

    def _image(self, entry: Entry) -> Files:
        return iter(())

    def _class_png(self, annotation: Annotation) -> bytes:
        ids = np.array([0, *(label.id for label in self._listed)])
        places = compact(np.searchsorted(ids, annotation.scored_mask()))
        colours = [(0, 0, 0), *(label.colour for label in self._listed)]
        if len(colours) <= VOID:
            return label_png(places, dict(enumerate(colours)))
        return picture_bytes(np.array(colours, np.uint8)[places])

    def _object_png(self, annotation: Annotation, numbers: NDArray[np.integer]) -> bytes | None:
        mask = annotation.scored_mask()
        if numbers.max() > VOID:
            self.say(
                f"CVAT reads at most {VOID} objects in an image, so those past that are one object "
                "for each class; it also imports coco, which keeps them apart."
            )
            classes = present_ids(mask)
            if (kept := VOID - len(classes)) < 0:
                return None
            numbers = np.where(numbers > kept, kept + 1 + np.searchsorted(classes, mask), numbers)
        return label_png(numbers, _OBJECT_COLOURS)
