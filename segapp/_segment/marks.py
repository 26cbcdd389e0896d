"""The caller's marks, checked, and numbered by plane instead of by id."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.arrays import as_array
from segapp._base.constraints import Constraint, checked_constraints
from segapp._base.errors import SegappError
from segapp._base.limits import check_size
from segapp._base.threads import run_each
from segapp._model.box import Box
from segapp._segment.boxes import rescaled
from segapp._segment.image.resample import Bools, Bytes, Rect, Shape, nearest, shrunk_marks
from segapp._segment.request import Request
from segapp._segment.result import MarksClash, NeedStrokes, Segmentation
from segapp.mrf._result import Result

_PIECE = 2**20
_BOX_WORDS = {
    2: ("four", "left, top, right, bottom", "right past left and bottom below top"),
    3: ("six", "left, top, first, right, bottom, last", "each of the last three the larger"),
}


@dataclass(frozen=True, eq=False)
class Marks:
    """The strokes, pins, box and previous mask of one segmentation.

    `strokes` and `pins` hold plane + 1, with 0 for unmarked; `previous` holds planes.

    `ids` is what each plane comes out as, a background or a box's surround first.
    """

    ids: tuple[int, ...]
    strokes: Bytes
    pins: Bytes | None = None
    previous: Bytes | None = None
    excluded: Bools | None = None
    # The box that the objects lie in.
    bounds: Box | None = None
    constraints: tuple[Constraint, ...] = ()
    # Where strokes are new, or marks have been erased, since `previous` was made.
    changed: Bools | None = None
    titles: Mapping[int, str] = field(default_factory=dict)

    @property
    def box(self) -> Rect | None:
        """`bounds`, for the terms that work on images alone."""
        return None if self.bounds is None else Rect(*self.bounds.rect)

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def has_background(self) -> bool:
        """Whether plane 0 is a background. What lies outside a box is, whatever its id."""
        return self.ids[0] == 0 or self.bounds is not None

    @property
    def names(self) -> list[str]:
        return [_name(i, self.titles) for i in self.ids]

    @property
    def shape(self) -> Shape:
        return self.strokes.shape

    @property
    def mask(self) -> Bytes:
        """The previous mask, for code that knows that there is one."""
        assert self.previous is not None
        return self.previous

    @cached_property
    def marked(self) -> NDArray[np.intp]:
        """The flat indices of the strokes and pins."""
        return _nonzero(self.painted())

    @property
    def reach(self) -> Bools:
        """The pixels that a changed piece must hold one of."""
        return np.zeros(self.shape, bool) if self.changed is None else self.changed

    @property
    def has_erased(self) -> bool:
        return bool(np.count_nonzero(self.reach) > self.reach.ravel()[self.marked].sum())

    @property
    def planes_of(self) -> dict[int, int]:
        return {given: plane for plane, given in enumerate(self.ids)}

    def stroked_planes(self) -> NDArray:
        strokes = self.strokes.ravel()[self.marked]
        return np.flatnonzero(np.bincount(strokes)[1:])

    def painted(self) -> Bytes:
        """Strokes and pins together."""
        return self.strokes if self.pins is None else np.maximum(self.strokes, self.pins)

    def fixed(self) -> Bytes:
        """Plane + 1 wherever the answer is given, 0 elsewhere. Excluded pixels take plane 0."""
        fixed = np.zeros(self.shape, np.uint8)
        if self.bounds is not None:
            fixed[:] = 1
            fixed[self.bounds.slices] = 0
        np.maximum(fixed, self.painted(), out=fixed)
        if self.excluded is not None:
            fixed[self.excluded] = 1
        return fixed

    def cropped(self, part: Box | Rect) -> "Marks":
        """The marks in a part of the grid, without the constraints."""
        part, bounds = part if isinstance(part, Box) else Box.of_rect(part), self.bounds
        if bounds is not None:
            corners = np.clip(np.subtract(bounds, part.start), 0, part.shape).tolist()
            bounds = Box(*map(tuple, corners))
        layers = {
            name: layer[part.slices]
            for name in ("strokes", "pins", "previous", "excluded", "changed")
            if (layer := getattr(self, name)) is not None
        }
        return replace(self, bounds=bounds, constraints=(), **layers)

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
            None if self.bounds is None else rescaled(self.bounds, self.shape, shape),
            (),
            None if self.changed is None else shrunk_marks(self.changed.view(np.uint8), shape) > 0,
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
            beyond = _outside(strokes.array, box)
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
        previous = _Layer.read(np.zeros(shape, np.uint8), "previous mask", shape, None)
    found = taught | pinned
    if len(found) == 1:
        found.add(1 if 0 in found else 0)
    ids = tuple(sorted(found, key=lambda i: (i != surround, i)))
    check_size(1, 1, len(ids))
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
        titles=request.names or {},
    )
    _check_agreement(marks)
    if marks.previous is None:
        return marks
    if pinned or box or excluded is not None:
        # Only strokes spread; the other marks simply overwrite.
        fixed = replace(marks, strokes=np.zeros(shape, np.uint8)).fixed()
        np.copyto(marks.previous, fixed - 1, where=fixed > 0)
    return replace(marks, changed=_changed(marks, request))


def _too_few(taught: set[int], pinned: set[int]) -> str:
    if taught == {0}:
        return "The strokes have only one label, the background; paint on the object too."
    if taught:
        return "The strokes have only one label; paint a stroke of another, or name the background."
    if pinned:
        return "There are no strokes, and pins teach no colours; paint strokes or draw a box."
    return "There are no strokes; paint on the object, or draw a box."


def _changed(marks: Marks, request: Request) -> Bools:
    """The pixels of the strokes that are new since the previous mask.

    Strokes that disagree with the mask are new, and so are those that it was made without.
    """
    now, strokes, painted = marks.marked, marks.strokes.ravel(), marks.painted().ravel()
    stroked, before = now[strokes[now] != 0], None
    if request.previous_seeds is not None:
        before = _nonzero(_sized(request.previous_seeds, "earlier seeds", marks.shape))
    elif isinstance(request.previous, Segmentation):
        before = request.previous._marked
        if before is not None and not painted[before].any():
            before = before[:0]  # The caller gives only what is new, and has erased nothing.
    changed = np.zeros(strokes.size, bool)
    if before is not None:
        changed[stroked] = True
        changed[before] = painted[before] == 0
    changed[stroked[strokes[stroked] != marks.mask.ravel()[stroked] + 1]] = True
    return changed.reshape(marks.shape)


@dataclass(frozen=True, eq=False)
class _Layer:
    """An array of ids, and the ids that occur in it."""

    array: NDArray
    ids: list[int]

    @classmethod
    def read(
        cls, given: ArrayLike | None, name: str, shape: Shape, excluded: Bools | None
    ) -> "_Layer | None":
        if given is None:
            return None
        array = _sized(given, name, shape)
        if array.dtype.kind not in "biuf" or not _holds_ids(values := _runs(array)[0]):
            raise SegappError(f"The {name} must hold whole numbers from 0 up; give label ids.")
        if excluded is not None:
            array = array * ~excluded
            values = _runs(array)[0]
        ids = np.unique(values)
        check_size(1, 1, int(np.count_nonzero(ids)))
        return cls(array, [int(i) for i in ids])

    def renumbered(self, numbers: dict[int, int]) -> Bytes:
        table = np.array([numbers.get(i, 0) for i in self.ids], np.uint8)
        return looked_up(self.array, table, self.ids)


def looked_up(array: NDArray, table: NDArray, keys: Iterable[int] | None = None) -> NDArray:
    """A new array in which the n-th of the rising `keys`, by default n, has become `table[n]`."""
    listed = list(range(len(table)) if keys is None else keys)
    if listed == table.tolist():
        return array.astype(table.dtype, order="C")
    values, lengths = _runs(array)
    values = table[np.searchsorted(listed, values)]
    kept = values != 0
    if lengths[kept].sum() > array.size // 16:
        return values.repeat(lengths).reshape(array.shape)
    # Most of a layer of strokes is never written, and so takes neither time nor memory.
    out, gaps = np.zeros(array.size, table.dtype), np.cumsum(lengths * ~kept)
    places = gaps[kept].repeat(lengths[kept])
    out[places + np.arange(len(places))] = values[kept].repeat(lengths[kept])
    return out.reshape(array.shape)


def _runs(array: NDArray) -> tuple[NDArray, NDArray]:
    """Each run's value and length. Masks have few runs, so work on them is quick."""
    flat = array.ravel()
    starts = np.append(0, _where(np.not_equal, flat[1:], flat[:-1]) + 1)
    return flat[starts], np.diff(starts, append=flat.size)


def _nonzero(array: NDArray) -> NDArray[np.intp]:
    return _where(lambda values: values != 0, array.ravel())


def _where(test: Callable[..., Bools], *arrays: NDArray) -> NDArray[np.intp]:
    """`np.flatnonzero(test(*arrays))`, in pieces that fit in the processor's cache."""

    def search(at: int) -> NDArray[np.intp]:
        return np.flatnonzero(test(*(array[at : at + _PIECE] for array in arrays))) + at

    return np.concatenate(run_each(search, range(0, len(arrays[0]) + 1, _PIECE)))


def _name(given: int, titles: Mapping[int, str]) -> str:
    return titles.get(given, f"label {given}" if given else "the background")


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
            raise MarksClash(
                f"A constraint is set on {_name(missing.args[0], request.names or {})}, which has "
                "no strokes; paint that label or remove the constraint.",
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
