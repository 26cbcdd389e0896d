"""A layer of marks, held as an array or as runs. Each form is made only when it is needed."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box
from segapp._model.runs import Runs
from segapp._segment.image.resample import Bytes, Shape, shrunk_marks, shrunk_runs


class Layer:
    """Bytes or booleans for each pixel.

    In a large image, filling one array takes as long as the solve at working size. So all that
    comes before that solve's first frame works on the runs.
    """

    def __init__(self, marks: NDArray | Runs) -> None:
        self._marks, self.shape = marks, marks.shape

    @cached_property
    def array(self) -> NDArray:
        return np.asarray(self._marks)

    @cached_property
    def runs(self) -> Runs:
        return self._marks if isinstance(self._marks, Runs) else Runs.of(self._marks)

    def cropped(self, part: Box) -> "Layer":
        marks, part = self._marks, part.overlap(Box.of_shape(self.shape))
        if part.shape == self.shape:
            return self
        return Layer(marks.cropped(part) if isinstance(marks, Runs) else marks[part.slices])

    def shrunk(self, shape: Shape) -> Bytes:
        """The marks on a coarser grid, where even one pixel marks its cell."""
        if isinstance(self._marks, Runs):
            return shrunk_runs(self._marks, shape)
        return shrunk_marks(self._marks.view(np.uint8), shape)
