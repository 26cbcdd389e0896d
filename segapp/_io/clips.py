"""Lists the frames of a clip: a folder's images, or the pages of a video or a time series."""

from pathlib import Path
from typing import NamedTuple

from segapp._base.errors import SegappError
from segapp._io.folder import images_among, list_files
from segapp._io.image import PageChoiceError, decode


class Frame(NamedTuple):
    """`name` is what exports call it."""

    name: str
    path: Path
    page: int | None = None


def list_frames(clip: Path) -> list[Frame]:
    if clip.is_dir():
        names = [name for name in images_among(list_files(clip)) if "/" not in name]
        if not names:
            raise SegappError(
                f"{clip} holds no frames; choose the folder that they are directly in."
            )
        return [Frame(name, clip / name) for name in names]
    try:
        decode(clip)
    except PageChoiceError as pages:
        return [Frame(f"frame_{n:06}.png", clip, n) for n in range(1, pages.count + 1)]
    raise SegappError(f"{clip} is one image; give a folder of frames, a video or a time series.")
