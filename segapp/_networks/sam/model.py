"""Runs Segment Anything 2: a picture to an embedding, and a prompt to four masks."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter

from segapp._base.errors import SegappError
from segapp._networks.pictures import Floats, normalised
from segapp._networks.sam.variants import VARIANTS, Backbone, variant_of

SIDE = 1024  # Of the picture that the encoder sees
QUICK_SIDE = 512  # The same weights see this one in under a quarter of the time
GRID = 64  # Cells along each side of an embedding at the full size
MASK_SIDE = 4 * GRID

Cells = tuple[slice, slice]  # Rows and columns of an embedding's grid
ALL_CELLS = slice(0, GRID), slice(0, GRID)

_DOUBT = 4.0
_NO_POINTS = np.empty((0, 2))


class Embedding(NamedTuple):
    """An encoded picture, with a row for each cell of 16×16 pixels in reading order."""

    cells: Floats  # (n, 256)
    halves: Floats  # (n, 4, 64) finer features, for a cell's 2×2 parts
    quarters: Floats  # (n, 4, 4, 32) and for each part's 2×2 parts

    @property
    def grid(self) -> int:
        """The cells along each side."""
        return math.isqrt(len(self.cells))

    @property
    def bytes(self) -> int:
        return sum(part.nbytes for part in self)


@dataclass(frozen=True, eq=False)
class Prompt:
    """The points and the box that SAM is asked about.

    Points are (n, 2), as x and y from 0 to 1 across the picture. A box is two such corners.
    """

    inside: NDArray = field(default_factory=_NO_POINTS.copy)
    outside: NDArray = field(default_factory=_NO_POINTS.copy)
    box: NDArray | None = None
    mask: Floats | None = None  # Square logits, such as the last answer: 4 or 8 along each cell


class Model:
    """The networks of one SAM 2 variant, from a folder with its official files."""

    def __init__(self, folder: Path) -> None:
        from segapp._networks.runtime import LargeNetwork, Network, read_weights

        self.folder = folder
        try:
            variant = variant_of(json.loads((folder / "config.json").read_bytes()))
            weights = read_weights(folder / "model.safetensors")
            self._decoder = Network("decoder", weights)
            self._sketch, self._upscaler = Network("sketch", weights), Network("upscaler", weights)
            self._encoders = {
                side: LargeNetwork(f"encoder-{variant}-{side}", weights)
                for side in (QUICK_SIDE, SIDE)
            }
            self._decoder.session()
            _check_backbone(weights, VARIANTS[variant])
            self._waves = weights["prompt_encoder.shared_embedding.positional_embedding"]
            self._kinds = weights["prompt_encoder.point_embed.weight"]
            self._no_point = weights["prompt_encoder.not_a_point_embed.weight"]
            waves = weights["shared_image_embedding.positional_embedding"]
            self._places = {grid: _located(_centres(grid), waves) for grid in (GRID // 2, GRID)}
        except Exception as error:  # Each file's reader has errors of its own.
            raise SegappError(
                f"{folder} does not hold a whole SAM 2 model (tiny, small, base-plus or large); "
                "give a folder with its config.json and model.safetensors, or delete a damaged "
                "download."
            ) from error

    def encode(self, picture: Floats, check: Callable[[], None] = lambda: None) -> Embedding:
        """Encode a picture of (3, side, side) values from 0 to 1, at SIDE or QUICK_SIDE.

        It takes seconds, unless `check` raises.
        """
        encoder = self._encoders[picture.shape[-1]]
        return Embedding(*encoder.run(check, pixels=normalised(picture)))

    def decode(self, image: Embedding, prompt: Prompt, within: Cells = ALL_CELLS) -> "Masks":
        """Answer a prompt. Any number of threads may decode at once.

        `within` shows the model only those cells, which is quicker in proportion. The prompt is
        still given across the whole picture.
        """
        grid = image.grid
        cells = np.arange(grid**2).reshape(grid, grid)[within]
        rows = slice(None) if cells.size == grid**2 else cells.ravel()
        if prompt.mask is None:
            mask = np.zeros((cells.size, 16), np.float32)
        else:
            mask = prompt.mask
            if len(mask) > 4 * grid:
                mask = mask.reshape(4 * grid, 2, 4 * grid, 2).mean(axis=(1, 3))
            mask = mask.reshape(grid, 2, 2, grid, 2, 2).transpose(0, 3, 1, 4, 2, 5)
            mask = mask.reshape(-1, 16)[rows].astype(np.float32, copy=False)
        states, tokens, filters, quality = self._decoder(
            prompt=self._tokens(prompt),
            features=image.cells[rows],
            places=self._places[grid][rows],
            mask=mask.reshape(-1, 4),
            masked=np.array([prompt.mask is not None], np.float32),
        )
        # An object smaller than a cell can slip through the sketch.
        pointed = np.zeros((grid, grid), bool)
        columns, lines = np.clip(prompt.inside * grid, 0, grid - 1).astype(int).T
        pointed[lines, columns] = True
        pointed = pointed[within]
        return Masks(quality[0], tokens, self, image, cells, states, filters, pointed)

    def _tokens(self, prompt: Prompt) -> Floats:
        box = _NO_POINTS if prompt.box is None else prompt.box
        points = np.concatenate([box, prompt.inside, prompt.outside])
        kinds = [2, 3][: len(box)] + [1] * len(prompt.inside) + [0] * len(prompt.outside)
        padding = [self._no_point] * (1 if len(points) else 2)
        return np.concatenate([_located(points, self._waves) + self._kinds[kinds], *padding])


@dataclass(frozen=True, eq=False)
class Masks:
    """The answer to a prompt, drawn on demand, over the cells that the model was shown.

    Mask 0 is for a prompt that leaves no doubt. Masks 1 to 3 are the readings of one that does.
    """

    quality: Floats  # (4,) the IoU that the model expects of each
    tokens: Floats  # (6, 256) for the memory of a clip
    _model: Model
    _image: Embedding
    _cells: NDArray  # (h, w) rows of the embedding
    _states: Floats
    _filters: Floats
    _pointed: NDArray

    @cached_property
    def sketches(self) -> Floats:
        """(4, h, w) logits: one near the centre of each cell."""
        rows = self._cells.ravel()
        (logits,) = self._model._sketch(
            cells=self._states,
            halves=self._image.halves[rows, 3],
            quarters=self._image.quarters[rows, 3, 0],
            filters=self._filters,
        )
        return logits.reshape(4, *self._cells.shape)

    def logits(self, which: list[int], exact: bool = False) -> Floats:
        """The logits of some of the four masks.

        (len(which), 4h, 4w). Unless `exact`, cells far from any doubt keep their sketch.
        """
        height, width = self._cells.shape
        if exact:
            chosen = np.arange(height * width)
            logits = np.empty((len(which), height * width, 4, 4), np.float32)
        else:
            sketches = self.sketches[which]
            near = maximum_filter(np.where(self._pointed, 0, sketches), (1, 3, 3)) > -_DOUBT
            chosen = np.flatnonzero((near & (minimum_filter(sketches, (1, 3, 3)) < _DOUBT)).any(0))
            logits = np.repeat(sketches.ravel(), 16).reshape(len(which), -1, 4, 4)
        if chosen.size:
            rows = self._cells.ravel()[chosen]
            (drawn,) = self._model._upscaler(
                cells=self._states[chosen],
                halves=self._image.halves[rows].reshape(-1, 64),
                quarters=self._image.quarters[rows].reshape(-1, 32),
                filters=self._filters[which],
            )
            drawn = drawn.reshape(len(which), -1, 2, 2, 2, 2).swapaxes(3, 4)
            logits[:, chosen] = drawn.reshape(len(which), -1, 4, 4)
        logits = logits.reshape(-1, height, width, 4, 4).swapaxes(2, 3)
        return logits.reshape(-1, 4 * height, 4 * width)


def _check_backbone(weights: dict[str, NDArray], backbone: Backbone) -> None:
    """Raise unless the weights are this backbone's. Opening an encoder would take far longer."""
    name = "vision_encoder.backbone.blocks.{}.layer_norm2.weight"
    widths = np.repeat(backbone.embed_dim_per_stage, backbone.blocks_per_stage).tolist()
    if [len(weights.get(name.format(i), ())) for i in range(len(widths) + 1)] != [*widths, 0]:
        raise ValueError("The weights are those of another variant.")


def _centres(grid: int) -> NDArray:
    return (np.indices((grid, grid))[::-1].reshape(2, -1).T + 0.5) / grid


def _located(points: NDArray, waves: Floats) -> Floats:
    angles = 2 * np.pi * ((2 * points - 1) @ waves)
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=1, dtype=np.float32)
