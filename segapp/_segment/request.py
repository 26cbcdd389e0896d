"""Everything that a segmentation depends on, apart from the image."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from segapp._base.constraints import Constraint
from segapp._segment.correction_state import CorrectionState
from segapp.mrf._result import Result

MODES = ("object", "similar", "gmm")
UNUSED_PRIOR = "The paper's mode, gmm, has the mixtures' costs alone, so the prior is not used."


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `segment` and `segment_volume`, and some that only the app uses."""

    seeds: ArrayLike | None = None
    background: int | None = None
    box: Sequence[int] | None = None
    pins: ArrayLike | None = None
    constraints: Iterable[Constraint] = ()
    mode: str = "object"
    previous: Result | ArrayLike | None = None
    prior: str | None = None
    smoothness: float = 1.0
    p: float = 2.0
    form: str = "flow"
    # Whether a Laplacian form gets its bound from the flow form, so that its gap is known.
    prove: bool = False
    splits_later: bool = False  # The caller parts the objects, so each must have one class.
    # Pixels that teach nothing, count for no area, stop regions from spreading and come out as 0.
    excluded: ArrayLike | None = None
    # The id of a boxed object that no stroke names.
    box_label: int | None = None
    # The strokes and pins that `previous` was solved from, so that new and erased ones are known.
    previous_seeds: ArrayLike | None = None
    # The `_correction` of the result that `previous` came from.
    correction: CorrectionState | None = None
    # What messages call each id.
    names: Mapping[int, str] | None = None
    # The object model answers from its quick look at the image, until the sharp one is ready.
    quick: bool = False
    split: bool = False
    channels: Sequence[int] | None = None
