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

    A pass over all that numba and scikit-learn hold takes 100 ms, so imports are set aside.
    """
    young, _, passes = gc.get_count()
    if young > _FREEZE_PAST:
        gc.freeze()
    else:
        gc.collect(2 if passes >= 10 else 1)
