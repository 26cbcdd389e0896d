"""The caller's marks, checked, and numbered by plane instead of by id."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._base.jit import kernel
from segapp._base.limits import check_size
from segapp._segment.image.resample import Bytes, Mask, Rect, Shape, nearest, shrunk_marks
from segapp._segment.request import Request
from segapp._segment.result import MarksClash, NeedStrokes
from segapp.mrf._result import Result


@dataclass(frozen=True, eq=False)
class Marks:
    """`strokes` and `pins` hold plane + 1, with 0 for unmarked; `previous` holds planes.

    `ids` is what each plane comes out as, a background or a box's surround first.
    """

    ids: tuple[int, ...]
    strokes: Bytes
    pins: Bytes | None = None
    previous: Bytes | None = None
    excluded: Mask | None = None
    box: Rect | None = None
    constraints: tuple[Constraint, ...] = ()

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def has_background(self) -> bool:
        """Whether plane 0 is one: what lies outside a box is, whatever its id."""
        return self.ids[0] == 0 or self.box is not None

    @property
    def names(self) -> list[str]:
        return [f"label {i}" if i else "the background" for i in self.ids]

    @property
    def shape(self) -> Shape:
        return self.strokes.shape

    @property
    def mask(self) -> Bytes:
        """`previous`, where there must be one."""
        assert self.previous is not None
        return self.previous

    def painted(self) -> Bytes:
        """Strokes and pins together."""
        return self.strokes if self.pins is None else np.maximum(self.strokes, self.pins)

    def fixed(self) -> Bytes:
        """Plane + 1 wherever the answer is given, 0 elsewhere. Excluded pixels take plane 0."""
        fixed = np.zeros(self.shape, np.uint8)
        if self.box is not None:
            fixed[:] = 1
            fixed[self.box.slices] = 0
        np.maximum(fixed, self.painted(), out=fixed)
        if self.excluded is not None:
            fixed[self.excluded] = 1
        return fixed

    def cropped(self, rect: Rect) -> "Marks":
        """The marks in a rectangle, without the constraints."""
        box = self.box
        if box is not None:
            moved = np.array(box.moved(-rect.left, -rect.top))
            box = Rect(*np.clip(moved, 0, rect.shape[::-1] * 2).tolist())
        layers = {
            name: layer[rect.slices]
            for name in ("strokes", "pins", "previous", "excluded")
            if (layer := getattr(self, name)) is not None
        }
        return replace(self, box=box, constraints=(), **layers)

    def shrunk(self, shape: Shape) -> "Marks":
        """The marks on a coarser grid, without the constraints."""
        if tuple(shape) == self.shape:
            return replace(self, constraints=())
        strokes = shrunk_marks(self.strokes, shape)
        pins = None if self.pins is None else shrunk_marks(self.pins, shape) * (strokes == 0)
        return Marks(
            self.ids,
            strokes,
            pins,
            None if self.previous is None else nearest(self.previous, shape),
            None if self.excluded is None else nearest(self.excluded, shape) & (strokes == 0),
            None if self.box is None else self.box.rescaled(self.shape, shape),
        )


def read_marks(request: Request, shape: Shape) -> Marks:
    """Check a request against an image of this shape."""
    background = _id(request.background, "background")
    excluded = read_excluded(request.excluded, shape)
    box = _box(request.box, shape)
    earlier = request.previous.labels if isinstance(request.previous, Result) else request.previous
    strokes = _Layer.read(request.seeds, "seeds", shape, excluded)
    pins = _Layer.read(request.pins, "pins", shape, excluded)
    previous = _Layer.read(earlier, "previous mask", shape, None)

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
            beyond = _outside(strokes.values, box)
            outer = [i for i, code in strokes.codes.items() if code in beyond]
            surround = outer[0] if len(outer) == 1 else 0
        taught.add(surround)
        if len(taught) == 1:
            default = min(pinned - {0}, default=2 if background == 1 else 1)
            taught.add(_id(request.box_label, "box's label") or default)
    if not previous and len(taught) < 2:
        raise NeedStrokes(
            "The strokes have only one label; paint a stroke of another, such as the background."
            if taught
            else "There are no strokes, and pins teach no colours; paint strokes or draw a box."
            if pinned
            else "There are no strokes; paint on the object and on the background, or draw a box."
        )
    found = taught | pinned
    if len(found) == 1:
        found.add(1 if 0 in found else 0)
    ids = tuple(sorted(found, key=lambda i: (i != surround, i)))
    check_size(shape[0], shape[1], len(ids))
    planes = {given: plane for plane, given in enumerate(ids)}
    if background is not None and 0 in planes:
        planes[background] = 0
    painted = {given: plane + 1 for given, plane in planes.items() if given}
    marks = Marks(
        ids,
        strokes.renumbered(painted) if strokes else np.zeros(shape, np.uint8),
        pins.renumbered(painted) if pins and pinned else None,
        previous.renumbered(planes) if previous else None,
        excluded,
        box,
        _constraints(request, planes, shape),
    )
    _check_agreement(marks)
    if marks.previous is not None and (pinned or box or excluded is not None):
        # Only strokes spread; the other marks simply overwrite.
        fixed = replace(marks, strokes=np.zeros(shape, np.uint8)).fixed()
        np.copyto(marks.previous, fixed - 1, where=fixed > 0)
    return marks


@dataclass(frozen=True, eq=False)
class _Layer:
    """An array of ids, as bytes: `codes` maps each id that occurs to its byte."""

    values: Bytes
    codes: dict[int, int]

    @property
    def ids(self) -> list[int]:
        return list(self.codes)

    @classmethod
    def read(
        cls, given: ArrayLike | None, name: str, shape: Shape, excluded: Mask | None
    ) -> "_Layer | None":
        if given is None:
            return None
        array = _sized(given, name, shape)
        if array.dtype.kind not in "bu" and not _holds_ids(array):
            raise SegappError(f"The {name} must hold whole numbers from 0 up; give label ids.")
        if excluded is not None:
            array = array * ~excluded
        if array.itemsize == 1 or array.max() < 256:
            values = np.ascontiguousarray(array, np.uint8)
            return cls(values, {int(i): int(i) for i in np.flatnonzero(_present(values))})
        marked = array != 0
        ids, codes = np.unique(array[marked], return_inverse=True)
        check_size(shape[0], shape[1], len(ids))
        values = np.zeros(shape, np.uint8)
        values[marked] = codes + 1
        unmarked = {} if marked.all() else {0: 0}
        return cls(values, unmarked | {int(i): code for code, i in enumerate(ids, start=1)})

    def renumbered(self, numbers: dict[int, int]) -> Bytes:
        table = np.zeros(256, np.uint8)
        for given, code in self.codes.items():
            table[code] = numbers.get(given, 0)
        return looked_up(self.values, table)


def looked_up(values: Bytes, table: NDArray) -> NDArray:
    """`table[values]`, quick where most values are 0."""
    if table.dtype != np.uint8:
        return table[values]
    out = np.full(values.shape, table[0]) if table[0] else np.zeros(values.shape, np.uint8)
    _look_up(np.ascontiguousarray(values).ravel(), table, out.ravel())
    return out


@kernel
def _look_up(values: Bytes, table: Bytes, out: Bytes) -> None:
    for start in range(0, len(values), 256):
        run, target = values[start : start + 256], out[start : start + 256]
        low, high = _extremes(run)
        if low != high:
            for i in range(len(run)):
                target[i] = table[run[i]]
        elif low:
            target[:] = table[low]


@kernel
def _present(values: Bytes) -> Mask:
    flat = values.ravel()
    present = np.zeros(256, np.bool_)
    for start in range(0, len(flat), 256):
        run = flat[start : start + 256]
        low, high = _extremes(run)
        present[low] = True
        if low != high:
            for value in run:
                present[value] = True
    return present


@kernel
def _extremes(run: Bytes) -> tuple[int, int]:
    low = high = run[0]
    for i in range(len(run)):
        low, high = min(low, run[i]), max(high, run[i])
    return low, high


def _holds_ids(array: NDArray) -> bool:
    if array.dtype.kind not in "if" or not array.min() >= 0:
        return False
    return array.dtype.kind == "i" or bool(array.max() < 2**53 and (array == np.rint(array)).all())


def _sized(given: ArrayLike, name: str, shape: Shape) -> NDArray:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise SegappError(f"The {name} must be an (H, W) array; give one number for each pixel.")
    if array.shape != tuple(shape):
        raise SegappError(
            f"The size of the {name} is {array.shape[1]}×{array.shape[0]} and the image's is "
            f"{shape[1]}×{shape[0]}; make them the same size."
        )
    return array


def _id(given: object, name: str) -> int | None:
    if given is None:
        return None
    if not isinstance(given, int | np.integer) or given < 0:
        raise SegappError(f"The {name} is {given!r}, which is no label; give a label's id.")
    return int(given)


def read_excluded(given: ArrayLike | None, shape: Shape) -> Mask | None:
    if given is None:
        return None
    excluded = _sized(given, "excluded region", shape).astype(bool, copy=False)
    return excluded if excluded.any() else None


def _box(given: object, shape: Shape) -> Rect | None:
    if given is None:
        return None
    sides = (
        list(given) if isinstance(given, tuple | list | np.ndarray) and np.iterable(given) else []
    )
    if len(sides) != 4 or not all(isinstance(s, Real) and np.isfinite(float(s)) for s in sides):
        raise SegappError(f"The box {given!r} is not four numbers; give left, top, right, bottom.")
    box = Rect(*(round(float(side)) for side in sides)).grown(0, shape)
    if min(box.shape) <= 0:
        raise SegappError(
            f"The box {', '.join(map(str, sides))} holds no pixel of the {shape[1]}×{shape[0]} "
            "image; give left, top, right, bottom, with right past left and bottom below top."
        )
    return box


def _constraints(request: Request, planes: dict[int, int], shape: Shape) -> tuple[Constraint, ...]:
    given = () if request.constraints is None else request.constraints
    if not hasattr(given, "__iter__"):
        raise SegappError("The constraints are not a list; give a list of Area and Exclusion.")
    constraints: list[Constraint] = []
    for position, constraint in enumerate(given):
        if isinstance(constraint, Exclusion):
            _sized(constraint.a, "keep-apart spots", shape)
            constraints.append(constraint)
        elif not isinstance(constraint, Area):
            raise SegappError(f"{constraint!r} is not a constraint; give an Area or an Exclusion.")
        elif constraint.label in planes:
            constraints.append(replace(constraint, label=planes[constraint.label]))
        else:
            raise MarksClash(
                f"An area limit is set on label {constraint.label}, which has no strokes; "
                "paint that label or remove the limit.",
                (position,),
            )
    return tuple(constraints)


def _outside(layer: Bytes, box: Rect) -> set[int]:
    """The non-zero values that occur outside a box."""
    rows = layer[box.top : box.bottom]
    parts = layer[: box.top], layer[box.bottom :], rows[:, : box.left], rows[:, box.right :]
    return {int(value) for part in parts for value in np.unique(part[part != 0])}


def _check_agreement(marks: Marks) -> None:
    if marks.pins is not None:
        both = np.logical_and(marks.pins, marks.strokes)
        if (marks.pins[both] != marks.strokes[both]).any():
            raise MarksClash(
                "Pins and strokes give different labels to the same pixels; erase one of them.",
                kinds=("pins", "strokes"),
            )
    if marks.box is None:
        return
    for kind, layer in (("strokes", marks.strokes), ("pins", marks.pins)):
        if layer is not None:
            plane = max(_outside(layer, marks.box), default=0) - 1
            if plane > 0:
                raise MarksClash(
                    f"Some {kind} of {marks.names[plane]} lie outside the box; "
                    "enlarge the box or erase them.",
                    kinds=("box", kind),
                )
