"""Fills the kernel cache ahead of use, for the set-up script and the bundle's build."""

import numpy as np

from segapp._base.compiling import use_spare_core
from segapp._cli.waiting import showing_waits


def compile_kernels() -> None:
    use_spare_core("segapp.mrf._warmup")
    with showing_waits():
        from segapp._segment.propagation.api import track
        from segapp._segment.warmup import warm_up, warm_up_first_stroke

        warm_up_first_stroke()
        warm_up()
        square = np.pad(np.ones((9, 9), np.uint8), 9)
        list(track([square, square], square))
