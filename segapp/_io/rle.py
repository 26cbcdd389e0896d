"""COCO's run lengths, which go down the columns and start with background."""

import numpy as np
from numpy.typing import NDArray

from segapp._io.polygons import ranges
from segapp._io.reading import PartError
from segapp._model.mask import Mask


def run_lengths(mask: Mask, height: int, width: int) -> list[int]:
    """The runs of a mask in an image of this size."""
    top, left = mask.box.start
    columns, rows = np.nonzero(np.diff(mask.pixels().T, axis=1, prepend=False, append=False))
    places = (columns + left) * height + rows + top
    # A run that ends at the foot of a column and goes on at the top of the next is one run.
    places, times = np.unique(places, return_counts=True)
    places = places[(times == 1) & (places < height * width)]
    return np.diff(places, prepend=0, append=height * width).tolist()


def compress(counts: list[int]) -> str:
    """Each count, less the one two before it, in groups of five bits."""
    characters = []
    for place, count in enumerate(counts):
        rest = count - counts[place - 2] if place > 2 else count
        more = True
        while more:
            bits, rest = rest & 31, rest >> 5
            more = rest != (-1 if bits & 16 else 0)
            characters.append(chr(48 + bits + 32 * more))
    return "".join(characters)


def decompress(text: str) -> list[int]:
    """The counts that `compress` made `text` of."""
    counts: list[int] = []
    value = shift = 0
    for character in text:
        bits = ord(character) - 48
        value |= (bits & 31) << shift
        shift += 5
        if shift > 65:
            raise PartError("a count is too long")
        if not bits & 32:
            value -= (1 << shift) if bits & 16 else 0
            counts.append(value + counts[-2] if len(counts) > 2 else value)
            value = shift = 0
    return counts


def from_switches(places: NDArray[np.integer], height: int) -> Mask | None:
    """The mask that switches on or off at `places`, which count down the columns."""
    if not len(places):
        return None
    left, right = int(places.min()) // height, -(-int(places.max()) // height)
    switches = np.zeros((right - left) * height + 1, bool)
    np.logical_xor.at(switches, places - left * height, True)
    return Mask.of(np.logical_xor.accumulate(switches[:-1]).reshape(-1, height).T, (0, left))


def decoded(counts: str | list[int], height: int, width: int) -> Mask | None:
    """The mask of compressed or plain run lengths."""
    runs = decompress(counts) if isinstance(counts, str) else counts
    if min(runs) < 0 or sum(runs) != height * width:
        raise PartError("the runs do not cover the image")
    return from_switches(np.cumsum(runs)[: len(runs) // 2 * 2], height)


def polygon_switches(points: NDArray, height: int, width: int) -> NDArray[np.integer]:
    """Where a polygon's edges cross the columns, on COCO's grid of five steps to a pixel."""
    corners = np.trunc(5 * points + 0.5).astype(np.int64)
    start, end = corners, np.roll(corners, -1, axis=0)
    edges, spans = np.arange(len(start)), np.abs(end - start)
    long = (spans[:, 1] > spans[:, 0]).astype(int)
    steps = spans[edges, long]
    # Each edge is stepped along from its lower end, so that it rounds alike in either direction.
    backward = (start[edges, long] > end[edges, long])[:, None]
    start, end = np.where(backward, end, start), np.where(backward, start, end)
    edge, step = ranges(steps + 1)
    step = np.where(backward[edge, 0], steps[edge] - step, step)
    walk = start[edge] + step[:, None] * ((end - start) / np.maximum(steps, 1)[:, None])[edge]
    walk[np.arange(len(edge)), 1 - long[edge]] += 0.5
    across, down = walk.astype(np.int64).T
    columns, offsets = np.divmod(np.minimum(across[1:], across[:-1]), 5)
    crossing = (across[1:] != across[:-1]) & (offsets == 2) & (columns >= 0) & (columns < width)
    rows = np.ceil(np.clip((np.minimum(down[1:], down[:-1]) - 2) / 5, 0, height)).astype(np.int64)
    return (columns * height + rows)[crossing]
