"""What a result remembers of how it was made, for the solve that corrects it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from segapp._segment.history import History
    from segapp._segment.solve.warm import Receipt
    from segapp._segment.terms.sam.crops import LastAnswer


@dataclass(frozen=True, eq=False)
class CorrectionState:
    """The state that passes from one solve to the next, beside the mask.

    A project does not save it. Each mode has a fallback that reads the mask and the marks alone.
    """

    # The checksum of the pixels that it belongs to. None suits any.
    image: Hashable = None
    # Object mode: the marks that the mask answers.
    history: "History | None" = None
    # The object model's masks, one for each object.
    prior: "LastAnswer | None" = None
    # Refers to the energy that the image cache keeps, so that an area limit moves quickly.
    area_limits: "Receipt | None" = None
    # In a volume: the mask came from the marks alone, so they may redraw all of it.
    from_marks: bool = False
