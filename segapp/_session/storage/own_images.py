"""Images that come from no file of the user's: the sample, and what is pasted."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.assets import asset_path
from segapp._io.atomic import make_folder, write_bytes
from segapp._io.project import encode_png
from segapp._model.state import State
from segapp._session.storage.loading import Loaded, load_image, read_strokes
from segapp._session.storage.paths import data_folder, unused


def is_own(path: Path) -> bool:
    return path.parent in (_folder(), asset_path("sample.png").parent)


def load_sample(as_in_paper: bool = False) -> Loaded:
    """Open the sample with its strokes, always afresh."""
    make_folder(_folder())
    loaded = load_image(asset_path("sample.png"), None, {}, _folder() / "sample.png.segapp")
    state = State.blank(loaded.snapshot.shape)
    labels, strokes, _ = read_strokes(asset_path("sample-strokes.png"), state, (), unused=True)
    state = replace(state, labels=labels).with_prompts(strokes=strokes).needing("solve")
    if as_in_paper:
        state = replace(state, settings=state.settings.as_in_paper())
    return Loaded(replace(loaded.snapshot, state=state), unused(loaded.project), is_new=True)


def load_pasted(pixels: NDArray[np.uint8]) -> Loaded:
    make_folder(_folder())
    path = unused(_folder() / time.strftime("pasted %Y-%m-%d %H.%M.%S.png"))
    write_bytes(path, encode_png(pixels))
    return load_image(path, None, {})


def copy_beside(image: Path, project: Path) -> Path:
    """Copy one of the app's own images to a project's folder.

    So that a project that the user keeps does not depend on the app's own folders.
    """
    copy = unused(project.with_suffix(image.suffix))
    write_bytes(copy, image.read_bytes())
    return copy


def _folder() -> Path:
    return data_folder() / "pictures"
