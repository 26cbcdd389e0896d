"""Runs Segment Anything 2: an image to an embedding, and prompts to masks."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter
from transformers import Sam2Model
from transformers.utils import logging

from segapp._base.errors import SegappError
from segapp._base.threads import run_each
from segapp._segment.image.resample import Floats
from segapp._segment.terms.sam.decoder import GRID, Answer, Decoder, Embedding

SIDE = 1024
_DOUBT = 4.0
_decoding = threading.Lock()

_MEAN = np.array([0.485, 0.456, 0.406], np.float32)[:, None, None]
_SPREAD = np.array([0.229, 0.224, 0.225], np.float32)[:, None, None]


@contextmanager
def _one_thread() -> Iterator[None]:
    """Decoding is many small steps, and on a busy machine threads mostly wait for each other.

    Whole prompts are spread over the cores instead.
    """
    with _decoding:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


class Model:
    side = SIDE

    def __init__(self, folder: Path) -> None:
        self._device = torch.accelerator.current_accelerator(True) or torch.device("cpu")
        self._precision = _quickest_precision(self._device)
        self._network = network = _load(folder).requires_grad_(False).to(self._device)
        self._decoder = Decoder(network, self._precision)
        for part in (
            network.vision_encoder,
            network.mask_decoder.conv_s0,
            network.mask_decoder.conv_s1,
        ):
            part.to(self._precision)
        self._caller = threading.local()
        for module in network.vision_encoder.modules():
            module.register_forward_pre_hook(self._before_layer)

    @torch.inference_mode()
    def encode(self, picture: Floats, check: Callable[[], None]) -> Embedding:
        """`picture` is (3, SIDE, SIDE), from 0 to 1. `check` is called before every layer."""
        self._caller.check = check
        pixels = torch.from_numpy((picture - _MEAN) / _SPREAD)[None]
        levels = self._network.get_image_embeddings(pixels.to(self._device, self._precision))
        return self._decoder.embedding(levels)

    @_one_thread()
    def propose(self, image: Embedding, prompts: list[tuple[NDArray, NDArray]]) -> list["Proposal"]:
        """Four masks for each prompt, which is its points and their kinds.

        Points are (n, 2), as x and y from 0 to 1. A kind is 1 for the object, 0 for not the
        object, and 2 and 3 for a box's top left and bottom right.
        """
        return list(chain(*run_each(lambda prompt: self._propose(image, *prompt), prompts)))

    @torch.inference_mode()
    def _propose(self, image: Embedding, points: NDArray, kinds: NDArray) -> list["Proposal"]:
        prompt, _ = self._network.prompt_encoder(
            torch.tensor(points * SIDE - 0.5, dtype=torch.float32).to(self._device)[None, None],
            torch.tensor(kinds, dtype=torch.int32).to(self._device)[None, None],
            None,
            None,
        )
        answer = self._decoder.answer(image, prompt[0, 0])
        sketches = self._decoder.sketch(image, answer).cpu().numpy()
        return [
            Proposal(sketch, quality, partial(self._draw, image, answer, which, sketch))
            for which, (sketch, quality) in enumerate(
                zip(sketches, answer.quality.tolist(), strict=True)
            )
        ]

    @_one_thread()
    def draw(self, proposals: list["Proposal"]) -> list[Floats]:
        return run_each(lambda proposal: proposal.draw(), proposals)

    @torch.inference_mode()
    def _draw(self, image: Embedding, answer: Answer, which: int, sketch: Floats) -> Floats:
        """Detail is worked out only in cells near which the mask is in doubt."""
        near = maximum_filter(sketch, 3) > -_DOUBT
        chosen = np.flatnonzero(near & (minimum_filter(sketch, 3) < _DOUBT))
        logits = np.repeat(sketch.ravel(), 16).reshape(-1, 4, 4)
        drawn = self._decoder.draw(image, answer, torch.from_numpy(chosen).to(self._device))
        logits[chosen] = drawn[which].cpu().numpy()
        return logits.reshape(GRID, GRID, 4, 4).swapaxes(1, 2).reshape(4 * GRID, -1)

    def _before_layer(self, *_: object) -> None:
        self._caller.check()


@dataclass(frozen=True, eq=False)
class Proposal:
    sketch: Floats  # (64, 64) logits
    quality: float  # The IoU that the model expects
    draw: Callable[[], Floats]  # (256, 256) logits


def _load(folder: Path) -> Sam2Model:
    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    # The files also hold the video model's parts, which it would warn of.
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        network, report = Sam2Model.from_pretrained(
            folder, local_files_only=True, use_safetensors=True, output_loading_info=True
        )
        if report["missing_keys"]:
            raise KeyError
    except Exception as error:  # Each file's reader has errors of its own.
        raise SegappError(
            f"{folder} does not hold a whole SAM 2 model; give a folder with its config.json and "
            "model.safetensors, or delete a damaged download."
        ) from error
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
    return network.eval()


def _quickest_precision(device: torch.device) -> torch.dtype:
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if native else torch.float32
