"""What every constraint can do, on a grid with any number of axes.

A constraint says what it asks in three kinds of demand. The solver knows only those: it prices
them with multipliers, decides whether they can hold together, and repairs what rounding breaks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError

Shape = tuple[int, ...]
Slices = tuple[slice, ...]
Mask = NDArray[np.bool_]


class Quota(NamedTuple):
    """`label` takes from `least` to `most` pixels of the whole grid."""

    label: int
    least: float
    most: float

    def holds(self, labels: NDArray[np.integer]) -> bool:
        return bool(self.least <= np.count_nonzero(labels == self.label) <= self.most)


class Cover(NamedTuple):
    """`label` appears at each position along `axis` of `box`, on a pixel that is not `ignored`."""

    label: int
    box: Slices
    axis: int
    ignored: Mask | None = None  # Of the box's shape

    @property
    def across(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.box)) if axis != self.axis)

    def counted(self, within_box: Mask) -> Mask:
        return within_box if self.ignored is None else within_box & ~self.ignored

    def met(self, labels: NDArray[np.integer]) -> Mask:
        """For each position, whether the label appears there."""
        return np.asarray(self.counted(labels[self.box] == self.label).any(self.across))

    def holds(self, labels: NDArray[np.integer]) -> bool:
        return bool(self.met(labels).all())


class Apart(NamedTuple):
    """No label appears in both masks."""

    a: Mask
    b: Mask

    def holds(self, labels: NDArray[np.integer]) -> bool:
        return not np.isin(labels[self.a], labels[self.b]).any()


Demand = Quota | Cover | Apart


class Constraint(ABC):
    @abstractmethod
    def demands(self) -> Sequence[Demand]:
        """The elementary conditions (quotas, covers, apart spots) that it puts on a labeling."""

    @abstractmethod
    def describe(self, names: Sequence[str], number: int = 1) -> str:
        """A noun phrase for messages, given the labels' names and its number among its kind."""

    @abstractmethod
    def relabelled(self, new_label: Callable[[int], int]) -> "Constraint":
        """The same constraint for labels that are numbered in another way."""

    @abstractmethod
    def rescaled(self, shape: Shape, new_shape: Shape) -> "Constraint":
        """The nearest equivalent constraint on a coarser grid."""

    def cropped(self, window: Slices, labels: NDArray[np.integer]) -> "Constraint | None":
        """The constraint within a window, while the rest keeps `labels`; None if it has none."""
        return None

    def ignoring(self, excluded: Mask) -> "Constraint":
        """The same constraint where `excluded` pixels are held at label 0 but count for nothing."""
        return self

    def check(self, shape: Shape) -> None:  # noqa: B027
        """Raise SegappError if it does not suit a grid of this shape."""

    def why_impossible(self, shape: Shape) -> str:
        """Ends the sentence "It cannot hold ...", where nothing else stands in its way."""
        return "in this image"

    def holds(self, labels: NDArray[np.integer]) -> bool:
        return all(demand.holds(labels) for demand in self.demands())


def checked_constraints(given: Iterable[Constraint] | None, shape: Shape) -> list[Constraint]:
    """A caller's constraints, as a list that suits a grid of this shape."""
    listed = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    for each in listed:
        if not isinstance(each, Constraint):
            raise SegappError(
                f"A {type(each).__name__} is not a constraint; give a list of Area, Exclusion "
                "and Span."
            )
        each.check(shape)
    return listed


def check_label(label: object, owner: str) -> None:
    if not isinstance(label, int | np.integer) or label < 0:
        raise SegappError(f"{owner} has the label {label!r}; give a label's number.")


def rescaled_mask(mask: Mask, shape: Shape) -> Mask:
    """The cells of a coarser grid that hold the centre of any marked pixel."""
    cells = np.zeros(shape, bool)
    places = zip(np.unravel_index(np.flatnonzero(mask), mask.shape), mask.shape, shape, strict=True)
    cells[tuple((2 * at + 1) * new // (2 * old) for at, old, new in places)] = True
    return cells
