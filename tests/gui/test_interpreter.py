"""The collector, which the window runs by itself."""

import gc
import weakref

from segapp._gui.interpreter import _collect


class Cycle:
    def __init__(self):
        self.own = self


def test_a_heap_that_grows_slowly_is_set_aside_and_garbage_still_goes(window):
    kept = []
    for _ in range(60):
        kept += [[] for _ in range(3000)]
        garbage = weakref.ref(Cycle())
        _collect()
    assert len(gc.get_objects()) < len(kept) / 2 and garbage() is None
