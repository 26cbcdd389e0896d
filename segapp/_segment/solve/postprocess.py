"""The clean-up of object mode: only regions that a mark touches remain."""

import numpy as np

from segapp._base.jit import kernel
from segapp._segment.image.resample import Bytes, Mask

_STRAY, _KEPT, _WALL, _QUEUED = range(4)


def keep_touched(labels: Bytes, anchors: Mask, walls: Mask | None, background: bool) -> bool:
    """Give each region that holds no anchor to its main neighbour, in place; say if any did.

    A `background`, plane 0, needs no anchor.
    """
    state = (labels == 0).view(np.uint8) if background else np.zeros(labels.shape, np.uint8)
    if walls is not None:
        state[walls] = _WALL
    _flood(labels, np.ascontiguousarray(anchors), state)
    changed = False
    while not state.all() and _absorb(labels, state, background):
        changed = True
    return changed


@kernel
def _flood(labels: Bytes, anchors: Mask, state: Bytes) -> None:
    """Mark as kept all that is 8-connected to an anchor by one label, a run of a row at a time."""
    height, width = labels.shape
    stack = [(0, 0)]
    stack.pop()
    for top in range(height):
        seen = False
        for left in range(width):
            seen |= anchors[top, left]
        for left in range(width if seen else 0):
            if not anchors[top, left] or state[top, left]:
                continue
            label = labels[top, left]
            stack.append((top, left))
            while stack:
                y, low = stack.pop()
                if state[y, low]:
                    continue
                high = low
                while low > 0 and labels[y, low - 1] == label and not state[y, low - 1]:
                    low -= 1
                while high < width and labels[y, high] == label and not state[y, high]:
                    high += 1
                state[y, low:high] = _KEPT
                for row in (y - 1, y + 1):
                    if 0 <= row < height:
                        inside = False
                        for x in range(max(low - 1, 0), min(high + 1, width)):
                            joins = labels[row, x] == label and not state[row, x]
                            if joins and not inside:
                                stack.append((row, x))
                            inside = joins


@kernel
def _absorb(labels: Bytes, state: Bytes, background: bool) -> bool:
    height, width = labels.shape
    contacts = np.zeros(256, np.int64)
    changed = False
    for top in range(height):
        least = np.uint8(_KEPT)
        for left in range(width):
            least = min(least, state[top, left])
        for left in range(0 if least else width):
            if state[top, left]:
                continue
            region, head = [(top, left)], 0
            state[top, left] = _QUEUED
            contacts[:] = 0
            while head < len(region):
                y, x = region[head]
                head += 1
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if state[v, u] == _KEPT:
                            contacts[labels[v, u]] += 1
                        elif not state[v, u] and labels[v, u] == labels[top, left]:
                            state[v, u] = _QUEUED
                            region.append((v, u))
            if background or contacts.any():
                winner, changed = np.argmax(contacts), True
                for y, x in region:
                    labels[y, x], state[y, x] = winner, _KEPT
    for y in range(height):  # Regions with no kept neighbour yet wait for the next call.
        for x in range(width):
            state[y, x] = _STRAY if state[y, x] == _QUEUED else state[y, x]
    return changed
