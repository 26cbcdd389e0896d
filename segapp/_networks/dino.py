"""Runs DINOv2-small (Oquab et al. 2023), which describes each patch of a picture."""

import os
from collections.abc import Callable
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._networks.downloads import WEIGHTS
from segapp._networks.pictures import Floats, normalised

PATCH = 14  # Pixels along a patch's side
WIDTH = 384  # Features of each layer
LAYERS = (6, 9, 12)  # Those whose features are given, counted from 1


def model_name() -> str:
    """The hub name, or the folder that stands in for it."""
    return os.environ.get("SEGAPP_DINO_MODEL") or "facebook/dinov2-small"


class Dino:
    """The network, from a folder with its official weights."""

    def __init__(self, folder: Path) -> None:
        from segapp._networks.runtime import LargeNetwork, read_weights

        try:
            self._network = LargeNetwork("dino", read_weights(folder / WEIGHTS))
            self._network.session()
        except Exception as error:  # Each file's reader has errors of its own.
            raise SegappError(
                f"{folder} does not hold DINOv2-small; give a folder with its {WEIGHTS}."
            ) from error

    def features(self, picture: Floats, check: Callable[[], None] = lambda: None) -> Floats:
        """(rows, columns, features) for a picture of (3, H, W) values from 0 to 1.

        Its sides are multiples of PATCH. It takes a second or so, unless `check` raises.
        """
        (features,) = self._network.run(check, pixels=normalised(picture))
        return features.reshape(picture.shape[1] // PATCH, picture.shape[2] // PATCH, -1)
