"""Turns an image and its marks into costs, and has the solver minimise them.

`pipeline.run` is the one path that the window, the command line and `segment` all take.
Importing this package loads neither numba nor scikit-learn.
"""

from segapp._segment.api import segment

__all__ = ["segment"]
