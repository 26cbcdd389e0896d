"""Checks the caller's strokes, pins, box and previous mask, and numbers them by plane."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.constraints import Constraint, checked_constraints
from segapp._base.errors import SegappError
from segapp._base.limits import check_size
from segapp._model.box import Box
from segapp._model.runs import Runs, aligned
from segapp._segment.image.resample import (
    Bools,
    Shape,
)
from segapp._segment.layer import Layer
from segapp._segment.marks import Marks, name_of
from segapp._segment.request import Request
from segapp._segment.result import MarksClash, NeedStrokes, Segmentation
from segapp.mrf._result import Result

_BOX_WORDS = {
    2: ("four", "left, top, right, bottom", "right past left and bottom below top"),
    3: ("six", "left, top, first, right, bottom, last", "each of the last three the larger"),
}


def read_marks(request: Request, shape: Shape) -> Marks:
    """Check a request against an image of this shape."""
    background = _id(request.background, "background")
    excluded = read_excluded(request.excluded, shape)
    box = _box(request.box, shape)
    earlier = request.previous.labels if isinstance(request.previous, Result) else request.previous
    strokes = _Given.read(request.seeds, "seeds", shape, excluded)
    pins = _Given.read(request.pins, "pins", shape, excluded)
    previous = _Given.read(earlier, "previous mask", shape, None)

    def output(given: int) -> int:
        return 0 if given == background else given

    taught = {output(i) for i in strokes.ids if i} if strokes else set()
    if previous:
        taught |= {output(i) for i in previous.ids}
    pinned = {output(i) for i in pins.ids if i} if pins else set()
    surround = 0
    if box is not None:
        if strokes and 0 not in taught and len(taught) > 1:
            # No background is named, so the one label that is stroked outside the box is it.
            beyond = _outside(strokes.runs.to_array(), box)
            outer = [i for i in strokes.ids if i in beyond]
            surround = outer[0] if len(outer) == 1 else 0
        taught.add(surround)
        if len(taught) == 1:
            default = min(pinned - {0}, default=2 if background == 1 else 1)
            taught.add(_id(request.box_label, "box's label") or default)
    if background is not None and taught | pinned:
        taught.add(0)
    if not previous and len(taught) < 2:
        if background is None or not pinned - {0}:
            raise NeedStrokes(_too_few(taught, pinned))
        previous = _Given.read(Runs.zeros(shape), "previous mask", shape, None)
    found = taught | pinned
    if len(found) == 1:
        found.add(1 if 0 in found else 0)
    ids = tuple(sorted(found, key=lambda i: (i != surround, i)))
    check_size(1, 1, len(ids))
    planes = {given: plane for plane, given in enumerate(ids)}
    if background is not None and 0 in planes:
        planes[background] = 0
    painted = {given: plane + 1 for given, plane in planes.items() if given}
    mask = previous.renumbered(planes) if previous else None
    marks = Marks(
        ids,
        Layer(strokes.renumbered(painted) if strokes else Runs.zeros(shape)),
        pins.renumbered(painted).to_array() if pins and pinned else None,
        mask.to_array() if mask else None,
        excluded,
        box,
        _constraints(request, planes, shape),
        titles=request.names or {},
    )
    _check_agreement(marks)
    if mask is None:
        return marks
    if pinned or box or excluded is not None:
        # Only strokes spread; the other marks simply overwrite.
        fixed = marks.with_strokes(np.zeros(shape, np.uint8)).fixed()
        np.copyto(marks.mask, fixed - 1, where=fixed > 0)
        mask = Runs.of(marks.mask)
    return replace(marks, changed_layer=Layer(_changed(marks, mask, request)))


def _too_few(taught: set[int], pinned: set[int]) -> str:
    if taught == {0}:
        return "The strokes have only one label, the background; paint on the object too."
    if taught:
        return "The strokes have only one label; paint a stroke of another, or name the background."
    if pinned:
        return "There are no strokes, and pins teach no colours; paint strokes or draw a box."
    return "There are no strokes; paint on the object, or draw a box."


def _changed(marks: Marks, mask: Runs, request: Request) -> Runs:
    """The pixels where strokes are new, or marks have gone, since the previous `mask`.

    Strokes that disagree with the mask are new, and so are those that it was made without.
    """
    before = None
    if request.previous_seeds is not None:
        before = _as_runs(request.previous_seeds, "earlier seeds", marks.shape)
    elif isinstance(request.previous, Segmentation):
        before = request.previous._marked
    strokes, painted, mask, earlier = aligned(
        marks.stroke_layer.runs, marks.painted_runs, mask, before or mask
    )
    changed = (strokes.values != 0) & (strokes.values != mask.values + 1)
    if before is not None:
        had = earlier.values != 0
        if request.previous_seeds is None and not painted.values[had].any():
            had[:] = False  # The caller gives only what is new, and has erased nothing.
        changed |= np.where(had, painted.values == 0, strokes.values != 0)
    return strokes.with_values(changed)


@dataclass(frozen=True, eq=False)
class _Given:
    """An array of ids, and the ids that occur in it."""

    runs: Runs
    ids: list[int]

    @classmethod
    def read(
        cls, given: ArrayLike | None, name: str, shape: Shape, excluded: Bools | None
    ) -> "_Given | None":
        if given is None:
            return None
        runs = _as_runs(given, name, shape)
        if excluded is not None:
            runs = Runs.of(runs.to_array() * ~excluded)
        ids = np.unique(runs.values)
        check_size(1, 1, int(np.count_nonzero(ids)))
        return cls(runs, [int(i) for i in ids])

    def renumbered(self, numbers: dict[int, int]) -> Runs:
        table = np.array([numbers.get(i, 0) for i in self.ids], np.uint8)
        return self.runs.with_values(table[np.searchsorted(self.ids, self.runs.values)])


def _as_runs(given: ArrayLike, name: str, shape: Shape) -> Runs:
    if isinstance(given, Runs) and given.shape == shape:
        return given
    array = _sized(given, name, shape)
    if array.dtype.kind not in "biuf" or not _holds_ids((runs := Runs.of(array)).values):
        raise SegappError(f"The {name} must hold whole numbers from 0 up; give label ids.")
    return runs


def _holds_ids(array: NDArray) -> bool:
    if array.dtype.kind != "f":
        return bool(array.min() >= 0)
    return bool(array.min() >= 0 and array.max() < 2.0**53 and (array == np.rint(array)).all())


def _sized(given: ArrayLike, name: str, shape: Shape) -> NDArray:
    array = as_array(given)
    if array.ndim != len(shape):
        axes = "an (H, W)" if len(shape) == 2 else "a (D, H, W)"
        raise SegappError(f"The {name} must be {axes} array; give one number for each pixel.")
    if array.shape != tuple(shape):
        found, wanted = ("×".join(map(str, sides[::-1])) for sides in (array.shape, shape))
        raise SegappError(
            f"The size of the {name} is {found} and the image's is {wanted}; "
            "make them the same size."
        )
    return array


def _id(given: object, name: str) -> int | None:
    if given is None:
        return None
    if not isinstance(given, int | np.integer) or given < 0:
        raise SegappError(f"The {name} is {given!r}, which is no label; give a label's id.")
    return int(given)


def read_excluded(given: ArrayLike | None, shape: Shape) -> Bools | None:
    if given is None:
        return None
    excluded = _sized(given, "excluded region", shape).astype(bool, copy=False)
    return excluded if excluded.any() else None


def _box(given: object, shape: Shape) -> Box | None:
    """From the start and then the stop along x, y and, in a volume, z."""
    if given is None:
        return None
    ndim = len(shape)
    count, names, order = _BOX_WORDS[ndim]
    sides = (
        list(given) if isinstance(given, tuple | list | np.ndarray) and np.iterable(given) else []
    )
    if len(sides) != 2 * ndim or not all(
        isinstance(s, Real) and np.isfinite(float(s)) for s in sides
    ):
        raise SegappError(f"The box {given!r} is not {count} numbers; give {names}.")
    whole = tuple(round(float(side)) for side in sides)
    box = Box(whole[:ndim][::-1], whole[ndim:][::-1]).overlap(Box.of_shape(shape))
    if not box:
        raise SegappError(
            f"The box {', '.join(map(str, sides))} holds no pixel of the "
            f"{'×'.join(map(str, shape[::-1]))} image; give {names}, with {order}."
        )
    return box


def _constraints(request: Request, planes: dict[int, int], shape: Shape) -> tuple[Constraint, ...]:
    given = () if request.constraints is None else request.constraints
    if not isinstance(given, Iterable):
        raise SegappError(
            "The constraints are not a list; give a list of Area, Exclusion and Span."
        )
    constraints = checked_constraints(given, shape)
    for position, constraint in enumerate(constraints):
        try:
            constraints[position] = constraint.relabelled(planes.__getitem__)
        except KeyError as missing:
            name = name_of(missing.args[0], request.names or {})
            raise MarksClash(
                f"A constraint is set on {name}, which has no strokes; paint that label or remove "
                "the constraint.",
                (position,),
            ) from None
    return tuple(constraints)


def _outside(layer: NDArray, box: Box) -> set[int]:
    """The non-zero values that occur outside a box."""
    found: set[int] = set()
    for axis, (start, stop) in enumerate(zip(*box, strict=True)):
        for beyond in (slice(start), slice(stop, None)):
            part = layer[*box.slices[:axis], beyond]
            found.update(map(int, np.unique(part[part != 0])))
    return found


def _check_agreement(marks: Marks) -> None:
    if marks.pins is not None:
        both = np.logical_and(marks.pins, marks.strokes)
        if (marks.pins[both] != marks.strokes[both]).any():
            raise MarksClash(
                "Pins and strokes give different labels to the same pixels; erase one of them.",
                kinds=("pins", "strokes"),
            )
    if marks.bounds is None:
        return
    for kind, layer in (("strokes", marks.strokes), ("pins", marks.pins)):
        if layer is not None:
            plane = max(_outside(layer, marks.bounds), default=0) - 1
            if plane > 0:
                raise MarksClash(
                    f"Some {kind} of {marks.names[plane]} lie outside the box; "
                    "enlarge the box or erase them.",
                    kinds=("box", kind),
                )
