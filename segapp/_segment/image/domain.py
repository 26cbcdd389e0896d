"""The part of an image or a volume that one energy covers, and the grid that it is solved on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._model.box import Box, Shape
from segapp._segment.boxes import padded
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.edges import edge_weights, face_weights, squared_steps
from segapp._segment.image.resample import Floats, Rect, resized, resized_slices, within
from segapp._segment.image.superpixels import Regions
from segapp._segment.memo import Memo

# Up to this size an image is solved as it is. A larger one is first solved at `_WORKING_PIXELS`.
NATIVE_PIXELS = 420_000
_WORKING_PIXELS = 250_000


class Domain(Memo):
    """A `box` of the pixels on a grid of `shape`, which is coarser if there are over `limit`.

    `spacing` is a cell's side along each axis, and `blur` the standard deviation by which colours
    are smoothed. Both are in units of a pixel's shortest side.
    """

    def __init__(
        self,
        pixels: NDArray,
        space: ColourSpace,
        box: Box | Rect,
        limit: float = NATIVE_PIXELS,
        pixel_spacing: NDArray | None = None,
        blur: float = 0.0,
    ) -> None:
        super().__init__()
        self.box = box if isinstance(box, Box) else Box.of_rect(box)
        self.pixels, self.space, self.blur = pixels[box.slices], space, blur
        self.pixel_spacing = np.ones(self.box.ndim) if pixel_spacing is None else pixel_spacing
        self.shape = _grid(self.box, self.pixel_spacing, limit)
        self.spacing = self.pixel_spacing * self.box.shape / self.shape
        self.is_reduced = self.shape != self.box.shape

    @property
    def rect(self) -> Rect:
        """The box, for the terms that work on images alone."""
        return Rect(*self.box.rect)

    @property
    def colours(self) -> Floats:
        """(D, *shape) coordinates in the image's colour space."""
        return self.once("colours", self._colours)

    @property
    def steps(self) -> Floats:
        """‖Δc‖² along each edge, (directions, *shape)."""
        return self.once("steps", lambda: squared_steps(self.colours))

    @property
    def typical_steps(self) -> Floats:
        """The mean of `steps` along each axis. In an image, one value serves for both."""

        def measure() -> Floats:
            steps = self.steps
            means = steps[:2].mean() if self.box.ndim == 2 else steps.mean(axis=(1, 2, 3))
            return np.atleast_1d(means) + np.float32(1e-3)

        return self.once("typical", measure)

    @property
    def regions(self) -> Regions:
        """An image's superpixels."""
        return self.once("regions", lambda: Regions.of(self.colours))

    def edge_weights(self, floor: float, typical: Floats | None = None) -> Floats:
        """The cost of cutting each edge: about 1 within one colour, and `floor` at the least."""
        typical = self.typical_steps if typical is None else typical
        if self.box.ndim == 2:
            return edge_weights(self.steps, float(typical[0]), floor)
        return face_weights(self.steps, typical, floor, self.spacing)

    def tile(self, box: Box, blur: float = 0.0) -> "Domain":
        """A part at full resolution, with a margin for its edges. Boxes count from this one's."""
        wider = padded(box, 2 if blur else 1, self.box.shape)
        return Domain(self.pixels, self.space, wider, np.inf, self.pixel_spacing, blur)

    def prepare(self, check: Callable[[], None]) -> None:
        """Compute now what the first solve of an image would otherwise have to."""
        for piece in ("colours", "typical_steps", "regions"):
            check()
            getattr(self, piece)
        check()

    def colours_on(self, shape: Shape) -> Floats:
        """The colours on another grid over the box, averaged from all pixels and not blurred."""
        if self.box.ndim == 2 or shape == self.box.shape:
            return resized(self.space.convert(self.pixels), shape)
        return resized_slices(map(self.space.convert, self.pixels), shape)

    def _colours(self) -> Floats:
        if self.is_reduced and self.box.ndim == 2:  # Volumes are too noisy to skip any voxel.
            colours = resized(self.space.convert(self._thinned()), self.shape)
        else:
            colours = self.colours_on(self.shape)
        return smoothed(colours, self.blur / self.spacing)

    def _thinned(self, per_cell: float = 1.6) -> NDArray:
        """The pixels, skipping all but a few for each cell, so that size hardly costs time."""
        step = max(1, int(np.sqrt(self.box.size / np.prod(self.shape)) / per_cell))
        top, left = (min(step // 2, size - 1) for size in self.box.shape)
        return self.pixels[top::step, left::step]


def smoothed(colours: Floats, sigmas: NDArray) -> Floats:
    """Blur the last axes by Gaussians of at most one cell. Very narrow ones are skipped."""
    sigmas = np.minimum(sigmas, 1) * (sigmas > 0.25)
    if not sigmas.any():
        return colours
    axes = tuple(range(-len(sigmas), 0))
    return ndimage.gaussian_filter(colours, sigmas, mode="nearest", truncate=2, axes=axes)


def _grid(box: Box, spacing: NDArray, limit: float) -> Shape:
    """The shape of a grid with at most about `limit` cells."""
    if box.size <= limit:
        return box.shape
    if box.ndim == 2:
        return within(box.shape, int(min(limit, _WORKING_PIXELS)))
    # The finest axes are reduced first, so that cells come close to cubes.
    sides, steps = np.array(box.shape), np.ones(box.ndim, int)
    while np.prod(-(-sides // steps)) > limit:
        coarser = np.where(steps < sides, (steps + 1) * spacing, np.inf)
        steps[coarser <= 1.01 * coarser.min()] += 1
    return tuple((-(-sides // steps)).tolist())
