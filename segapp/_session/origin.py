"""The annotations that a labelled folder starts from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.annotation import LabelClass
from segapp._io.classes import Joined, class_keys, join_classes
from segapp._io.importing.catalogue import Catalogue, Ids, Request

_FORMATS = "give COCO, YOLO, VOC, LabelMe, a CVAT zip or masks, named as the images are."


@dataclass(frozen=True)
class Origin:
    """The annotations that images with no work of their own start from.

    With no `path`, they lie among the images. `class_ids` has the id in the folder's list of each
    of their classes, so that a class may be renamed. `legend` is how their masks are read.
    """

    path: Path | None = None
    ids: Ids = "auto"
    class_ids: Mapping[str, int] = field(default_factory=dict)
    legend: Mapping[str, Any] | None = None

    @classmethod
    def named(
        cls, path: Path | None, ids: Ids | None, known: "Origin | None" = None
    ) -> "Origin | None":
        """The origin that --from and --ids name. --ids alone is about the `known` one."""
        where = path.absolute() if path else known.path if known else None
        return cls(where, ids or "auto") if path or ids else None

    def is_like(self, known: "Origin | None") -> bool:
        """Whether this only names `known` again."""
        if known is None or self.ids not in ("auto", known.ids):
            return False
        return (self.path and self.path.resolve()) == (known.path and known.path.resolve())


def outside(images: Sequence[str], folder: Path, annotations: Path | None) -> Sequence[str]:
    """The images without those that lie within `annotations`, which are masks."""
    if not (annotations and annotations.resolve().is_relative_to(folder.resolve())):
        return images
    within = annotations.resolve().relative_to(folder.resolve()).as_posix()
    return [name for name in images if not f"{name}/".startswith(f"{within}/")] or images


def read_origin(origin: Origin, files: Sequence[str], request: Request, is_new: bool) -> Catalogue:
    """Catalogue the annotations. `files` are the folder's, and a new origin must match some."""
    from segapp._io.importing.sets import catalogue_of, read_catalogue

    request = replace(request, ids=origin.ids, legend=origin.legend)
    if origin.path is None:
        return catalogue_of(request.folder, files, replace(request, beside=True))
    found = read_catalogue(origin.path, request)
    if is_new and not found.entries:
        why = f": {found.notes[0]}" if found.notes else f"; {_FORMATS}"
        raise SegappError(
            f"{origin.path} has no annotations for the images in {request.folder.name}{why}"
        )
    return found


def joined_origin(
    origin: Origin, found: Catalogue, listed: Sequence[LabelClass], retired: Collection[int]
) -> tuple[Origin, Joined]:
    """Join the classes that an origin has not had before to the set's list, and note their ids."""
    keys = class_keys(found.classes)
    new = [label for label in found.classes if keys[label.id] not in origin.class_ids]
    joined = join_classes(listed, new, retired)
    class_ids = {
        **origin.class_ids,
        **{keys[old]: class_id for old, class_id in joined.ids.items()},
    }
    # What a mask's ids are is guessed once, since the class list that it rests on changes.
    kind = (found.legend or {}).get("kind")
    ids = origin.ids if origin.ids != "auto" or kind not in ("classes", "objects") else kind
    return Origin(origin.path, ids, class_ids, found.legend), joined
