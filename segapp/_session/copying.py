"""Objects on their way to another image, which may have another size and other classes."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from segapp._base.errors import SegappError
from segapp._io.annotation import LabelClass
from segapp._model.accepting import check_solved
from segapp._model.edits import closed_if_among
from segapp._model.labels import Labels
from segapp._model.object import Object
from segapp._model.state import State
from segapp._session.classes import classes_of, merge_classes


@dataclass(frozen=True)
class Copied:
    objects: tuple[Object, ...]
    classes: tuple[LabelClass, ...]

    @staticmethod
    def of(state: State, numbers: Collection[int]) -> "Copied":
        """Copy objects. Their prompts, and what a file said of them, stay with their own image."""
        state = closed_if_among(state, numbers)
        check_solved(chosen := state.objects.numbered(numbers))
        objects = tuple(
            replace(obj.confirmed(), prompts=None, source=None, hidden=False) for obj in chosen
        )
        used = {obj.class_id for obj in objects}
        classes = (entry for entry in classes_of(state.labels) if entry.id in used)
        return Copied(objects, tuple(classes))

    def fitted(self, state: State, retired: Collection[int]) -> tuple[Labels, list[Object], int]:
        """The labels and the objects for `state`, and how many of those its edges cut."""
        if any(obj.box.ndim != len(state.shape) for obj in self.objects):
            raise SegappError(
                "Objects cannot go between an image and a volume; paste them on their own kind."
            )
        labels, ids = merge_classes(state.labels, self.classes, retired)
        objects, cut = [], 0
        for obj in self.objects:
            if not (class_id := ids[obj.class_id]):
                raise SegappError("The class of what was copied has been deleted; copy it again.")
            mask = obj.mask.cropped(state.box)
            cut += mask is not obj.mask
            if mask:
                whole = obj if mask is obj.mask else obj.reshaped(mask)
                objects.append(replace(whole, class_id=class_id))
        if not objects:
            raise SegappError("What was copied lies outside this image; paste it on a larger one.")
        return labels, objects, cut
