"""One labelled object, in an image or a volume."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from segapp._model.box import Box, Shape
from segapp._model.mask import Mask
from segapp._model.prompts import Pending, Prompts
from segapp._model.settings import SolveSettings
from segapp._model.shapes import Point

# What can propose an object: the open marks in similar mode, a track from another frame, a model
# that has learned from other objects, or a box in an imported file.
Proposer = Literal["marks", "track", "model", "import"]
PROPOSERS: tuple[Proposer | None, ...] = (None, *get_args(Proposer))
MAX_NUMBER = 2**31 - 1


@dataclass(frozen=True)
class OwedSolve:
    """A solve that has still to give an object its mask. Objects that share one share this value.

    A "click" asks for the one thing under the object's pixel, which the `prompts` have missed.
    Without `settings`, the prompts stand for one object, and are solved as the image's are.
    """

    prompts: Prompts
    pending: Pending | Literal["click"] = "solve"
    settings: SolveSettings | None = None
    is_new: bool = True  # The object has had no mask yet, and `Object.mask` only says where it is.

    def __hash__(self) -> int:
        return id(self)  # Equal prompts on two objects are still two solves.

    @property
    def is_resumable(self) -> bool:
        """Whether its prompts are a person's for this object, and so can be opened again."""
        return self.settings is not None and self.pending != "click"

    def relabelled(self, ids: Mapping[int, int]) -> "OwedSolve":
        return replace(self, prompts=self.prompts.relabelled(ids))


@dataclass(frozen=True, slots=True)
class Object:
    """A `mask` of one class. `number` names it within its image, and `track` across a clip.

    An object is *proposed* while it has a `proposer`, and otherwise *confirmed*. The program may
    replace proposals, and never a confirmed object.
    """

    number: int
    class_id: int
    mask: Mask
    prompts: Prompts | None = None  # The marks that made it, with which it can be reopened.
    proposer: Proposer | None = None
    score: float | None = None  # How sure its proposer is, from 0 to 1.
    is_open: bool = False  # It is being corrected, and the open mask stands in for its own.
    owed: OwedSolve | None = None
    hidden: bool = False
    crowd: bool = False  # A group whose members are not told apart.
    track: int | None = None
    attributes: Mapping[str, Any] | None = None  # Such as {"occluded": True}.
    # JSON that a reader leaves for the writer of the same format, such as COCO's id. It is carried
    # through every edit: writers notice what has changed.
    source: Mapping[str, Any] | None = None
    corners: tuple[Point, ...] = ()  # The polygon that drew it.

    @staticmethod
    def of_box(number: int, class_id: int, box: Box, shape: Shape, **rest: Any) -> "Object":
        """An imported box in an image of `shape`: a proposal that is owed its mask."""
        owed = OwedSolve(replace(Prompts.blank(shape), box=box, box_label=class_id))
        return Object(number, class_id, Mask.of_box(box), proposer="import", owed=owed, **rest)

    @property
    def box(self) -> Box:
        return self.mask.box

    @property
    def is_proposed(self) -> bool:
        return self.proposer is not None

    @property
    def is_drawn(self) -> bool:
        """Whether its own mask is on screen."""
        return not (self.hidden or self.is_open or self.owed)

    def confirmed(self) -> "Object":
        return replace(self, proposer=None, score=None) if self.proposer else self

    def reshaped(self, mask: Mask, prompts: Prompts | None = None) -> "Object":
        """A confirmed copy with another mask, and those of its marks, or `prompts`, that fit."""
        prompts = prompts or self.prompts
        prompts = prompts and prompts.fitted_to(mask, self.class_id)
        kept = prompts if prompts and prompts.has_marks else None
        return replace(
            self.confirmed(), mask=mask, prompts=kept, is_open=False, owed=None, corners=()
        )

    def reclassed(self, class_id: int) -> "Object":
        ids = {self.class_id: class_id}
        prompts = self.prompts and self.prompts.relabelled(ids)
        owed = self.owed and self.owed.relabelled(ids)
        return replace(self, class_id=class_id, prompts=prompts, owed=owed)
