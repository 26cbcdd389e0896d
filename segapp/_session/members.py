"""Lists the images of a folder, a video or a time series, and finds which of them have work."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from segapp._io.clips import Frame, clip_notes, list_frames, list_volumes
from segapp._io.folder import (
    images_among,
    in_natural_order,
    list_files,
    outside_exports,
    stem_of,
)
from segapp._io.names import WORK_FOLDER
from segapp._io.project import SUFFIX
from segapp._session.storage.old_videos import rename_old_projects
from segapp._session.storage.paths import spare_folder
from segapp._session.storage.places import (
    INDEX,
    beside,
    clip_folder,
    frame_name,
    has_work_folder,
    stack_project,
)

# What segapp suggests for the pictures that it makes from photo.jpg, such as photo-cutout.png.
_OUTPUT_WORDS = "-cutout|-alpha|_overlay|_seeds"
_OUTPUT_ENDING = re.compile(rf"(?:{_OUTPUT_WORDS})(?: \(\d+\))?$")
_PROJECT_ENDING = re.compile(rf"(?: \(\d+\))?{re.escape(SUFFIX)}$")
_STACK_ENDINGS = (".volume", ".channels")


@dataclass(frozen=True)
class Members:
    """What a set holds. Names are paths within `folder`, or else the names of a file's `frames`."""

    folder: Path
    work_folder: Path
    images: list[str]
    started: frozenset[str]  # The images that have a project, wherever it lies.
    in_several: frozenset[str]  # Those that may have more than one.
    # The indexes of sets that share images with this one: those around it and those within it.
    related: list[Path]
    files: list[str] = field(default_factory=list)  # All that a folder holds.
    frames: Mapping[str, Frame] = field(default_factory=dict)
    notes: Sequence[str] = ()  # What is wrong with the file.

    @staticmethod
    def of(path: Path, files: list[str] | None = None) -> "Members":
        """List a set by names alone. Give a folder's `files` if they have been listed already."""
        if not os.path.isdir(path):  # noqa: PTH112
            return _of_file(path)
        return _of_folder(path, outside_exports(files or list_files(path)))

    def place(self, name: str) -> tuple[Path, int | None]:
        """An image's file, and its page if that is fixed."""
        frame = self.frames.get(name)
        return (frame.path, frame.page) if frame else (self.folder / name, None)


def work_folder_for(path: Path) -> Path:
    """The work folder of the set that `path` is."""
    return path / WORK_FOLDER if os.path.isdir(path) else clip_folder(path)  # noqa: PTH112


def _of_folder(folder: Path, files: list[str]) -> Members:
    subfolders = {name.rpartition("/")[0] for name in files if "/" in name} | {""}
    within = {folder / above for name in subfolders for above in PurePosixPath(name, "_").parents}
    roots = {folder, *filter(has_work_folder, (*within, *folder.parents))}
    labelled = Counter(_labelled_by(name) for name in files if name.endswith(SUFFIX))
    labelled.update([stem_of(name) for name in labelled if name.endswith(_STACK_ENDINGS)])
    for subfolder in subfolders:
        labelled.update(_with_projects(folder, subfolder, roots))
    started = frozenset(labelled.keys() & files)
    images = _without_outputs(images_among(files))
    # What has been labelled is an image, even if it is named like a mask.
    if mistaken := [name for name in started.difference(images) if images_among([name])]:
        images = in_natural_order([*images, *mistaken])
    related = [root / WORK_FOLDER / INDEX for root in sorted(roots - {folder})]
    started = started.intersection(images)
    several = frozenset(name for name in started if labelled[name] > 1)
    return Members(folder, folder / WORK_FOLDER, images, started, several, related, files)


def _with_projects(folder: Path, subfolder: str, roots: Collection[Path]) -> Iterator[str]:
    """The images of one subfolder that have a project in the work folder of any of `roots`."""
    here = folder / subfolder
    places = [
        root / WORK_FOLDER / here.relative_to(root)
        for root in (here, *here.parents)
        if root in roots
    ]
    for name in _listed([*places, *map(spare_folder, (*places, here))]):
        if name.endswith(SUFFIX):
            yield f"{subfolder}/{_labelled_by(name)}".lstrip("/")
        elif (here / name).is_file() and (
            clip_folder(here / name) / (frame_name(1) + SUFFIX)
        ).exists():
            yield f"{subfolder}/{name}".lstrip("/")  # A time series, whose first page is shown.


def _of_file(path: Path) -> Members:
    rename_old_projects(path)
    work_folder, roots = clip_folder(path), [*filter(has_work_folder, path.parents)]
    own = _unnumbered(_listed([work_folder, spare_folder(work_folder)]))
    # A file of several volumes whose pages have been labelled as a clip stays one.
    volumes = [] if any(name.startswith("frame_") for name in own) else list_volumes(path)
    frames = {frame.name: frame for frame in volumes or list_frames(path)}
    alone = _unnumbered(_listed([path.parent, spare_folder(path.parent)]))
    elsewhere = {name for name, frame in frames.items() if beside(path, frame.page).name in alone}
    if any((root / WORK_FOLDER / f"{path.relative_to(root)}{SUFFIX}").exists() for root in roots):
        elsewhere.add(next(iter(frames)))
    if volumes:
        elsewhere = {
            frame.name
            for frame in volumes
            if stack_project(path, "depth", frame.volume).name in alone
        }
    started = frozenset(name for name in frames if name + SUFFIX in own or name in elsewhere)
    related = [root / WORK_FOLDER / INDEX for root in roots]
    return Members(
        path.parent,
        work_folder,
        [*frames],
        started,
        frozenset(elsewhere),
        related,
        [],
        frames,
        clip_notes(path),
    )


def _without_outputs(images: list[str]) -> list[str]:
    if not re.search(_OUTPUT_WORDS, "\n".join(images)):
        return images
    stems = {stem_of(name) for name in images}

    def is_output(name: str) -> bool:
        source, count = _OUTPUT_ENDING.subn("", stem_of(name))
        return bool(count) and source in stems

    return [name for name in images if not is_output(name)]


def _labelled_by(project: str) -> str:
    """The name of a project's image: a.png for both a.png.segapp and a.png (2).segapp."""
    return _PROJECT_ENDING.sub("", project) if ")." in project else project.removesuffix(SUFFIX)


def _unnumbered(names: Iterable[str]) -> set[str]:
    return {_labelled_by(name) + SUFFIX for name in names if name.endswith(SUFFIX)}


def _listed(folders: Iterable[Path]) -> Iterator[str]:
    for folder in folders:
        with suppress(OSError):
            yield from os.listdir(folder)  # noqa: PTH208 (ten times quicker than iterdir)
