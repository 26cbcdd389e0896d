"""A video or a time series as a data set, whose images are the pages of one file."""

import os
from contextlib import suppress
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.clips import list_frames
from segapp._io.names import WORK_FOLDER
from segapp._session.dataset import Dataset
from segapp._session.storage.index import INDEX
from segapp._session.storage.paths import newest_copy


class ClipFile(Dataset):
    """Its projects lie in a folder of the file's name, within the work folder beside it."""

    def __init__(self, path: Path) -> None:
        path = Path(os.path.abspath(path))  # noqa: PTH100
        self._pages = {frame.name: frame.page for frame in list_frames(path)}
        self._open(path, path.parent, path.parent / WORK_FOLDER / path.name, [], list(self._pages))

    @classmethod
    def holding(cls, project: Path) -> "ClipFile | None":
        if project.parent.parent.name != WORK_FOLDER:
            return None
        path = project.parents[2] / project.parent.name
        if path.is_file() and newest_copy(project.with_name(INDEX)):
            with suppress(SegappError):
                clip = cls(path)
                clip.current = clip.image_of(project, {}) or clip.current
                return clip
        return None

    @property
    def is_clip(self) -> bool:
        return True

    def place(self, name: str) -> tuple[Path, int | None]:
        return self.path, self._pages[name]


def has_clip_work(path: Path) -> bool:
    """Whether a file has been labelled as a clip."""
    return bool(newest_copy(path.parent / WORK_FOLDER / path.name / INDEX))
