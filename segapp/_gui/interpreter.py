"""Tunes Python so that worker threads neither stall the window nor free its objects."""

import gc
import sys
from functools import cache

from PySide6.QtCore import QCoreApplication, QTimer

_FREEZE_PAST = 20_000


@cache
def share_with_workers() -> None:
    # The window regains the GIL hundreds of times in one repaint, and waits this long each time.
    sys.setswitchinterval(1e-4)
    # The collector runs on whichever thread allocates, and Qt objects must die on their own.
    gc.disable()
    timer = QTimer(QCoreApplication.instance(), interval=500)
    timer.timeout.connect(_collect)
    timer.start()


def _collect() -> None:
    """Collect garbage, on the window's thread.

    A pass over all that numba and scikit-learn hold takes 100 ms, and so does one over a large
    set's table. So whatever is many is set aside, whether it came at once or little by little.
    """
    young, _, passes = gc.get_count()
    if young > _FREEZE_PAST:
        gc.freeze()
    elif passes < 10:
        gc.collect(1)
    else:
        gc.collect()
        if len(gc.get_objects()) > _FREEZE_PAST:
            gc.freeze()
