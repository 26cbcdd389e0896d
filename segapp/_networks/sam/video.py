"""SAM 2's memory for clips: what an object looked like, and a frame's cells in that light."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._networks.pictures import Floats
from segapp._networks.sam.model import Cells, Embedding

MOST_POINTERS = 16
# The age at which the model is told of a marked frame, however long ago that was.
MARKED = 7


class Memory(NamedTuple):
    """One frame's object, over a rectangle of cells."""

    cells: Cells
    features: Floats  # (n, 64)


class VideoModel:
    def __init__(self, folder: Path) -> None:
        from segapp._networks.runtime import LargeNetwork, Network, read_weights

        try:
            weights = read_weights(folder / "model.safetensors")
            self._pointer = Network("pointer", weights)
            self._encoder = Network("memory-encoder", weights)
            self._attention = LargeNetwork("memory-attention", weights)
            self._pointer.session()
            self._no_memory = weights["no_memory_embedding"][0]
            self._ages = weights["memory_temporal_positional_encoding"].reshape(-1, 64)
            self._timing, self._shrinking = (
                (weights[f"{layer}.weight"], weights[f"{layer}.bias"])
                for layer in ("temporal_positional_encoding_projection_layer", "mask_downsample")
            )
        except Exception as error:  # Each file's reader has errors of its own.
            raise SegappError(
                f"The model in {folder} lacks SAM 2's memory for clips; use the official weights, "
                "or work without the model."
            ) from error

    def bare(self, image: Embedding) -> Floats:
        """The cells without the term that tells the decoder that there is no memory."""
        return image.cells - self._no_memory

    def mask_prompt(self, mask: Floats) -> Floats:
        """For the decoder, from a mask's shares at the size of the encoded picture."""
        kernel, bias = self._shrinking
        return np.einsum("yixj,ij->yx", mask.reshape(len(mask) // 4, 4, -1, 4), kernel[0, 0]) + bias

    def pointers(self, tokens: Floats) -> tuple[bool, Floats]:
        """Whether the object is in sight, and a (256,) summary of it by each of the four masks."""
        score, pointers = self._pointer(tokens=tokens)
        return bool(score.item() > 0), pointers

    def remember(self, features: Floats, cells: Cells, mask: Floats) -> Memory:
        """Encode a frame's mask as a memory.

        From `bare` features, and a mask's shares over those cells at 16 pixels a cell.
        """
        (memory,) = self._encoder(
            mask=(20 * mask - 10)[None, ..., None],
            features=np.ascontiguousarray(_square(features)[None, *cells]),
        )
        return Memory(cells, memory)

    def recall(
        self,
        features: Floats,
        cells: Cells,
        memories: Sequence[tuple[int, Memory]],
        pointers: Sequence[tuple[int, Floats]],
        check: Callable[[], None],
    ) -> Floats:
        """`bare` features, of which those in `cells` have attended to the past.

        Memories and pointers come with their age in frames.
        """
        ages = np.array([age for age, _ in pointers])[:, None] / (MOST_POINTERS - 1) / _periods(128)
        matrix, bias = self._timing
        timed = np.concatenate([np.sin(ages), np.cos(ages)], axis=1) @ matrix.T + bias
        summaries = np.reshape([pointer for _, pointer in pointers], (-1, 64))
        grid = _square(features).copy()
        side = len(grid)
        places = [_places(memory.cells, side, 64) + self._ages[age - 1] for age, memory in memories]
        angles = [_angles(memory.cells) for _, memory in memories]
        (seen,) = self._attention.run(
            check,
            features=grid[cells].reshape(-1, 256) + 0.1 * _places(cells, side, 256),
            angles=_angles(cells),
            memory=_joined(*(memory.features for _, memory in memories), summaries),
            places=_joined(*places, timed.repeat(4, axis=0)),
            memory_angles=_joined(*angles, np.zeros((len(summaries), 128))),
        )
        grid[cells] = seen.reshape(grid[cells].shape)
        return grid.reshape(features.shape)


video_model = lru_cache(maxsize=1)(VideoModel)


def _square(features: Floats) -> Floats:
    side = math.isqrt(len(features))
    return features.reshape(side, side, -1)


def _joined(*rows: NDArray) -> Floats:
    return np.concatenate(rows, dtype=np.float32)


def _periods(count: int) -> NDArray:
    return 10_000 ** (np.arange(count) // 2 * 2 / count)


def _rows_and_columns(cells: Cells) -> NDArray:
    return np.mgrid[cells].reshape(2, -1).T


def _places(cells: Cells, grid: int, width: int) -> Floats:
    """Sinusoidal position encodings.

    Sines and cosines in turn, of each cell's row and then of its column.
    """
    turns = (np.arange(grid)[:, None] + 1) / grid * 2 * np.pi / _periods(width // 2)
    waves = np.sin(turns + np.arange(width // 2) % 2 * np.pi / 2).astype(np.float32)
    return waves[_rows_and_columns(cells)].reshape(-1, width)


def _angles(cells: Cells) -> Floats:
    """The angles of the rotary position encoding.

    By which each pair of features is turned: for the cell's column, and then for its row.
    """
    angles = _rows_and_columns(cells)[:, ::-1, None] / _periods(128)[::2]
    return angles.reshape(len(angles), -1).astype(np.float32)
