"""Finds the project that holds an image's work, however the image was opened.

Work is saved where it was begun: beside an image that was opened alone, or in the work folder of
a set. It then stays there, and every way of opening the image looks in all of those places.
"""

from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from segapp._io.atomic import write_error
from segapp._io.names import WORK_FOLDER
from segapp._io.project import SUFFIX
from segapp._io.volumes.volume import Axis
from segapp._session.storage.paths import (
    newest_copy,
    numbered,
    spare_folder,
    unused,
    work_folder_of,
)

INDEX = "dataset.json"
_SET_ASIDE = " set aside"


def frame_name(page: int) -> str:
    """What a page of a video or a time series is called in its clip."""
    return f"frame_{page:06}.png"


def beside(image: Path, page: int | None) -> Path:
    """Where work goes that is begun on the image alone."""
    return image.with_name(image.name + (f".page{page}" if page and page > 1 else "") + SUFFIX)


def stack_project(path: Path, axis: Axis | None, page: int | None = None) -> Path:
    """Where work goes that is begun on a volume alone. `page` chooses among several."""
    kind = "channels" if axis == "channels" else f"volume{page or ''}"
    return path.with_name(f"{path.name}.{kind}{SUFFIX}")


def clip_folder(path: Path) -> Path:
    """The work folder of a video or a time series."""
    return path.parent / WORK_FOLDER / path.name


def has_work_folder(folder: Path) -> bool:
    work_folder = folder / WORK_FOLDER
    return work_folder.is_dir() or spare_folder(work_folder).is_dir()


def places_of(image: Path, page: int | None, home: Path | None = None) -> Iterator[Path]:
    """Every place where the work on an image may lie: `home`, the nearest sets, and beside it."""
    if home:
        yield home
    places = [clip_folder(image) / (frame_name(page) + SUFFIX)] if page else []
    if page in (None, 1):  # A folder shows the first page of a file that has several.
        places += [
            folder / WORK_FOLDER / f"{image.relative_to(folder)}{SUFFIX}"
            for folder in filter(has_work_folder, image.parents)
        ]
    yield from (place for place in (*places, beside(image, page)) if place != home)


def is_saved(project: Path, unsaved: Container[Path]) -> bool:
    """Whether the project is on a disk, or is about to be."""
    return project in unsaved or newest_copy(project) is not None


def projects_at(place: Path, unsaved: Container[Path]) -> list[Path]:
    """The projects at a place. Where one could not be used, work went on under the next number.

    The user may have deleted the unusable one since, so one free number does not end the search.
    """
    found, free = [], 0
    for project in numbered(place):
        if is_saved(project, unsaved):
            found.append(project)
            free = 0
        elif (free := free + 1) == 2:
            break
    return found


def latest_at(place: Path, unsaved: Container[Path]) -> Path | None:
    """The last of the projects at a place."""
    return next(reversed(projects_at(place, unsaved)), None)


def index_of(project: Path) -> Path | None:
    """The index of the set in whose work folder a project lies, if it lies in one."""
    if not (work_folder := work_folder_of(project)):
        return None
    first = project.relative_to(work_folder).parts[0]
    is_frame = first != project.name and (work_folder.parent / first).is_file()
    return (work_folder / first if is_frame else work_folder) / INDEX


def keep_version(chosen: Path, projects: Sequence[Path]) -> list[Path]:
    """Rename an image's other projects, so that they are kept but no longer found.

    Gives their new names.
    """
    aside = []
    for project in projects:
        if project != chosen:
            kept = unused(project.with_stem(project.stem + _SET_ASIDE))
            try:
                aside.append(project.rename(kept))
            except OSError as error:
                raise write_error(kept, error) from None
    return aside


def is_set_aside(stem: str) -> bool:
    return _SET_ASIDE in stem
