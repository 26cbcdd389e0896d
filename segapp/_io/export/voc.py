"""Pascal VOC's segmentation layout, and the zip of it that CVAT takes."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation, LabelClass, compact
from segapp._io.encode import label_png, picture_bytes
from segapp._io.export.writer import Entry, Files, Writer, has_image, training_image, with_void
from segapp._io.note import note_record
from segapp._io.palette import VOID, VOID_COLOUR, Colour, voc_colour

_OBJECT_COLOURS = {i: voc_colour(i) for i in range(256)}


class Voc(Writer):
    subset = "trainval"
    _has_void = False

    @cached_property
    def _stems(self) -> list[str]:
        return []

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
            name = " ".join(label.name.split()).replace(":", "꞉")
            name = "＃" + name[1:] if name.startswith("#") else name
            while name in names or not name:
                name += f"_{label.id}"
            if name != label.name:
                self.say(f"labelmap.txt cannot hold the name “{label.name}”, and has “{name}”.")
            colours.add(colour)
            names.add(name)
            listed.append(LabelClass(label.id, name, colour))
        return listed

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        files = [
            *self._image(entry),
            (f"SegmentationClass/{entry.stem}.png", self._class_png(annotation)),
            (f"SegmentationObject/{entry.stem}.png", self._object_png(annotation)),
        ]
        self._stems.append(entry.stem)
        return iter(files)

    def finish(self) -> Files:
        rows = [("background", (0, 0, 0)), *((c.name, c.colour) for c in self._listed)]
        rows += [("ignored", VOID_COLOUR)] * self._has_void
        lines = ["{}:{},{},{}::\n".format(name, *colour) for name, colour in rows]
        yield "labelmap.txt", "".join(["# label:color_rgb:parts:actions\n", *lines]).encode()
        stems = "".join(f"{stem}\n" for stem in self._stems)
        yield f"ImageSets/Segmentation/{self.subset}.txt", stems.encode(errors="surrogateescape")

    def _numbered(self) -> list[LabelClass]:
        """Gaps are filled, so that a class's line in the label map is its id."""
        if self.largest_id >= VOID:
            return self.classes
        given = {label.id: label for label in self.classes}
        ids = range(1, self.largest_id + 1)
        return [given.get(i, LabelClass(i, f"unused {i}", voc_colour(i))) for i in ids]

    def _image(self, entry: Entry) -> Files:
        if has_image(entry.annotation):
            yield f"JPEGImages/{entry.stem}.jpg", training_image(entry.annotation, "JPEG")

    def _class_png(self, annotation: Annotation) -> bytes:
        ids, void = with_void(annotation.mask, annotation.void, self.largest_id)
        self._has_void |= void is not None
        note = note_record(self.classes, void=void, pixel_size=annotation.pixel_size)
        if self.largest_id >= VOID:
            self.say("The class ids reach 255, so the class masks are 16-bit; void is 65,535.")
        colours = {VOID: VOID_COLOUR} | {label.id: label.colour for label in self._listed}
        return label_png(ids, colours, note, wide=self.largest_id >= VOID)

    def _object_png(self, annotation: Annotation) -> bytes:
        numbers = annotation.object_map()
        count = int(numbers.max())
        if count >= VOID:
            self.say("Object masks with more than 254 objects are 16-bit; void is 65,535 there.")
        ids, _ = with_void(numbers, annotation.void, count)
        return label_png(ids, _OBJECT_COLOURS, wide=count >= VOID)


class Cvat(Voc):
    """CVAT goes by colour alone, and has the images already."""

    subset = "default"

    def _numbered(self) -> list[LabelClass]:
        return self.classes

    def _image(self, entry: Entry) -> Files:
        return iter(())

    def _class_png(self, annotation: Annotation) -> bytes:
        ids = np.array([0, *(label.id for label in self._listed)])
        places = compact(np.searchsorted(ids, annotation.mask))
        colours = [(0, 0, 0), *(label.colour for label in self._listed)]
        self._has_void |= annotation.void is not None and bool(annotation.void.any())
        return _coloured(places, colours, annotation.void)

    def _object_png(self, annotation: Annotation) -> bytes:
        numbers = annotation.object_map()
        count = int(numbers.max())
        if count >= VOID:
            self.say("Object masks with more than 254 objects are RGB, in VOC's extended colours.")
        colours = [voc_colour(i + (i >= VOID)) for i in range(count + 1)]
        return _coloured(numbers, colours, annotation.void)


def _coloured(places: NDArray, colours: list[Colour], void: NDArray | None) -> bytes:
    if len(colours) <= VOID:
        ids, _ = with_void(places, void, 0)
        return label_png(ids, _OBJECT_COLOURS | dict(enumerate(colours)))
    picture = np.array(colours, np.uint8)[places]
    if void is not None:
        picture[void] = VOID_COLOUR
    return picture_bytes(picture)
