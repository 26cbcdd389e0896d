"""Objects on their way to another image, which may have another size and other classes."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from segapp._base.errors import SegappError
from segapp._io.annotation import LabelClass
from segapp._session.document.labels import Labels, classes_of, merge_classes
from segapp._session.document.objects import Object
from segapp._session.document.opening import accepted
from segapp._session.document.patch import Patch
from segapp._session.document.raster import overlap
from segapp._session.document.state import State


@dataclass(frozen=True)
class Copied:
    objects: tuple[Object, ...]
    classes: tuple[LabelClass, ...]

    @staticmethod
    def of(state: State, numbers: Collection[int]) -> "Copied":
        """Marks, and what a file said of an object, belong to its own image and stay there."""
        if any(it.status == "open" for it in state.objects.numbered(numbers)):
            state = accepted(state)
        objects = tuple(
            replace(it, marks=None, source=None, status="accepted", hidden=False)
            for it in state.objects.numbered(numbers)
        )
        used = {it.class_id for it in objects}
        return Copied(objects, tuple(it for it in classes_of(state.labels) if it.id in used))

    def fitted(self, state: State, retired: Collection[int]) -> tuple[Labels, list[Object], int]:
        """The labels and the objects for `state`, and how many of those its edges cut."""
        labels, ids = merge_classes(state.labels, self.classes, retired)
        objects, cut = [], 0
        for it in self.objects:
            if not (class_id := ids[it.class_id]):
                raise SegappError("The class of what was copied has been deleted; copy it again.")
            left, top, right, bottom = inside = overlap(it.patch.rect, state.ignore.rect)
            if inside == it.patch.rect:
                objects.append(replace(it, class_id=class_id))
                continue
            cut += 1
            if (
                left < right
                and top < bottom
                and (patch := Patch.of(it.patch.pixels(inside), left, top))
            ):
                objects.append(replace(it.reshaped(patch), class_id=class_id))
        if not objects:
            raise SegappError("What was copied lies outside this image; paste it on a larger one.")
        return labels, objects, cut
