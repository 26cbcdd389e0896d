"""The per-pixel features of similar mode, always taken at the image's own resolution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._segment.image.cache import Crop
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.resample import Floats, blurred


class Recipe(NamedTuple):
    """Colour averaged over one radius and, unless its radius is 0, roughness over another."""

    colour: int
    texture: int = 0

    @property
    def margin(self) -> int:
        """How far from a pixel its features look."""
        return max(self.colour, 2 * self.texture + 2 if self.texture else 0)

    def features(self, colours: Floats) -> Floats:
        smooth = blurred(colours, self.colour, passes=1)
        if not self.texture:
            return smooth
        fine = np.sqrt(squared_steps(colours))
        coarse = np.sqrt(squared_steps(blurred(colours, 1, passes=1))[:2].sum(axis=0))
        rough = blurred(np.concatenate([fine, coarse[None]]), self.texture)
        return np.concatenate([smooth, 20 * np.log(rough + np.float32(0.5))])

    def at(self, crop: Crop, rows: NDArray, columns: NDArray) -> Floats:
        """(F, n) at these pixels, from patches laid end to end."""
        height, width = crop.rect.shape
        side = 2 * self.margin + 1
        if len(rows) * side * side >= crop.rect.area:
            whole = crop.once(self, lambda: self.features(crop.space.convert(crop.pixels)))
            return whole[:, rows, columns]
        span = np.arange(side) - self.margin
        down = np.clip(rows[None, :, None] + span[:, None, None], 0, height - 1)
        across = np.clip(columns[None, :, None] + span, 0, width - 1)
        strip = crop.pixels[down, across].reshape(side, len(rows) * side, -1)
        return self.features(crop.space.convert(strip))[:, self.margin, self.margin :: side]


# From the sharpest to the most telling.
RECIPES = (Recipe(0), Recipe(1), Recipe(2), Recipe(2, 2), Recipe(4, 4))
