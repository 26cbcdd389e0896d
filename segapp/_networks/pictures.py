"""The input that both networks take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]  # Always float32

# ImageNet's, with which both were trained.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)[:, None, None]
_SPREAD = np.array([0.229, 0.224, 0.225], np.float32)[:, None, None]


def normalised(picture: Floats) -> Floats:
    """A batch of one, from (3, H, W) red, green and blue between 0 and 1."""
    return ((picture - _MEAN) / _SPREAD)[None]
