"""Groups the pixels that the constraints cannot tell apart."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Apart, Cover, Mask
from segapp.mrf._problem import Pixels, Problem


class Classes:
    """The equivalence classes of pixels under the constraints.

    Pixels of one class allow the same labels, and lie in the same spots and boxes.
    """

    def __init__(self, problem: Problem) -> None:
        self._shape = problem.shape
        # Classes come in long runs of pixels, so only the start of each run is looked at.
        starts = np.zeros(problem.size, bool)
        starts[0] = True
        for trait in _traits(problem):
            starts[1:] |= trait[1:] != trait[:-1]
        firsts = np.flatnonzero(starts)
        packed = np.packbits(np.stack([trait[firsts] for trait in _traits(problem)], 1), axis=1)
        _, examples, runs = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        self._runs = runs.astype(np.min_scalar_type(len(examples)))
        self._lengths = np.diff(firsts, append=problem.size)
        self.sizes = np.bincount(runs, self._lengths).astype(np.int64)
        self.examples = np.unravel_index(firsts[examples], problem.shape)  # One pixel of each
        self.allowed: Mask = np.moveaxis(problem.costs, 0, -1)[self.examples] < np.inf

    def of_each_pixel(self) -> NDArray[np.unsignedinteger]:
        return self._runs.repeat(self._lengths).reshape(self._shape)

    def sample(self, cover: Cover, wanted: Mask, count: int) -> Pixels:
        """From each line of the cover, `count` pixels of each `wanted` class, or all it has."""
        within = self.of_each_pixel()[cover.box]
        order, rng = (cover.axis, *cover.across), np.random.default_rng(cover.axis)
        picked = [np.empty(0, np.intp)]
        for each in np.flatnonzero(wanted):
            lines = cover.counted(within == each).transpose(order)
            sizes = np.count_nonzero(lines, tuple(range(1, lines.ndim)))[:, None]
            turns = np.arange(count)
            ranks = rng.integers(2**31, size=sizes.shape) + turns * np.maximum(sizes // count, 1)
            ranks = ranks % np.maximum(sizes, 1) + sizes.cumsum(0) - sizes
            at = np.unravel_index(np.flatnonzero(lines)[ranks[turns < sizes]], lines.shape)
            place = [at[order.index(axis)] + span.start for axis, span in enumerate(cover.box)]
            picked.append(np.asarray(np.ravel_multi_index(place, self._shape)))
        return np.concatenate(picked)


def counted_pixels(cover: Cover, shape: tuple[int, ...]) -> Mask:
    mask = np.zeros(shape, bool)
    mask[cover.box] = True if cover.ignored is None else ~cover.ignored
    return mask


def _traits(problem: Problem) -> Iterator[Mask]:
    for plane in problem.costs:
        yield (plane == np.inf).ravel()
    for constraint in problem.constraints:
        for demand in constraint.demands():
            if isinstance(demand, Apart):
                yield from (demand.a.ravel(), demand.b.ravel())
            elif isinstance(demand, Cover):
                yield counted_pixels(demand, problem.shape).ravel()
