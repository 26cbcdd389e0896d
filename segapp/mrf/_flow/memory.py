"""Hands the last solve's memory to the next.

Each mark brings a solve of the same size, and fresh memory takes the system up to a third of that
solve's time to hand over.
"""

import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

_LEAST, _MOST = 2**21, 2**25  # Floats. Less is quick to get, and more is too much to sit on.
_spare: deque[NDArray[np.float32]] = deque(maxlen=1)


def floats(count: int) -> NDArray[np.float32]:
    """An uninitialised float32 array, which reuses the last solve's memory if it can."""
    if not _LEAST <= count <= _MOST:
        return np.empty(count, np.float32)
    try:
        memory = _spare.pop()
    except IndexError:
        memory = np.empty(0, np.float32)
    if len(memory) < count:
        memory = np.empty(count, np.float32)
    lent = np.frombuffer(memory.data, np.float32, count)  # Every view of it keeps it alive.
    weakref.finalize(lent, _keep, memory)
    return lent


def _keep(memory: NDArray[np.float32]) -> None:
    if all(len(memory) > len(kept) for kept in _spare.copy()):
        _spare.append(memory)
